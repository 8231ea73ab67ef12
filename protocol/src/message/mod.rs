//! What the two managers say to each other.
//!
//! A connection serves one component and opens with [`ToDirectory::Hello`], or carries a single
//! [`ToDirectory::Ask`]. Messages keep their order, except that renewals may overtake.
//!
//! Fields and variants are numbered, and every one here stays for ever. A new field is an `Option` or
//! `#[cbor(default)]`, and an earlier version skips it. An unknown variant, of an `index_only` enum
//! too, ends the connection, so it goes only to a peer that is known to have it.
//!
//! A later directory accepts every `protocol` from 1 to its own. A later client still says 1, and offers
//! more in a new optional field of `Hello`, which a new optional field of `Welcome` accepts.

mod fetch;
mod push;
mod relay;

use std::fmt;

use minicbor::{Decode, Encode};

pub use self::fetch::{Delta, Fetch, FetchLimit, Tolerance};
pub use self::push::{Outcome, Push, PushId, PushKey, Resent};
pub use self::relay::{Relayed, Terms, ToRelay};
use crate::{ComponentSpec, ConflictMatrices, Error, Name, PropertySet, Schema};

/// The version of the protocol that a connection usually asks for, and that every directory speaks.
pub const PROTOCOL_VERSION: u32 = 1;

/// The newest version that this build speaks. Version 2 adds the revision of a declaration.
pub const NEWEST_PROTOCOL_VERSION: u32 = 2;

/// A client's random identity, which outlives its connections.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Encode, Decode)]
#[cbor(transparent)]
pub struct ClientId(#[cbor(n(0), with = "minicbor::bytes")] pub [u8; 16]);

impl fmt::Display for ClientId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:032x}", u128::from_be_bytes(self.0))
    }
}

impl fmt::Debug for ClientId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:x}", u128::from_be_bytes(self.0))
    }
}

/// A view among those of one client.
pub type ViewId = u64;

/// A request among those of one view.
pub type RequestId = u64;

/// What a section or a grant allows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Encode, Decode)]
#[cbor(index_only)]
pub enum Access {
    /// Reading, under a shared grant.
    #[n(0)]
    Read,
    /// Reading and writing, under an exclusive grant.
    #[n(1)]
    Write,
}

/// How a view trades freshness for speed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Encode, Decode)]
#[cbor(index_only)]
pub enum Mode {
    /// Sections are strictly serializable.
    #[default]
    #[n(0)]
    Strong,
    /// Sections are local; changes move when the view pushes and pulls.
    #[n(1)]
    Weak,
}

/// What the directory knows of a view.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Encode, Decode)]
pub struct Registration {
    /// The name that the static map goes by. Several views may share one.
    #[n(0)]
    pub name: Name,
    /// The items that the view covers.
    #[n(1)]
    pub properties: PropertySet,
    /// The view's mode.
    #[n(2)]
    pub mode: Mode,
    /// Whether it can have unpushed changes, and so is asked in a gather.
    #[n(3)]
    pub defers: bool,
    /// Whether it wants notices of commits.
    #[n(4)]
    pub watches: bool,
    /// Where it lives.
    #[n(5)]
    pub standing: Standing,
}

/// Where a view lives, as far as that matters to the directory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Encode, Decode)]
#[cbor(index_only)]
pub enum Standing {
    /// It may outlive the directory, so a restart waits for its lease.
    #[default]
    #[n(0)]
    Independent,
    /// It ends with the directory's process, so no restart waits for it.
    #[n(1)]
    Resident,
    /// A resident view that the server keeps for its own use, and that no listing shows.
    #[n(2)]
    Internal,
    /// An independent view of everything, on behalf of the views behind a relay.
    #[n(3)]
    Relay,
    /// A resident view that the server keeps for a confined token. The static map may not name it.
    #[n(4)]
    Confined,
}

