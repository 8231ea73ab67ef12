//! What one run counts for one part, and the figures that follow from it.

use std::collections::BTreeMap;
use std::time::Duration;

use flecc_protocol::Error;
use flecc_protocol::message::{FromView, ToClient, ToDirectory, ToView};
use flecc_protocol::wire::{Message, to_bytes};

use crate::Measure;

/// Lengths of time, in bounded space. The mean is exact, and a percentile has four digits.
#[derive(Default)]
pub(crate) struct Times {
    counts: BTreeMap<u128, u64>,
    count: u64,
    total_ns: u128,
}

impl Times {
    pub fn add(&mut self, time: Duration) {
        let nanoseconds = time.as_nanos();
        let unit = 10u128.pow(nanoseconds.checked_ilog10().unwrap_or(0).saturating_sub(3));
        *self.counts.entry(nanoseconds / unit * unit).or_default() += 1;
        self.count += 1;
        self.total_ns += nanoseconds;
    }

    fn mean_ms(&self) -> Option<f64> {
        (self.count > 0).then(|| self.total_ns as f64 / self.count as f64 / 1e6)
    }

    /// The least time that this many in a hundred do not exceed.
    fn percentile_ms(&self, percent: u64) -> Option<f64> {
        let (rank, mut seen) = ((self.count * percent).div_ceil(100), 0);
        let found = self.counts.iter().find(|(_, count)| {
            seen += **count;
            seen >= rank
        });
        found.map(|(nanoseconds, _)| *nanoseconds as f64 / 1e6)
    }

    fn percent_above_zero(&self) -> Option<f64> {
        percent(self.count - self.counts.get(&0).unwrap_or(&0), self.count)
    }
}

fn percent(some: u64, all: u64) -> Option<f64> {
    (all > 0).then(|| 100.0 * some as f64 / all as f64)
}

#[derive(Default)]
pub(crate) struct Tally {
    pub latency: Times,
    pub staleness: Times,
    /// From the end of a write section that does not wait for its commit, to that commit.
    pub storing: Times,
    pub elapsed: Duration,
    pub hits: u64,
    pub failed: u64,
    pub rejected: u64,
    pub unstored: u64,
    pub disconnections: u64,
    /// The first of each kind.
    pub errors: BTreeMap<&'static str, String>,
    messages: u64,
    bytes: u64,
    renewals: u64,
    /// Requests for a grant or for items.
    requests: u64,
    pushes: u64,
    recalls: u64,
}

impl Tally {
    pub fn count_up(&mut self, message: &ToDirectory) {
        self.count(message);
        match message {
            ToDirectory::View(_, FromView::Acquire { .. } | FromView::Pull { .. }) => self.requests += 1,
            ToDirectory::View(_, FromView::Push(_)) => self.pushes += 1,
            _ => {}
        }
    }

    pub fn count_down(&mut self, message: &ToClient) {
        self.count(message);
        self.recalls += u64::from(matches!(message, ToClient::View(_, ToView::Recall { .. })));
    }

    /// Renewals and their answers are the urgent messages.
    fn count(&mut self, message: &impl Message) {
        if message.is_urgent() {
            self.renewals += 1;
        } else {
            self.messages += 1;
            self.bytes += to_bytes(message).len() as u64;
        }
    }

    pub fn note_error(&mut self, error: &Error) {
        self.errors.entry(error.kind().code()).or_insert_with(|| error.to_string());
    }

    /// An error, if there were sections and all failed.
    pub fn only_failures(&self) -> Option<String> {
        self.errors.values().next().filter(|_| self.failed > 0 && self.failed == self.latency.count).cloned()
    }

    pub fn relay_figures<'a>(&self, below: impl Iterator<Item = &'a Self>) -> Vec<(Measure, f64)> {
        let asked: u64 = below.map(|below| below.requests).sum();
        self.with_link_figures([(Measure::HitPercent, percent(asked.saturating_sub(self.requests), asked))])
    }

    pub fn client_figures(&self) -> Vec<(Measure, f64)> {
        let Self { latency, staleness, storing, .. } = self;
        let has_deferred = storing.count + self.rejected + self.unstored > 0;
        self.with_link_figures([
            (Measure::Sections, Some(latency.count as f64)),
            (Measure::Failed, Some(self.failed as f64)),
            (Measure::ElapsedSeconds, Some(self.elapsed.as_secs_f64())),
            (Measure::LatencyMeanMs, latency.mean_ms()),
            (Measure::LatencyP50Ms, latency.percentile_ms(50)),
            (Measure::LatencyP99Ms, latency.percentile_ms(99)),
            (Measure::HitPercent, percent(self.hits, latency.count)),
            (Measure::StalePercent, staleness.percent_above_zero()),
            (Measure::StalenessMeanMs, staleness.mean_ms()),
            (Measure::StalenessP99Ms, staleness.percentile_ms(99)),
            (Measure::StalenessMaxMs, staleness.percentile_ms(100)),
            (Measure::StoredAfterMs, storing.mean_ms()),
            (Measure::Rejected, has_deferred.then_some(self.rejected as f64)),
            (Measure::Unstored, has_deferred.then_some(self.unstored as f64)),
        ])
    }

    fn with_link_figures(&self, own: impl IntoIterator<Item = (Measure, Option<f64>)>) -> Vec<(Measure, f64)> {
        let link = [
            (Measure::Messages, self.messages),
            (Measure::Calls, self.requests + self.pushes),
            (Measure::Recalls, self.recalls),
            (Measure::Bytes, self.bytes),
            (Measure::Renewals, self.renewals),
            (Measure::Disconnections, self.disconnections),
        ];
        let own = own.into_iter().filter_map(|(measure, value)| Some((measure, value?)));
        own.chain(link.map(|(measure, count)| (measure, count as f64))).collect()
    }
}
