use flecc_simulator::simulation::{run, run_all};

#[test]
fn fixed_seeds_keep_every_promise_and_reach_every_milestone() {
    let summary = run_all(0..500).unwrap_or_else(|failure| panic!("{failure}"));
    assert_eq!(summary.missed(), []);
}

#[test]
fn a_seed_replays_step_for_step() {
    for seed in 0..10 {
        let traced = run(seed, true);
        assert!(traced.trace.len() > 100);
        assert_eq!(traced, run(seed, true));
        let plain = run(seed, false);
        assert_eq!((plain.commits, plain.milestones), (traced.commits, traced.milestones));
    }
}

#[test]
fn a_gather_need_not_reach_a_view_whose_lease_lapses_as_it_arrives() {
    run_all(94_250..94_251).unwrap_or_else(|failure| panic!("{failure}"));
}
