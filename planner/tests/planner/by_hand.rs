//! Plans whose answers can be worked out on paper.

use std::fs;

use flecc_planner::Measure::*;
use flecc_planner::Plan;

use crate::{assert_near, mean, run, try_run};

/// One client, 100 ms from a root whose sync takes 7 ms.
fn direct(settings: &str, workload: &str) -> flecc_planner::Point {
    run(&format!(
        "repetitions = 4\ndata.keys = 10\nroot.storage_time = '7ms'
        [clients.c]\nround_trip = '100ms'\n{settings}\nworkload = {{ {workload} }}"
    ))
}

fn recorded(sequence: &str) -> String {
    format!("pattern = 'recorded', sequence = '{sequence}'")
}

#[test]
fn a_miss_costs_a_round_trip_and_the_first_also_a_sync_of_the_roster() {
    let point = direct("", &recorded("r1 r2 r1 r2"));
    assert_eq!(mean(&point, "c", LatencyMeanMs), (107.0 + 100.0) / 4.0);
    assert_eq!([LatencyP50Ms, LatencyP99Ms].map(|own| mean(&point, "c", own)), [0.0, 107.0]);
    assert_eq!([HitPercent, Calls, Messages, Sections].map(|own| mean(&point, "c", own)), [50.0, 2.0, 4.0, 4.0]);
    assert_eq!(point.get("c", LatencyMeanMs).unwrap().margin, Some(0.0));
}

#[test]
fn a_durable_write_on_a_held_grant_costs_a_round_trip_and_a_sync_and_a_deferred_one_nothing() {
    let workload = recorded("w1 w1 w1 w1") + ", warm_up = 1";
    let durable = direct("", &workload);
    assert_eq!([LatencyMeanMs, Calls, HitPercent].map(|own| mean(&durable, "c", own)), [107.0, 3.0, 100.0]);
    let deferred = direct("commit = 'deferred'", &workload);
    assert_eq!([LatencyMeanMs, Messages, Unstored].map(|own| mean(&deferred, "c", own)), [0.0, 0.0, 3.0]);
}

#[test]
fn a_push_trigger_decides_how_long_writes_stay_unstored() {
    // Pairs of writes a second apart leave together, and take 50 ms to arrive and 7 to be stored.
    let workload = recorded("w1 w1 w2 w2 w3") + ", think_time = '1s', steady = true";
    let point = direct("mode = 'weak'\ntriggers.push = 'pending >= 2'", &workload);
    assert_eq!([StoredAfterMs, Unstored, Rejected].map(|own| mean(&point, "c", own)), [557.0, 1.0, 0.0]);
}

#[test]
fn a_cycle_one_longer_than_the_capacity_never_hits() {
    let workload = recorded("r0 r1 r2 r3") + ", warm_up = 4, sections = 40";
    assert_eq!(mean(&direct("capacity = 3", &workload), "c", HitPercent), 0.0);
    assert_eq!(mean(&direct("capacity = 4", &workload), "c", HitPercent), 100.0);
}

#[test]
fn each_pattern_hits_as_often_as_its_chances_say() {
    let hits = |settings, pattern| mean(&direct(settings, &format!("{pattern}, sections = 600")), "c", HitPercent);
    assert_near(hits("capacity = 3", "pattern = 'uniform'"), 30.0, 3.5);
    // With room for one item, a hit is the same key twice running.
    let weights = (1..=10).map(|rank| 1.0 / f64::from(rank * rank));
    let twice = weights.clone().map(|weight| weight * weight).sum::<f64>() / weights.sum::<f64>().powi(2);
    assert_near(hits("capacity = 1", "pattern = 'zipf', exponent = 2"), 100.0 * twice, 3.5);
    assert_near(hits("capacity = 1", "pattern = 'recent', repeats = 0.7, window = 1"), 70.0 + 30.0 / 10.0, 3.5);
}

