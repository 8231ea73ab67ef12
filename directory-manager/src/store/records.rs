//! The outcomes of pushes, which make each run exactly once.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use flecc_protocol::message::{ClientId, Outcome, Push, PushId, PushKey};
use flecc_protocol::{Error, ErrorKind, Result, milliseconds};

use super::{Batch, Pusher, Storage};

/// What is known of a push.
pub enum Past {
    /// It has not run.
    New,
    /// It ran, and ended so. A failure comes without its items.
    Ran(Outcome),
    /// It may have run, and must not run again.
    Settled(Error),
    /// It may have run at a time of which there are no records.
    Forgotten(Error),
}

/// The records are in a storage, overlaid by the batch that is being staged.
#[derive(Clone, Debug, Hash)]
pub struct Records {
    pushers: BTreeMap<ClientId, Pusher>,
    /// For each client that has first pushed since the store was opened: no later push has a record.
    latest: BTreeMap<ClientId, u64>,
    epoch: u64,
    retention_ms: u64,
    next_sweep_ms: u64,
}

impl Records {
    pub fn new(pushers: BTreeMap<ClientId, Pusher>, epoch: u64, retention: Duration) -> Self {
        let retention_ms = milliseconds(retention);
        Self { pushers, latest: BTreeMap::new(), epoch, retention_ms, next_sweep_ms: 0 }
    }

    /// Forgets all but these clients, as a restart would.
    pub fn reset(&mut self, pushers: BTreeMap<ClientId, Pusher>) {
        (self.pushers, self.latest, self.next_sweep_ms) = (pushers, BTreeMap::new(), 0);
    }

    pub fn past(&self, storage: &impl Storage, batch: &Batch, id: PushId, push: &Push) -> Result<Past> {
        let unknown = |why| Error::new(ErrorKind::OutcomeUnknown, format!("the push may have been committed: {why}"));
        if self.pushers.get(&id.client).is_some_and(|pusher| id.sequence < pusher.settled_below) {
            return Ok(Past::Settled(unknown("its client has settled it, and its record is gone")));
        }
        let record = match self.latest.get(&id.client) {
            Some(latest) if id.sequence > *latest => None,
            _ => batch.outcomes.get(&id).map_or_else(|| storage.outcome(id), |staged| Ok(staged.clone()))?,
        };
        if record.is_none() && push.key.is_some() && self.pushers.contains_key(&id.client) {
            return Ok(Past::Settled(PushKey::reused()));
        }
        // The age is by the client's clock and leaves out the time in transit, hence the margin.
        let trusted_ms = self.retention_ms - self.retention_ms / 10;
        Ok(match (record, push.resent) {
            (Some(outcome), _) => Past::Ran(outcome),
            (None, Some(resent)) if resent.epoch != self.epoch => {
                Past::Forgotten(unknown("it was first sent before the component started anew"))
            }
            (None, Some(resent)) if resent.age_ms >= trusted_ms => {
                Past::Forgotten(unknown("it was first sent longer ago than outcomes are kept"))
            }
            (None, _) => Past::New,
        })
    }

    /// Notes that the client is pushing, and stages the removal of the records that it has settled.
    pub fn settle(
        &mut self,
        storage: &impl Storage,
        batch: &mut Batch,
        client: ClientId,
        push: &Push,
        wall_ms: u64,
    ) -> Result<()> {
        let sequence = push.id(client).sequence;
        match self.latest.get_mut(&client) {
            Some(latest) => *latest = sequence.max(*latest),
            None if push.key.is_none() && !self.pushers.contains_key(&client) => {
                _ = self.latest.insert(client, sequence)
            }
            None => {}
        }
        let earlier = self.pushers.get(&client).copied().unwrap_or_default();
        // Nobody settles a key: its record stays until it has been idle for too long.
        let settled_below = if push.key.is_some() { 0 } else { push.settled_below.min(push.id(client).sequence) };
        let settled_below = settled_below.max(earlier.settled_below);
        prune(storage, batch, client, earlier.settled_below..settled_below)?;
        let pusher = Pusher { settled_below, active_ms: wall_ms.max(earlier.active_ms) };
        self.pushers.insert(client, pusher);
        batch.pushers.insert(client, Some(pusher));
        self.expire(storage, batch, wall_ms)
    }

