//! Whether the engine takes writes: what has failed, and how far the log is ahead of the tables.

use std::time::{Duration, Instant};

use flecc_protocol::{Error, ErrorKind, Result};
use parking_lot::{Condvar, Mutex};

use super::Purpose;

/// The log may be this many checkpoints ahead of the tables. All of that is in memory too.
const MOST_CHECKPOINTS_BEHIND: u64 = 3;

/// Why a store takes no writes.
#[derive(Clone, Debug)]
pub enum Fault {
    /// It keeps trying, and takes them again once the cause has ended.
    Passing(Error),
    /// Only a restart helps.
    Fatal(Error),
}

impl Fault {
    pub fn into_error(self) -> Error {
        let (Self::Passing(error) | Self::Fatal(error)) = self;
        error
    }
}

#[derive(Default)]
struct State {
    checkpoint_bytes: u64,
    /// Positions in the log.
    checkpoint: u64,
    tail: u64,
    log_failure: Option<Error>,
    checkpoint_failure: Option<Error>,
    fatal: Option<Error>,
    is_closed: bool,
}

impl State {
    fn is_too_far_behind(&self) -> bool {
        (self.tail - self.checkpoint) / MOST_CHECKPOINTS_BEHIND >= self.checkpoint_bytes
    }

    /// When the log cannot grow, an early checkpoint may let it reuse its segments instead.
    fn is_checkpoint_due(&self) -> bool {
        let behind = self.tail - self.checkpoint;
        behind >= self.checkpoint_bytes || (self.log_failure.is_some() && behind >= self.checkpoint_bytes / 32)
    }

    fn fault(&self) -> Option<Fault> {
        let stalled = self.checkpoint_failure.as_ref().filter(|_| self.is_too_far_behind());
        let passing = || self.log_failure.as_ref().or(stalled).cloned().map(Fault::Passing);
        self.fatal.clone().map(Fault::Fatal).or_else(passing)
    }

    fn check_open(&self) -> Result<()> {
        match &self.fatal {
            Some(error) => Err(error.clone()),
            None if self.is_closed => Err(Error::new(ErrorKind::Storage, "the data folder has been closed")),
            None => Ok(()),
        }
    }
}

pub(super) struct Health {
    state: Mutex<State>,
    changed: Condvar,
}

impl Health {
    pub fn new(checkpoint_bytes: u64, checkpoint: u64, tail: u64) -> Self {
        let state = State { checkpoint_bytes, checkpoint, tail, ..State::default() };
        Self { state: Mutex::new(state), changed: Condvar::new() }
    }

    pub fn fault(&self) -> Option<Fault> {
        self.state.lock().fault()
    }

    pub fn is_fatal(&self) -> bool {
        self.state.lock().fatal.is_some()
    }

    pub fn has_log_failed(&self) -> bool {
        self.state.lock().log_failure.is_some()
    }

    pub fn is_checkpoint_due(&self) -> bool {
        self.state.lock().is_checkpoint_due()
    }

    pub fn check_open(&self) -> Result<()> {
        self.state.lock().check_open()
    }

    /// Refuses a write, or holds it back while the tables catch up with the log.
    pub fn admit(&self, purpose: Purpose) -> Result<()> {
        let mut state = self.state.lock();
        while purpose == Purpose::Data && !state.is_closed {
            match state.fault() {
                Some(fault) => return Err(fault.into_error()),
                None if state.is_too_far_behind() => self.changed.wait(&mut state),
                None => break,
            }
        }
        state.check_open()
    }

    /// Waits out `pause`, or with `until_due` only until a checkpoint is due. False once the engine has ended.
    pub fn wait(&self, pause: Duration, until_due: bool) -> bool {
        let (mut state, until) = (self.state.lock(), Instant::now() + pause);
        let goes_on = |state: &mut State| state.check_open().is_ok() && !(until_due && state.is_checkpoint_due());
        self.changed.wait_while_until(&mut state, goes_on, until);
        state.check_open().is_ok()
    }

    pub fn note_tail(&self, position: u64) {
        let mut state = self.state.lock();
        let was_due = state.is_checkpoint_due();
        state.tail = position;
        if !was_due && state.is_checkpoint_due() {
            self.changed.notify_all();
        }
    }

    /// Returns the error with which writes are refused from now on.
    pub fn note_log_failure(&self, cause: Error) -> Error {
        let error = refusal(&cause);
        if self.change(|state| state.log_failure.replace(error.clone())).is_none() {
            tracing::error!(%cause, "writes are refused until the data folder can be written again");
        }
        error
    }

    pub fn note_log_works(&self) {
        if self.change(|state| state.log_failure.take()).is_some() {
            tracing::info!("the data folder can be written again");
        }
    }

    /// Takes the position of a new checkpoint, or why there is none.
    pub fn note_checkpoint(&self, result: &Result<u64>) {
        let had_failed = self.change(|state| {
            state.checkpoint = *result.as_ref().unwrap_or(&state.checkpoint);
            std::mem::replace(&mut state.checkpoint_failure, result.as_ref().err().map(refusal)).is_some()
        });
        match result {
            Err(cause) if !had_failed => tracing::warn!(%cause, "a checkpoint has failed, and will be tried again"),
            Ok(_) if had_failed => tracing::info!("checkpoints work again"),
            _ => {}
        }
    }

    pub fn note_fatal(&self, error: Error) {
        tracing::error!(%error, "the store takes no more writes until it is restarted");
        self.change(|state| _ = state.fatal.get_or_insert(error));
    }

    pub fn close(&self) {
        self.change(|state| state.is_closed = true);
    }

    fn change<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let result = change(&mut self.state.lock());
        self.changed.notify_all();
        result
    }
}

fn refusal(cause: &Error) -> Error {
    Error::new(ErrorKind::Storage, format!("the data folder takes no writes at present: {cause}"))
}
