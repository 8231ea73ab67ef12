//! An idempotency key holds for its token by whichever way a call comes: natively or by HTTP, through any relay.

use flecc::ErrorKind;
use flecc::blocking::Map;
use flecc_tests::{Direction, eventually};
use serde::Serialize;

use crate::support::*;

fn configuration() -> String {
    let token = |name| format!("tokens.{name} = {{ secret = '{}', rights = 'admin' }}\n", secret(name));
    format!("{SHORT}{}", ["root", "relay", "till"].map(token).concat())
}

fn stock_of(node: &Node, token: &str) -> Map<i64, i64> {
    view(&node.connect(token).unwrap(), "stock").open_map().unwrap()
}

#[test]
fn an_unknown_outcome_is_settled_by_another_way_after_a_restart() {
    let mut root = Node::root(&configuration());
    let (relay, sibling) = (root.relay(), root.relay());
    let call = |view: &Map<i64, i64>| view.call_idempotent::<i64>("add", 1, 5, "order 7");
    let first = stock_of(&relay, "till");
    relay.front.stall(Direction::ToClient);
    assert_eq!(call(&first.with_timeout(BRIEF)).unwrap_err().kind(), ErrorKind::OutcomeUnknown);
    eventually("it has run", || root.http().get(&stock(1)).status == 200);
    drop(relay);
    root.restart();

    for node in [&root, &sibling] {
        assert_eq!(retried(|| call(&stock_of(node, "till"))), 5);
    }
    assert_eq!(call(&stock_of(&sibling, "root")), Ok(10), "another token has keys of its own");
    assert_eq!(call(&stock_of(&root, "root")), Ok(10));
}

#[test]
fn native_and_http_calls_share_their_keys() {
    #[derive(Serialize)]
    struct Unsorted {
        by: i64,
        author: &'static str,
    }
    let root = Node::root(&configuration());
    root.client().define("shop", shop().operation("raise", "item = (item ?? 0) + args.by; item")).unwrap();
    let relay = root.relay();
    let native =
        |key| stock_of(&relay, "till").call_idempotent::<i64>("raise", 1, Unsorted { by: 5, author: "ann" }, key);
    let http = |key| {
        let body = r#"{"scope": {"stock": {"values": [1]}}, "arguments": {"by":5,"author":"ann"}}"#;
        let reply = root.bearer("till").with("Idempotency-Key", key).post(&format!("{SHOP}/operations/raise"), body);
        reply.expect(200)["result"].as_i64().unwrap()
    };
    assert_eq!((native("a").unwrap(), http("a")), (5, 5));
    assert_eq!((http("b"), native("b").unwrap()), (10, 10));
}
