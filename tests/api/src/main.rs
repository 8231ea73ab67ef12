//! Fails if a program written against the released Rust API might no longer compile. `scripts/check-api` runs it.
//!
//! It lists the API of the release and of the working tree, one line for each thing that a program can rely on. Every
//! line of the release must still be there. The `public-api` crate writes the lines, from rustdoc's JSON output.
//!
//! cargo-semver-checks is the usual tool for this, but it does not compare the types of parameters and fields.

mod listing;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::error::Error;
use std::path::Path;
use std::process::ExitCode;

use listing::Listing;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// Lines of the release that have changed in a way that breaks no program.
const COMPATIBLE_CHANGES: &str = include_str!("../compatible-changes.txt");

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let result = match arguments.as_slice() {
        [released, current, crates @ ..] if !crates.is_empty() => check(released.as_ref(), current.as_ref(), crates),
        _ => Err("usage: flecc-api-check RELEASED_JSON_FOLDER CURRENT_JSON_FOLDER CRATE...".into()),
    };
    result.inspect_err(|error| eprintln!("{error}")).map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

fn check(released: &Path, current: &Path, crates: &[String]) -> Result<()> {
    let (released, current) = (Listing::read(released, crates)?, Listing::read(current, crates)?);
    let accepted: BTreeSet<&str> = COMPATIBLE_CHANGES.lines().collect();
    let lost: Vec<&str> = released.lines_missing_from(&current).filter(|line| !accepted.contains(line)).collect();
    if !lost.is_empty() {
        let added: Vec<&str> = current.lines_missing_from(&released).collect();
        return Err(format!(
            "The Rust API has lost or changed these parts of the release:\n- {}\n\nThese are new:\n+ {}\n\n\
             If a change cannot break any program, add its old line to tests/api/compatible-changes.txt.",
            lost.join("\n- "),
            if added.is_empty() { "(none)".into() } else { added.join("\n+ ") },
        )
        .into());
    }
    println!("The Rust API keeps the release's {} items.", released.line_count());
    Ok(())
}
