//! What the state machine asks of a component's store.
//!
//! The machine relies on three things, and holds no lock on items in their place:
//!
//! 1. **Order.** Commits take effect in the order given. A read sees every commit given before it,
//!    and may see later ones.
//! 2. **Persist, then tell.** No result shows anything that is not on stable storage.
//! 3. **Results come in order of effect.** A read's result follows that of every commit that it
//!    sees, and precedes that of every commit that it does not.

use std::time::Duration;

use flecc_protocol::message::{ClientId, Delta, Fetch, Outcome, Push};
use flecc_protocol::{Address, Error, PropertySet, Result};

/// Pairs a [`Job`] with its [`Done`].
pub type JobId = u64;

/// Work for the store.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Job {
    /// Reads one consistent state of the fetch's scope.
    Read {
        fetch: Fetch,
        /// A client about to get its first grant, with its lease term. It must be on the durable
        /// roster before the result is given; if that fails, so does the read.
        enrol: Option<(ClientId, Duration)>,
    },
    /// Merges a push, unless its outcome is on record, in which case that is the result.
    ///
    /// The addresses are checked and distinct unless there is a refusal; the values are unchecked.
    /// A fenced push with a stale base is a conflict whatever the merge policy. A call is run
    /// to find its changes: its scope is checked, and its arguments' size but not their syntax.
    Commit {
        client: ClientId,
        push: Push,
        /// The push must not run. Only the record is consulted, and without one this is the error.
        refusal: Option<Error>,
    },
    /// Runs the owner's section `token`: nobody holds a grant on `scope`.
    Own { token: u64, scope: PropertySet },
    /// Takes clients that hold nothing off the roster.
    Dismiss(Vec<ClientId>),
}

/// The result of the [`Job`] of the same name.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Done {
    Read(Result<Delta>),
    Commit {
        outcome: Outcome,
        /// The items that this job changed, or may have. None for a repeated push.
        changed: Vec<Address>,
    },
    Own {
        changed: Vec<Address>,
    },
    Dismiss,
}
