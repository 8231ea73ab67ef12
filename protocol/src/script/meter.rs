//! Holds a run to its limits, and counts the work that this thread's scripts do.
//!
//! Rhai's own means fail in a callback: it counts each one's steps on a copy that it drops, and wraps
//! any error from it in one that `try` can catch. So the count and the reason to stop are kept here,
//! out of the script's reach.
//!
//! Rhai copies and drops values recursively, and each step can nest them one level deeper. A run
//! therefore starts on the caller's stack, and if it could outgrow that, starts again on a thread
//! with a large one. Scripts change nothing until they have ended, so that is safe. A store's thread
//! has a large stack from the start, unless the process's address space is limited.

use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Mutex, PoisonError};
use std::thread;
use std::time::Duration;

use rhai::{AST, Dynamic, Engine, EvalAltResult, Position, Scope};

use super::{Outcome, closures, failure};
use crate::memory::{self, Claim, Stack};
use crate::{Error, ErrorKind, Limits, Result, Time};

/// One step can copy a value of any size, so their number alone does not bound a run. This is a
/// backstop: an ordinary step takes far less.
const TIME_PER_STEP: Duration = Duration::from_micros(20);
const LEAST_TIME: Duration = Duration::from_secs(2);

/// Roughly what can be read from the store and parsed in the time of one step.
const BYTES_PER_STEP: usize = 8;

/// A run may hold this many times `value_bytes`, since small objects take a hundred times their JSON.
const VALUES_PER_RUN: usize = 256;
const LEAST_MEMORY_BYTES: usize = 1 << 30;

/// A run claims memory from this much on, and then enough for one step to copy all that it holds.
const UNCLAIMED_BYTES: usize = 256 << 10;

/// The most stack that copying, dropping or printing takes for one level of a value.
const STACK_PER_LEVEL: usize = if cfg!(debug_assertions) { 2048 } else { 512 };

/// The least heap that one level of a value takes.
const HEAP_PER_LEVEL: usize = 32;

/// How deep a run may nest values, and how much stack its calls may take, on the caller's thread.
const SHALLOW: Room = Room { levels: 1024, call_bytes: 256 << 10 };

/// The same on a thread of its own, where there is also a level for each step.
const DEEP_CALL_BYTES: usize = 16 << 20;
const MOST_LEVELS: u64 = 1 << 20;

/// The deepest JSON that any settings allow.
const JSON_LEVELS: usize = 1024;

/// The room on a store's thread where untouched stack costs nothing. It is enough for the default limit on steps.
const AMPLE: Room = Room { levels: 100_000, call_bytes: DEEP_CALL_BYTES / 2 };

/// How long a run that finds memory short keeps trying, and how long it waits between tries.
const RETRY_TIME: Duration = Duration::from_millis(200);
const RETRY_PAUSE: Duration = Duration::from_millis(20);

/// After those tries have failed, no run waits for this long. Reads queue behind a run that does.
const NO_RETRY_TIME: Duration = Duration::from_secs(1);

/// While a run holds little its steps are quick, and the clock is read only after this many. The kernel's
/// gauge needs it sooner, since it sees growth only when the clock says that a sample is due.
const STEPS_PER_CLOCK_READ: u64 = 64;
const STEPS_PER_CLOCK_READ_FOR_KERNEL: u64 = 8;

/// How often the kernel is asked, where no allocator counts.
const SAMPLE_INTERVAL: Duration = Duration::from_millis(1);

thread_local! {
    static METER: RefCell<Option<Meter>> = const { RefCell::new(None) };
    static WORK: Cell<u64> = const { Cell::new(0) };
    static OWN_ROOM: Cell<Room> = const { Cell::new(SHALLOW) };
}

#[derive(Clone, Copy)]
struct Room {
    levels: u64,
    call_bytes: usize,
}

fn store_room() -> Room {
    if memory::limits_addresses() { SHALLOW } else { AMPLE }
}

/// The stack for a thread that will [`run`] merge scripts and operations.
pub fn stack_bytes() -> usize {
    let Room { levels, call_bytes } = store_room();
    (2 * call_bytes).max(1 << 20) + (levels as usize + JSON_LEVELS) * STACK_PER_LEVEL
}

/// Says that this thread has [`stack_bytes`] of stack for its runs.
pub fn use_whole_stack() {
    OWN_ROOM.set(store_room());
}

