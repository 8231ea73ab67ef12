//! The time that the state machines are given.

use std::ops::{Add, Sub};
use std::time::Duration;

/// A reading of one machine's monotonic clock, in nanoseconds. Readings from different machines
/// are never compared.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(pub u64);

impl Time {
    /// Before every reading.
    pub const ZERO: Self = Self(0);
    /// After every reading.
    pub const NEVER: Self = Self(u64::MAX);

    /// Reads a clock that keeps counting while the machine is suspended, as a lease must.
    #[cfg(unix)]
    #[inline]
    pub fn now() -> Self {
        use rustix::time::{ClockId, clock_gettime};
        // Linux's monotonic clock stops in suspend; that of macOS does not.
        #[cfg(any(target_os = "linux", target_os = "android"))]
        let reading = clock_gettime(ClockId::Boottime);
        #[cfg(not(any(target_os = "linux", target_os = "android")))]
        let reading = clock_gettime(ClockId::Monotonic);
        Self(reading.tv_sec.unsigned_abs() * 1_000_000_000 + reading.tv_nsec.unsigned_abs())
    }

    /// Reads a clock that keeps counting while the machine is suspended, as a lease must.
    #[cfg(not(unix))]
    pub fn now() -> Self {
        static ORIGIN: std::sync::LazyLock<std::time::Instant> = std::sync::LazyLock::new(std::time::Instant::now);
        Self(1) + ORIGIN.elapsed()
    }
}

/// A duration in whole milliseconds, or the most that fit.
pub fn milliseconds(duration: Duration) -> u64 {
    u64::try_from(duration.as_millis()).unwrap_or(u64::MAX)
}

impl Add<Duration> for Time {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX)))
    }
}

/// The time since `earlier`, or zero if that is later.
impl Sub for Time {
    type Output = Duration;

    fn sub(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0))
    }
}
