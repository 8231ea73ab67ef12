//! Runs the state machine's jobs against a storage, with one synced write for many that are queued.

mod budget;
mod calls;
mod failures;
mod scan;

use std::collections::VecDeque;

use flecc_protocol::memory::Claim;
use flecc_protocol::message::{ClientId, Delta, Fetch, Outcome, Push, PushId};
use flecc_protocol::{Address, Change, ComponentSpec, Error, ErrorKind, Item, Result, Value, Versioned};

use self::budget::Budget;
use self::failures::{Poison, declaration_failed};
use self::scan::scan_page;
use super::history::History;
use super::merge::{Policies, check_change};
use super::records::{Past, Records, may_come_again, unrecorded};
use super::{Batch, Head, Storage};
use crate::Settings;
use crate::machine::{Done, Job, JobId, Roster};

/// A step hands over its deltas once they come to this, so that a burst of pulls does not pile up.
const STEP_BYTES: usize = 1 << 20;

/// How many of the items that the queue changes are announced to the storage at once.
const PREPARED_ITEMS: usize = 1024;

/// One component of the built-in store. It keeps the contract of [`Job`].
#[derive(Clone, Debug, Hash)]
pub struct Ledger<S> {
    storage: S,
    policies: Policies,
    history: History,
    records: Records,
    poison: Option<Poison>,
}

impl<S: Storage> Ledger<S> {
    /// Opens the component, or if the storage is empty creates it in `fresh_epoch`.
    pub fn open(mut storage: S, spec: &ComponentSpec, settings: &Settings, fresh_epoch: u64) -> Result<Self> {
        let policies = Policies::compile(spec, &settings.limits)?;
        let stored = storage.head()?;
        let head = stored.unwrap_or(Head { epoch: fresh_epoch, version: 0, floor: 0 });
        if stored.is_none() {
            let written = storage.write(&Batch { head: Some(head), spec: Some(spec.clone()), ..Batch::default() });
            written.map_err(|cause| declaration_failed(&storage, cause))?;
        }
        let history = History::new(head, storage.deletions()?, settings.retained_deletions);
        let records = Records::new(storage.pushers()?, head.epoch, settings.push_retention);
        Ok(Self { storage, policies, history, records, poison: None })
    }

    pub fn head(&self) -> Head {
        self.history.head()
    }

    pub fn roster(&self) -> Result<Roster> {
        self.storage.roster()
    }

    pub fn storage(&self) -> &S {
        &self.storage
    }

    /// For setting faults. Writing through this leaves the ledger out of step.
    pub fn storage_mut(&mut self) -> &mut S {
        &mut self.storage
    }

    /// Stores a declaration that has passed [`ComponentSpec::check`], if its scripts compile.
    pub fn redefine(&mut self, spec: &ComponentSpec) -> Result<()> {
        let policies = Policies::compile(spec, self.policies.limits())?;
        self.check_poison()?;
        let written = self.write(&Batch { spec: Some(spec.clone()), ..Batch::default() });
        written.map_err(|cause| declaration_failed(&self.storage, cause))?;
        self.policies = policies;
        Ok(())
    }

    /// Runs all the jobs, and gives their results in order of effect. `wall_ms` counts from the
    /// Unix epoch.
    pub fn execute(&mut self, jobs: impl IntoIterator<Item = (JobId, Job)>, wall_ms: u64) -> Vec<(JobId, Done)> {
        let mut jobs = VecDeque::from_iter(jobs);
        let mut results = Vec::new();
        while !jobs.is_empty() {
            results.append(&mut self.step(&mut jobs, wall_ms));
        }
        results
    }

    /// Answers reads at the front of the queue, which need wait for no sync. If there are none, it
    /// does what the queue writes in one write, as far as a budget goes, and leaves the reads that
    /// it has passed at the front for the next step.
    pub fn step(&mut self, jobs: &mut VecDeque<(JobId, Job)>, wall_ms: u64) -> Vec<(JobId, Done)> {
        let (mut results, mut bytes) = (Vec::new(), 0);
        while bytes < STEP_BYTES
            && let Some((job_id, Job::Read { fetch, .. })) =
                jobs.pop_front_if(|(_, job)| matches!(job, Job::Read { enrol: None, .. }))
        {
            let delta = self.read(fetch);
            let values = delta.iter().flat_map(|delta| &delta.items).flat_map(|item| &item.value);
            bytes += values.map(|value| size_of::<Item>() + value.as_str().len()).sum::<usize>();
            results.push((job_id, Done::Read(delta)));
        }
        if results.is_empty() { self.write_batch(jobs, wall_ms) } else { results }
    }