enum Stop {
    NeedsStack,
    Failed(Error),
}

/// Where a run's memory is read from.
enum Gauge {
    /// This thread's balance when the run began.
    Allocator(isize),
    /// The whole process's growth stands in, from the first sample on.
    Kernel { next_sample: Time, first: Option<usize>, growth: usize },
}

impl Gauge {
    fn start() -> Self {
        let kernel = || Self::Kernel { next_sample: Time::now() + SAMPLE_INTERVAL, first: None, growth: 0 };
        memory::thread_balance().map_or_else(kernel, Self::Allocator)
    }

    fn is_exact(&self) -> bool {
        matches!(self, Self::Allocator(_))
    }

    fn held_bytes(&self) -> usize {
        match self {
            Self::Allocator(first) => {
                memory::thread_balance().unwrap_or(0).wrapping_sub(*first).try_into().unwrap_or(0)
            }
            Self::Kernel { growth, .. } => *growth,
        }
    }

    fn sample(&mut self, now: Time) {
        if let Self::Kernel { next_sample, first, growth } = self
            && now >= *next_sample
        {
            let resident = memory::resident_bytes().unwrap_or(0);
            *growth = resident.saturating_sub(*first.get_or_insert(resident));
            *next_sample = now + SAMPLE_INTERVAL;
        }
    }
}

struct Meter {
    most_steps: u64,
    most_bytes: usize,
    room: Room,
    stack_start: usize,
    gauge: Gauge,
    claim: Claim,
    claimed_for_bytes: usize,
    /// Of the script that is running, or last ran.
    steps: u64,
    deadline: Time,
    /// The first reason for which the run was stopped.
    stopped: Option<Stop>,
}

#[inline(always)]
fn stack_position() -> usize {
    let marker = 0_u8;
    std::hint::black_box(&raw const marker).addr()
}

impl Meter {
    fn new(limits: &Limits, room: Room) -> Self {
        let by_values = limits.value_bytes.saturating_mul(VALUES_PER_RUN).max(LEAST_MEMORY_BYTES);
        Self {
            most_steps: limits.script_operations.max(1),
            most_bytes: by_values.min(memory::limit() / 5),
            room,
            stack_start: stack_position(),
            gauge: Gauge::start(),
            claim: Claim::default(),
            claimed_for_bytes: UNCLAIMED_BYTES,
            steps: 0,
            deadline: Time::NEVER,
            stopped: None,
        }
    }

    fn time_allowed(&self) -> Duration {
        (TIME_PER_STEP * u32::try_from(self.most_steps).unwrap_or(u32::MAX)).max(LEAST_TIME)
    }

    /// Whether the run may go on, and allocate `more_bytes`.
    fn check(&mut self, more_bytes: usize) -> Result<(), Stop> {
        let stop = |what: String| Err(Stop::Failed(failure(format!("was stopped {what}"))));
        if self.steps > self.most_steps {
            return stop(format!("at the limit of {} operations", self.most_steps));
        }
        let interval = if self.gauge.is_exact() { STEPS_PER_CLOCK_READ } else { STEPS_PER_CLOCK_READ_FOR_KERNEL };
        let mut held_bytes = self.gauge.held_bytes();
        // Steps stand still while a script's input is built, which calls this with the bytes that it adds.
        if more_bytes > 0 || held_bytes > UNCLAIMED_BYTES || self.steps.is_multiple_of(interval) {
            let now = Time::now();
            if now > self.deadline {
                return stop(format!("after {:?}", self.time_allowed()));
            }
            self.gauge.sample(now);
            held_bytes = self.gauge.held_bytes();
        }
        let bytes = held_bytes.saturating_add(more_bytes);
        if bytes > self.most_bytes && more_bytes <= self.most_bytes && !self.gauge.is_exact() {
            // Other threads may have caused the growth, so the script is not blamed for it.
            let message = format!(
                "was stopped: the process grew while it ran, past the limit of {} bytes of memory for one script",
                self.most_bytes
            );
            return Err(Stop::Failed(Error::new(ErrorKind::Overloaded, message)));
        }
        if bytes > self.most_bytes {
            return stop(format!("at the limit of {} bytes of memory for one script", self.most_bytes));
        }
        let is_flat = self.gauge.is_exact() && (held_bytes / HEAP_PER_LEVEL) as u64 <= self.room.levels;
        if (self.steps > self.room.levels && !is_flat)
            || self.stack_start.abs_diff(stack_position()) > self.room.call_bytes
        {
            return Err(Stop::NeedsStack);
        }
        if bytes > self.claimed_for_bytes {
            self.claimed_for_bytes = bytes + bytes / 8;
            let refused = |cause: Error| Stop::Failed(Error::new(cause.kind(), format!("was stopped: {cause}")));
            self.claim.raise_to(self.claimed_for_bytes).map_err(refused)?;
        }
        Ok(())
    }
}

