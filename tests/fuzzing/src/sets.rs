//! Property sets from JSON, one to a line, held to their round trips and to the laws of sets.

use std::sync::LazyLock;

use flecc_protocol::message::{ToClient, ToView};
use flecc_protocol::{Address, Bound, Domain, Key, Limits, PropertySet, Schema};

use crate::frames::assert_round_trip;

static SCHEMA: LazyLock<Schema> = LazyLock::new(|| crate::site::spec().schema(&Limits::default()));

/// Parses up to three sets. The laws are promised only for those that a schema accepts.
pub fn property_sets(input: &[u8]) -> usize {
    let lines = input.split(|byte| *byte == b'\n').take(3);
    let mut sets: Vec<PropertySet> = lines.filter_map(|line| serde_json::from_slice(line).ok()).collect();
    sets.iter().for_each(assert_keeps_its_forms);
    sets.retain(|set| SCHEMA.check_set(set).is_ok());
    if let [a, b, ..] = &sets[..] {
        assert_agrees_item_by_item(a, b);
        assert_laws(a, b, &sets[sets.len() - 1]);
    }
    sets.len()
}

fn assert_keeps_its_forms(set: &PropertySet) {
    assert!(!set.to_string().is_empty());
    let (json, makes_sense) = (serde_json::to_string(set), set.iter().all(|(_, domain)| domain.check().is_ok()));
    assert_eq!(json.is_ok(), makes_sense, "{set} as JSON: {json:?}");
    let Ok(json) = json else { return };
    assert_eq!(serde_json::from_str::<PropertySet>(&json).unwrap(), *set, "{json} reads as another set");
    assert_round_trip(&ToClient::View(0, ToView::Recall { recall: 0, scope: set.clone(), keep_read: false }));
}

/// The items on both sides of every bound, which is where sets can differ.
fn landmarks(set: &PropertySet) -> impl Iterator<Item = Address> {
    set.ranges().flat_map(|(name, range)| {
        let before_start = Domain::ends(&(Bound::Start..range.start.clone())).1;
        let keys = [before_start, range.start.key().cloned(), Domain::ends(range).1, range.end.key().cloned()];
        let least = [Key::from(i64::MIN), Key::from("")];
        let addresses = keys.into_iter().flatten().chain(least).map(move |key| Address::new(name, key));
        addresses.filter(|address| SCHEMA.check_address(address).is_ok())
    })
}

fn assert_agrees_item_by_item(a: &PropertySet, b: &PropertySet) {
    let results = [a.union(b), a.intersection(b), a.difference(b)];
    results.iter().for_each(assert_keeps_its_forms);
    for item in landmarks(a).chain(landmarks(b)) {
        let (in_a, in_b) = (a.has(&item), b.has(&item));
        let found = results.each_ref().map(|result| result.has(&item));
        assert_eq!(found, [in_a || in_b, in_a && in_b, in_a && !in_b], "{item} in {a} and {b}");
    }
}

/// Sets with the same items are equal, but for properties that are named with no key.
#[track_caller]
fn assert_same(left: &PropertySet, right: &PropertySet) {
    assert!(left.ranges().eq(right.ranges()), "{left} differs from {right}");
}

fn assert_laws(a: &PropertySet, b: &PropertySet, c: &PropertySet) {
    assert_same(&a.union(b), &b.union(a));
    assert_same(&a.intersection(b), &b.intersection(a));
    assert_same(&a.union(b).union(c), &a.union(&b.union(c)));
    assert_same(&a.difference(b).union(&a.intersection(b)), a);
    assert_same(&a.intersection(&b.union(c)), &a.intersection(b).union(&a.intersection(c)));
    assert_same(&a.difference(&b.union(c)), &a.difference(b).intersection(&a.difference(c)));
    assert_eq!(a.overlaps(b), !a.intersection(b).is_empty(), "whether {a} overlaps {b}");
    assert_eq!(a.covers(b), b.difference(a).is_empty(), "whether {a} covers {b}");
}