    fn write_batch(&mut self, jobs: &mut VecDeque<(JobId, Job)>, wall_ms: u64) -> Vec<(JobId, Done)> {
        let (mut batch, mut results) = (Batch::default(), Vec::new());
        let (mut budget, mut reads, mut commits) = (Budget::start(), Vec::new(), Vec::new());
        let failure = self.check_poison().and_then(|()| self.storage.check_writable()).err();
        self.storage.prepare(jobs.iter().take(PREPARED_ITEMS).flat_map(changed_by).take(PREPARED_ITEMS));
        while !budget.is_spent()
            && let Some((job_id, job)) = jobs.pop_front()
        {
            match job {
                Job::Read { fetch, enrol } => {
                    batch.roster.extend(enrol.map(|(client, term)| (client, Some(term))));
                    reads.push((job_id, fetch, enrol.is_some()));
                }
                Job::Commit { client, push, refusal } => {
                    let done = self.commit(&mut batch, client, &push, refusal.clone(), failure.as_ref(), wall_ms);
                    budget.spend(&push, &done);
                    commits.push((results.len(), client, push, refusal));
                    results.push((job_id, done));
                }
                // The built-in store has no owner, so there is no section to run.
                Job::Own { .. } => results.push((job_id, Done::Own { changed: Vec::new() })),
                Job::Dismiss(clients) => {
                    batch.roster.extend(clients.into_iter().map(|client| (client, None)));
                    results.push((job_id, Done::Dismiss));
                }
            }
        }
        let written = if self.is_poisoned() { Ok(()) } else { self.write(&batch) };
        match written {
            Ok(()) => {}
            Err(_) if self.is_poisoned() => results.iter_mut().for_each(|(_, done)| self.cast_doubt(done)),
            // Nothing was stored. A resent push may have a record from before, so each is looked at again.
            Err(cause) => {
                for (place, client, push, refusal) in commits {
                    results[place].1 =
                        self.commit(&mut Batch::default(), client, &push, refusal, Some(&cause), wall_ms);
                }
                let enrolling = reads.extract_if(.., |(.., enrols)| *enrols);
                results.extend(enrolling.map(|(job_id, ..)| (job_id, Done::Read(Err(cause.clone())))));
            }
        }
        for (job_id, fetch, _) in reads.into_iter().rev() {
            jobs.push_front((job_id, Job::Read { fetch, enrol: None }));
        }
        results
    }

    fn read(&self, fetch: Fetch) -> Result<Delta> {
        self.check_poison()?;
        let limit = fetch.limit;
        self.history.delta(fetch, |scope, since| scan_page(&self.storage, scope, since, limit))
    }

    /// With a `failure` of the storage, it only consults the push's record, and stages nothing.
    fn commit(
        &mut self,
        batch: &mut Batch,
        client: ClientId,
        push: &Push,
        refusal: Option<Error>,
        failure: Option<&Error>,
        wall_ms: u64,
    ) -> Done {
        let id = push.id(client);
        let unchanged = |outcome| Done::Commit { outcome, changed: Vec::new() };
        if let Some(poison) = self.poison.as_ref().filter(|poison| poison.doubtful.contains(&id)) {
            return unchanged(poison.outcome_unknown());
        }
        let refusal = refusal.or_else(|| failure.cloned());
        let outcome = match (self.records.past(&self.storage, batch, id, push), refusal) {
            (Ok(Past::New), None) => return self.run(batch, id, push, wall_ms),
            (Ok(Past::Ran(Outcome::Failed { error, .. })), refusal) if refusal.is_none() || push.key.is_some() => {
                self.rejection(batch, push, error)
            }
            (Ok(Past::Ran(outcome)), _) => outcome.repeated(),
            (Ok(Past::New), Some(error)) if failure.is_some() && may_come_again(push) => unrecorded(&error),
            (Ok(Past::New), Some(error)) => self.records.refuse(&self.storage, batch, (id, push), error, wall_ms),
            (Ok(Past::Settled(error) | Past::Forgotten(error)), _) => Outcome::failed(error),
            (Err(cause), _) if push.resent.is_some() || push.key.is_some() => {
                let message = format!("the push may have been committed, and its record cannot be read: {cause}");
                Outcome::failed(Error::new(ErrorKind::OutcomeUnknown, message))
            }
            (Err(error), _) => Outcome::failed(error),
        };
        unchanged(outcome)
    }

