//! What a bounded view has in hand, in order of last use.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use flecc_protocol::{Address, PropertySet, Time};

/// Items that are present, and single items that are known to be absent, count toward the capacity.
#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Residents {
    pub capacity: usize,
    by_use: BTreeMap<u64, Address>,
    uses: BTreeMap<Address, u64>,
    last_use: u64,
    /// Empty ranges between the items of wider scopes, oldest first. They have a bound of their own.
    gaps: VecDeque<PropertySet>,
    /// How many have come in since readers were last made to report their reads.
    unsampled: usize,
    next_shrink: Time,
}

/// Readers report again whenever this part of the capacity has come in.
const SAMPLES_PER_TURNOVER: usize = 8;

/// Other things may be what fills the memory, and then shrinking at each step would only empty the cache.
const SHRINK_INTERVAL: Duration = Duration::from_secs(1);

impl Residents {
    pub fn new(capacity: usize) -> Self {
        Self { capacity, ..Self::default() }
    }

    pub fn len(&self) -> usize {
        self.uses.len()
    }

    /// Whether it is time to give up some items for the sake of memory. If so, the next time is later.
    pub fn starts_shrinking(&mut self, now: Time) -> bool {
        let is_due = now >= self.next_shrink;
        if is_due {
            self.next_shrink = now + SHRINK_INTERVAL;
        }
        is_due
    }

    pub fn has(&self, address: &Address) -> bool {
        self.uses.contains_key(address)
    }

    pub fn enter(&mut self, address: &Address) {
        if !self.has(address) {
            self.last_use += 1;
            self.unsampled += 1;
            self.uses.insert(address.clone(), self.last_use);
            self.by_use.insert(self.last_use, address.clone());
        }
    }

    /// Accounts for all of `scope`, whose present items have entered.
    pub fn enter_scope(&mut self, scope: &PropertySet) {
        if let Some(address) = scope.only_item() {
            return self.enter(&address);
        }
        let empty = scope.difference(&self.within(scope));
        self.gaps.extend(empty.ranges().map(|(name, range)| PropertySet::from_ranges([(name, range.clone())])));
    }

    pub fn within(&self, scope: &PropertySet) -> PropertySet {
        PropertySet::of_addresses(scope.select(&self.uses).map(|(address, _)| address))
    }

    pub fn touch(&mut self, address: &Address) {
        if let Some(used) = self.uses.get_mut(address).filter(|used| **used != self.last_use) {
            self.last_use += 1;
            let address = self.by_use.remove(&std::mem::replace(used, self.last_use));
            self.by_use.extend(address.map(|address| (self.last_use, address)));
        }
    }

    pub fn touch_all(&mut self, scope: &PropertySet) {
        let addresses: Vec<_> = scope.select(&self.uses).map(|(address, _)| address.clone()).collect();
        addresses.iter().for_each(|address| self.touch(address));
    }

    pub fn remove_all(&mut self, scope: &PropertySet) {
        for address in scope.select(&self.uses).map(|(address, _)| address.clone()).collect::<Vec<_>>() {
            self.uses.remove(&address).map(|used| self.by_use.remove(&used));
        }
    }

    /// Least recently used first.
    pub fn by_age(&self) -> impl Iterator<Item = &Address> {
        self.by_use.values()
    }

    /// Takes the oldest of the gaps that are too many, except those that `is_in_use` keeps.
    pub fn take_old_gaps(&mut self, is_in_use: impl Fn(&PropertySet) -> bool) -> Vec<PropertySet> {
        // A range of n items has up to n + 1 gaps.
        let excess = self.gaps.len().saturating_sub(self.capacity.saturating_mul(2));
        let (kept, old): (Vec<_>, _) = self.gaps.drain(..excess).partition(is_in_use);
        kept.into_iter().rev().for_each(|gap| self.gaps.push_front(gap));
        // A wide section must not leave its room behind.
        self.gaps.shrink_to(self.gaps.len().max(self.capacity).saturating_mul(4));
        old
    }

    /// Whether it is time for readers to report again. A read that hits writes nothing, so the order
    /// of use is known only from each item's first read after such a time.
    pub fn starts_sample(&mut self) -> bool {
        let is_time = self.unsampled > self.capacity / SAMPLES_PER_TURNOVER;
        self.unsampled *= usize::from(!is_time);
        is_time
    }
}
