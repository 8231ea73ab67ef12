//! The `airline-demo` command: the report or the page's URL goes to standard output, and all else to standard error.

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

use airline_demo::{Command, Options};
use anyhow::{Context, Result};
use clap::Parser;

const AUDIT_FAILED: u8 = 1;
const COULD_NOT_RUN: u8 = 2;

fn main() -> ExitCode {
    let options = Options::parse();
    let ended = match &options.command {
        Some(Command::Experiment(experiments)) => experiments.run(&mut io::stdout(), tell).map(|()| ExitCode::SUCCESS),
        None => demonstrate(&options),
    };
    ended.unwrap_or_else(|error| {
        tell(format_args!("error: {error:#}"));
        COULD_NOT_RUN.into()
    })
}

fn demonstrate(options: &Options) -> Result<ExitCode> {
    let schedule = options.schedule()?;
    if let Some(encoding) = schedule.guessed_encoding {
        tell(format_args!("note: the schedule is not Unicode and was read as {encoding}; --encoding names another"));
    }
    if options.web {
        // Nobody need be reading.
        let announce = |url: &str| drop(writeln!(io::stdout(), "listening on {url}"));
        return airline_demo::serve(options, &schedule.flights, announce).map(|()| ExitCode::SUCCESS);
    }
    let report = airline_demo::run(options, &schedule.flights, tell)?;
    let text = if options.json { serde_json::to_string(&report)? } else { format!("\n{report}") };
    writeln!(io::stdout(), "{text}").context("cannot print the report")?;
    Ok(if report.passed() { ExitCode::SUCCESS } else { AUDIT_FAILED.into() })
}

/// Unlike `eprintln!`, this lets the run go on when nobody is listening.
fn tell(message: impl Display) {
    let _ = writeln!(io::stderr(), "{message}");
}
