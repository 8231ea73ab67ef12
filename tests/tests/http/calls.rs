//! Declaring and calling operations.

use flecc::Commit;
use flecc_tests::ServerProcess;
use serde_json::{Value, json};

use crate::support::*;
use crate::wire::{Http, Reply};

pub fn with_operations() -> Value {
    let mut declared = declaration();
    declared["operations"] = json!({
        "take": {"guard": "item >= args", "effect": "item -= args; item"},
        "echo": {"effect": "args"},
    });
    declared
}

fn shop() -> Shop {
    let shop = Shop::new();
    shop.put(SHOP, with_operations()).expect(200);
    shop
}

/// Calls `take` under `path`, which is the component's or a view's.
pub fn take(http: &Http, path: &str, key: i64, count: impl Into<Value>) -> Reply {
    http.post(
        &format!("{path}/operations/take"),
        json!({"scope": {"stock": {"values": [key]}}, "arguments": count.into()}),
    )
}

#[test]
fn operations_are_declared_read_back_and_removed() {
    let shop = shop();
    assert_eq!(shop.get(SHOP).expect(200)["operations"], with_operations()["operations"]);
    let mut broken = declaration();
    broken["operations"] = json!({"take": {"effect": "item -="}});
    shop.put(SHOP, broken).problem(400, "script");
    take(&shop, SHOP, 1, 1).problem(409, "declined");
    shop.put(SHOP, declaration()).expect(200);
    take(&shop, SHOP, 1, 1).problem(404, "unknown_operation");
}

#[test]
fn a_call_follows_deferred_changes_and_leaves_no_stale_read() {
    let shop = shop();
    let holder = native(&shop.site.remote(), Commit::Deferred);
    holder.insert(1, 10).unwrap();
    for (left, path) in [(8, SHOP.into()), (6, shop.view("weak")), (4, shop.view("strong")), (2, SHOP.into())] {
        let answer = take(&shop, &path, 1, 2).expect(200);
        assert_eq!((&answer["result"], entries(&answer)), (&json!(left), vec![(1, json!(left))]));
        assert_eq!((shop.value(1), holder.get(&1)), (json!(left), Ok(Some(left))));
    }
}

#[test]
fn a_call_waits_for_its_views_open_section() {
    let shop = shop();
    let view = shop.view("strong");
    let (section, _) = shop.section(&view, on_key("write", 1));
    let body = json!({"scope": {"stock": {"values": [1]}}, "arguments": 1});
    let call = shop.start("POST", &format!("{view}/operations/take"), body);
    shop.commit(&section, &[set(1, 5)]).expect(200);
    assert_eq!(call.reply().expect(200)["result"], 4);
}

#[test]
fn a_bad_call_is_a_problem_that_names_its_cause() {
    let shop = shop();
    shop.put(&stock(1), 5).expect(200);
    let narrow = shop.view_with("weak", json!({"properties": {"stock": {"min": 2}}}));
    take(&shop, &narrow, 1, 1).problem(400, "out_of_scope");
    take(&shop, SHOP, 1, 6).problem(409, "declined");
    take(&shop, "/v1/components/other", 1, 1).problem(404, "unknown_component");
    let deep = (0..130).fold(json!(1), |inner, _| json!([inner]));
    take(&shop, SHOP, 1, deep).problem(413, "limit_exceeded");
    for (body, code) in [
        (json!({}), "invalid_input"),
        (json!({"scope": {"stock": "all"}}), "invalid_input"),
        (json!({"scope": {"stok": "all"}}), "unknown_property"),
        (json!({"scope": {"stock": {"values": ["1"]}}}), "wrong_key_type"),
    ] {
        shop.post(&format!("{SHOP}/operations/take"), body).problem(400, code);
    }
    let echo = json!({"scope": {"stock": "all"}, "arguments": [u64::MAX, null]});
    let echoed = shop.post(&format!("{SHOP}/operations/echo"), echo).expect(200);
    assert_eq!((echoed, shop.value(1)), (json!({"result": [u64::MAX, null], "items": []}), json!(5)));
}

#[test]
fn a_repeated_call_gets_its_first_result_across_sigkill() {
    let mut server = ServerProcess::start(env!("CARGO_BIN_EXE_flecc-test-process"), LONG);
    let http = Http::new(server.url());
    http.put(SHOP, with_operations()).expect(201);
    http.put(&stock(1), 10).expect(200);
    let (once, declined) = (http.with("Idempotency-Key", "once"), http.with("Idempotency-Key", "declined"));
    let first = take(&once, &http.view("weak"), 1, 3).expect(200);
    take(&declined, SHOP, 1, 8).problem(409, "declined");
    server.restart();
    take(&http, SHOP, 1, -5).expect(200);
    for path in [SHOP.into(), http.view("strong")] {
        assert_eq!(take(&once, &path, 1, 3).expect(200), first);
        take(&once, &path, 1, 4).problem(422, "idempotency_key_reused");
        take(&declined, &path, 1, 8).problem(409, "declined");
    }
    assert_eq!(http.value(1), 12);
}
