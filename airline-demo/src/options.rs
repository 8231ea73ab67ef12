//! The command line.

use std::fs::File;
use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::builder::RangedU64ValueParser;
use clap::{Parser, Subcommand};
use flecc_tabular::{Encoding, Text};

use crate::experiment::Experiments;
use crate::schedule::Schedule;

/// Each agent has a socket and threads of its own.
pub(crate) const AGENT_LIMIT: u64 = 200;

/// Travel agents sell seats through coherent views, and an audit checks every seat.
///
/// Exits with 0 if the audit passes, 1 if it fails, and 2 if the demo could not run.
#[derive(Clone, Debug, Parser)]
#[command(name = "airline-demo", version, args_conflicts_with_subcommands = true)]
#[non_exhaustive]
pub struct Options {
    /// A schedule in CSV with the columns `id` and `seats` [default: one generated from the seed]
    #[arg(long, value_name = "FILE")]
    pub flights: Option<PathBuf>,

    /// The schedule's code page, such as windows-1250 [default: detected]
    #[arg(long, value_name = "NAME", requires = "flights", value_parser = encoding)]
    pub encoding: Option<&'static Encoding>,

    /// How many travel agents sell
    #[arg(long, value_name = "N", default_value_t = 8)]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..=AGENT_LIMIT))]
    pub agents: usize,

    /// How many clients come, at 1,000 a second
    #[arg(long, value_name = "N", default_value_t = 3000, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    pub clients: u32,

    /// Close after this long, even if clients are still waiting
    #[arg(long, value_name = "N", default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..=86_400))]
    pub seconds: u32,

    /// Sell on a running `flecc serve` and leave the data there; FLECC_TOKEN gives it an admin token [default: a temporary directory of its own]
    #[arg(long, value_name = "URL")]
    pub server: Option<String>,

    /// Decides the generated schedule and what clients ask for
    #[arg(long, value_name = "N", default_value_t = 1)]
    pub seed: u64,

    /// Print the report as one JSON object
    #[arg(long)]
    pub json: bool,

    /// Serve a live page on which to watch and steer a few agents, until Ctrl-C
    #[arg(long, conflicts_with_all = ["agents", "clients", "seconds", "server", "json"])]
    pub web: bool,

    /// The page's address, on loopback; port 0 picks a free one
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:7430", requires = "web", value_parser = loopback)]
    pub listen: SocketAddr,

    /// What to do instead of the demo.
    #[command(subcommand)]
    pub command: Option<Command>,
}

/// What the program can do besides the demo.
#[derive(Clone, Debug, Subcommand)]
pub enum Command {
    /// Run the experiments of the Flecc paper, and write CSV and an SVG plot for each
    Experiment(Experiments),
}

impl Options {
    /// The schedule that the options name.
    pub fn schedule(&self) -> Result<Schedule> {
        let Some(path) = &self.flights else { return Ok(Schedule::generate(self.seed)) };
        let read = || {
            let file = File::open(path)?;
            Schedule::read(match self.encoding {
                Some(encoding) => Text::with_encoding(file, encoding),
                None => Text::new(file),
            })
        };
        read().with_context(|| format!("cannot read the schedule {}", path.display()))
    }
}

fn encoding(name: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(name.as_bytes()).ok_or("expected a name such as windows-1252 or shift_jis")
}

fn loopback(text: &str) -> Result<SocketAddr, &'static str> {
    let address: SocketAddr = text.parse().map_err(|_| "expected an address and a port, such as 127.0.0.1:7430")?;
    address.ip().is_loopback().then_some(address).ok_or("the page asks for no token, so it listens on loopback only")
}