/// Applies `change` to the run on this thread, and says whether that may go on.
fn update(change: impl FnOnce(&mut Meter) -> Result<(), Stop>) -> bool {
    METER.with_borrow_mut(|meter| {
        let Some(meter) = meter.as_mut().filter(|meter| meter.stopped.is_none()) else { return false };
        meter.stopped = change(meter).err();
        meter.stopped.is_none()
    })
}

/// Why the run has stopped. If it needs more stack and can have it, nobody sees this.
fn reason() -> Error {
    METER.with_borrow(|meter| match meter.as_ref().and_then(|meter| meter.stopped.as_ref()) {
        Some(Stop::Failed(error)) => error.clone(),
        Some(Stop::NeedsStack) | None => failure("was stopped at the limit of its stack: its values nest too deeply"),
    })
}

/// Leaves the interpreter. Unwinding is safer than an error, since Rhai prints a value whose `to_string`
/// has failed in a way that nothing bounds. But it would poison the locks of captured variables, which
/// could then never be freed.
fn leave() -> Box<EvalAltResult> {
    if cfg!(panic = "unwind") && !closures::any_captured() {
        resume_unwind(Box::new(()));
    }
    EvalAltResult::ErrorTerminated(Dynamic::UNIT, Position::NONE).into()
}

/// Rhai's progress callback.
pub(super) fn step(_: u64) -> Option<Dynamic> {
    let may_go_on = update(|meter| {
        meter.steps += 1;
        meter.check(0)
    });
    (!may_go_on).then(|| {
        drop(leave());
        Dynamic::UNIT
    })
}

/// Takes back the step of a function that only passes the call on.
pub(super) fn refund_step() {
    update(|meter| {
        meter.steps = meter.steps.saturating_sub(1);
        Ok(())
    });
}

/// Asks whether the run may allocate this much more. After an error, it is stopped.
pub fn reserve(bytes: usize) -> Result<()> {
    if update(|meter| meter.check(bytes)) { Ok(()) } else { Err(reason()) }
}

/// [`reserve`], from inside a function that a script has called.
pub fn charge(bytes: usize) -> Outcome<()> {
    reserve(bytes).map_err(|_| leave())
}

/// Ends a run from inside one of Flecc's own functions. A script cannot catch it.
pub fn abort(error: Error) -> Box<EvalAltResult> {
    update(|_| Err(Stop::Failed(error)));
    leave()
}

/// The most memory that the run on this thread may hold.
pub(super) fn most_bytes() -> usize {
    METER.with_borrow(|meter| meter.as_ref().map_or(0, |meter| meter.most_bytes))
}

/// Evaluates one script, within [`run`]. If it was stopped, that is the outer error, whatever the
/// script made of it. The error goes on from the script's name.
pub fn evaluate(engine: &Engine, program: &AST, scope: &mut Scope<'_>) -> Result<Outcome<Dynamic>> {
    update(|meter| {
        (meter.steps, meter.deadline) = (0, Time::now() + meter.time_allowed());
        Ok(())
    });
    let result = catch_unwind(AssertUnwindSafe(|| engine.eval_ast_with_scope::<Dynamic>(scope, program)));
    let ended = update(|meter| {
        add_work(meter.steps);
        meter.deadline = Time::NEVER;
        Ok(())
    });
    if ended { result.map_err(|_| failure("made the interpreter panic")) } else { Err(reason()) }
}

