use flecc_simulator::model::{Budget, check, select};

fn failure_of(name: &str, budget: &Budget) -> String {
    check(select(&[name.into()], false).unwrap().remove(0), budget).unwrap_err()
}

#[test]
fn every_state_of_the_small_scenarios_keeps_every_promise() {
    let scenarios = select(&[], false).unwrap();
    assert!(!scenarios.is_empty());
    for scenario in scenarios {
        println!("{}", check(scenario, &Budget::default()).unwrap_or_else(|failure| panic!("{failure}")));
    }
}

#[test]
fn a_search_that_stops_early_fails() {
    let failure = failure_of("expiry", &Budget { transitions: Some(10), ..Budget::default() });
    assert!(failure.contains("stopped unfinished"), "{failure}");
}

#[test]
fn a_search_that_misses_a_milestone_fails() {
    let failure = failure_of("expiry", &Budget { ticks: Some(0), ..Budget::default() });
    assert!(failure.contains("never happens that a lease lapses"), "{failure}");
}