#[test]
fn renewals_are_counted_apart_three_to_a_lease() {
    let point = run("duration = '30500ms'\ndata.keys = 1\nroot.lease = '3s'
        clients.c = { round_trip = '0ms', views = 3, workload.sections = 0 }");
    assert_eq!([Renewals, Messages].map(|own| mean(&point, "c", own)), [30.0 * 2.0, 0.0]);
}

#[test]
fn a_miss_pays_for_every_link_of_a_chain_and_a_neighbour_only_for_its_own() {
    let point = run("data.keys = 10
        relays.region = { round_trip = '100ms' }
        relays.site = { upstream = 'region', round_trip = '20ms' }
        [clients.first]
        upstream = 'site'\nround_trip = '3ms'\ncapacity = 5\nworkload = { pattern = 'recorded', sequence = 'r1 r2' }
        [clients.second]
        upstream = 'site'\nround_trip = '3ms'\ncapacity = 5
        workload = { pattern = 'recorded', sequence = 'r1 r2', delay = '1s' }");
    assert_eq!(["first", "second"].map(|name| mean(&point, name, LatencyMeanMs)), [123.0, 3.0]);
    assert_eq!(["site", "region"].map(|name| mean(&point, name, HitPercent)), [50.0, 0.0]);
    assert_eq!(["site", "region"].map(|name| mean(&point, name, Calls)), [2.0, 2.0]);
    assert_eq!(mean(&point, "second", ElapsedSeconds), 0.006);
}

#[test]
fn a_write_sends_one_recall_to_each_relay_however_many_read_behind_it() {
    let point = run("repetitions = 1\ndata.keys = 1
        relays.site = { count = 2, round_trip = '100ms' }
        clients.readers = { upstream = 'site', count = 20, views = 5, round_trip = '10ms', workload.sections = 1 }
        clients.writer = { round_trip = '2ms', workload = { writes = 1, sections = 1, delay = '1s' } }");
    assert_eq!(["site", "readers"].map(|name| mean(&point, name, Recalls)), [2.0, 100.0]);
    assert_eq!(mean(&point, "writer", LatencyMeanMs), 2.0 + 100.0 + 10.0 + 2.0);
}

/// A writer commits at 1.5 s, and a reader reads each second for four.
fn reader_of_one_write(settings: &str) -> flecc_planner::Point {
    run(&format!(
        "data.keys = 1
        clients.writer = {{ round_trip = '0ms', mode = 'weak', triggers.push = 'true', workload = {{ writes = 1, sections = 1, delay = '1500ms' }} }}
        [clients.reader]\nround_trip = '0ms'\n{settings}\nworkload = {{ sections = 4, think_time = '1s', steady = true }}"
    ))
}

#[test]
fn staleness_runs_from_the_commit_that_replaced_the_value() {
    let point = reader_of_one_write("mode = 'weak'");
    let figures = [StalePercent, StalenessMeanMs, StalenessMaxMs].map(|own| mean(&point, "reader", own));
    assert_eq!(figures, [75.0, (500.0 + 1500.0 + 2500.0) / 4.0, 2500.0]);
}

#[test]
fn strong_mode_a_tight_bound_and_a_pull_trigger_each_leave_no_read_stale() {
    for settings in ["", "mode = 'weak'\nmax_staleness = '400ms'", "mode = 'weak'\ntriggers.pull = 'unseen > 0'"] {
        assert_eq!(mean(&reader_of_one_write(settings), "reader", StalePercent), 0.0, "{settings}");
    }
}

#[test]
fn prefetch_along_a_recorded_ring_misses_once_for_each_stretch() {
    let folder = tempfile::tempdir().unwrap();
    let ring: String = (0..12).map(|key| format!("{key}, {} # onward\r\n", (key + 1) % 12)).collect();
    fs::write(folder.path().join("ring.txt"), format!("\u{feff}{ring}")).unwrap();
    let text = "data = { keys = 12, links_file = 'ring.txt' }
        clients.c = { round_trip = '10ms', capacity = 100, workload.pattern = 'walk' }
        sweep = { setting = 'clients.c.prefetch.depth', values = [0, 1, 2, 3, 11] }";
    let report = Plan::parse(text, folder.path()).unwrap().run(|_, _| {}).unwrap();
    let calls: Vec<_> = report.points.iter().map(|point| mean(point, "c", Calls)).collect();
    assert_eq!(calls, [12.0, 6.0, 4.0, 3.0, 1.0]);
}

#[test]
fn values_have_the_size_given_and_links_keep_within_reach() {
    let text = "data = { keys = 100, value_bytes = 500, links = 4, link_reach = 3 }
        clients.c = { round_trip = '1ms', capacity = 1, workload = { pattern = 'recorded', sequence = 'r1' } }";
    for (key, value) in Plan::parse(text, ".".as_ref()).unwrap().data().unwrap().items() {
        let links = value.decode::<serde_json::Value>().unwrap()["links"].as_array().unwrap().clone();
        assert_eq!((value.as_str().len(), links.len()), (500, 4));
        assert!(links.iter().all(|link| (link.as_u64().unwrap() + 103 - u64::from(key)) % 100 <= 6), "{value}");
    }
    assert!((500.0..700.0).contains(&mean(&run(text), "c", Bytes)));
}

#[test]
fn a_section_that_times_out_and_a_write_that_is_rejected_are_reported() {
    // The holder is so far away that recalling it takes longer than the other will wait.
    let report = try_run(
        "data = { keys = 3, merge = 'reject' }
        clients.holder = { round_trip = '1400ms', workload = { pattern = 'recorded', sequence = 'w0' } }
        [clients.hasty]\nround_trip = '1ms'\ntimeout = '1s'
        workload = { pattern = 'recorded', sequence = 'r0 r1', delay = '5s' }
        [clients.late]\nround_trip = '1ms'\nmode = 'weak'\ntriggers.push = 'true'
        workload = { pattern = 'recorded', sequence = 'w0 r2', think_time = '10s', steady = true }",
    )
    .unwrap();
    let point = &report.points[0];
    assert_eq!([mean(point, "hasty", Failed), mean(point, "late", Rejected)], [1.0, 1.0]);
    let notes = report.notes().join("\n");
    assert!(notes.contains("In `hasty`: timed out waiting for a grant") && notes.contains("In `late`: "), "{notes}");
}
