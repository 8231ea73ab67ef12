//! How a relay behaves.

use std::time::Duration;

use flecc_directory::Settings;
use flecc_protocol::message::Terms;
use flecc_protocol::{Error, ErrorKind, Limits, Prefetch, Result};

/// A relay's own choices. Its timings and limits follow from those of the directory above.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct RelaySettings {
    /// The most items that it keeps of each component, and so the most on which its clients can hold
    /// grants at once. Default 100,000.
    pub capacity: usize,
    /// What a request for a grant prefetches into the relay if it misses, unless its view says.
    pub prefetch: Option<Prefetch>,
}

impl Default for RelaySettings {
    fn default() -> Self {
        Self { capacity: 100_000, prefetch: None }
    }
}

impl RelaySettings {
    pub(crate) fn check(&self) -> Result<()> {
        match self.capacity {
            0 => Err(Error::new(ErrorKind::InvalidInput, "the setting capacity is 0, and must be at least 1")),
            _ => Ok(()),
        }
    }
}

/// The settings under which a relay can keep its own promises to the directory above.
pub(crate) fn settings_below(terms: &Terms, term: Duration, limits: &Limits) -> Settings {
    const SHORTEST: Duration = Duration::from_millis(1);
    let mut settings = Settings::default();
    // It renews six times in a term, so it has this much in hand even if an answer is late.
    settings.lease = (term / 2).max(SHORTEST);
    // A holder that does not answer takes this long and then a lease, and the relay must still be in time.
    let recall_deadline = Duration::from_millis(terms.recall_deadline_ms);
    settings.recall_deadline =
        (recall_deadline.saturating_sub(settings.lease) * 2 / 3).max(recall_deadline / 4).max(SHORTEST);
    settings.gather_deadline = Duration::from_millis(terms.gather_deadline_ms / 2).max(SHORTEST);
    settings.limits = limits.clone();
    settings
}
