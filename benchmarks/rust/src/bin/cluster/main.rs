//! Three nodes on one PostgreSQL: how many commits they make, and how soon they are back after a fault.
//!
//! Name `writers` or `recovery` to run only that part. The nodes are processes of their own: this
//! program, started with the command's arguments.

mod nodes;
mod recovery;
mod writers;

use std::process::ExitCode;

use flecc_benchmarks::{Result, Targets};

fn main() -> Result<ExitCode> {
    let parts: Vec<_> = std::env::args().skip(1).collect();
    if parts.first().is_some_and(|first| first == "serve") {
        return Ok(flecc_cli::run());
    }
    if let Some(part) = parts.iter().find(|part| !["writers", "recovery"].contains(&part.as_str())) {
        return Err(format!("there is no part {part:?}: name writers or recovery").into());
    }
    let (mut targets, is_wanted) =
        (Targets::default(), |name| parts.is_empty() || parts.iter().any(|part| part == name));
    if is_wanted("writers") {
        writers::measure(&mut targets)?;
    }
    if is_wanted("recovery") {
        recovery::measure(&mut targets)?;
    }
    Ok(targets.verdict())
}