/// Runs `work`, which makes a script's variables, [evaluates](evaluate) it and turns its values into
/// something else. No value of Rhai's may outlive it. It may be cut short and called again.
pub fn run<T: Send>(limits: &Limits, work: impl Fn() -> Result<T> + Sync) -> Result<T> {
    let attempt = || match attempt_here(limits, OWN_ROOM.get(), &work) {
        (_, true) => attempt_on_own_thread(limits, &work),
        (result, false) => result,
    };
    let is_short = |result: &Result<T>| result.as_ref().is_err_and(|error| error.kind() == ErrorKind::Overloaded);
    let mut result = attempt();
    if is_short(&result) {
        // Runs that were refused together take turns, so that they do not refuse each other again.
        static NO_RETRY_UNTIL: Mutex<Time> = Mutex::new(Time::ZERO);
        let mut no_retry_until = NO_RETRY_UNTIL.lock().unwrap_or_else(PoisonError::into_inner);
        let start = Time::now();
        while start >= *no_retry_until {
            result = attempt();
            if !is_short(&result) {
                break;
            }
            thread::sleep(RETRY_PAUSE);
            if Time::now() - start >= RETRY_TIME {
                *no_retry_until = Time::now() + NO_RETRY_TIME;
            }
        }
    }
    result
}

/// The result, and whether the run needs more stack.
fn attempt_here<T>(limits: &Limits, room: Room, work: &impl Fn() -> Result<T>) -> (Result<T>, bool) {
    METER.set(Some(Meter::new(limits, room)));
    let result = work();
    closures::release_variables();
    let stopped = METER.take().and_then(|meter| meter.stopped);
    if let Some(Stop::Failed(_)) = stopped {
        add_work(limits.script_operations);
    }
    (result, matches!(stopped, Some(Stop::NeedsStack)))
}

fn attempt_on_own_thread<T: Send>(limits: &Limits, work: &(impl Fn() -> Result<T> + Sync)) -> Result<T> {
    let levels = limits.script_operations.min(MOST_LEVELS) as usize + JSON_LEVELS;
    let stack_bytes = DEEP_CALL_BYTES + (levels * STACK_PER_LEVEL).min(memory::limit() / 4);
    let _stack = Stack::new(stack_bytes).map_err(|cause| Error::new(cause.kind(), format!("cannot run: {cause}")))?;
    let room = Room { levels: u64::MAX, call_bytes: DEEP_CALL_BYTES / 2 };
    let (result, steps) = thread::scope(|scope| {
        let builder = thread::Builder::new().name("flecc-script".into()).stack_size(stack_bytes);
        let spawned = builder.spawn_scoped(scope, || (attempt_here(limits, room, work).0, take_work()));
        let no_thread = |cause| Error::new(ErrorKind::Overloaded, format!("cannot start a thread to run on: {cause}"));
        spawned.map_err(no_thread)?.join().map_err(|_| failure("made the interpreter panic"))
    })?;
    add_work(steps);
    result
}

/// Counts the items that were read for a script as work.
pub fn count_reading(bytes: usize) {
    add_work((bytes / BYTES_PER_STEP) as u64);
}

/// The work done for this thread since the last time of asking, in steps. A run that was stopped
/// counts as all that it was allowed.
pub fn take_work() -> u64 {
    WORK.take()
}

fn add_work(steps: u64) {
    WORK.set(WORK.get().saturating_add(steps));
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicUsize;
    use std::sync::atomic::Ordering::Relaxed;

    use super::*;

    #[test]
    fn runs_stop_waiting_for_memory_once_one_has_waited_in_vain() {
        let tries_of_a_run = || {
            let tries = AtomicUsize::new(0);
            let refused = || -> Result<()> {
                tries.fetch_add(1, Relaxed);
                Err(memory::shortage())
            };
            assert_eq!(run(&Limits::default(), refused).unwrap_err().kind(), ErrorKind::Overloaded);
            tries.into_inner()
        };
        assert!(tries_of_a_run() > 1);
        assert!((0..10).any(|_| tries_of_a_run() == 1));
    }

    #[test]
    fn growth_of_the_whole_process_is_not_blamed_on_the_script() {
        let kind = |growth, more_bytes| {
            let gauge = Gauge::Kernel { next_sample: Time::NEVER, first: Some(0), growth };
            match (Meter { gauge, ..Meter::new(&Limits::default(), SHALLOW) }).check(more_bytes) {
                Err(Stop::Failed(error)) => Some(error.kind()),
                _ => None,
            }
        };
        assert_eq!(kind(usize::MAX / 2, 0), Some(ErrorKind::Overloaded));
        assert_eq!(kind(0, usize::MAX / 2), Some(ErrorKind::Script));
    }
}
