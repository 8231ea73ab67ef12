//! The thread on which a component's store runs, so that storage and hooks never block its actor.

use std::collections::VecDeque;
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{LazyLock, OnceLock};
use std::time::{Duration, Instant, SystemTime};

use flecc_protocol::{ComponentSpec, Error, ErrorKind, PropertySet, Result, Time, milliseconds};

use super::cluster::SharedStorage;
use super::intake::Intake;
use super::{Input, Mailbox};
use crate::machine::{Done, Job, JobId};
use crate::store::{DiskStorage, Items, Ledger};

/// Whatever keeps the contract of [`Job`].
pub(crate) trait Store: Send + 'static {
    /// Whether a slow write is mostly a wait for another machine, which more commits could share.
    const IS_REMOTE: bool = false;

    /// Runs one or more jobs from the front of the queue.
    fn step(&mut self, jobs: &mut VecDeque<(JobId, Job)>, wall_ms: u64) -> Vec<(JobId, Done)>;

    fn redefine(&mut self, spec: &ComponentSpec) -> Result<()>;

    /// The items in `scope` as they are now.
    fn snapshot(&mut self, scope: PropertySet) -> Result<Items>;

    /// Called when new work arrives, with no job under way: a chance to get over a failed write.
    fn recover(&mut self) {}

    /// As in [`SharedStorage`].
    fn loss(&self) -> Option<Error> {
        None
    }
}

impl Store for Ledger<DiskStorage> {
    fn step(&mut self, jobs: &mut VecDeque<(JobId, Job)>, wall_ms: u64) -> Vec<(JobId, Done)> {
        Ledger::step(self, jobs, wall_ms)
    }

    fn redefine(&mut self, spec: &ComponentSpec) -> Result<()> {
        Ledger::redefine(self, spec)
    }

    fn snapshot(&mut self, scope: PropertySet) -> Result<Items> {
        self.check_poison()?;
        Ok(Box::new(self.storage().frozen().into_items(&scope)))
    }

    fn recover(&mut self) {
        Ledger::recover(self);
    }
}

impl<S: SharedStorage> Store for Ledger<S> {
    const IS_REMOTE: bool = true;

    fn step(&mut self, jobs: &mut VecDeque<(JobId, Job)>, wall_ms: u64) -> Vec<(JobId, Done)> {
        Ledger::step(self, jobs, wall_ms)
    }

    fn redefine(&mut self, spec: &ComponentSpec) -> Result<()> {
        Ledger::redefine(self, spec)
    }

    fn snapshot(&mut self, scope: PropertySet) -> Result<Items> {
        self.storage().snapshot(scope)
    }

    fn loss(&self) -> Option<Error> {
        self.storage().loss()
    }
}

pub(super) enum Work {
    Jobs(Vec<(JobId, Job)>),
    Redefine(ComponentSpec, Sender<Result<()>>),
    Snapshot(PropertySet, Sender<Result<Items>>),
}

pub(super) fn redefine(work: &Sender<Work>, spec: ComponentSpec) -> Result<()> {
    let (reply, result) = mpsc::channel();
    let _ = work.send(Work::Redefine(spec, reply));
    result.recv().map_err(|_| Error::new(ErrorKind::Storage, "its store has crashed"))?
}

/// The time since the Unix epoch. The wall clock is read once, so that setting it while the
/// process runs expires no record.
pub(super) fn wall_clock() -> Duration {
    static START: LazyLock<(Duration, Time)> =
        LazyLock::new(|| (SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default(), Time::now()));
    START.0 + (Time::now() - START.1)
}

/// Works until every sender is gone and every job is done.
pub(super) fn run<S: Store>(mut store: S, work: &Receiver<Work>, actor: &Mailbox, fatal: &OnceLock<Error>) {
    let _alarm = PanicAlarm { actor, fatal };
    let (mut jobs, mut intake) = (VecDeque::new(), Intake::new(work));
    while let Some(arrived) = intake.gather() {
        store.recover();
        for next in arrived {
            match next {
                Work::Jobs(more) => jobs.extend(more),
                Work::Snapshot(scope, reply) => _ = reply.send(store.snapshot(scope)),
                Work::Redefine(spec, reply) => {
                    let _ = reply.send(store.redefine(&spec).map(|()| actor.post(Input::Redefine(spec))));
                }
            }
        }
        if let Some(cause) = store.loss() {
            return give_up(actor, &cause, Vec::new());
        }
        while !jobs.is_empty() {
            let began = Instant::now();
            let results = store.step(&mut jobs, milliseconds(wall_clock()));
            if let Some(cause) = store.loss() {
                return give_up(actor, &cause, results);
            }
            if S::IS_REMOTE {
                let commits = results.iter().filter(|(_, done)| matches!(done, Done::Commit { .. }));
                intake.expect_back(commits.count(), began.elapsed());
            }
            actor.hand_over(Input::Done(results));
        }
    }
}

/// Stops a component whose shared storage has failed. After a broken connection, clients resend what
/// has no answer, and the next owner goes by its record. What the store has refused would fail again.
fn give_up(actor: &Mailbox, cause: &Error, results: Vec<(JobId, Done)>) {
    tracing::warn!(%cause, "a component stops, and will be opened anew");
    if cause.kind() != ErrorKind::Disconnected {
        actor.post(Input::Done(results));
    }
    actor.post(Input::Stop(Error::new(ErrorKind::Disconnected, cause)));
}

/// Should the store panic, its clients are cut off instead of waiting for ever.
struct PanicAlarm<'a> {
    actor: &'a Mailbox,
    fatal: &'a OnceLock<Error>,
}

impl Drop for PanicAlarm<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let _ = self.fatal.set(Error::new(ErrorKind::Storage, "a component's store has crashed"));
            self.actor.post(Input::Stop(Error::new(ErrorKind::Disconnected, "the component's store has crashed")));
        }
    }
}
