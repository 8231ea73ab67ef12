//! Runs a race in every order that loom can tell apart, and collects what was seen.
//!
//! Each check asks for an exact set of sights, so it fails as well if the race never happens.

mod directory;
mod endings;
pub mod lock;
mod pairing;
pub mod runtime;

use std::cell::Cell;
use std::collections::BTreeSet;
use std::fmt::Debug;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use loom::thread::JoinHandle;
use parking_lot::Mutex;

/// A fault that `build.rs` has put behind a switch, to show that the checks can fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flaw {
    /// The gate does not look at the stamp again after the deadline.
    NoSecondLook,
    /// The old stamp stands while the deadline changes.
    NoBlankStamp,
    /// A new state takes the stamp of an earlier one.
    StampRecurs,
    /// A withdrawal retires the stamp, but leaves no mark on its stripe.
    StripeUnmarked,
    /// The driver sends a step's messages before it publishes to the gate.
    SendBeforePublish,
    /// A reader lets go of the machine before it takes the stamp that it will remember.
    StampOutsideLock,
}

thread_local! {
    /// Loom runs all of a test's threads on the test's own.
    static FLAW: Cell<Option<Flaw>> = const { Cell::new(None) };
}

impl Flaw {
    pub fn is_on(self) -> bool {
        FLAW.get() == Some(self)
    }
}

fn poll<F: Future + Unpin>(future: &mut F) -> Option<F::Output> {
    match Pin::new(future).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(output) => Some(output),
        Poll::Pending => None,
    }
}

/// A thread with room for the driver, which loom's default stack lacks.
fn spawn<T: Send + 'static>(body: impl FnOnce() -> T + Send + 'static) -> JoinHandle<T> {
    loom::thread::Builder::new().stack_size(1 << 17).spawn(body).unwrap()
}

/// All that `race` saw in any order. It returns its sights instead of asserting, because a view
/// that is dropped during a panic would call loom again and abort the process.
fn explore<S: Ord + Send + 'static>(
    name: impl Debug,
    flaw: Option<Flaw>,
    race: impl Fn() -> Vec<S> + Copy + Send + Sync + 'static,
) -> BTreeSet<S> {
    assert_eq!(env!("MISFITS"), "", "each of these must occur once: update the edits in build.rs");
    FLAW.set(flaw);
    let orders = Arc::new(Mutex::new(Vec::new()));
    let record = orders.clone();
    loom::model(move || {
        let sights = spawn(race).join().unwrap();
        record.lock().push(sights);
    });
    let orders = std::mem::take(&mut *orders.lock());
    println!("{} orders of {name:?}, with the flaw {flaw:?}", orders.len());
    orders.into_iter().flatten().collect()
}
