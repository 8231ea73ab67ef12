//! How a directory behaves.

use std::time::Duration;

use flecc_protocol::Limits;

/// A directory's timings and limits. Start from [`Settings::default`] and change what you need.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Settings {
    /// The lease term, and so about how long a dead holder delays others. Default 5 s.
    pub lease: Duration,
    /// How long a holder may leave a recall unanswered before its lease is no longer renewed. This
    /// bounds a contended write section. Default 10 s.
    pub recall_deadline: Duration,
    /// How long a gather waits for the conflicting views. Default 1 s.
    pub gather_deadline: Duration,
    /// The least time between two rounds of notices. Default 10 ms.
    pub notice_interval: Duration,
    /// How long the outcome of a push is remembered for a client that has not come back for it.
    /// Default 24 h.
    pub push_retention: Duration,
    /// How many deletions are kept for delta pulls. A view whose cursor is older than the oldest
    /// of them gets a full refresh. Default 100,000.
    pub retained_deletions: usize,
    /// Limits on size and count.
    pub limits: Limits,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            lease: Duration::from_secs(5),
            recall_deadline: Duration::from_secs(10),
            gather_deadline: Duration::from_secs(1),
            notice_interval: Duration::from_millis(10),
            push_retention: Duration::from_hours(24),
            retained_deletions: 100_000,
            limits: Limits::default(),
        }
    }
}
