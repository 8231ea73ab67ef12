//! A view's application: its object, the section that it is in, and when it begins the next.

use std::collections::BTreeMap;
use std::time::Duration;

use flecc::machine::{CacheManager, Merge};
use flecc::{Commit, Mode, Variables};
use flecc_protocol::message::{Access, ViewId};
use flecc_protocol::{Result, Time};

use super::network::Event;
use super::truth::Writer;
use super::{Phase, World};
use crate::data::{Stamp, identify, key_of};
use crate::plan::Group;
use crate::workload::Chooser;

/// A group gets nowhere once this many sections for each of its views have failed in a row.
const HOPELESS_FAILURES: usize = 100;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    Opening,
    Entering,
    Committing,
    Ended,
}

pub(super) struct Section {
    pub stage: Stage,
    pub key: u32,
    pub access: Access,
    pub began: Time,
    /// Whether it could not start at once, which makes it a miss.
    pub has_waited: bool,
}

pub(super) struct View<'a> {
    pub id: ViewId,
    pub place: Writer,
    pub section: Section,
    group: &'a Group,
    object: BTreeMap<u32, Stamp>,
    chooser: Chooser,
    /// How many sections it has yet to begin in this phase.
    remaining: u64,
}

impl<'a> View<'a> {
    pub fn new(place: Writer, group: &'a Group, seed: u64) -> Self {
        let section =
            Section { stage: Stage::Opening, key: 0, access: Access::Read, began: Time::ZERO, has_waited: false };
        Self { id: 0, place, section, group, object: BTreeMap::new(), chooser: Chooser::new(seed), remaining: 0 }
    }

    pub fn begin_phase(&mut self, world: &mut World<'_>) {
        let workload = &self.group.workload;
        let (sections, delay) = match world.phase {
            Phase::Measuring { .. } => (workload.sections.unwrap_or(u64::MAX), workload.delay),
            _ => (workload.warm_up, Duration::ZERO),
        };
        self.remaining = sections;
        world.busy += 1;
        self.go_on(delay, world);
    }

    fn go_on(&mut self, delay: Duration, world: &mut World<'_>) {
        let pause = delay + self.chooser.pause(&self.group.workload);
        let is_over = matches!(world.phase, Phase::Measuring { until, .. } if world.network.now + pause > until);
        if self.remaining == 0 || is_over {
            world.busy -= 1;
        } else {
            self.remaining -= 1;
            world.network.schedule(pause, Event::Section(self.place.0, self.place.1));
        }
    }

    pub fn choose_section(&mut self, now: Time) {
        let (key, access) = self.chooser.next(&self.group.workload);
        self.section = Section { stage: Stage::Entering, key, access, began: now, has_waited: false };
    }

    pub fn merge(&mut self, merge: Option<Merge>, machine: &mut CacheManager, now: Time) {
        let Some(Merge { items, .. }) = merge else { return };
        for item in items {
            match identify(&item.address, item.value.as_ref()) {
                Some((key, stamp)) => self.object.insert(key, stamp),
                None => key_of(&item.address).and_then(|key| self.object.remove(&key)),
            };
        }
        machine.end_merge(self.id, Some(Variables::default()), now);
    }

    /// Reads the section's item, and ends the section.
    pub fn read(&mut self, world: &mut World<'_>) {
        let stamp = self.object.get(&self.section.key).expect("a plan deletes nothing, so every read finds its item");
        let staleness = world.truth.staleness(*stamp, world.network.now);
        world.network.tallies[self.group.part].staleness.add(staleness);
        self.end_section(Ok(()), world);
    }

    pub fn wrote(&mut self, stamp: Stamp, world: &mut World<'_>) {
        self.object.insert(self.section.key, stamp);
        self.section.stage = Stage::Committing;
        let config = &self.group.config;
        if matches!(world.phase, Phase::Measuring { .. })
            && (config.mode == Mode::Weak || config.commit == Commit::Deferred)
        {
            world.truth.deferred(self.section.key, stamp, self.group.part, world.network.now);
        }
    }

    pub fn end_section(&mut self, result: Result<()>, world: &mut World<'_>) {
        let (part, now) = (self.group.part, world.network.now);
        let tally = &mut world.network.tallies[part];
        self.section.stage = Stage::Ended;
        world.standstill = 0;
        tally.latency.add(now - self.section.began);
        if let Phase::Measuring { since, .. } = world.phase {
            tally.elapsed = now - (since + self.group.workload.delay);
        }
        match result {
            Ok(()) => {
                tally.hits += u64::from(!self.section.has_waited);
                world.failures[part] = 0;
            }
            Err(error) => {
                tally.failed += 1;
                tally.note_error(&error);
                world.failures[part] += 1;
                if world.failures[part] >= HOPELESS_FAILURES * world.scenario.views_of(self.group) {
                    world.give_up(part, format!("{} sections in a row have failed: {error}", world.failures[part]));
                }
            }
        }
        self.go_on(Duration::ZERO, world);
    }
}
