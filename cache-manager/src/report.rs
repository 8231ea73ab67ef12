//! What a view tells its application.

use std::sync::Arc;

use flecc_protocol::message::Mode;
use flecc_protocol::{Change, Error, PropertySet};

use crate::{Commit, TriggerKind};

/// A group of changes that was rolled back, handed to the application with the reason.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Rejection {
    /// Why. If this says that the outcome is unknown, the component may have the changes after all.
    pub error: Error,
    /// What the view had written, and what it had seen before.
    pub changes: Vec<Change>,
}

/// Something that happened to a view outside any call.
///
/// Every rejection is delivered. Of the other events, a listener that falls behind hears only the
/// latest of each kind.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Event {
    /// A group of changes was rolled back.
    Rejected(Rejection),
    /// A trigger could not be evaluated. It is reported again only when its error changes.
    TriggerFailed(TriggerKind, Error),
    /// The merge hook failed on changes that arrived in the background. The next section on them
    /// tries again.
    MergeFailed(Error),
    /// A pull that nobody was waiting for has failed.
    PullFailed(Error),
    /// This many conflicting views did not answer a gather in time.
    GatherIncomplete(usize),
    /// The connection and its lease are lost. The client reconnects by itself.
    Disconnected(Error),
    /// The connection is back.
    Reconnected,
}

/// The result of a pull.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Pulled {
    /// How many items and deletions the directory sent.
    pub items: usize,
    /// If the validity trigger fired, how many conflicting views did not answer in time.
    pub unanswered: usize,
}

/// A view's state at one moment.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// Its mode.
    pub mode: Mode,
    /// When its strong write sections return.
    pub commit: Commit,
    /// The items that it covers.
    pub properties: Arc<PropertySet>,
    /// Whether it is connected to the directory.
    pub connected: bool,
    /// How many items it has in hand. A bounded view counts all that takes up its capacity, absent
    /// keys too; any other counts the committed items of which it has a copy.
    pub items: usize,
    /// Write sections whose changes are not known to be committed yet.
    pub pending: usize,
    /// Commits by others that it has not pulled. Counted only while a trigger needs it.
    pub unseen: Option<u64>,
}

/// A client's traffic since it was made.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Statistics {
    /// Messages to the directory, other than lease renewals.
    pub messages_sent: u64,
    /// Messages from the directory, other than answers to lease renewals.
    pub messages_received: u64,
    /// Lease renewals sent.
    pub renewals: u64,
}
