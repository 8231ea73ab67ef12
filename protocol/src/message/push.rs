//! Offering changes, and the outcome.

use std::fmt;

use minicbor::{Decode, Encode};

use super::{ClientId, Relayed};
pub use crate::idempotency::PushKey;
use crate::{Change, Error, Invocation, Item, PropertySet, Value};

/// The identity of a push, under which its outcome is recorded. Store its `Display` form, which is stable.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Encode, Decode)]
pub struct PushId {
    /// Who pushed.
    #[doc(hidden)]
    #[n(0)]
    pub client: ClientId,
    /// Which of its pushes this is, from 1.
    #[doc(hidden)]
    #[n(1)]
    pub sequence: u64,
}

/// At most 53 characters.
impl fmt::Display for PushId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.client, self.sequence)
    }
}

/// One group of changes, accepted or rejected as a whole, or a call of an operation that makes one.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Encode, Decode)]
pub struct Push {
    /// With the client's identity, the push's id.
    #[n(0)]
    pub sequence: u64,
    /// The client has the outcome of every push before this one, whose records may go.
    #[n(1)]
    pub settled_below: u64,
    /// For a strong commit, the generation of the connection under whose lease the section ran.
    #[n(2)]
    pub fence: Option<u64>,
    /// Set if an earlier connection may have delivered this push.
    #[n(3)]
    pub resent: Option<Resent>,
    /// One change for each item.
    #[n(4)]
    pub changes: Vec<Change>,
    /// The id under which its outcome is recorded, if that must outlive the client.
    #[n(5)]
    pub key: Option<PushKey>,
    /// If set, a change without a base was made on the item as it was at this version.
    #[n(6)]
    pub as_of: Option<u64>,
    /// Set for a call, which has neither changes nor a fence.
    #[n(7)]
    pub call: Option<Box<Invocation>>,
    /// Set if a relay passes it on.
    #[n(8)]
    pub relayed: Option<Box<Relayed>>,
}

impl Push {
    /// Roughly its size on the wire and in memory, for the limits.
    pub fn bytes(&self) -> usize {
        self.changes.iter().map(Change::bytes).chain(self.call.as_deref().map(Invocation::bytes)).sum()
    }

    /// The items that it changes, or that its call may.
    pub fn scope(&self) -> PropertySet {
        let changed = || PropertySet::of_addresses(self.changes.iter().map(|change| &change.address));
        self.call.as_ref().map_or_else(changed, |call| call.scope.clone())
    }

    /// The id under which its outcome is recorded, when `client` sends it.
    pub fn id(&self, client: ClientId) -> PushId {
        let own = self.relayed.as_ref().map_or(PushId { client, sequence: self.sequence }, |relayed| relayed.author);
        // The greatest sequence is left free, to end a range with.
        self.key.map_or(own, |key| PushId { client: key.name, sequence: key.fingerprint >> 1 })
    }
}

/// When a push was first sent, so that the store can tell whether it would remember it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Encode, Decode)]
pub struct Resent {
    /// The component's epoch at the time.
    #[n(0)]
    pub epoch: u64,
    /// How long ago that was.
    #[n(1)]
    pub age_ms: u64,
}

/// How a push ended.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Encode, Decode)]
pub enum Outcome {
    /// It is on stable storage.
    #[n(0)]
    Committed {
        /// The commit's version, or the latest one if a call changed nothing.
        #[n(0)]
        version: u64,
        /// The items that merging made different from what was pushed, or that a call changed.
        #[n(1)]
        altered: Vec<Item>,
        /// What a call returned.
        #[n(2)]
        result: Option<Value>,
        /// It is the record of an earlier push with this id, whose changes may have been others.
        #[n(3)]
        repeated: bool,
    },
    /// It was not committed, unless the error says that the outcome is unknown.
    #[n(1)]
    Failed {
        /// Why.
        #[n(0)]
        error: Error,
        /// The group's items as they are now, if the store was asked.
        #[n(1)]
        current: Vec<Item>,
    },
}

impl Outcome {
    /// The outcome as it is given from a record.
    #[must_use]
    pub fn repeated(mut self) -> Self {
        if let Self::Committed { repeated, .. } = &mut self {
            *repeated = true;
        }
        self
    }

    /// A failure that brings no news of the items.
    pub fn failed(error: Error) -> Self {
        Self::Failed { error, current: Vec::new() }
    }
}
