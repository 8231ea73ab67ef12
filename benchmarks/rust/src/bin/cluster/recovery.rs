//! How long writers wait when their component's owner is killed, frozen or stopped in good order.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use flecc::blocking::Client;
use flecc_benchmarks::{Result, Targets};
use flecc_tests::{Postgres, eventually};
use rustix::process::Signal;

use crate::nodes::{self, Counters, WRITERS, check_total, counters, keys_of, raise};

const RUNS: usize = 3;
const LEASES: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(5)];
const FAULTS: [(&str, Signal); 3] = [("SIGKILL", Signal::KILL), ("SIGSTOP", Signal::STOP), ("SIGTERM", Signal::TERM)];

/// What the target allows beyond two lease terms.
const ALLOWANCE: Duration = Duration::from_secs(2);

/// Far past the target, so that a miss is measured.
const TIMEOUT: Duration = Duration::from_secs(60);

/// Writes until told to stop, and returns the longest time between two of its commits.
fn write(counters: &Counters, writer: i64, commits: &AtomicU64, is_over: &AtomicBool) -> flecc::Result<Duration> {
    let (mut last, mut longest) = (Instant::now(), Duration::ZERO);
    for key in keys_of(writer).cycle().take_while(|_| !is_over.load(Relaxed)) {
        match raise(counters, key) {
            Ok(()) => longest = longest.max(std::mem::replace(&mut last, Instant::now()).elapsed()),
            Err(error) if error.is_retryable() => continue,
            Err(error) => return Err(error),
        }
        commits.fetch_add(1, Relaxed);
    }
    Ok(longest)
}

/// The longest that any writer went without a commit. Each has a client of its own, with all three addresses.
fn outage(postgres: &Postgres, lease: Duration, signal: Signal) -> Result<Duration> {
    let database = postgres.database();
    let nodes = nodes::start(&database, lease)?;
    let urls = nodes.iter().map(|node| node.url.as_str()).collect::<Vec<_>>().join(",");
    let open = |writer| Ok((counters(&Client::connect(&urls)?, writer, TIMEOUT)?, AtomicU64::new(0)));
    let (writers, is_over) = ((0..WRITERS).map(open).collect::<Result<Vec<_>>>()?, AtomicBool::new(false));
    let all_commit_more = || {
        let before: Vec<_> = writers.iter().map(|(_, commits)| commits.load(Relaxed)).collect();
        let is_reached =
            || writers.iter().zip(&before).all(|((_, commits), before)| commits.load(Relaxed) > before + 200);
        eventually("every writer commits", is_reached);
    };
    let owner = || database.sql("SELECT url FROM flecc.components JOIN flecc.nodes ON owner = id");
    let gaps = thread::scope(|scope| {
        let start = |(writer, (counters, commits))| {
            let is_over = &is_over;
            scope.spawn(move || write(counters, writer, commits, is_over))
        };
        let threads: Vec<_> =
            (0..).zip(writers.iter().map(|(counters, commits)| (counters, commits))).map(start).collect();
        let fault = scope.spawn(|| {
            all_commit_more();
            nodes[0].process.signal(signal);
            all_commit_more();
            eventually("another node owns the component", || !["", &nodes[0].url].contains(&owner().trim()));
            all_commit_more();
        });
        let has_recovered = fault.join().is_ok();
        is_over.store(true, Relaxed);
        let gaps: Result<Vec<_>> =
            threads.into_iter().map(|own| Ok(own.join().map_err(|_| "a writer has panicked")??)).collect();
        gaps.and_then(|gaps| if has_recovered { Ok(gaps) } else { Err("service did not come back".into()) })
    })?;
    check_total(&database, "flecc.items", writers.iter().map(|(_, commits)| commits.load(Relaxed)).sum())?;
    Ok(gaps.into_iter().max().unwrap_or_default())
}

pub fn measure(targets: &mut Targets) -> Result<()> {
    let postgres = Postgres::start();
    println!("The longest that any of {WRITERS} writers went without a commit, in {RUNS} runs");
    for lease in LEASES {
        for (fault, signal) in FAULTS {
            let outages = (0..RUNS).map(|_| outage(&postgres, lease, signal)).collect::<Result<Vec<_>>>()?;
            // A planned handover waits for no lease.
            let bound = if signal == Signal::TERM { lease } else { 2 * lease + ALLOWANCE };
            println!("  lease {lease:?}, {fault} of the owner: {outages:.2?}, of at most {bound:?}");
            let is_met = outages.iter().all(|outage| *outage <= bound);
            targets.require(is_met, format!("after {fault} with a lease of {lease:?}, service took over {bound:?}"));
        }
    }
    Ok(())
}
