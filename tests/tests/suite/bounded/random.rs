//! Small views at work on the same items, against a model.

use std::collections::BTreeMap;

use flecc::{Commit, Mode, Prefetch};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;

#[derive(Clone, Debug)]
enum Step {
    Get(i64),
    Set(i64, Option<i64>),
    Range(i64, i64),
    Snapshot,
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        4 => (0..12_i64).prop_map(Step::Get),
        4 => (0..12_i64, prop::option::of(0..12_i64)).prop_map(|(key, value)| Step::Set(key, value)),
        2 => (0..12_i64, 1..6_i64).prop_map(|(first, more)| Step::Range(first, first + more)),
        1 => Just(Step::Snapshot),
    ]
}

proptest! {
    #![proptest_config(Config { cases: 12, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() })]

    /// The views are strong, or else one alone is weak, so each sees every write.
    #[test]
    fn bounded_maps_answer_as_one_plain_map(
        capacity in 2..6_usize,
        is_weak in any::<bool>(),
        steps in prop::collection::vec((0..2_usize, step()), 150),
    ) {
        let site = bank_of([]);
        site.directory.define(BANK, spec().link(ACCOUNTS, "next", ACCOUNTS)).unwrap();
        let open = |kind: Kind| {
            let view = kind(&site.remote()).capacity(capacity).prefetch(Prefetch::depth(2));
            view.open_map::<i64, BTreeMap<String, i64>>().unwrap()
        };
        let views = if is_weak { vec![open(weak)] } else { vec![open(strong), open(deferred)] };
        let mut model = BTreeMap::new();
        for (turn, step) in steps {
            let view = &views[turn % views.len()];
            match step {
                Step::Get(key) => prop_assert_eq!(view.get(&key).unwrap(), model.get(&key).cloned()),
                Step::Set(key, next) => {
                    let value = next.map(|next| BTreeMap::from([("next".to_owned(), next)]));
                    let before = view.update(key, |own| std::mem::replace(own, value.clone())).unwrap();
                    prop_assert_eq!(before, model.remove(&key));
                    model.extend(value.map(|value| (key, value)));
                }
                Step::Range(first, last) => {
                    let expected: Vec<_> = (first..=last).map(|key| model.get(&key).cloned()).collect();
                    prop_assert_eq!(view.get_many(first..=last).unwrap(), expected);
                }
                Step::Snapshot => prop_assert_eq!(&view.snapshot().unwrap(), &model),
            }
        }
        for view in &views {
            view.push().unwrap();
            prop_assert!(in_hand(view) <= capacity);
        }
        prop_assert_eq!(open(strong).snapshot().unwrap(), model);
    }
}

#[test]
fn increments_from_many_threads_through_tiny_views_all_count() {
    let site = bank_of([]);
    std::thread::scope(|threads| {
        for (mode, commit) in
            [(Mode::Strong, Commit::Durable), (Mode::Strong, Commit::Deferred), (Mode::Weak, Commit::Durable)]
        {
            // A weak change is added to the tally, whatever it was made from.
            let view = map(tallies(&site.remote()).mode(mode).commit(commit).capacity(2));
            for stride in [1, 3] {
                let view = view.clone();
                threads.spawn(move || {
                    (0..80).for_each(|turn| _ = view.update(turn * stride % 8, increment).unwrap());
                    view.push().unwrap();
                });
            }
        }
    });
    assert_eq!(entries(&map(tallies(&site.embedded()))), (0..8).map(|key| (key, 60)).collect::<Vec<_>>());
}