/// A request that needs no view.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Encode, Decode)]
pub enum Question {
    /// Is a directory there?
    #[n(0)]
    Probe,
    /// Creates a component in the built-in store, or changes its declaration.
    #[n(1)]
    Define(#[n(0)] Name, #[n(1)] ComponentSpec),
    /// Asks for a component's conflict matrices.
    #[n(2)]
    Conflicts(#[n(0)] Name),
}

impl Question {
    /// The version of the protocol to ask it in. A directory of version 1 would skip a revision as an unknown field,
    /// and replace a newer declaration. Asked in version 2, it refuses.
    pub fn protocol(&self) -> u32 {
        match self {
            Self::Define(_, spec) if spec.revision_number().is_some() => 2,
            _ => PROTOCOL_VERSION,
        }
    }
}

/// The reply to a [`Question`].
#[derive(Clone, Debug, PartialEq, Eq, Hash, Encode, Decode)]
pub enum Answer {
    /// It is done.
    #[n(0)]
    Done,
    /// The matrices.
    #[n(1)]
    Conflicts(#[n(0)] ConflictMatrices),
}

/// From a client to the directory.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Encode, Decode)]
#[allow(missing_docs, reason = "each variant's text covers its fields")]
pub enum ToDirectory {
    /// Opens the connection and asks for a lease. `generation` counts the client's connections, and
    /// `hears_cutoff` says that it knows [`ToClient::CutOff`].
    #[n(0)]
    Hello {
        #[n(0)]
        protocol: u32,
        #[n(1)]
        component: Name,
        #[n(2)]
        client: ClientId,
        #[n(3)]
        generation: u64,
        #[cbor(n(4), default)]
        hears_cutoff: bool,
    },
    /// The only message of its connection, which ends with the answer.
    #[n(1)]
    Ask {
        #[n(0)]
        protocol: u32,
        #[n(1)]
        question: Question,
    },
    /// The client has reopened its views and resent its pushes: what it held before may go.
    #[n(2)]
    Resume,
    /// Extends the lease. `sent` is the client's clock, which the answer repeats.
    #[n(3)]
    Renew {
        #[n(0)]
        sent: u64,
    },
    /// The client has stopped using its grants, and leaves.
    #[n(4)]
    Goodbye,
    /// Something about one view.
    #[n(5)]
    View(#[n(0)] ViewId, #[n(1)] FromView),
    /// The node that forwards this connection is stopping: recall the client's grants, then end it.
    #[n(6)]
    Part,
}

/// From a view to the directory.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Encode, Decode)]
#[allow(missing_docs, reason = "each variant's text covers its fields")]
pub enum FromView {
    /// Registers the view, or replaces its registration.
    #[n(0)]
    Open {
        #[n(0)]
        request: RequestId,
        #[n(1)]
        registration: Registration,
    },
    /// Ends the view and gives back all its grants.
    #[n(1)]
    Close,
    /// Asks for data, after a gather if `gather` is set.
    #[n(2)]
    Pull {
        #[n(0)]
        request: RequestId,
        #[n(1)]
        fetch: Fetch,
        #[n(2)]
        gather: bool,
    },
    /// Asks for a grant on the fetch's scope, with its data.
    #[n(3)]
    Acquire {
        #[n(0)]
        request: RequestId,
        #[n(1)]
        fetch: Fetch,
        #[n(2)]
        gather: bool,
        #[n(3)]
        access: Access,
    },
    /// Nobody waits for that grant any more. It may be on its way all the same.
    #[n(4)]
    Cancel {
        #[n(0)]
        request: RequestId,
    },
    /// Offers a group of changes.
    #[n(5)]
    Push(#[n(0)] Push),
    /// Gives back `scope`, or with `keep_read` only the right to write it, perhaps in answer to a
    /// recall. It covers the view's first `grants_seen` grants, not one that it crosses in flight.
    #[n(6)]
    Release {
        #[n(0)]
        scope: PropertySet,
        #[n(1)]
        keep_read: bool,
        #[n(2)]
        grants_seen: u64,
        #[n(3)]
        recall: Option<u64>,
    },
    /// Everything that was unpushed when the gather arrived has its outcome, except in `unanswered`
    /// views behind a relay.
    #[n(7)]
    Gathered {
        #[n(0)]
        gather: u64,
        #[n(1)]
        unanswered: u32,
    },
}

/// From the directory to a client.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Encode, Decode)]
#[allow(missing_docs, reason = "each variant's text covers its fields")]
pub enum ToClient {
    /// Starts a lease of `term_ms`. Versions and cursors mean something only within one `epoch`.
    #[n(0)]
    Welcome {
        #[n(0)]
        epoch: u64,
        #[n(1)]
        term_ms: u64,
        #[n(2)]
        schema: Schema,
    },
    /// Answers [`ToDirectory::Ask`].
    #[n(1)]
    Answer(#[n(0)] Answer),
    /// The lease runs for a term from when the client sent this renewal.
    #[n(2)]
    Renewed {
        #[n(0)]
        sent: u64,
    },
    /// The component has gained properties.
    #[n(3)]
    Redefined(#[n(0)] Schema),
    /// The last message of the connection.
    #[n(4)]
    Closed(#[n(0)] Error),
    /// Something for one view.
    #[n(5)]
    View(#[n(0)] ViewId, #[n(1)] ToView),
    /// The relay cannot reach the root, for this reason, or with `None` that it can again. It may come
    /// before the welcome.
    #[n(6)]
    CutOff(#[n(0)] Option<Error>),
}

/// From the directory to a view.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Encode, Decode)]
#[allow(missing_docs, reason = "each variant's text covers its fields")]
pub enum ToView {
    /// The registration is in force.
    #[n(0)]
    Opened {
        #[n(0)]
        request: RequestId,
    },
    /// A request has failed.
    #[n(1)]
    Refused {
        #[n(0)]
        request: RequestId,
        #[n(1)]
        error: Error,
    },
    /// The data. `unanswered` counts the views that missed the gather's deadline.
    #[n(2)]
    Pulled {
        #[n(0)]
        request: RequestId,
        #[n(1)]
        delta: Delta,
        #[n(2)]
        unanswered: u32,
    },
    /// The view's grant number `number`. There is no delta if it held the whole scope already.
    /// `waited` says that other views stood in its way.
    #[n(3)]
    Granted {
        #[n(0)]
        request: RequestId,
        #[n(1)]
        scope: PropertySet,
        #[n(2)]
        access: Access,
        #[n(3)]
        number: u64,
        #[n(4)]
        delta: Option<Delta>,
        #[n(5)]
        unanswered: u32,
        #[n(6)]
        waited: bool,
    },
    /// How a push ended.
    #[n(4)]
    Outcome {
        #[n(0)]
        sequence: u64,
        #[n(1)]
        outcome: Outcome,
    },
    /// Asks for a [`FromView::Release`].
    #[n(5)]
    Recall {
        #[n(0)]
        recall: u64,
        #[n(1)]
        scope: PropertySet,
        #[n(2)]
        keep_read: bool,
    },
    /// Asks the view to push what it has.
    #[n(6)]
    Gather {
        #[n(0)]
        gather: u64,
    },
    /// How many commits by others have touched the view's properties since its last pull.
    #[n(7)]
    Notice {
        #[n(0)]
        unseen: u64,
    },
    /// Only for a view of [`Standing::Relay`].
    #[n(8)]
    Relay(#[n(0)] ToRelay),
}
