//! A plan as it is written. `docs/planner.md` describes each setting.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use serde::Deserialize;
use serde::de::{self, IgnoredAny};

/// A length of time. It must have a unit, and is at most a day.
#[derive(Clone, Copy, Default)]
pub(super) struct Span(pub Duration);

impl<'de> Deserialize<'de> for Span {
    fn deserialize<D: de::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_str(Self::default())
    }
}

impl de::Visitor<'_> for Span {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a time of at most a day, in quotes and with its unit, such as \"40ms\"")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Self, E> {
        let time = humantime::parse_duration(text).ok().filter(|time| *time <= Duration::from_hours(24));
        time.map(Self).ok_or_else(|| E::invalid_value(de::Unexpected::Str(text), &self))
    }
}

/// What stays the same at every point of a sweep.
#[derive(Debug, Deserialize)]
pub(super) struct Heading {
    pub title: Option<String>,
    pub sweep: Option<Sweep>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Sweep {
    pub setting: String,
    pub values: Vec<serde_json::Value>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Plan {
    #[serde(rename = "title")]
    _title: Option<IgnoredAny>,
    #[serde(rename = "sweep")]
    _sweep: Option<IgnoredAny>,
    pub seed: Option<u64>,
    pub repetitions: Option<usize>,
    pub duration: Option<Span>,
    pub data: Data,
    #[serde(default)]
    pub root: Root,
    #[serde(default)]
    pub relays: BTreeMap<String, Relays>,
    pub clients: BTreeMap<String, Clients>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Data {
    pub keys: u32,
    pub value_bytes: Option<usize>,
    #[serde(default)]
    pub merge: Merge,
    pub links: Option<usize>,
    pub link_reach: Option<u32>,
    pub links_file: Option<PathBuf>,
}

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Merge {
    #[default]
    Replace,
    Reject,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Root {
    #[serde(default)]
    pub storage_time: Span,
    pub lease: Option<Span>,
    pub recall_deadline: Option<Span>,
    pub gather_deadline: Option<Span>,
    pub notice_interval: Option<Span>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Relays {
    pub upstream: Option<String>,
    pub round_trip: Span,
    pub count: Option<usize>,
    pub capacity: Option<usize>,
    pub prefetch: Option<Prefetch>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Prefetch {
    pub depth: u32,
    pub max_items: Option<usize>,
    pub max_bytes: Option<usize>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Clients {
    pub upstream: Option<String>,
    pub round_trip: Span,
    pub count: Option<usize>,
    pub views: Option<usize>,
    pub first_key: Option<u32>,
    pub last_key: Option<u32>,
    pub capacity: Option<usize>,
    pub prefetch: Option<Prefetch>,
    #[serde(default)]
    pub mode: Mode,
    #[serde(default)]
    pub commit: Commit,
    #[serde(default)]
    pub triggers: Triggers,
    pub max_staleness: Option<Span>,
    pub max_pending: Option<usize>,
    pub timeout: Option<Span>,
    pub workload: Workload,
}

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Mode {
    #[default]
    Strong,
    Weak,
}

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Commit {
    #[default]
    Durable,
    Deferred,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Triggers {
    pub push: Option<String>,
    pub pull: Option<String>,
    pub validity: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Workload {
    #[serde(default)]
    pub pattern: Pattern,
    pub exponent: Option<f64>,
    pub repeats: Option<f64>,
    pub window: Option<usize>,
    pub sequence: Option<String>,
    pub file: Option<PathBuf>,
    #[serde(default)]
    pub writes: f64,
    #[serde(default)]
    pub think_time: Span,
    #[serde(default)]
    pub steady: bool,
    #[serde(default)]
    pub delay: Span,
    #[serde(default)]
    pub warm_up: u64,
    pub sections: Option<u64>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Pattern {
    #[default]
    Uniform,
    Zipf,
    Recent,
    Walk,
    Recorded,
}
