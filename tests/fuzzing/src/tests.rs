//! Runs the targets without the fuzzer.

use crate::{property_sets, replies, requests, seeds};

fn run(target: &str, input: &[u8]) -> usize {
    match target {
        "requests" => requests(input),
        "replies" => replies(input),
        "property_sets" => property_sets(input),
        _ => panic!("there is no target {target}"),
    }
}

#[test]
fn every_seed_is_understood() {
    for (target, seed) in seeds::all() {
        let least = if target == "property_sets" { 1 } else { 3 };
        assert!(run(target, &seed) >= least, "{target} reads too little of {}", seed.escape_ascii());
    }
}

#[test]
fn a_seed_that_is_cut_short_is_read_as_far_as_it_goes() {
    for (target, seed) in seeds::all() {
        let counts: Vec<_> = (0..seed.len()).step_by(23).map(|length| run(target, &seed[..length])).collect();
        assert!(counts.is_sorted(), "{target} reads less of a longer input: {counts:?}");
    }
}
