//! One result for a call that waits for several groups of changes, such as a push or a close.

use flecc_protocol::{Error, Result};

/// How the groups have ended so far.
#[derive(Clone, Debug, Default, Hash)]
pub(crate) struct Tally {
    /// The first unknown outcome, or else the first rejection.
    failure: Option<Error>,
    has_committed: bool,
}

impl Tally {
    pub fn add(&mut self, outcome: &Result<()>) {
        match (outcome, &self.failure) {
            (Ok(()), _) => self.has_committed = true,
            (Err(error), Some(first)) if first.is_outcome_unknown() || !error.is_outcome_unknown() => {
                self.has_committed |= error.is_partial();
            }
            (Err(error), _) => self.failure = Some(error.clone()),
        }
    }

    pub fn forget_failure(&mut self) {
        self.failure = None;
    }

    pub fn join(&mut self, later: Self) {
        self.has_committed |= later.has_committed;
        if let Some(error) = later.failure {
            self.add(&Err(error));
        }
    }

    /// An error is retryable only if no group was committed, or may have been.
    pub fn result(&self) -> Result<()> {
        self.failure.as_ref().map_or(Ok(()), |error| Err(self.ended_by(error)))
    }

    /// The error for a call that `reason` has cut short, unless a group has failed before.
    pub fn ended_by(&self, reason: &Error) -> Error {
        let error = self.failure.as_ref().unwrap_or(reason).clone();
        if self.has_committed && !error.is_outcome_unknown() { error.partial() } else { error }
    }
}
