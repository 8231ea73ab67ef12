//! The `flecc` command: the server's configuration and wiring, and the commands that talk to one.
//!
//! This library serves the `flecc` command, and has no stable API.

#![doc(hidden)]

mod cells;
mod commands;
mod config;
mod exit;
mod export;
mod fields;
mod files;
mod import;
mod remote;
mod serve;
mod terminal;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{Args, CommandFactory, Parser};
use clap_complete::Shell;

use crate::commands::{backup, define, folder, inspect, items, simulate, watch};
use crate::exit::{CommandError, EXIT_CODES, Exit, Result, failed};
use crate::remote::{Options, Remote};

/// A cause that the user reads.
type Failure = Box<dyn std::error::Error>;

/// Keeps replicas of an application's own objects consistent.
#[derive(Parser)]
#[command(name = "flecc", version, after_help = EXIT_CODES)]
enum Command {
    /// Runs a directory, on a data folder or on PostgreSQL
    Serve(config::Flags),
    /// Serves clients near it from a copy of a directory far away
    Relay(config::RelayFlags),
    /// Shows a server's components
    Status(WithServer<inspect::Status>),
    /// Lists the open views, with what each holds or waits for
    Views(WithServer<inspect::Views>),
    /// Shows which of a component's open views conflict
    Conflicts(WithServer<inspect::Conflicts>),
    /// Creates a component, or adds properties to it
    Define(WithServer<define::Define>),
    /// Prints an item's value
    Get(WithServer<items::Get>),
    /// Sets an item's value
    Put(WithServer<items::Put>),
    /// Deletes an item
    Delete(WithServer<items::Delete>),
    /// Prints items, and then their changes as they come
    Watch(WithServer<watch::Watch>),
    /// Commits the rows of a CSV or JSON Lines file as items
    Import(WithServer<import::Import>),
    /// Writes a property's items, as of one moment, as CSV or JSON Lines
    Export(WithServer<export::Export>),
    /// Saves all components, as of one moment, from a live server
    Backup(WithServer<backup::Backup>),
    /// Makes a live server's components what they were in a backup
    Restore(WithServer<backup::Restore>),
    /// Verifies a data folder that no server has open
    Check(folder::Check),
    /// Copies what can be saved from a damaged data folder to a new one
    Salvage(folder::Salvage),
    /// Predicts what a deployment would cost, from a plan
    Simulate(simulate::Simulate),
    /// Prints a script that completes these commands in a shell
    #[command(after_help = "Examples:
  source <(flecc completions bash)
  flecc completions fish > ~/.config/fish/completions/flecc.fish")]
    Completions {
        /// The shell
        shell: Shell,
    },
}

#[derive(Args)]
struct WithServer<T: Args> {
    #[command(flatten)]
    command: T,
    #[command(flatten)]
    options: Options,
}

impl<T: Args> WithServer<T> {
    fn run(self, run: impl FnOnce(T, &Remote, bool) -> Result<()>) -> Result<()> {
        let remote = Remote::new(&self.options)?;
        run(self.command, &remote, self.options.json).map_err(|error| remote.account_for_changes(error))
    }
}

impl Command {
    fn run(self) -> Result<()> {
        match self {
            Self::Serve(flags) => config::Config::load(flags).and_then(serve::serve).map_err(failed),
            Self::Relay(flags) => config::RelayConfig::load(flags).and_then(serve::relay).map_err(failed),
            Self::Status(own) => own.run(inspect::Status::run),
            Self::Views(own) => own.run(inspect::Views::run),
            Self::Conflicts(own) => own.run(inspect::Conflicts::run),
            Self::Define(own) => own.run(define::Define::run),
            Self::Get(own) => own.run(items::Get::run),
            Self::Put(own) => own.run(items::Put::run),
            Self::Delete(own) => own.run(items::Delete::run),
            Self::Watch(own) => own.run(watch::Watch::run),
            Self::Import(own) => own.run(import::Import::run),
            Self::Export(own) => own.run(export::Export::run),
            Self::Backup(own) => own.run(backup::Backup::run),
            Self::Restore(own) => own.run(backup::Restore::run),
            Self::Check(own) => own.run(),
            Self::Salvage(own) => own.run(),
            Self::Simulate(own) => own.run(),
            Self::Completions { shell } => {
                // The generator panics if it cannot write.
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Self::command(), "flecc", &mut script);
                io::stdout().write_all(&script).map_err(CommandError::of_output)
            }
        }
    }
}

/// Runs the command that the process's arguments give.
pub fn run() -> ExitCode {
    let Err(error) = Command::parse().run() else { return ExitCode::SUCCESS };
    if error.exit != Exit::ClosedPipe {
        terminal::remark(format!("error: {error}"));
    }
    ExitCode::from(error.exit as u8)
}
