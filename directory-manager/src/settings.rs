//! How a directory behaves.

use std::time::Duration;

use flecc_protocol::{Error, ErrorKind, Limits, Result};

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

impl Settings {
    /// Refuses settings under which a directory could not work.
    pub(crate) fn check(&self) -> Result<()> {
        const MILLISECOND: Duration = Duration::from_millis(1);
        const DAY: Duration = Duration::from_hours(24);
        within("lease", self.lease, 10 * MILLISECOND, DAY)?;
        within("recall_deadline", self.recall_deadline, MILLISECOND, DAY)?;
        within("gather_deadline", self.gather_deadline, MILLISECOND, DAY)?;
        within("notice_interval", self.notice_interval, Duration::ZERO, DAY)?;
        within("push_retention", self.push_retention, MILLISECOND, 3650 * DAY)?;
        let limits = &self.limits;
        within("limits.value_bytes", limits.value_bytes, 1, 1 << 30)?;
        // A stored key has two names and a key in it, and lsm-tree's end at 64 KiB.
        within("limits.key_bytes", limits.key_bytes, 1, 16 << 10)?;
        within("limits.request_bytes", limits.request_bytes, 1, 1 << 30)?;
        within("limits.json_depth", limits.json_depth, 1, 1024)?;
        within("limits.script_operations", limits.script_operations, 1, u64::MAX)?;
        let counts = [
            ("limits.property_set_values", limits.property_set_values),
            ("limits.script_bytes", limits.script_bytes),
            ("limits.backlog_bytes", limits.backlog_bytes),
            ("limits.views", limits.views),
            ("limits.waiting_requests", limits.waiting_requests),
            ("limits.outbox_bytes", limits.outbox_bytes),
        ];
        counts.into_iter().try_for_each(|(name, count)| within(name, count, 1, usize::MAX))
    }
}

fn within<T: PartialOrd + std::fmt::Debug>(name: &str, found: T, least: T, most: T) -> Result<()> {
    let (side, bound) = match &found {
        found if *found < least => ("least", least),
        found if *found > most => ("most", most),
        _ => return Ok(()),
    };
    Err(Error::new(
        ErrorKind::InvalidInput,
        format!("the setting {name} is {found:?}, and must be at {side} {bound:?}"),
    ))
}
