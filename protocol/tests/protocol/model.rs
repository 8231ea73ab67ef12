//! Random property sets, each with its items listed one by one.

use std::collections::BTreeSet;

use flecc_protocol::{Address, Domain, Key, PropertySet};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

pub type Listed = BTreeSet<Address>;

pub fn seeded() -> ProptestConfig {
    ProptestConfig { rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..ProptestConfig::default() }
}

/// The keys that sets are made of: the ends of each type, and neighbours.
fn ends(property: &str) -> Vec<Key> {
    match property {
        "names" => ["", "\0", "a", "a\0", "aa", "b", "\u{ffff}", "\u{10000}"].map(Key::from).into(),
        _ => [i64::MIN, i64::MIN + 1, -1, 0, 1, 2, 5, i64::MAX - 1, i64::MAX].map(Key::from).into(),
    }
}

/// Those keys and the one after each, so that two sets that differ do so on one of these.
pub fn universe() -> Listed {
    let with_next = |key: Key| match &key {
        Key::Integer(number) => [number.saturating_add(1).into(), key],
        Key::String(text) => [format!("{text}\0").into(), key],
    };
    let of = |property| ends(property).into_iter().flat_map(with_next).map(move |key| Address::new(property, key));
    ["flights", "names", "seats"].into_iter().flat_map(of).collect()
}

fn part(property: &'static str) -> impl Strategy<Value = (&'static str, Domain, Listed)> {
    let listed = move |has: &dyn Fn(&Key) -> bool| -> Listed {
        universe().into_iter().filter(|address| &*address.property == property && has(&address.key)).collect()
    };
    let end = || proptest::option::weighted(0.8, select(ends(property)));
    let interval = (end(), end()).prop_map(move |(a, b)| {
        let (min, max) = if b.is_some() && a > b { (b, a) } else { (a, b) };
        let items = listed(&|key| min.iter().all(|min| min <= key) && max.iter().all(|max| key <= max));
        (property, Domain::interval(min, max), items)
    });
    let values = vec(select(ends(property)), 0..4)
        .prop_map(move |keys| (property, Domain::values(&keys), listed(&|key| keys.contains(key))));
    prop_oneof![interval, values]
}

pub fn property_set() -> impl Strategy<Value = (PropertySet, Listed)> {
    vec(select(vec!["flights", "names", "seats"]).prop_flat_map(part), 0..6).prop_map(|parts| {
        parts.into_iter().fold((PropertySet::new(), Listed::new()), |(set, listed), (property, domain, items)| {
            (set.with(property, domain), &listed | &items)
        })
    })
}

/// Sets that only operations make, such as a string interval without a greatest key.
pub fn cut_property_set() -> impl Strategy<Value = PropertySet> {
    (property_set(), property_set()).prop_map(|((a, _), (b, _))| a.difference(&b))
}

pub fn list(set: &PropertySet) -> Listed {
    universe().into_iter().filter(|address| set.contains(&address.property, &address.key)).collect()
}
