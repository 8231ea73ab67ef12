use flecc_simulator::simulation::{FIRST_NEAR_SEED, FIRST_PARTING_SEED, run, run_all};

#[test]
fn fixed_seeds_keep_every_promise_and_reach_every_milestone() {
    let [direct, near] = [0..500, FIRST_NEAR_SEED..FIRST_NEAR_SEED + 200]
        .map(|seeds| run_all(seeds).unwrap_or_else(|failure| panic!("{failure}")).missed());
    assert_eq!(direct.into_iter().filter(|milestone| near.contains(milestone)).collect::<Vec<_>>(), []);
}

#[test]
fn a_seed_replays_step_for_step() {
    for seed in (0..10).chain(FIRST_NEAR_SEED..FIRST_NEAR_SEED + 5) {
        let traced = run(seed, true);
        assert!(traced.trace.len() > 100);
        assert_eq!(traced, run(seed, true));
        let plain = run(seed, false);
        assert_eq!((plain.commits, plain.milestones), (traced.commits, traced.milestones));
    }
}

#[test]
fn a_durable_write_whose_outcome_the_store_cannot_tell_is_handed_back() {
    run_all(1_000_008_934..1_000_008_935).unwrap_or_else(|failure| panic!("{failure}"));
}

#[test]
fn a_gather_need_not_reach_a_view_whose_lease_lapses_as_it_arrives() {
    run_all(94_250..94_251).unwrap_or_else(|failure| panic!("{failure}"));
}

#[test]
fn a_call_that_has_timed_out_may_take_effect_after_the_faults_end() {
    run_all(18_415..18_416).unwrap_or_else(|failure| panic!("{failure}"));
}

#[test]
fn a_push_that_the_root_has_refused_does_not_land_later_through_a_relay() {
    // In the last, the root's store has failed, and cannot record the refusal.
    for seed in [FIRST_NEAR_SEED + 21_403, FIRST_PARTING_SEED + 958, FIRST_PARTING_SEED + 1_169] {
        run_all(seed..seed + 1).unwrap_or_else(|failure| panic!("{failure}"));
    }
}

#[test]
fn a_pull_does_not_make_up_for_a_static_0_that_is_broken() {
    run_all(FIRST_PARTING_SEED + 99_191..FIRST_PARTING_SEED + 99_192).unwrap_or_else(|failure| panic!("{failure}"));
}

#[test]
fn a_grant_on_what_was_evicted_while_it_was_on_its_way_goes_back() {
    run_all(FIRST_NEAR_SEED + 90_566..FIRST_NEAR_SEED + 90_567).unwrap_or_else(|failure| panic!("{failure}"));
}

#[test]
fn connections_that_part_break_no_promise() {
    assert!(run(FIRST_PARTING_SEED, true).trace.iter().any(|step| step.contains("the node is stopping")));
    run_all(FIRST_PARTING_SEED..FIRST_PARTING_SEED + 100).unwrap_or_else(|failure| panic!("{failure}"));
}
