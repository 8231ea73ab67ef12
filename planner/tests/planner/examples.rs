//! The shipped plans, and the one in the manual.

use std::fs;
use std::path::{Path, PathBuf};

use flecc_planner::Measure::*;
use flecc_planner::{Measure, Plan, Report};

use crate::{assert_near, mean, try_run};

const MANUAL: &str = include_str!("../../../docs/planner.md");

fn folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("plans")
}

fn shipped(name: &str) -> Report {
    Plan::load(&folder().join(name)).unwrap().run(|_, _| {}).unwrap()
}

fn column(report: &Report, name: &str, measure: Measure) -> Vec<f64> {
    report.points.iter().map(|point| mean(point, name, measure)).collect()
}

#[test]
fn cost_falls_until_everything_fits_in_the_cache() {
    let report = shipped("cache.toml");
    let costs = column(&report, "client", LatencyMeanMs);
    assert!(costs[..=10].is_sorted_by(|smaller, larger| smaller > larger), "{costs:?}");
    assert_eq!(costs[10..], [costs[10]; 3]);
    // A read that misses costs 440, and one that hits 40. A durable write costs 440 more.
    assert_near(costs[0], 440.0 + 440.0 / 2.0, 25.0);
    assert_near(costs[10], 40.0 + 440.0 / 2.0, 25.0);
    let hits = column(&report, "cache", HitPercent);
    assert!(hits[0] == 0.0 && hits[10] > 99.0, "{hits:?}");

    let path = folder().join("../../docs/plots/cache.svg");
    let is_current = fs::read_to_string(path).unwrap().replace("\r\n", "\n") == report.to_svg().unwrap();
    assert!(is_current, "run `flecc simulate planner/plans/cache.toml --plot docs/plots/cache.svg`");
}

#[test]
fn deep_prefetch_spares_most_of_a_walks_far_calls() {
    let point = &shipped("walk.toml").points[0];
    assert_eq!(["direct", "plain"].map(|name| mean(point, name, Calls)), [2000.0; 2]);
    assert_eq!(["direct", "relayed"].map(|name| mean(point, name, ElapsedSeconds)), [316.0; 2]);
    assert!(mean(point, "deep", Calls) <= 200.0);
    assert_near(mean(point, "prefetched", ElapsedSeconds), mean(point, "deep", Calls) * 0.158, 1e-6);
}

#[test]
fn a_looser_bound_on_staleness_holds_and_costs_less() {
    let report = shipped("staleness.toml");
    for (stalest, bound) in column(&report, "shops", StalenessMaxMs).into_iter().zip([250, 500, 1000, 2000, 4000]) {
        // The bound counts back from when a section is asked for, which may be a pull before it reads.
        assert!(stalest > 0.0 && stalest <= f64::from(bound) + 82.0, "{stalest} ms under a bound of {bound}");
    }
    let messages = column(&report, "site", Messages);
    assert!(messages.is_sorted_by(|tighter, looser| tighter > looser), "{messages:?}");
}

#[test]
fn deferring_commits_makes_a_session_quicker() {
    let report = shipped("sessions.toml");
    let latencies = column(&report, "agent", LatencyMeanMs);
    assert!(latencies[1] < latencies[0] * 0.7, "{latencies:?}");
    assert_eq!(column(&report, "replayed", Sections), [28.0; 2]);
}

#[test]
fn a_hundredth_of_the_crowd_reads_nothing_stale() {
    Plan::load(&folder().join("crowd.toml")).unwrap();
    let text = fs::read_to_string(folder().join("crowd.toml")).unwrap();
    let point = &try_run(&text.replace("count = 10_000", "count = 100")).unwrap().points[0];
    // 1,000 views read every five seconds for ten.
    assert_near(mean(point, "crowd", Sections), 2000.0, 150.0);
    assert_eq!([Failed, StalePercent].map(|own| mean(point, "crowd", own)), [0.0; 2]);
    assert!(mean(point, "region", Recalls) > 0.0);
}

#[test]
fn the_manual_shows_a_shipped_plan_and_lists_them_all() {
    let shown = MANUAL.split("```toml\n").nth(1).unwrap().split("```").next().unwrap();
    assert_eq!(shown, fs::read_to_string(folder().join("cache.toml")).unwrap());
    for entry in fs::read_dir(folder()).unwrap() {
        let name = entry.unwrap().file_name().into_string().unwrap();
        assert!(!name.ends_with(".toml") || MANUAL.contains(&format!("plans/{name}")), "{name}");
    }
}
