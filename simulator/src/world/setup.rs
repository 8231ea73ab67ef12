//! What stays the same throughout a run.

use std::time::Duration;

use flecc_directory::Settings;
use flecc_protocol::{ComponentSpec, KeyType, StaticConflict, Time};

use crate::data::{PROPERTIES, Policy};

/// A client's clock. The directory's shows the true time.
#[derive(Clone, Copy, Debug, Hash)]
pub struct Clock {
    pub offset: Duration,
    pub rate_per_mille: u64,
}

impl Clock {
    pub const TRUE: Self = Self { offset: Duration::ZERO, rate_per_mille: 1000 };

    pub fn read(self, now: Duration) -> Time {
        Time(now.as_nanos() as u64 * self.rate_per_mille / 1000) + self.offset
    }

    /// The first true time at which it shows `time` or later.
    pub fn reaches(self, time: Time) -> Duration {
        let elapsed = (time - (Time::ZERO + self.offset)).as_nanos() as u64;
        Duration::from_nanos(elapsed.saturating_mul(1000).div_ceil(self.rate_per_mille))
    }
}

#[derive(Debug)]
pub struct Setup {
    pub settings: Settings,
    pub policies: [Policy; PROPERTIES.len()],
    pub spec: ComponentSpec,
    /// One for each client.
    pub clocks: Vec<Clock>,
    /// Whether a client still gets the messages of a connection that it has given up.
    pub late_messages: bool,
}

impl Setup {
    pub fn new(settings: Settings, policies: [Policy; PROPERTIES.len()], clocks: Vec<Clock>) -> Self {
        let spec = PROPERTIES.into_iter().zip(policies).fold(ComponentSpec::new(), |spec, (name, policy)| {
            spec.property_with_merge(name, KeyType::Integer, policy.declaration())
        });
        Self { settings, policies, spec, clocks, late_messages: true }
    }

    /// Whether a static `0` names this view. The workload does not keep that promise.
    pub fn waives(&self, name: &str) -> bool {
        let mut entries = self.spec.static_conflicts();
        entries.any(|(a, b, entry)| entry == StaticConflict::Never && [a.as_str(), b.as_str()].contains(&name))
    }
}