    /// Refuses a push that has not run. One that [may come again](may_come_again) is recorded as refused.
    pub fn refuse(
        &mut self,
        storage: &impl Storage,
        batch: &mut Batch,
        (id, push): (PushId, &Push),
        refusal: Error,
        wall_ms: u64,
    ) -> Outcome {
        let is_recorded = may_come_again(push);
        // Whoever may not write may not fill the store with records either.
        let is_forbidden = is_recorded && refusal.kind() == ErrorKind::Forbidden;
        // A record would use a key up. Of a lost lease, the relay that serves the caller makes sure itself.
        if is_forbidden || (may_come_again_under_key(push) && refusal.kind() != ErrorKind::LeaseLost) {
            return Outcome::failed(undecided(&refusal));
        }
        let outcome = Outcome::failed(refusal);
        if is_recorded {
            if let Err(cause) = self.settle(storage, batch, id.client, push, wall_ms) {
                return unrecorded(&cause);
            }
            Self::record(batch, id, &outcome);
        }
        outcome
    }

    /// Ends a push that was [new](Past::New) and has run, and gives its answer. The outcome is recorded,
    /// unless that would use a key up for a fault that may pass.
    pub fn conclude(&mut self, batch: &mut Batch, (id, push): (PushId, &Push), outcome: Outcome) -> Outcome {
        let may_pass = |error: &Error| error.is_retryable() && error.kind() != ErrorKind::Conflict;
        match outcome {
            Outcome::Failed { error, current } if push.key.is_some() && may_pass(&error) => {
                // `settle` has entered the key, and a key without a record would count as reused.
                self.pushers.remove(&id.client);
                batch.pushers.insert(id.client, None);
                Outcome::Failed {
                    error: if may_come_again_under_key(push) { undecided(&error) } else { error },
                    current,
                }
            }
            outcome => {
                Self::record(batch, id, &outcome);
                outcome
            }
        }
    }

    /// Stages a push's record.
    fn record(batch: &mut Batch, id: PushId, outcome: &Outcome) {
        let record = match outcome {
            Outcome::Failed { error, .. } => Outcome::failed(error.clone()),
            committed => committed.clone(),
        };
        batch.outcomes.insert(id, Some(record));
    }

    /// From time to time, stages the removal of the clients that have been idle for too long.
    fn expire(&mut self, storage: &impl Storage, batch: &mut Batch, wall_ms: u64) -> Result<()> {
        if wall_ms < self.next_sweep_ms {
            return Ok(());
        }
        self.next_sweep_ms = wall_ms.saturating_add(self.retention_ms / 16);
        let idle = self.pushers.iter().filter(|(_, own)| wall_ms.saturating_sub(own.active_ms) > self.retention_ms);
        for (client, first) in idle.map(|(client, own)| (*client, own.settled_below)).collect::<Vec<_>>() {
            prune(storage, batch, client, first..u64::MAX)?;
            self.pushers.remove(&client);
            self.latest.remove(&client);
            batch.pushers.insert(client, None);
        }
        Ok(())
    }
}

/// Whether an earlier copy of the push may still be on its way, through a relay whose connection nobody
/// has closed. That holds even if this copy came directly, since a client can have both addresses.
pub fn may_come_again(push: &Push) -> bool {
    push.resent.is_some() && push.key.is_none()
}

/// The same for a push with a key. A native client's call may come directly after it first went through a relay.
fn may_come_again_under_key(push: &Push) -> bool {
    push.key.is_some() && push.resent.is_some() && (push.relayed.is_some() || push.call.is_some())
}

/// The error for a failure that leaves no record, while an earlier copy of the push may be on its way.
fn undecided(cause: &Error) -> Error {
    let message = format!("the push may yet be committed by the way that it first took, but now {cause}");
    Error::new(ErrorKind::OutcomeUnknown, message)
}

/// The outcome of a push that may come again, if its refusal cannot be stored.
pub fn unrecorded(cause: &Error) -> Outcome {
    let message = format!("the push may yet be committed, since its refusal cannot be recorded: {cause}");
    Outcome::failed(Error::new(ErrorKind::OutcomeUnknown, message))
}

fn prune(storage: &impl Storage, batch: &mut Batch, client: ClientId, sequences: Range<u64>) -> Result<()> {
    if sequences.is_empty() {
        return Ok(());
    }
    // A client mostly settles the push before this one, and a search would cost more than the commit.
    if sequences.end - sequences.start == 1 {
        batch.outcomes.insert(PushId { client, sequence: sequences.start }, None);
        return Ok(());
    }
    let staged = PushId { client, sequence: sequences.start }..PushId { client, sequence: sequences.end };
    let stored = storage.recorded(client, sequences)?;
    batch.outcomes.range_mut(staged).for_each(|(_, record)| *record = None);
    batch.outcomes.extend(stored.into_iter().map(|id| (id, None)));
    Ok(())
}
