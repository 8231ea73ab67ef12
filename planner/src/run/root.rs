//! The root: the directory's machine, and its store, which does one step at a time.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use flecc_directory::machine::{ConnectionId, DirectoryManager, Done, Effect, Job, JobId, Roster};
use flecc_directory::store::{Batch, Head, Ledger, MemoryStorage};
use flecc_protocol::message::ToDirectory;
use flecc_protocol::{Time, Versioned};

use super::World;
use super::network::{Alarm, Event, Node};
use crate::data::{Stamp, address_of, identify};
use crate::error::{Fault, Place};
use crate::plan::Scenario;

/// The items are there from the start, as of one commit.
const HEAD: Head = Head { epoch: 1, version: 1, floor: 0 };

pub(super) struct Root {
    machine: DirectoryManager,
    alarm: Alarm,
    ledger: Ledger<MemoryStorage>,
    jobs: VecDeque<(JobId, Job)>,
    /// What each commit that has no result yet would write.
    writes: BTreeMap<JobId, Vec<(u32, Stamp)>>,
    /// The results of the step that is under way.
    results: Option<Vec<(JobId, Done)>>,
}

impl Root {
    pub fn new(Scenario { data, settings, .. }: &Scenario) -> Result<Self, Fault> {
        let items =
            data.items().map(|(key, value)| (address_of(key), Some(Versioned { version: HEAD.version, value })));
        let mut storage = MemoryStorage::default();
        storage.apply(&Batch { head: Some(HEAD), items: items.collect(), ..Batch::default() });
        let ledger = Ledger::open(storage, &data.spec(), settings, HEAD.epoch);
        Ok(Self {
            machine: DirectoryManager::new(settings.clone(), data.spec(), HEAD.epoch, &Roster::new(), Time::ZERO),
            alarm: Alarm::default(),
            ledger: ledger.map_err(|error| Place::of("data").fault(error))?,
            jobs: VecDeque::new(),
            writes: BTreeMap::new(),
            results: None,
        })
    }

    pub fn receive(&mut self, connection: ConnectionId, message: Option<Box<ToDirectory>>, world: &mut World<'_>) {
        match message {
            Some(message) => self.machine.handle_message(connection, *message, world.network.now),
            None => self.machine.handle_disconnect(connection, world.network.now),
        }
        self.follow_up(world);
    }

    pub fn wake(&mut self, world: &mut World<'_>) {
        self.alarm.rang();
        self.machine.handle_timeout(world.network.now);
        self.follow_up(world);
    }

    pub fn take_results(&mut self, world: &mut World<'_>) {
        for (job, done) in self.results.take().unwrap_or_default() {
            let writes = self.writes.remove(&job).unwrap_or_default();
            if matches!(&done, Done::Commit { changed, .. } if !changed.is_empty()) {
                writes.into_iter().for_each(|(key, stamp)| world.truth.committed(key, stamp, &mut world.network));
            }
            self.machine.handle_done(job, done, world.network.now);
        }
        self.follow_up(world);
    }

    fn follow_up(&mut self, world: &mut World<'_>) {
        while let Some(effect) = self.machine.poll_effect() {
            match effect {
                Effect::Send(connection, message) => world.network.send_down(connection, message),
                Effect::Store(id, job) => self.queue(id, job),
                Effect::Drained => {}
            }
        }
        self.start_step(world);
        self.alarm.set(Node::Root, self.machine.next_deadline(), &mut world.network);
    }

    fn queue(&mut self, id: JobId, job: Job) {
        if let Job::Commit { push, .. } = &job {
            let writes = push.changes.iter().filter_map(|change| identify(&change.address, change.value.as_ref()));
            self.writes.insert(id, writes.collect());
        }
        self.jobs.push_back((id, job));
    }

    /// A step either answers the reads at the front, or does all that the queue writes in one sync.
    fn start_step(&mut self, world: &mut World<'_>) {
        let Some((_, first)) = self.jobs.front().filter(|_| self.results.is_none()) else { return };
        let only_reads = matches!(first, Job::Read { enrol: None, .. });
        self.results = Some(self.ledger.step(&mut self.jobs, world.network.now.0 / 1_000_000));
        world.network.schedule(if only_reads { Duration::ZERO } else { world.scenario.storage_time }, Event::Stored);
    }
}
