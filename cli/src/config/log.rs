//! What is logged to standard error, and in which form.

use std::io::{self, IsTerminal};

use clap::ValueEnum;
use serde::Deserialize;
use tracing::Level;
use tracing_subscriber::filter::{FilterExt, LevelFilter, filter_fn};
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;
use tracing_subscriber::{EnvFilter, Layer};

use crate::Failure;

#[derive(Clone, Copy, Default, Deserialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(super) enum Format {
    #[default]
    Text,
    Json,
}

pub(crate) struct Log {
    pub(super) filter: String,
    pub(super) format: Format,
}

impl Log {
    pub fn start(&self) -> Result<(), Failure> {
        // Libraries quote paths and headers in their finer logs, and those hold ids and tokens.
        let discreet = filter_fn(|event| *event.level() <= Level::WARN || event.target().starts_with("flecc"));
        let layer = tracing_subscriber::fmt::layer().with_writer(io::stderr).log_internal_errors(false);
        let layer = match self.format {
            Format::Text => layer.with_ansi(io::stderr().is_terminal()).boxed(),
            Format::Json => layer.json().flatten_event(true).boxed(),
        };
        Ok(tracing_subscriber::registry().with(layer.with_filter(self.wanted()?.and(discreet))).try_init()?)
    }

    fn wanted(&self) -> Result<EnvFilter, String> {
        let refuse = |cause: &dyn std::fmt::Display| format!("the setting log is {:?}: {cause}", self.filter);
        // Alone, a misspelt level would pass for a module's name and silence everything.
        if !self.filter.contains('=') {
            self.filter
                .parse::<LevelFilter>()
                .map_err(|_| refuse(&"expected off, error, warn, info, debug or trace"))?;
        }
        EnvFilter::try_new(&self.filter).map_err(|cause| refuse(&cause))
    }
}
