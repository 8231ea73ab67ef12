//! Holds a run to its limits, and counts the work that this thread's scripts do.
//!
//! Rhai's own means fail in a callback: it counts each one's operations on a copy that it drops, and
//! wraps any error from it in one that `try` can catch. So the count and the reason to stop are kept
//! here, out of the script's reach.

use std::cell::{Cell, RefCell};
use std::time::Duration;

use flecc_protocol::{Error, Limits, Time};

use super::failure;

/// One operation can copy a value of any size, so their number alone does not bound a run. This is
/// a backstop, and the only clock that the ledger reads: an ordinary operation takes far less.
const TIME_PER_OPERATION: Duration = Duration::from_micros(20);
const LEAST_TIME: Duration = Duration::from_secs(2);
const OPERATIONS_PER_CLOCK_READ: u64 = 64;
/// Roughly what can be read from the store and parsed in the time of one operation.
const BYTES_PER_OPERATION: usize = 8;

thread_local! {
    /// Zero once the run has been stopped.
    static OPERATIONS_LEFT: Cell<u64> = const { Cell::new(0) };
    static DEADLINE: Cell<Time> = const { Cell::new(Time::NEVER) };
    /// The first reason for which the run was stopped.
    static STOPPED: RefCell<Option<Reason>> = const { RefCell::new(None) };
    static WORK: Cell<u64> = const { Cell::new(0) };
}

enum Reason {
    Operations,
    Time,
    Aborted(Error),
}

/// Runs a script. If that was stopped, this is an error whatever the script made of it.
pub(super) fn measure<T>(limits: &Limits, script: impl FnOnce() -> T) -> Result<T, Error> {
    let operations = limits.script_operations.max(1);
    let allowed = (TIME_PER_OPERATION * u32::try_from(operations).unwrap_or(u32::MAX)).max(LEAST_TIME);
    OPERATIONS_LEFT.set(operations);
    DEADLINE.set(Time::now() + allowed);
    let value = script();
    add_work(operations - OPERATIONS_LEFT.get());
    match STOPPED.take() {
        None => Ok(value),
        Some(Reason::Operations) => Err(failure(format!("was stopped at the limit of {operations} operations"))),
        Some(Reason::Time) => Err(failure(format!("was stopped after {allowed:?}"))),
        Some(Reason::Aborted(error)) => Err(error),
    }
}

/// Counts one operation, and says whether the run may go on.
pub(super) fn step() -> bool {
    let Some(left) = OPERATIONS_LEFT.get().checked_sub(1) else {
        stop(Reason::Operations);
        return false;
    };
    OPERATIONS_LEFT.set(left);
    let is_late = left % OPERATIONS_PER_CLOCK_READ == 0 && Time::now() > DEADLINE.get();
    if is_late {
        stop(Reason::Time);
    }
    !is_late
}

pub(super) fn abort(error: Error) {
    stop(Reason::Aborted(error));
}

#[cold]
fn stop(reason: Reason) {
    OPERATIONS_LEFT.set(0);
    STOPPED.with_borrow_mut(|first| _ = first.get_or_insert(reason));
}

/// Counts the items that were read for a script as work.
pub fn count_reading(bytes: usize) {
    add_work((bytes / BYTES_PER_OPERATION) as u64);
}

/// The work done on this thread since the last time of asking, in operations. A run that was
/// stopped counts as all that it was allowed.
pub fn take_work() -> u64 {
    WORK.take()
}

fn add_work(operations: u64) {
    WORK.set(WORK.get().saturating_add(operations));
}
