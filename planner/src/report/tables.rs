//! A report as tables for people.

use std::collections::BTreeSet;

use super::Measure::{self, *};
use super::{Part, Point, Report};

type Column = (&'static str, Measure);

const LATENCY: &[Column] = &[
    ("mean ms", LatencyMeanMs),
    ("p50 ms", LatencyP50Ms),
    ("p99 ms", LatencyP99Ms),
    ("sections", Sections),
    ("failed", Failed),
    ("elapsed s", ElapsedSeconds),
];
const TRAFFIC: &[Column] = &[
    ("hits %", HitPercent),
    ("messages", Messages),
    ("calls", Calls),
    ("recalls", Recalls),
    ("bytes", Bytes),
    ("renewals", Renewals),
];
const STALENESS: &[Column] =
    &[("stale %", StalePercent), ("mean ms", StalenessMeanMs), ("p99 ms", StalenessP99Ms), ("max ms", StalenessMaxMs)];
const DEFERRED: &[Column] = &[("stored after ms", StoredAfterMs), ("rejected", Rejected), ("unstored", Unstored)];

/// Rows of text.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Table {
    /// What it shows.
    pub title: &'static str,
    /// A name for each column.
    pub header: Vec<String>,
    /// A row for each part at each point.
    pub rows: Vec<Vec<String>>,
}

impl Report {
    /// The tables that have any rows.
    pub fn tables(&self) -> Vec<Table> {
        let name = |part: &Part| part.name.clone();
        let link = |part: &Part| format!("{} to {}", part.name, part.upstream);
        let tables = [
            self.table("Latency", "clients", name, LATENCY),
            self.table("Hits, and messages on the link above", "link", link, TRAFFIC),
            self.table("Staleness of reads", "clients", name, STALENESS),
            self.table("Weak and deferred writes", "clients", name, DEFERRED),
        ];
        tables.into_iter().filter(|table| !table.rows.is_empty()).collect()
    }

    /// What the tables do not say: how to read them, and what went wrong.
    pub fn notes(&self) -> Vec<String> {
        let repetitions: BTreeSet<_> = self.points.iter().map(|point| point.repetitions).collect();
        let method = match Vec::from_iter(repetitions)[..] {
            [1] => "Each figure is from one run, which gives no confidence interval.".into(),
            [runs] => format!("Each figure is the mean of {runs} runs ± its 95% confidence interval, if they differ."),
            _ => "Each figure is the mean of its runs ± its 95% confidence interval, if they differ.".into(),
        };
        let troubles = self.rows().flat_map(|(point, part)| {
            let place =
                self.setting.iter().zip(point.label()).map(|(setting, value)| format!(" at {setting} = {value}"));
            let place: String = place.collect();
            let lost = part.figures.get(&Disconnections).filter(|lost| lost.mean > 0.0);
            let lost = lost.map(|lost| format!("{lost} connections were lost in a run"));
            part.errors.iter().cloned().chain(lost).map(move |trouble| format!("In `{}`{place}: {trouble}", part.name))
        });
        [method].into_iter().chain(troubles).collect()
    }

    fn rows(&self) -> impl Iterator<Item = (&Point, &Part)> {
        self.points.iter().flat_map(|point| point.parts.iter().map(move |part| (point, part)))
    }

    fn table(&self, title: &'static str, subject: &str, name: impl Fn(&Part) -> String, columns: &[Column]) -> Table {
        let setting = self.setting.as_deref().and_then(|setting| setting.rsplit('.').next());
        let header = setting.into_iter().chain([subject]).chain(columns.iter().map(|(heading, _)| *heading));
        let mut rows: Vec<_> = self.rows().collect();
        rows.retain(|(_, part)| columns.iter().any(|(_, measure)| part.figures.contains_key(measure)));
        // A part's points stand together, so that its trend can be read down a column.
        rows.sort_by_key(|(_, part)| &part.name);
        let rows = rows.into_iter().map(|(point, part)| {
            let cell = |(_, measure): &Column| part.figures.get(measure).map_or("-".into(), ToString::to_string);
            point.label().into_iter().chain([name(part)]).chain(columns.iter().map(cell)).collect()
        });
        Table { title, header: header.map(String::from).collect(), rows: rows.collect() }
    }
}
