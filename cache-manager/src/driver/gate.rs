//! The lock-free check that lets a read in.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use flecc_protocol::Time;
use parking_lot::Mutex;

use crate::machine::{STRIPES, Stripes};

/// Names one state of what a view may read, and never recurs. A new state begins whenever something
/// stops being readable, so what was readable under a stamp is so while the gate gives that stamp.
///
/// From the lowest bit: whether the view is whole, eight bits for the stripe that the stamp is
/// narrowed to (plus one, or zero), and the state's number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp(pub u64);

impl Stamp {
    const NUMBER_SHIFT: u32 = 9;

    /// Whether the whole view is readable.
    #[inline]
    pub fn is_whole(self) -> bool {
        self.0 & 1 == 1
    }

    #[inline]
    fn number(self) -> u64 {
        self.0 >> Self::NUMBER_SHIFT
    }

    #[inline]
    fn stripe(self) -> Option<usize> {
        usize::from((self.0 >> 1) as u8).checked_sub(1)
    }

    /// A stamp for a reader of one stripe, which outlasts withdrawals from the others.
    pub(super) fn narrowed(self, stripe: Option<usize>) -> Self {
        stripe.map_or(self, |stripe| Self(self.number() << Self::NUMBER_SHIFT | (stripe as u64 + 1) << 1))
    }
}

/// What the state machine last said about reading a view. One writer, under the machine's lock;
/// any number of readers, who write nothing.
#[derive(Debug)]
pub struct Gate {
    /// Zero before the first publication, and while one state gives way to the next.
    stamp: AtomicU64,
    until: AtomicU64,
    /// For each stripe, the number of the last state that began by withdrawing from it.
    withdrawals: [AtomicU64; STRIPES],
    /// The writer's own copy of `stamp` and `until`. Were it to load those, loom would miss most
    /// races between its stores and a reader.
    published: Mutex<(Stamp, Time)>,
}

impl Default for Gate {
    fn default() -> Self {
        let zero = AtomicU64::default;
        let published = Mutex::new((Stamp(0), Time::ZERO));
        Self { stamp: zero(), until: zero(), withdrawals: std::array::from_fn(|_| zero()), published }
    }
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

    /// Whether what was readable under `remembered` has stayed so, up to the `present` stamp that
    /// [`check`](Self::check) has just given.
    #[inline]
    pub fn upholds(&self, remembered: Stamp, present: Stamp) -> bool {
        match remembered.stripe().and_then(|stripe| self.withdrawals.get(stripe)) {
            // The present stamp was stored after every withdrawal up to it, so those are seen here.
            Some(withdrawal) => withdrawal.load(Relaxed) <= remembered.number(),
            None => remembered == present,
        }
    }

    /// The stamp, for a caller that holds the machine's lock.
    pub(super) fn stamp(&self) -> Stamp {
        Stamp(self.stamp.load(SeqCst))
    }

    /// Retires the present stamp, unless all that has changed is the deadline.
    pub fn publish(&self, until: Time, whole: bool, withdrawn: Stripes) {
        let (stamp, deadline) = &mut *self.published.lock();
        if stamp.0 == 0 || stamp.is_whole() != whole || !withdrawn.is_empty() {
            let number = stamp.number() + 1;
            *stamp = Stamp(number << Stamp::NUMBER_SHIFT | u64::from(whole));
            self.stamp.store(0, SeqCst);
            self.set_until(deadline, until);
            withdrawn.iter().for_each(|stripe| self.withdrawals[stripe].store(number, Relaxed));
            self.stamp.store(stamp.0, SeqCst);
        } else {
            self.set_until(deadline, until);
        }
    }

    /// Writing the same value again would still take the cache line from the readers.
    fn set_until(&self, published: &mut Time, until: Time) {
        if std::mem::replace(published, until) != until {
            self.until.store(until.0, SeqCst);
        }
    }
}

/// The stamp under which the machine last said that one scope is readable.
#[derive(Debug, Default)]
pub struct Readable(AtomicU64);

impl Readable {
    /// Whether the scope is readable, given the gate's `present` stamp. Asks the machine only if
    /// the scope may have been withdrawn.
    #[inline]
    pub fn check(&self, gate: &Gate, present: Option<Stamp>, ask: impl FnOnce() -> Option<Stamp>) -> bool {
        present.is_some_and(|present| gate.upholds(Stamp(self.0.load(Relaxed)), present))
            || ask().inspect(|stamp| self.0.store(stamp.0, Relaxed)).is_some()
    }
}
