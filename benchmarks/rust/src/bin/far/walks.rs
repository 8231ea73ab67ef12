//! The same depth-first walk from three sites at once, and the planner's prediction for each.

use std::collections::BTreeSet;
use std::thread;
use std::time::Instant;

use flecc::blocking::Map;
use flecc_benchmarks::{Result, Targets};
use flecc_planner::{Measure, Plan, Point};
use serde::{Deserialize, Serialize};

use crate::Size;
use crate::proxy::Counts;
use crate::site::{Layout, Site, open};

const MOST_SHARE_OF_CALLS: f64 = 0.1;
const LEAST_SPEED_UP: f64 = 8.0;
const MOST_ERROR_PERCENT: f64 = 20.0;

/// One way to the root, with what the plan calls its clients and the part that has its far link.
struct Way {
    label: &'static str,
    layout: Layout,
    clients: &'static str,
    far_part: &'static str,
}

const WAYS: [Way; 3] = [
    Way { label: "direct", layout: Layout::Direct, clients: "direct", far_part: "direct" },
    Way { label: "through a relay", layout: Layout::Relay, clients: "relayed", far_part: "plain" },
    Way { label: "with deep prefetch", layout: Layout::PrefetchingRelay, clients: "prefetched", far_part: "deep" },
];

#[derive(Clone, Serialize, Deserialize)]
struct Item {
    links: Vec<i64>,
}

struct Walked {
    seconds: f64,
    counts: Counts,
    /// The far calls of a second client, from its connecting to the end of the same walk.
    second_calls: Option<u64>,
}

pub fn run(root: &str, plan: &Plan, size: Size, targets: &mut Targets) -> Result<()> {
    let order: Vec<_> = plan.data()?.depth_first(0..=size.items - 1).into_iter().map(i64::from).collect();
    let order = order.get(..size.visits as usize).ok_or(format!("the walk can reach only {} items", order.len()))?;
    let prediction = plan.run(|_, _| {})?.points.remove(0);
    let Size { items, visits, delay_ms } = size;
    println!("A depth-first walk over {visits} of {items} linked items, {delay_ms} ms there and back to the root:");
    let walked = thread::scope(|scope| {
        let start = |way: &'static Way| scope.spawn(move || measure(root, way, size, order).map_err(|e| e.to_string()));
        let threads = WAYS.each_ref().map(start);
        threads
            .into_iter()
            .map(|thread| thread.join().map_err(|_| "a walk has panicked")?)
            .collect::<std::result::Result<Vec<_>, String>>()
    })?;
    for (way, Walked { seconds, counts: Counts { calls, renewals, .. }, .. }) in WAYS.iter().zip(&walked) {
        println!("{:>20} {seconds:>9.2} s {calls:>6} far calls, and {renewals} renewals", way.label);
    }
    judge_savings(&walked, targets);
    println!("\nThe planner's prediction (target: within {MOST_ERROR_PERCENT}%):");
    WAYS.iter().zip(&walked).try_for_each(|(way, walked)| judge_prediction(way, walked, &prediction, targets))
}

fn measure(root: &str, way: &Way, size: Size, order: &[i64]) -> Result<Walked> {
    let site = Site::start(root, way.layout, size)?;
    let first = open(&site.url)?;
    site.link.take_counts()?;
    let started = Instant::now();
    walk(&first, order)?;
    let mut walked =
        Walked { seconds: started.elapsed().as_secs_f64(), counts: site.link.take_counts()?, second_calls: None };
    if way.layout != Layout::Direct {
        let second = open(&site.url)?;
        walk(&second, order)?;
        walked.second_calls = Some(site.link.take_counts()?.calls);
        second.close()?;
    }
    first.close()?;
    Ok(walked)
}

/// Follows the links that it reads, and fails unless they lead it in the planner's order.
fn walk(items: &Map<i64, Item>, order: &[i64]) -> Result<()> {
    let (mut seen, mut stack) = (BTreeSet::new(), vec![0]);
    for expected in order {
        let key = std::iter::from_fn(|| stack.pop()).find(|key| seen.insert(*key));
        let key = key.filter(|key| key == expected).ok_or("the walk has left the planner's order")?;
        stack.extend(items.get(&key)?.ok_or("an item is missing")?.links.iter().rev());
    }
    Ok(())
}

fn judge_savings(walked: &[Walked], targets: &mut Targets) {
    let (direct, deep) = (&walked[0], &walked[2]);
    let (share, speed_up) = (deep.counts.calls as f64 / direct.counts.calls as f64, direct.seconds / deep.seconds);
    println!("deep prefetch makes {share:.3} of the direct walk's far calls (target: at most {MOST_SHARE_OF_CALLS})");
    targets.require(share <= MOST_SHARE_OF_CALLS, "deep prefetch makes at most a tenth of the far calls");
    println!("deep prefetch finishes {speed_up:.1} times sooner (target: at least {LEAST_SPEED_UP})");
    targets.require(speed_up >= LEAST_SPEED_UP, format!("deep prefetch finishes {LEAST_SPEED_UP} times sooner"));
    for (Way { label, .. }, calls) in WAYS.iter().zip(walked).filter_map(|(way, own)| Some((way, own.second_calls?))) {
        println!("a second client {label} makes {calls} far calls (target: 0)");
        targets.require(calls == 0, format!("a second client {label} makes no far call"));
    }
}

fn judge_prediction(way: &Way, walked: &Walked, prediction: &Point, targets: &mut Targets) -> Result<()> {
    let predicted = |name, measure| prediction.get(name, measure).map(|own| own.mean).ok_or("the plan lacks a walk");
    let (seconds, calls) = (predicted(way.clients, Measure::ElapsedSeconds)?, predicted(way.far_part, Measure::Calls)?);
    let error = |predicted: f64, real: f64| 100.0 * (predicted - real) / real;
    let (of_time, of_calls) = (error(seconds, walked.seconds), error(calls, walked.counts.calls as f64));
    println!("{:>20} {seconds:>9.2} s ({of_time:+.1}%) {calls:>6} far calls ({of_calls:+.1}%)", way.label);
    let is_close = of_time.abs() <= MOST_ERROR_PERCENT && of_calls.abs() <= MOST_ERROR_PERCENT;
    targets.require(is_close, format!("the prediction for the walk {} is within {MOST_ERROR_PERCENT}%", way.label));
    Ok(())
}
