//! The lock-free check that lets a read in.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use flecc_protocol::Time;

/// Names one state of what a view may read. It never recurs, so an item that was readable under a
/// stamp is readable for as long as the gate gives that stamp.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp(pub u64);

impl Stamp {
    /// Whether the whole view is readable.
    #[inline]
    pub fn is_whole(self) -> bool {
        self.0 & 1 == 1
    }
}

/// What the state machine last said about reading a view. One writer, under the machine's lock;
/// any number of readers, who write nothing.
#[derive(Debug, Default)]
pub struct Gate {
    /// Zero before the first publication and during each one.
    stamp: AtomicU64,
    until: AtomicU64,
}

impl Gate {
    /// The present stamp, unless the lease or the staleness bound has run out.
    #[inline]
    pub fn check(&self) -> Option<Stamp> {
        self.check_with(Time::now)
    }

    /// [`check`](Self::check) against another clock.
    #[inline]
    pub fn check_with(&self, now: impl FnOnce() -> Time) -> Option<Stamp> {
        let stamp = self.stamp.load(SeqCst);
        let until = Time(self.until.load(SeqCst));
        // Lease rule 1. The second look at the stamp shows that `until` belongs to it.
        (stamp != 0 && (until == Time::NEVER || now() < until) && self.stamp.load(SeqCst) == stamp)
            .then_some(Stamp(stamp))
    }

    /// The stamp, for a caller that holds the machine's lock.
    pub(super) fn stamp(&self) -> Stamp {
        Stamp(self.stamp.load(SeqCst))
    }

    /// Retires the present stamp.
    pub fn publish(&self, until: Time, whole: bool) {
        let count = self.stamp.swap(0, SeqCst) >> 1;
        self.until.store(until.0, SeqCst);
        self.stamp.store((count + 1) << 1 | u64::from(whole), SeqCst);
    }
}

/// The stamp under which the machine last said that one scope is readable.
#[derive(Debug, Default)]
pub struct Readable(AtomicU64);

impl Readable {
    /// Whether the scope is readable, given the gate's `present` stamp. Asks the machine only if
    /// that has changed.
    #[inline]
    pub fn check(&self, present: Option<Stamp>, ask: impl FnOnce() -> Option<Stamp>) -> bool {
        present == Some(Stamp(self.0.load(Relaxed))) || ask().inspect(|stamp| self.0.store(stamp.0, Relaxed)).is_some()
    }
}
