//! Strong sections across a root and its relays.

use std::thread;

use flecc::blocking::Map;
use flecc::{ErrorKind, KeyType, PropertySet};

use crate::support::*;

#[test]
fn a_write_anywhere_is_read_everywhere() {
    let nodes = family(LONG);
    let maps = nodes.each_ref().map(Node::strong);
    for (value, writer) in (1..).zip(maps.iter().chain(maps.iter().rev())) {
        writer.insert(1, value).unwrap();
        assert_eq!(maps.each_ref().map(|map| map.get(&1).unwrap()), [Some(value); 4]);
    }
    assert!(maps[2].remove(1).unwrap());
    assert_eq!(maps.each_ref().map(|map| map.get(&1).unwrap()), [None; 4]);
}

#[test]
fn a_deferred_change_anywhere_is_collected_by_a_read_anywhere() {
    let nodes = family(LONG);
    let (writers, readers) = (nodes.each_ref().map(Node::deferred), nodes.each_ref().map(Node::strong));
    let pairs = writers.iter().flat_map(|writer| readers.iter().map(move |reader| (writer, reader)));
    for (value, (writer, reader)) in (1..).zip(pairs) {
        writer.insert(1, value).unwrap();
        assert_eq!(reader.get(&1).unwrap(), Some(value));
    }
}

#[test]
fn concurrent_updates_and_operations_from_all_sides_lose_nothing() {
    let nodes = family(LONG);
    thread::scope(|scope| {
        for map in nodes.iter().flat_map(|node| [node.strong(), node.deferred()]) {
            scope.spawn(move || {
                for _ in 0..15 {
                    map.update(1, |count| *count.get_or_insert(0) += 1).unwrap();
                    let after: i64 = map.call("add", 1, 1000).unwrap();
                    assert!(map.get(&1).unwrap() >= Some(after));
                }
                map.close().unwrap();
            });
        }
    });
    assert_eq!(nodes[2].strong().get(&1).unwrap(), Some(8 * 15 * 1001));
}

#[test]
fn a_write_at_the_root_sends_one_recall_over_the_far_link_for_all_readers() {
    let root = Node::root(LONG);
    let (relay, writer) = (root.relay(), root.strong());
    writer.insert(1, 1).unwrap();
    let readers: Vec<_> = (0..12).map(|_| relay.strong()).collect();
    readers.iter().for_each(|reader| assert_eq!(reader.get(&1).unwrap(), Some(1)));
    let before = root.metric("flecc_recalls_total");
    writer.insert(1, 2).unwrap();
    assert_eq!(root.metric("flecc_recalls_total") - before, 1);
    assert_eq!([relay.metric("flecc_upstream_recalls_total"), relay.metric("flecc_recalls_total")], [1, 12]);
    let calls = relay.far_calls();
    readers.iter().for_each(|reader| assert_eq!(reader.get(&1).unwrap(), Some(2)));
    assert_eq!(relay.far_calls() - calls, 1);
}

#[test]
fn a_view_with_a_1_in_the_static_map_is_sent_to_the_root() {
    let root = Node::root(LONG);
    let error = root.relay().view("stock").name("agent").open_map::<i64, i64>().unwrap_err();
    assert_eq!(error.kind(), ErrorKind::InvalidInput);
    assert!(error.to_string().contains("must connect to the root"), "{error}");
    root.view("stock").name("agent").open_map::<i64, i64>().unwrap();
}

#[test]
fn a_declaration_through_a_chain_can_be_used_there_at_once() {
    let [_relay, _, chained, root] = &family(LONG);
    let (client, held) = (chained.client(), chained.strong());
    held.insert(1, 1).unwrap();
    assert_eq!(client.map::<i64, i64>("inn", "rooms").unwrap_err().kind(), ErrorKind::UnknownComponent);
    for (component, spec) in [("shop", shop()), ("inn", Default::default())] {
        client.define(component, spec.property("rooms", KeyType::Integer)).unwrap();
        client.map::<i64, i64>(component, "rooms").unwrap().insert(7, 2).unwrap();
        assert_eq!(root.client().map::<i64, i64>(component, "rooms").unwrap().get(&7).unwrap(), Some(2));
    }
    let error = client.define("inn", shop()).unwrap_err();
    assert!(error.kind() == ErrorKind::InvalidInput && error.to_string().contains("rooms"), "{error}");
    assert_eq!(held.get(&1).unwrap(), Some(1));
}

#[test]
fn a_relay_lists_its_own_clients_and_is_one_view_at_the_root() {
    let root = Node::root(LONG);
    let relay = root.relay();
    let client = relay.client();
    assert!(client.conflicts("shop").unwrap().names.is_empty());
    assert_eq!(client.conflicts("nowhere").unwrap_err().kind(), ErrorKind::UnknownComponent);
    let open = |name, keys| client.view("shop", PropertySet::of("stock", keys)).name(name).open_map().unwrap();
    let _maps: [Map<i64, i64>; 3] = [open("a", 1..=5), open("b", 5..=9), open("c", 10..=19)];
    let names = |node: &Node| node.views().iter().map(|view| view["name"].to_string()).collect::<String>();
    assert_eq!([names(&relay), names(&root)], [r#""a""b""c""#, r#""flecc:relay""#]);
    assert_eq!(client.conflicts("shop").unwrap().effective[0], [false, true, false]);
    assert_eq!(relay.http().get(&format!("{SHOP}/conflicts")).expect(200)["names"], serde_json::json!(["a", "b", "c"]));
}
