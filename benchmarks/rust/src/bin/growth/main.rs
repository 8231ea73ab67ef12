//! Whether costs stay in bounds as views, items and time grow, each at two sizes ten times apart.
//!
//! The arguments name the parts to run, by default all. `soak=SECONDS` is a soak of another length.

mod churner;
mod conflicts;
mod holder;
mod idle;
mod items;
mod soak;

use std::process::ExitCode;
use std::time::Duration;

use flecc::{ComponentSpec, KeyType};
use flecc_benchmarks::{Result, Targets};

const COMPONENT: &str = "growth";
const PROPERTY: &str = "items";
const PARTS: [&str; 4] = ["conflicts", "items", "idle", "soak"];
const SOAK: Duration = Duration::from_mins(10);

enum Part {
    Conflicts,
    Items,
    Idle,
    Soak(Duration),
}

impl Part {
    fn parse(word: &str) -> Result<Self> {
        let soak_seconds = word.strip_prefix("soak=").and_then(|seconds| seconds.parse::<u32>().ok());
        match (word, soak_seconds) {
            ("conflicts", _) => Ok(Self::Conflicts),
            ("items", _) => Ok(Self::Items),
            ("idle", _) => Ok(Self::Idle),
            ("soak", _) => Ok(Self::Soak(SOAK)),
            (_, Some(seconds @ 1..)) => Ok(Self::Soak(Duration::from_secs(seconds.into()))),
            _ => Err(format!("there is no part `{word}`: choose from {} and soak=SECONDS", PARTS.join(", ")).into()),
        }
    }

    fn run(self, targets: &mut Targets) -> Result<()> {
        match self {
            Self::Conflicts => conflicts::run(targets),
            Self::Items => items::run(targets),
            Self::Idle => idle::run(targets),
            Self::Soak(length) => soak::run(length, targets),
        }
    }
}

fn spec() -> ComponentSpec {
    ComponentSpec::new().property(PROPERTY, KeyType::Integer)
}

/// About 100 bytes of JSON.
fn value(number: u64) -> String {
    format!("{number:098}")
}

fn main() -> Result<ExitCode> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let arguments: Vec<_> = arguments.iter().map(String::as_str).collect();
    let names = match arguments[..] {
        ["serve", ..] => return Ok(flecc_cli::run()),
        ["hold", url, first, end, sharing] => return holder::run(url, first.parse()?..end.parse()?, sharing.parse()?),
        ["churn", url, live_keys] => return churner::run(url, live_keys.parse()?),
        [] => &PARTS[..],
        _ => &arguments,
    };
    let mut targets = Targets::default();
    for part in names.iter().map(|name| Part::parse(name)).collect::<Result<Vec<_>>>()? {
        part.run(&mut targets)?;
        println!();
    }
    Ok(targets.verdict())
}
