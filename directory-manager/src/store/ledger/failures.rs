//! What a ledger does when a write fails.
//!
//! Its memory is then ahead of its storage. If the storage knows that the write is not stored, the ledger
//! loads its memory anew and goes on. Until the storage knows, the ledger is *poisoned*, and serves nothing.

use std::collections::BTreeSet;

use flecc_protocol::message::{Outcome, PushId};
use flecc_protocol::{Error, ErrorKind, Result};

use super::{Batch, Ledger, Storage};
use crate::machine::Done;

#[derive(Clone, Debug, Hash)]
pub(super) struct Poison {
    error: Error,
    /// The pushes of the write that failed.
    pub doubtful: BTreeSet<PushId>,
}

impl Poison {
    pub fn outcome_unknown(&self) -> Outcome {
        let message = format!("the push may have been committed: {}", self.error);
        Outcome::failed(Error::new(ErrorKind::OutcomeUnknown, message))
    }
}

impl<S: Storage> Ledger<S> {
    /// Whether a write has failed that may be stored after all. Nothing is read or written meanwhile.
    pub fn is_poisoned(&self) -> bool {
        self.poison.is_some()
    }

    /// Serves again, if the storage now knows that the failed write is not stored. Call it only with no
    /// job under way: a read may be queued whose client that write was to put on the roster.
    pub fn recover(&mut self) {
        if self.is_poisoned() && !self.storage.is_in_doubt() && self.reload().is_ok() {
            self.poison = None;
        }
    }

    fn reload(&mut self) -> Result<()> {
        let head = self.storage.head()?.ok_or_else(|| Error::new(ErrorKind::Storage, "the component is not stored"))?;
        self.history.reset(head, self.storage.deletions()?);
        self.records.reset(self.storage.pushers()?);
        Ok(())
    }

    pub(crate) fn check_poison(&self) -> Result<()> {
        self.poison.as_ref().map_or(Ok(()), |poison| Err(poison.error.clone()))
    }

    /// After an error, the batch is not stored unless the ledger is poisoned.
    pub(super) fn write(&mut self, batch: &Batch) -> Result<()> {
        self.check_poison()?;
        if !batch.is_empty()
            && let Err(cause) = self.storage.write(batch)
        {
            let message = format!("a write failed, and the store serves nothing until it works again: {cause}");
            let doubtful = batch.outcomes.keys().copied().collect();
            self.poison = Some(Poison { error: Error::new(ErrorKind::Storage, message), doubtful });
            self.recover();
            return self.check_poison().and(Err(Error::new(ErrorKind::Storage, cause)));
        }
        Ok(())
    }

    pub(super) fn cast_doubt(&self, done: &mut Done) {
        if let (Done::Commit { outcome, .. }, Some(poison)) = (done, &self.poison) {
            *outcome = poison.outcome_unknown();
        }
    }
}

/// The error for a declaration whose write has failed.
pub(super) fn declaration_failed(storage: &impl Storage, cause: Error) -> Error {
    match storage.is_in_doubt() {
        true => cause.in_doubt("the declaration may have been stored, and is safe to repeat"),
        false => Error::new(ErrorKind::Storage, cause),
    }
}
