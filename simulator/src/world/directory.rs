//! The root directory's process: its machine and its store, with a queue in each direction between them.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use flecc_directory::machine::{ConnectionId, DirectoryManager, Done, Effect, Job, JobId};
use flecc_directory::store::{Fault, Ledger, MemoryStorage};
use flecc_protocol::Time;
use flecc_protocol::message::{FromView, ToDirectory};

use super::shared::Shared;
use super::{Clock, Server, Setup, Surroundings};
use crate::invocation::token_of;
use crate::journal::Milestone;
use crate::oracle::Stored;

const EPOCH: u64 = 1;

#[derive(Clone, Hash)]
pub struct Directory {
    machine: Shared<DirectoryManager>,
    ledger: Shared<Ledger<MemoryStorage>>,
    jobs: VecDeque<(JobId, Job)>,
    /// Each entry is the results of one step of the store.
    results: VecDeque<Vec<(JobId, Done)>>,
    pub phase: Phase,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Phase {
    Serving,
    Draining,
    Down,
}

impl Directory {
    pub fn start(disk: MemoryStorage, setup: &Setup, now: Duration) -> Self {
        let ledger = Ledger::open(disk, &setup.spec, &setup.settings, EPOCH).expect("the disk opens");
        let roster = ledger.roster().expect("the disk can be read");
        let (settings, spec) = (setup.settings.clone(), setup.spec.clone());
        let machine = DirectoryManager::new(settings, spec, ledger.head().epoch, &roster, Clock::TRUE.read(now));
        let (machine, ledger) = (Shared::new(machine), Shared::new(ledger));
        Self { machine, ledger, jobs: VecDeque::new(), results: VecDeque::new(), phase: Phase::Serving }
    }

    pub fn has_jobs(&self) -> bool {
        !self.jobs.is_empty()
    }

    pub fn has_results(&self) -> bool {
        !self.results.is_empty()
    }

    pub fn has_waiters(&self) -> bool {
        self.machine.census().waiters > 0
    }

    /// Whether it will go on serving without a restart.
    pub fn is_healthy(&self) -> bool {
        self.phase == Phase::Serving && !self.ledger.is_poisoned()
    }

    pub fn next_deadline(&self) -> Option<Duration> {
        self.machine.next_deadline().filter(|_| self.phase != Phase::Down).map(|due| Clock::TRUE.reaches(due))
    }

    /// Only the disk outlasts this.
    pub fn stop(&mut self, around: &mut Surroundings<'_>) {
        self.phase = Phase::Down;
        self.jobs.clear();
        self.results.clear();
        around.oracle.root_drains(false);
        around.close_all(Server::Root);
    }

    pub fn restart(&mut self, around: &mut Surroundings<'_>) {
        self.stop(around);
        *self = Self::start(self.ledger.storage().clone(), around.setup, around.now);
        around.oracle.journal.reach_if(self.machine.is_recovering(), Milestone::Recovering);
    }

    pub fn drain(&mut self, around: &mut Surroundings<'_>) {
        self.phase = Phase::Draining;
        around.oracle.disturb();
        around.oracle.root_drains(true);
        self.step(around, DirectoryManager::drain);
    }

    pub fn wake(&mut self, around: &mut Surroundings<'_>) {
        self.step(around, DirectoryManager::handle_timeout);
    }

    pub fn receive(&mut self, id: ConnectionId, around: &mut Surroundings<'_>) {
        let Some(connection) = around.network.connections.get_mut(&id) else { return };
        let Some(message) = connection.up.receive().filter(|_| self.phase != Phase::Down) else {
            return self.disconnect(id, around);
        };
        around.oracle.journal.note(format_args!("    {message:?}"));
        // The machine ends lapsed leases before it looks at a message, and a gather asks only
        // the views that are left. The oracle must hear of the two in that order.
        if let ToDirectory::View(_, FromView::Pull { gather: true, .. } | FromView::Acquire { gather: true, .. }) =
            message
        {
            self.wake(around);
        }
        around.arrives(id, &message);
        self.step(around, |machine, now| machine.handle_message(id, message, now));
    }

    pub fn disconnect(&mut self, id: ConnectionId, around: &mut Surroundings<'_>) {
        around.close(id);
        if self.phase != Phase::Down {
            self.step(around, |machine, now| machine.handle_disconnect(id, now));
        }
    }

    /// Lets the store take one step. If that writes, the write meets `fault`.
    pub fn work(&mut self, fault: Option<Fault>, around: &mut Surroundings<'_>) {
        let pushes = self.jobs.iter().filter_map(|(id, job)| match job {
            Job::Commit { client, push, .. } => Some((*id, (push.id(*client), push.call.as_deref().map(token_of)))),
            _ => None,
        });
        let pushes: BTreeMap<_, _> = pushes.collect();
        let wall_ms = around.now.as_millis() as u64;
        // The results of a failed write do not say what it has stored.
        let mut hidden = None;
        if let Some(fault) = fault.filter(|fault| self.would_meet(*fault, wall_ms)) {
            around.oracle.journal.reach(Milestone::WriteFailed);
            hidden = Some(match fault {
                Fault::BeforeWrite => Vec::new(),
                Fault::AfterWrite => Ledger::clone(&self.ledger).step(&mut self.jobs.clone(), wall_ms),
            });
            self.ledger.edit().storage_mut().fail_next_write(fault);
        }
        let results = self.ledger.edit().step(&mut self.jobs, wall_ms);
        let ran = hidden.as_ref().unwrap_or(&results).iter().filter_map(|(job, done)| {
            let Done::Commit { outcome, changed } = done else { return None };
            let (id, call) = pushes[job];
            Some(Stored { id, call, outcome, has_changed: !changed.is_empty() })
        });
        let ran: Vec<_> = ran.collect();
        around.oracle.store_stepped(&ran, self.ledger.storage(), &around.setup.policies, around.now);
        self.results.push_back(results);
    }

    /// A fault that no write met would lie in wait for a later one.
    fn would_meet(&self, fault: Fault, wall_ms: u64) -> bool {
        let mut trial = Ledger::clone(&self.ledger);
        trial.storage_mut().fail_next_write(fault);
        trial.step(&mut self.jobs.clone(), wall_ms);
        trial.is_poisoned() && !self.ledger.is_poisoned()
    }

    pub fn take_results(&mut self, around: &mut Surroundings<'_>) {
        let results = self.results.pop_front().unwrap_or_default();
        self.step(around, |machine, now| {
            results.into_iter().for_each(|(job, done)| machine.handle_done(job, done, now))
        });
    }

    fn step(&mut self, around: &mut Surroundings<'_>, input: impl FnOnce(&mut DirectoryManager, Time)) {
        let (machine, mut drained) = (self.machine.edit(), false);
        input(machine, Clock::TRUE.read(around.now));
        while let Some(effect) = machine.poll_effect() {
            match effect {
                Effect::Send(id, message) => around.send_down(id, message),
                Effect::Store(id, job) => self.jobs.push_back((id, job)),
                Effect::Drained => drained = true,
            }
        }
        if drained {
            around.oracle.journal.reach(Milestone::Drained);
            self.stop(around);
        }
    }
}
