//! What the agents count and time while they serve clients.

use std::time::Duration;

use parking_lot::Mutex;
use serde::Serialize;

use crate::ledger::Staleness;

/// One section, as its client experienced it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sample {
    pub latency: Duration,
    pub staleness: Staleness,
}

/// How one client fared.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    Bought,
    RefusedBrowsing,
    RefusedAtPurchase,
    Failed,
    InDoubt,
}

/// The raw counts of a run, shared by its agents.
#[derive(Debug, Default)]
pub(crate) struct Measures {
    pub outcomes: Mutex<Outcomes>,
    pub weak: Mutex<Vec<Sample>>,
    pub strong: Mutex<Vec<Sample>>,
}

impl Measures {
    pub fn count(&self, outcome: Outcome) {
        let mut outcomes = self.outcomes.lock();
        outcomes.clients += 1;
        outcomes.refused_at_purchase += u64::from(outcome == Outcome::RefusedAtPurchase);
        match outcome {
            Outcome::Bought => outcomes.bought += 1,
            Outcome::RefusedBrowsing | Outcome::RefusedAtPurchase => outcomes.refused += 1,
            Outcome::Failed => outcomes.failed += 1,
            Outcome::InDoubt => outcomes.in_doubt += 1,
        }
    }

    pub fn note_error(&self, error: &flecc::Error) {
        self.outcomes.lock().first_error.get_or_insert_with(|| error.to_string());
    }
}

/// How the clients fared. Each has bought, been refused, failed, or is in doubt.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Outcomes {
    /// The clients served.
    pub clients: u64,
    /// Those who got their seats.
    pub bought: u64,
    /// Those who were told that too few seats were left.
    pub refused: u64,
    /// The part of `refused` who had seen enough seats while browsing.
    pub refused_at_purchase: u64,
    /// Those who met an error, and surely bought nothing.
    pub failed: u64,
    /// Those whose purchase has an unknown outcome.
    pub in_doubt: u64,
    /// The first error that an agent met.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub first_error: Option<String>,
}

/// Latency and staleness of the sections in one mode.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ModeSummary {
    /// The sections that completed.
    pub sections: u64,
    /// Their median latency.
    pub latency_median_ms: f64,
    /// Their 99th percentile.
    pub latency_p99_ms: f64,
    /// The sections that missed a sale confirmed before they began.
    pub stale: u64,
    /// The most sales that one section missed.
    pub missed_sales_max: u64,
    /// The age of the oldest sale that a section missed.
    pub staleness_max_ms: f64,
}

impl ModeSummary {
    pub(crate) fn of(samples: &[Sample]) -> Self {
        let milliseconds = |time: Option<Duration>| time.unwrap_or_default().as_nanos() as f64 / 1e6;
        let mut latencies: Vec<_> = samples.iter().map(|sample| sample.latency).collect();
        latencies.sort_unstable();
        let percentile = |percent: usize| milliseconds(latencies.get(latencies.len() * percent / 100).copied());
        let missed_sales = samples.iter().map(|sample| sample.staleness.missed_sales);
        Self {
            sections: samples.len() as u64,
            latency_median_ms: percentile(50),
            latency_p99_ms: percentile(99),
            stale: missed_sales.clone().filter(|missed| *missed > 0).count() as u64,
            missed_sales_max: missed_sales.max().unwrap_or(0),
            staleness_max_ms: milliseconds(samples.iter().map(|sample| sample.staleness.age).max()),
        }
    }
}
