//! The `flecc` command: configuration and wiring.

mod config;
mod serve;

use std::io::Write;
use std::process::ExitCode;

use clap::Parser;

/// A cause that the user reads.
type Failure = Box<dyn std::error::Error>;

/// Keeps replicas of an application's own objects consistent.
#[derive(Parser)]
#[command(name = "flecc", version)]
enum Command {
    /// Runs a directory with the built-in store
    Serve(config::Flags),
}

/// Runs the command that the process's arguments give.
pub fn run() -> ExitCode {
    let Command::Serve(flags) = Command::parse();
    match config::Config::load(flags).and_then(serve::serve) {
        Ok(()) => ExitCode::SUCCESS,
        Err(cause) => {
            let _ = writeln!(std::io::stderr(), "error: {cause}");
            ExitCode::FAILURE
        }
    }
}
