//! What a plan's runs have found. Its JSON form is that of these types.

mod estimate;
mod plot;
mod tables;

use std::collections::BTreeMap;

use serde::Serialize;

pub use self::estimate::Estimate;
pub use self::tables::Table;

/// The figures at each point of a sweep.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The plan's title.
    pub title: Option<String>,
    /// The chance that an interval holds the true mean.
    pub confidence: f64,
    /// The setting that is swept.
    pub setting: Option<String>,
    /// One for each value of the sweep, or just one.
    pub points: Vec<Point>,
}

impl Report {
    pub(crate) fn new(title: Option<String>, setting: Option<String>, points: Vec<Point>) -> Self {
        Self { title, confidence: estimate::CONFIDENCE, setting, points }
    }
}

/// The figures for one value of the swept setting.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Point {
    /// The value, as the plan gives it.
    pub value: Option<serde_json::Value>,
    /// What the runs' seeds were drawn from.
    pub seed: u64,
    /// How many runs there were.
    pub repetitions: usize,
    /// The relays and then the clients, each in order of name.
    pub parts: Vec<Part>,
}

impl Point {
    /// One figure of the relays or clients of this name, if it applies to them.
    pub fn get(&self, name: &str, measure: Measure) -> Option<Estimate> {
        self.parts.iter().find(|part| part.name == name)?.figures.get(&measure).copied()
    }

    /// The value as people read it.
    fn label(&self) -> Option<String> {
        self.value.as_ref().map(|value| value.as_str().map_or_else(|| value.to_string(), String::from))
    }
}

/// Relays or clients that are alike, all together, with their links to what is above them.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Part {
    /// Their name in the plan.
    pub name: String,
    /// Which of the two they are.
    pub kind: Kind,
    /// How many there are.
    pub count: usize,
    /// The name of the relays above them, or `root`.
    pub upstream: String,
    /// A figure that no run had anything to measure for is left out.
    pub figures: BTreeMap<Measure, Estimate>,
    /// Why sections failed or writes were rejected: one example of each kind.
    pub errors: Vec<String>,
}

/// What a [`Part`] is made of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Kind {
    /// Relays.
    Relays,
    /// Clients.
    Clients,
}

/// What a figure is of. Counts are totals for the measured phase of one run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Measure {
    /// Sections, with those that failed.
    Sections,
    /// Sections that failed.
    Failed,
    /// From a group's start to the end of its last section.
    ElapsedSeconds,
    /// From asking for a section to its return, whether it succeeded or not.
    LatencyMeanMs,
    /// The median of that.
    LatencyP50Ms,
    /// Its 99th percentile.
    LatencyP99Ms,
    /// For clients, the sections that started at once. For relays, the requests for grants and items that
    /// went no further.
    HitPercent,
    /// Messages on the links above, both ways, without renewals.
    Messages,
    /// Those of them that ask for a grant, pull or push.
    Calls,
    /// Those of them that recall a grant.
    Recalls,
    /// Their size as CBOR.
    Bytes,
    /// Renewals of leases, and their answers.
    Renewals,
    /// Connections that were lost, or never made.
    Disconnections,
    /// The reads of a value that the root had replaced.
    StalePercent,
    /// How long before a read the root had replaced its value. It is zero for a fresh read.
    StalenessMeanMs,
    /// The 99th percentile of that.
    StalenessP99Ms,
    /// Its greatest.
    StalenessMaxMs,
    /// The mean time from the end of a weak or deferred write until the root has stored it.
    StoredAfterMs,
    /// Such writes that were rejected.
    Rejected,
    /// Such writes that had no outcome when the run ended.
    Unstored,
}
