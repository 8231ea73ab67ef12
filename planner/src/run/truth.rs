//! What no machine knows: when each value was written, stored and replaced.

use std::collections::BTreeMap;
use std::time::Duration;

use flecc_protocol::Time;

use super::network::Network;
use crate::data::Stamp;

/// A client, and a view among its own.
pub(super) type Writer = (usize, usize);

pub(super) struct Truth {
    /// By key, what the root has.
    current: Vec<Stamp>,
    /// By stamp, when the root replaced it.
    replaced: Vec<Time>,
    /// By stamp, after those of the first values.
    writers: Vec<Writer>,
    /// Writes whose sections have returned before they were stored, each with its part and its time.
    unstored: BTreeMap<(u32, Writer, Stamp), (usize, Time)>,
}

impl Truth {
    pub fn new(keys: u32) -> Self {
        let (current, replaced) = ((0..keys as Stamp).collect(), vec![Time::NEVER; keys as usize]);
        Self { current, replaced, writers: Vec::new(), unstored: BTreeMap::new() }
    }

    pub fn new_stamp(&mut self, writer: Writer) -> Stamp {
        self.writers.push(writer);
        self.replaced.push(Time::NEVER);
        self.replaced.len() - 1
    }

    /// For how long the root has had a later value than this one.
    pub fn staleness(&self, stamp: Stamp, now: Time) -> Duration {
        now - self.replaced[stamp]
    }

    pub fn deferred(&mut self, key: u32, stamp: Stamp, part: usize, now: Time) {
        self.unstored.insert((key, self.writer_of(stamp), stamp), (part, now));
    }

    pub fn committed(&mut self, key: u32, stamp: Stamp, network: &mut Network<'_>) {
        let earlier = std::mem::replace(&mut self.current[key as usize], stamp);
        self.replaced[earlier] = network.now;
        for (part, written) in self.settle(key, stamp) {
            network.tallies[part].storing.add(network.now - written);
        }
    }

    pub fn rejected(&mut self, key: u32, stamp: Stamp, network: &mut Network<'_>) {
        self.settle(key, stamp).for_each(|(part, _)| network.tallies[part].rejected += 1);
    }

    /// The part of each write that is neither stored nor rejected.
    pub fn unstored_parts(&self) -> impl Iterator<Item = usize> {
        self.unstored.values().map(|(part, _)| *part)
    }

    /// A view folds its writes to one item, so the earlier ones share the fate of the last.
    fn settle(&mut self, key: u32, stamp: Stamp) -> impl Iterator<Item = (usize, Time)> {
        let writer = self.writer_of(stamp);
        self.unstored.extract_if((key, writer, 0)..=(key, writer, stamp), |_, _| true).map(|(_, write)| write)
    }

    fn writer_of(&self, stamp: Stamp) -> Writer {
        self.writers[stamp - self.current.len()]
    }
}