    /// Stages a push that has not run before, with its record.
    fn run(&mut self, batch: &mut Batch, id: PushId, push: &Push, wall_ms: u64) -> Done {
        let settled = self.records.settle(&self.storage, batch, id.client, push, wall_ms);
        if let Some(call) = &push.call {
            let outcome = settled.and_then(|()| self.call(batch, call)).unwrap_or_else(Outcome::failed);
            return calls::done(self.records.conclude(batch, (id, push), outcome));
        }
        if push.changes.len() > 1 {
            self.storage.prepare(push.changes.iter().map(|change| &change.address));
        }
        let mut memory = Claim::default();
        let merge = |change: &Change| {
            let value = self.merge(batch, push, change)?;
            claim_growth(&mut memory, change.value.as_ref(), value.as_ref()).map(|()| value)
        };
        let merged = settled.and_then(|()| push.changes.iter().map(merge).collect());
        drop(memory);
        let (outcome, changed) = match merged {
            Ok(values) => {
                (self.stage(batch, push, values), push.changes.iter().map(|change| change.address.clone()).collect())
            }
            Err(error) => (self.rejection(batch, push, error), Vec::new()),
        };
        Done::Commit { outcome: self.records.conclude(batch, (id, push), outcome), changed }
    }

    fn merge(&self, batch: &Batch, push: &Push, change: &Change) -> Result<Option<Value>> {
        let current = self.current(batch, &change.address)?;
        let stale = check_change(change, current.as_ref(), push, &self.history, self.policies.limits())?;
        self.policies.merge(change, current.as_ref().map(|current| &current.value), stale)
    }

    fn stage(&mut self, batch: &mut Batch, push: &Push, values: Vec<Option<Value>>) -> Outcome {
        let items = push.changes.iter().zip(&values).map(|(change, value)| (&change.address, value.is_some()));
        let version = self.history.commit(items, &mut batch.deletions);
        batch.head = Some(self.history.head());
        let mut altered = Vec::new();
        for (change, value) in push.changes.iter().zip(values) {
            if value != change.value {
                altered.push(Item::new(change.address.clone(), version, value.clone()));
            }
            batch.items.insert(change.address.clone(), value.map(|value| Versioned { version, value }));
        }
        Outcome::Committed { version, altered, result: None, repeated: false }
    }

    fn rejection(&self, batch: &Batch, push: &Push, error: Error) -> Outcome {
        let mut memory = Claim::default();
        let items = push.changes.iter().map(|Change { address, value, .. }| {
            let item = self.history.item(address, self.current(batch, address)?);
            claim_growth(&mut memory, value.as_ref(), item.value.as_ref()).map(|()| item)
        });
        Outcome::Failed { error, current: items.collect::<Result<_>>().unwrap_or_default() }
    }

    fn current(&self, batch: &Batch, address: &Address) -> Result<Option<Versioned>> {
        batch.items.get(address).map_or_else(|| self.storage.get(address), |staged| Ok(staged.clone()))
    }
}

/// A short change can bring a long value into a batch and its answer, as when it is merged by fields. A
/// request has paid only for its own length.
fn claim_growth(memory: &mut Claim, given: Option<&Value>, made: Option<&Value>) -> Result<()> {
    const COPIES: usize = 3;
    let [given, made] = [given, made].map(|value| value.map_or(0, |value| value.as_str().len()));
    memory.add(COPIES * made.saturating_sub(given))
}

fn changed_by((_, job): &(JobId, Job)) -> impl Iterator<Item = &Address> {
    let changes = if let Job::Commit { push, .. } = job { &push.changes[..] } else { &[] };
    changes.iter().map(|change| &change.address)
}
