//! What only a relay and the directory above it say to each other.

use minicbor::{Decode, Encode};

use super::PushId;
use crate::{ComponentSpec, Error, PropertySet};

/// What a relay adds to a push that it passes on.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Encode, Decode)]
pub struct Relayed {
    /// The id that its first sender gave it, under which it is recorded by whatever way it comes.
    /// The push's `settled_below` is that sender's too.
    #[n(0)]
    pub author: PushId,
    /// Whether its sender holds an exclusive grant on its items. If not, views behind the relay may
    /// hold them, so the relay's own grants are recalled like any other's.
    #[n(1)]
    pub granted: bool,
    /// The relay has refused it, but cannot know whether it was committed before.
    #[n(2)]
    pub refusal: Option<Error>,
}

/// What a relay must know of the directory above it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Encode, Decode)]
pub struct Terms {
    /// The component's declaration.
    #[n(0)]
    pub spec: ComponentSpec,
    /// How long the relay has to answer a recall.
    #[n(1)]
    pub recall_deadline_ms: u64,
    /// How long it has to answer a gather.
    #[n(2)]
    pub gather_deadline_ms: u64,
}

/// From the directory to a relay's view.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Encode, Decode)]
pub enum ToRelay {
    /// Follows each `Opened`, and each change of the declaration.
    #[n(0)]
    Terms(#[n(0)] Terms),
    /// A gather's number, and the items of the views that it asks.
    #[n(1)]
    Gather(#[n(0)] u64, #[n(1)] PropertySet),
    /// In place of a notice: where others have committed, each with how many times.
    #[n(2)]
    Changed(#[n(0)] Vec<(PropertySet, u64)>),
}
