//! A Rust or HTTP client process: one thread for each plan, until it is killed or its input ends.

pub mod http;
pub mod native;

use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fs, process, thread};

use anyhow::{Result, bail};

use crate::history::{Operation, Outcome, Recorder, now_ns};
use crate::plan::{KEYS_PER_ROUND, VALUE_SPACING, parse_list};

/// Keeps a client from spinning while the server is away.
const REST_AFTER_FAILURE: Duration = Duration::from_millis(25);

#[derive(clap::Args)]
pub struct Options {
    #[arg(long)]
    http: bool,
    /// Makes the native view a bounded one
    #[arg(long)]
    capacity: Option<usize>,
    url: String,
    /// Each worker reads `STEM.plan` and writes `STEM.history`
    stems: Vec<PathBuf>,
}

/// One worker's way to the items.
pub trait Items: Send {
    fn set_timeout(&mut self, timeout: Duration);

    fn perform(&self, operation: &Operation) -> Outcome;

    /// How many messages its client has exchanged, if it can read without any.
    fn messages(&self) -> Option<u64>;
}

pub fn run(options: &Options) -> Result<()> {
    let native = (!options.http).then(|| native::Native::connect(&options.url, options.capacity));
    for stem in options.stems.clone() {
        let recorder = Recorder::create(&stem.with_extension("history"))?;
        let items: Box<dyn Items> = match &native {
            Some(native) => Box::new(native.clone()),
            None => Box::new(http::Http::new(&options.url)),
        };
        thread::spawn(move || {
            let ending = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| work(&stem, items, recorder)));
            eprintln!("the worker {} has stopped: {ending:?}", stem.display());
            process::exit(1);
        });
    }
    println!("{}", now_ns());
    std::io::stdin().lines().map_while(Result::ok).for_each(drop);
    Ok(())
}

fn work(stem: &Path, mut items: Box<dyn Items>, mut recorder: Recorder) -> Result<()> {
    let plan = fs::read_to_string(stem.with_extension("plan"))?;
    let (mut first_key, mut writes) = (0_i64, 0_i64);
    for line in plan.lines().cycle() {
        let keys = |slots: &str| parse_list(slots).map(|slots| slots.iter().map(|slot| first_key + slot).collect());
        let mut operation = None;
        match line.split(' ').collect::<Vec<_>>()[..] {
            ["timeout", ms] => items.set_timeout(Duration::from_millis(ms.parse()?)),
            ["turn", ms] => first_key = round_key(now_ns(), ms.parse()?),
            ["rest", ms] => thread::sleep(Duration::from_millis(ms.parse()?)),
            ["read", slots] => operation = Some(Operation::Read { keys: keys(slots)? }),
            ["add", slots, amounts] => {
                operation = Some(Operation::Add { keys: keys(slots)?, amounts: parse_list(amounts)? });
            }
            ["write", slot, first] => {
                writes += 1;
                let value = first.parse::<i64>()? + writes * VALUE_SPACING;
                operation = Some(Operation::Write { key: first_key + slot.parse::<i64>()?, value });
            }
            _ => bail!("the plan has an unknown line: {line}"),
        }
        if let Some(operation) = operation
            && !recorder.record(&operation, || items.messages(), || items.perform(&operation))?
        {
            thread::sleep(REST_AFTER_FAILURE);
        }
    }
    bail!("the plan is empty")
}

/// The first key of the round at this time.
pub fn round_key(time_ns: i64, round_ms: i64) -> i64 {
    time_ns / 1_000_000 / round_ms * KEYS_PER_ROUND
}
