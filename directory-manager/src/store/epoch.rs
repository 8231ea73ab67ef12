//! Starting an epoch: a stretch of a component's history within which its versions mean something.

use std::time::SystemTime;

use super::Head;

pub fn fresh_epoch() -> u64 {
    // Each half has a few fixed bits, in different places.
    let (high, low) = uuid::Uuid::new_v4().as_u64_pair();
    (high ^ low).max(1)
}

/// The start of a new epoch, at a version past `latest`. It is past the clock's microseconds too, and so
/// past the versions that a server gave out after the backup or the copy of its data was made.
pub fn next_head(latest: u64) -> Head {
    let clock = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    let version = latest.max(u64::try_from(clock.as_micros()).unwrap_or(0)) + 1;
    Head { epoch: fresh_epoch(), version, floor: version }
}
