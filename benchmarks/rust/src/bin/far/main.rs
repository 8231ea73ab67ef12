//! What relays and prefetch save at a site far from the root, and how well the planner predicts it.
//!
//! The arguments `items=N`, `visits=N` and `delay=MILLISECONDS` make a smaller run.

mod proxy;
mod recall;
mod site;
mod walks;

use std::path::Path;
use std::process::ExitCode;
use std::time::Duration;

use flecc::PropertySet;
use flecc::blocking::Client;
use flecc_benchmarks::process::Process;
use flecc_benchmarks::{Result, Targets};
use flecc_planner::{Data, Plan};

const COMPONENT: &str = "far";
const PLAN: &str = include_str!("../../../../../planner/plans/walk.toml");

// These are as in the plan, which `Size::plan` checks.
const FULL_SIZE: Size = Size { items: 5000, visits: 2000, delay_ms: 158 };
const PREFETCH_DEPTH: u32 = 8;
const PREFETCH_ITEMS: usize = 500;

#[derive(Clone, Copy)]
struct Size {
    items: u32,
    visits: u32,
    /// There and back.
    delay_ms: u32,
}

impl Size {
    fn parse(arguments: &[String]) -> Result<Self> {
        let mut size = FULL_SIZE;
        for word in arguments {
            match word.split_once('=').map(|(name, number)| (name, number.parse())) {
                Some(("items", Ok(items @ 1..))) => size.items = items,
                Some(("visits", Ok(visits @ 1..))) => size.visits = visits,
                Some(("delay", Ok(delay_ms @ 1..))) => size.delay_ms = delay_ms,
                _ => return Err(format!("`{word}` is none of items=N, visits=N and delay=MILLISECONDS").into()),
            }
        }
        Ok(size)
    }

    fn round_trip(self) -> Duration {
        Duration::from_millis(self.delay_ms.into())
    }

    /// How the plan spells this size.
    fn settings(self) -> [String; 4] {
        [
            format!("keys = {}\n", self.items),
            format!("sections = {} ", self.visits),
            format!("round_trip = \"{}ms\"", self.delay_ms),
            format!("prefetch = {{ depth = {PREFETCH_DEPTH}, max_items = {PREFETCH_ITEMS} }}"),
        ]
    }

    /// The shipped plan, at this size.
    fn plan(self) -> Result<Plan> {
        let mut text = PLAN.replace("\r\n", "\n");
        for (full, own) in FULL_SIZE.settings().iter().zip(self.settings()) {
            if !text.contains(full) {
                return Err(format!("the plan no longer says `{}`", full.trim()).into());
            }
            text = text.replace(full, &own);
        }
        Ok(Plan::parse(&text, Path::new("."))?)
    }
}

/// Gives the root the very items that the planner has.
fn fill(root: &str, data: &Data) -> Result<()> {
    let client = Client::connect(root)?;
    client.define(COMPONENT, data.spec())?;
    let items = data.items().map(|(key, value)| Ok((key, value.decode()?))).collect::<flecc::Result<Vec<_>>>()?;
    client.view(COMPONENT, everything()).open_map::<i64, serde_json::Value>()?.insert_many(items)?;
    Ok(client.close()?)
}

fn everything() -> PropertySet {
    PropertySet::of(Data::PROPERTY, ..)
}

fn main() -> Result<ExitCode> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    if arguments.first().is_some_and(|first| first == "serve" || first == "relay") {
        return Ok(flecc_cli::run());
    }
    let size = Size::parse(&arguments)?;
    let (plan, folder, mut targets) = (size.plan()?, tempfile::tempdir()?, Targets::default());
    let (_server, root) = Process::serve(folder.path(), &[])?;
    fill(&root, &plan.data()?)?;
    walks::run(&root, &plan, size, &mut targets)?;
    println!();
    recall::run(&root, size, &mut targets)?;
    println!();
    Ok(targets.verdict())
}
