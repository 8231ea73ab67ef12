//! What clients meet when an owner, or the node that forwards for them, goes away.

use std::time::Duration;

use flecc::ErrorKind;
use flecc::blocking::Client;
use flecc_tests::eventually;
use serde_json::json;

use crate::support::*;

#[test]
fn an_http_client_carries_on_after_a_handover_with_its_cursor_and_its_key() {
    let mut cluster = Cluster::start();
    let http = cluster.nodes[1].http();
    let push = |view: &str, key: i64| {
        let group = json!({"changes": [{"property": "flights", "key": key, "value": 1}]}).to_string();
        settled(&http.with("Idempotency-Key", &key.to_string()), &format!("POST {view}/push"), &group)
    };
    let view = open_view(&http, "weak");
    let first = push(&view, 1).json();
    let cursor = json!({"cursor": http.send(&format!("POST {view}/pull"), "").json()["cursor"]}).to_string();
    let section = http.send(&format!("POST {view}/sections"), r#"{"access": "write"}"#).id();
    let (_, mut events) = http.open(&format!("GET {view}/events"), "");

    cluster.nodes[0].stop();
    assert!(next_event(&mut events, "closed")["reason"].is_string());
    assert_eq!(push(&view, 1).json(), first);
    assert_eq!(push(&view, 2).problem(), "404 unknown_view");
    assert_eq!(
        settled(&http, &format!("POST /v1/sections/{section}/commit"), r#"{"changes": []}"#).problem(),
        "410 lease_lost"
    );
    let view = open_view(&http, "weak");
    assert_eq!(push(&view, 2).status, 200);
    let page = http.send(&format!("POST {view}/pull"), &cursor).json();
    assert_eq!((&page["reset"], &page["items"][0]["key"], &page["items"][1]), (&json!(false), &json!(2), &json!(null)));
}

#[test]
fn a_node_that_loses_a_component_ends_its_views_and_keeps_nothing_for_its_return() {
    let mut cluster = Cluster::start_with(Duration::from_secs(3), AIRLINE);
    let (http, other) = (cluster.nodes[0].http(), cluster.nodes[1].http());
    settled(&http, &format!("PUT {FLIGHTS}/7"), "1");
    assert_eq!(settled(&http, &format!("GET {FLIGHTS}/7"), "").json()["value"], 1);
    let view = open_view(&http, "weak");
    let (_, mut events) = http.open(&format!("GET {view}/events"), "");

    cluster.store_links[0].cut();
    assert!(next_event(&mut events, "closed")["reason"].is_string());
    eventually("reads fail", || http.get(&format!("{FLIGHTS}/7")).status == 503);
    assert_eq!(settled(&other, &format!("PUT {FLIGHTS}/7"), "2").status, 200);
    let wider = r#"{"properties": {"flights": {"key": "integer"}, "gates": {"key": "string"}}}"#;
    assert_eq!(settled(&other, "PUT /v1/components/airline", wider).status, 200);

    cluster.store_links[0].resume();
    eventually("the node is back", || http.get("/readyz").status == 200);
    cluster.nodes[1..].iter_mut().for_each(Node::stop);
    assert_eq!(settled(&http, &format!("GET {FLIGHTS}/7"), "").json()["value"], 2);
    assert_eq!(settled(&http, "PUT /v1/components/airline/items/gates/a", "1").status, 200);
    assert_eq!(settled(&http, &format!("GET {view}"), "").problem(), "404 unknown_view");
}

#[test]
fn a_silent_owner_is_given_up_once_another_has_the_component() {
    let mut cluster = Cluster::start_with(Duration::from_secs(3), AIRLINE);
    let [owner, node, _] = &cluster.nodes;
    let flights = node.client("root").map::<i64, i64>("airline", "flights").unwrap();
    flights.insert(1, 1).unwrap();
    owner.back.stall_both();
    let [mut write, mut read] =
        [("PUT", "2"), ("GET", "")].map(|(method, body)| node.http().start(&format!("{method} {FLIGHTS}/1"), body));
    cluster.store_links[0].cut();
    assert_eq!(Reply::read(&mut write).problem(), "503 outcome_unknown");
    let read = Reply::read(&mut read);
    assert!(read.status == 200 || read.problem() == "503 disconnected", "{read:?}");
    eventually("the native client is back", || flights.get(&1) == Ok(Some(1)));
    cluster.store_links[0].resume();
    cluster.nodes[0].restart();
    assert_eq!(settled(&cluster.nodes[0].http(), &format!("GET {FLIGHTS}/1"), "").json()["value"], 1);
}

#[test]
fn a_running_write_section_commits_although_its_forwarder_stops() {
    let mut cluster = Cluster::start();
    let [owner, node, _] = &cluster.nodes;
    let flights = node.client("root").map::<i64, i64>("airline", "flights").unwrap();
    let (_, mut events) = node.http().open(&format!("GET {}/events", open_view(&node.http(), "weak")), "");
    let sale = flights.update(7, |slot| {
        node.served.process.terminate();
        eventually("the grant is recalled", || owner.metric(r#"flecc_recalls_total{component="airline"}"#) == Some(1));
        assert_eq!(node.http().get("/readyz").body, "the node is stopping\n");
        // A section cannot call Flecc on its own thread.
        let builder = Client::builder(&node.url()).token(secret("root"));
        let refusal = std::thread::spawn(|| builder.connect().unwrap_err()).join().unwrap();
        assert!(refusal.kind() == ErrorKind::Disconnected && refusal.to_string().contains("stopping"), "{refusal:?}");
        assert_eq!(next_event(&mut events, "closed")["reason"], "stopping");
        *slot = Some(5);
    });
    sale.unwrap();
    cluster.nodes[1].stop();
    assert_eq!(cluster.nodes[2].http().get(&format!("{FLIGHTS}/7")).json()["value"], 5);
}
