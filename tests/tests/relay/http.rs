//! The HTTP API at a relay.

use flecc_tests::{Direction, eventually};
use serde_json::{Value, json};

use crate::support::*;
use crate::wire::Http;

fn open(http: &Http, path: &str, body: Value) -> (String, Value) {
    let answer = http.post(path, body).expect(201);
    (format!("/v1/{}/{}", path.rsplit('/').next().unwrap(), answer["id"].as_str().unwrap()), answer)
}

fn open_view(http: &Http, mode: &str, triggers: Value) -> String {
    let properties = json!({"stock": "all", "tallies": "all"});
    let view = json!({"name": "clerk", "mode": mode, "properties": properties, "triggers": triggers});
    open(http, &format!("{SHOP}/views"), view).0
}

fn open_section(http: &Http) -> (String, Value) {
    let section = json!({"access": "write", "scope": {"stock": {"values": [1]}}});
    open(http, &format!("{}/sections", open_view(http, "strong", json!({}))), section)
}

fn change(property: &str, value: i64) -> Value {
    json!({"changes": [{"property": property, "key": 1, "value": value}]})
}

#[test]
fn items_are_strong_and_have_the_same_tags_everywhere() {
    let [relay, sibling, chained, root] = &family(LONG).map(|node| (node.http(), node));
    relay.0.get(&stock(1)).problem(404, "unknown_item");
    let tag = chained.0.put(&stock(1), 5).header("etag").unwrap().to_owned();
    assert_eq!(relay.0.get(&stock(1)).expect(200)["value"], 5);
    assert_eq!(root.0.get(&stock(1)).header("etag"), Some(&*tag));
    sibling.0.with("If-Match", &tag).put(&stock(1), 6).expect(200);
    chained.0.with("If-Match", &tag).put(&stock(1), 7).problem(412, "precondition_failed");
    assert_eq!(relay.0.get(&stock(1)).expect(200)["value"], 6);
    let calls = relay.1.far_calls();
    assert_eq!(relay.0.get(&stock(1)).expect(200)["value"], 6);
    assert_eq!(relay.1.far_calls(), calls);
    relay.0.delete(&stock(1)).expect(200);
    chained.0.get(&stock(1)).problem(404, "unknown_item");
}

#[test]
fn a_component_is_declared_and_read_through_a_relay_and_unknown_names_leave_nothing() {
    let root = Node::root(LONG);
    let relay = root.relay();
    // More than a relay can have at once.
    for number in 0..1100 {
        relay.http().get(&format!("/v1/components/inn-{number}")).problem(404, "unknown_component");
    }
    let (inn, declaration) = ("/v1/components/inn-0", json!({"properties": {"rooms": {"key": "string"}}}));
    let declared = relay.http().put(inn, &declaration).expect(201);
    relay.http().put(inn, &declaration).expect(200);
    assert_eq!([relay.http().get(inn).expect(200), root.http().get(inn).expect(200)], [declared.clone(), declared]);
    assert_eq!(relay.http().get("/metrics").text.matches("\nflecc_upstream_connected{").count(), 1);
}

#[test]
fn terms_and_limits_follow_those_of_the_root() {
    let [relay, _, chained, root] = &family(&format!("{LONG}limits.value_bytes = 10"));
    for (node, term_ms) in [(root, 600_000), (relay, 300_000), (chained, 150_000)] {
        node.http().put(&stock(2), json!("more than ten bytes")).problem(413, "limit_exceeded");
        let (section, answer) = open_section(&node.http());
        // A relay promises nothing past its own client's lease, which keeps a tenth for drift.
        let most_ms = if term_ms == 600_000 { term_ms } else { term_ms / 10 * 9 };
        assert!((term_ms / 2 + 1..=most_ms).contains(&answer["expires_in_ms"].as_i64().unwrap()), "{answer}");
        node.http().post(&format!("{section}/commit"), change("stock", term_ms)).expect(200);
        assert_eq!(root.http().get(&stock(1)).expect(200)["value"], term_ms);
    }
}

#[test]
fn a_root_that_comes_back_with_another_lease_ends_the_views_that_were_opened_under_the_old() {
    let mut root = Node::root(LONG);
    let relay = root.relay();
    let view = open_view(&relay.http(), "strong", json!({}));
    root.reconfigure("lease = '400s'");
    eventually("the view has ended", || relay.http().get(&view).status == 404);
    assert!((100_001..=180_000).contains(&open_section(&relay.http()).1["expires_in_ms"].as_u64().unwrap()));
}

#[test]
fn a_section_at_a_relay_holds_up_the_root_until_it_commits() {
    let root = Node::root(LONG);
    let relay = root.relay();
    let (section, _) = open_section(&relay.http());
    let read = root.http().start("GET", &stock(1), "");
    eventually("the recall has come down", || relay.views()[0]["recalled"] != json!({}));
    relay.http().post(&format!("{section}/commit"), change("stock", 9)).expect(200);
    assert_eq!(read.reply().expect(200)["value"], 9);
}

#[test]
fn an_event_stream_tells_of_commits_and_gathers_at_the_root() {
    let root = Node::root(LONG);
    let relay = root.relay();
    let (http, gatherer) = (relay.http(), open_view(&root.http(), "weak", json!({"validity": "true"})));
    let view = open_view(&http, "weak", json!({"pull": "unseen > 0"}));
    http.post(&format!("{view}/pull"), "{}").expect(200);
    let mut events = http.listen(&view);
    root.http().put(&stock(2), 4).expect(200);
    assert_eq!(events.expect("changes").data["items"][0]["value"], 4);
    http.patch(&view, json!({"variables": {"pending": 1}})).expect(200);
    let pull = root.http().start("POST", &format!("{gatherer}/pull"), "{}");
    assert_eq!(events.expect("push").data["reason"], "gather");
    http.post(&format!("{view}/push"), change("stock", 3)).expect(200);
    assert_eq!(pull.reply().expect(200)["items"][0]["value"], 3);
}

#[test]
fn an_idempotency_key_holds_by_any_way_and_across_a_restart() {
    let mut nodes = family(LONG);
    let push = |node: &Node, view: &str, amount| {
        node.http().with("Idempotency-Key", "once").post(&format!("{view}/push"), change("tallies", amount))
    };
    let view = open_view(&nodes[2].http(), "weak", json!({}));
    let first = push(&nodes[2], &view, 5).expect(200);
    nodes[2].restart();
    for node in &nodes {
        assert_eq!(push(node, &view, 5).expect(200), first);
        assert_eq!(push(node, &open_view(&node.http(), "weak", json!({})), 5).expect(200), first);
        push(node, &view, 6).problem(422, "idempotency_key_reused");
    }
    assert_eq!(nodes[3].metric("flecc_commits_total"), 1);
}

#[test]
fn a_repeated_commit_is_not_called_lost_while_the_first_attempt_can_still_land() {
    let root = Node::root(LONG);
    let (stalled, other) = (root.relay(), root.relay());
    let commit = format!("{}/commit", open_section(&stalled.http()).0);
    let attempt = |node: &Node| node.http().with("Idempotency-Key", "once").start("POST", &commit, change("stock", 5));
    stalled.far().stall(Direction::ToServer);
    let first = attempt(&stalled);
    let (second, third) = (attempt(&other), attempt(&stalled));
    eventually("the repeat waits", || root.metric("flecc_waiting_requests") == 1);
    stalled.far().resume();
    assert_eq!([first, second, third].map(|own| own.reply().expect(200)["items"][0]["value"].take()), [5; 3]);
    assert_eq!(root.metric("flecc_commits_total"), 1);
}
