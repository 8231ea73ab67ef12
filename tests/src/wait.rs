//! Waiting on a condition.

use std::time::{Duration, Instant};

/// How long a test waits for something that should happen, on however busy a machine.
pub const PATIENCE: Duration = Duration::from_secs(30);

/// Asks `probe` until it has something, and panics if [`PATIENCE`] runs out first.
#[track_caller]
pub fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(start.elapsed() < PATIENCE, "gave up waiting for this: {what}");
        std::thread::sleep(Duration::from_millis(2));
    }
}

/// [`wait_for`] a condition to hold.
#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()));
}
