//! What a relay keeps: prefetched items, and no more than its capacity.

use flecc::blocking::Map;
use flecc::{Commit, Prefetch, PropertySet};
use flecc_tests::eventually;
use serde_json::{Value, json};

use crate::support::*;

const PLACES: i64 = 40;

/// A root whose places form a ring.
fn ring() -> Node {
    let root = Node::root(LONG);
    let places: Map<i64, Value> = root.view("places").open_map().unwrap();
    places.insert_many((0..PLACES).map(|key| (key, json!({"next": [(key + 1) % PLACES]})))).unwrap();
    places.close().unwrap();
    root
}

fn walk(places: &Map<i64, Value>) {
    (0..PLACES).for_each(|key| assert_eq!(places.get(&key).unwrap().unwrap()["next"][0], (key + 1) % PLACES));
}

fn bounded(node: &Node) -> Map<i64, Value> {
    node.view("places").capacity(1000).open_map().unwrap()
}

#[test]
fn a_relay_prefetches_to_its_depth_and_a_second_client_makes_no_far_call() {
    let root = ring();
    for (arguments, far_calls) in [("", 40), ("--prefetch-depth 9", 4), ("--prefetch-depth 99 --prefetch-items 19", 2)]
    {
        let relay = root.relay_with("relay", arguments);
        let first = bounded(&relay);
        let before = relay.far_calls();
        walk(&first);
        assert_eq!(relay.far_calls() - before, far_calls, "{arguments}");
        first.close().unwrap();
        walk(&bounded(&relay));
        assert_eq!(relay.far_calls() - before, far_calls, "{arguments}");
    }
}

#[test]
fn a_views_own_prefetch_reaches_through_a_chain() {
    let root = ring();
    let relay = root.relay();
    let chained = relay.relay();
    let client = chained.client();
    let places = view(&client, "places").capacity(1000).prefetch(Prefetch::depth(99)).open_map().unwrap();
    let sent = || [client.statistics().messages_sent, chained.far_calls(), relay.far_calls()];
    let before = sent();
    walk(&places);
    assert_eq!(sent(), before.map(|count| count + 1));
    root.view("places").open_map::<i64, Value>().unwrap().insert(7, json!("closed")).unwrap();
    assert_eq!(places.get(&7).unwrap(), Some(json!("closed")));
}

#[test]
fn a_small_relay_evicts_by_recalling_its_clients_and_loses_no_change() {
    let root = Node::root(LONG);
    let relay = root.relay_with("relay", "--capacity 4");
    let writer = relay.view("stock").commit(Commit::Deferred).capacity(100).open_map::<i64, i64>().unwrap();
    (0..20).for_each(|key| writer.insert(key, key).unwrap());
    eventually("the relay holds only its newest items", || {
        let held: PropertySet = serde_json::from_value(root.views()[0]["exclusive"].clone()).unwrap();
        held == PropertySet::of("stock", 16..=19)
    });
    let stored = root.weak().open_map::<i64, i64>().unwrap().snapshot().unwrap();
    assert!((0..16).all(|key| stored.get(&key) == Some(&key)), "{stored:?}");
    // One section may need more than the capacity.
    assert_eq!(relay.strong().snapshot().unwrap(), (0..20).map(|key| (key, key)).collect());
    (0..20).for_each(|key| assert_eq!(writer.get(&key).unwrap(), Some(key)));
}
