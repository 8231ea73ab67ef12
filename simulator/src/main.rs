//! Runs the simulation or the model check from the command line.

use std::fmt::Display;
use std::process::ExitCode;
use std::time::Instant;

use clap::Parser;
use flecc_simulator::{model, simulation};

/// Checks Flecc's guarantees on its state machines, in virtual time.
#[derive(Parser)]
enum Command {
    /// Runs a range of seeds, and stops at the first that fails.
    Seeds {
        /// How many.
        count: u64,
        /// The first. Those from 1000000000 on have bounded views, links and relays. From 2000000000 on,
        /// connections also part.
        #[arg(long, default_value_t = 0)]
        from: u64,
        /// Goes on to the end, and lists every seed that fails.
        #[arg(long)]
        keep_going: bool,
    },
    /// Runs one seed, and prints every step.
    Replay {
        /// The seed.
        seed: u64,
    },
    /// Explores every state of the model's scenarios.
    Model {
        /// Only the scenarios of these names.
        names: Vec<String>,
        /// The larger scenarios, in place of those that the tests run.
        #[arg(long)]
        large: bool,
        #[command(flatten)]
        budget: model::Budget,
    },
}

fn report(result: Result<impl Display, impl Display>, started: Instant) -> Result<(), String> {
    println!("{} ({:.1?})", result.map_err(|failure| failure.to_string())?, started.elapsed());
    Ok(())
}

fn run(command: Command) -> Result<(), String> {
    match command {
        Command::Seeds { count, from, keep_going: true } => {
            let failures = (from..from.saturating_add(count))
                .filter_map(|seed| Some((seed, simulation::run(seed, false).violation?)));
            match failures.inspect(|(seed, violation)| println!("seed {seed} fails {violation}")).count() {
                0 => Ok(()),
                failed => Err(format!("{failed} of {count} seeds failed")),
            }
        }
        Command::Seeds { count, from, .. } => {
            let started = Instant::now();
            report(simulation::run_all(from..from.saturating_add(count)), started)
        }
        Command::Replay { seed } => {
            let run = simulation::run(seed, true);
            println!("{}", run.trace.join("\n"));
            run.violation.map_or(Ok(()), |violation| Err(format!("seed {seed} fails {violation}")))
        }
        Command::Model { names, large, budget } => model::select(&names, large)?.into_iter().try_for_each(|scenario| {
            let started = Instant::now();
            report(model::check(scenario, &budget), started)
        }),
    }
}

fn main() -> ExitCode {
    let Err(failure) = run(Command::parse()) else { return ExitCode::SUCCESS };
    eprintln!("{failure}");
    ExitCode::FAILURE
}
