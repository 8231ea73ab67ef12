//! What HTTP and `flecc import` report is what happened, wherever the link to the root breaks.

use std::thread;

use flecc_tests::{Break, Proxy, wait_for};
use serde_json::{Value, json};

use crate::support::*;
use crate::wire::{Http, Reply};

/// A strong read, which waits for any write that is still on its way by the same relay.
fn exists(http: &Http, path: &str) -> bool {
    wait_for("the relay is back", || Some(http.get(path).status).filter(|status| [200, 404].contains(status))) == 200
}

/// Sends every kind of request that changes something, all at once, on the five keys from `first`.
/// Returns how many failed.
fn check_requests(root: &Node, first: i64, steps: usize, how: Break) -> usize {
    let relay = root.relay();
    let (http, only) = (relay.http(), |key: i64| json!({"stock": {"values": [key]}}));
    let open = |path: &str, body: Value| http.post(path, body).expect(201)["id"].as_str().unwrap().to_owned();
    let view = |mode| {
        let properties = json!({"stock": {"min": first, "max": first + 4}});
        format!(
            "/v1/views/{}",
            open(&format!("{SHOP}/views"), json!({"name": "clerk", "mode": mode, "properties": properties}))
        )
    };
    let (weak, strong, switched) = (view("weak"), view("strong"), view("weak"));
    let change = |key| json!({"changes": [{"property": "stock", "key": key, "value": 1}]});
    root.http().put(&stock(first + 4), 1).expect(200);
    let section = open(&format!("{strong}/sections"), json!({"access": "write", "scope": only(first + 3)}));
    let component = format!("/v1/components/new{first}");

    relay.far().break_after(steps, how);
    let requests = [
        http.start("PUT", &stock(first), 1),
        http.start("POST", &format!("{weak}/push"), change(first + 1)),
        http.start("POST", &format!("{SHOP}/operations/add"), json!({"scope": only(first + 2), "arguments": 1})),
        http.start("POST", &format!("/v1/sections/{section}/commit"), change(first + 3)),
        http.start("DELETE", &stock(first + 4), ""),
        http.start("PATCH", &switched, json!({"mode": "strong", "properties": only(first)})),
        http.start("PUT", &component, json!({"properties": {"n": {"key": "integer"}}})),
    ];
    let replies = requests.map(|request| request.reply());
    relay.far().resume();

    let has = |offset| exists(&http, &stock(first + offset));
    let is_switched = || http.get(&switched).expect(200)["mode"] == "strong";
    let effects = [has(0), has(1), has(2), has(3), !has(4), is_switched(), exists(&root.http(), &component)];
    for (index, (Reply { status, text, .. }, has_happened)) in replies.iter().zip(effects).enumerate() {
        let is_truthful = text.contains(r#""code":"outcome_unknown""#) || has_happened == (*status < 300);
        assert!(is_truthful, "request {index}, with {how:?} after {steps} steps, got {status} {text}");
    }
    replies.iter().filter(|reply| reply.status >= 300).count()
}

#[test]
fn an_http_answer_is_true_to_what_its_request_changed() {
    let root = &Node::root(&format!("{SHORT}recall_deadline = '4s'"));
    let faults = [0, 3, 6, 9].into_iter().flat_map(|steps| [(steps, Break::Silence), (steps, Break::Reset)]);
    let failures: usize = thread::scope(|scope| {
        let start = |((steps, how), first)| scope.spawn(move || check_requests(root, first, steps, how));
        let cases: Vec<_> = faults.zip((0..).step_by(5)).map(start).collect();
        cases.into_iter().map(|case| case.join().unwrap()).sum()
    });
    assert!(failures > 0);
}

#[test]
fn an_imports_exit_code_is_true_to_what_it_committed() {
    let root = &Node::root(LONG);
    let import = |steps: usize| {
        let (proxy, file) = (Proxy::start(root.front.address()), format!("{steps}.jsonl"));
        std::fs::write(root.folder.path().join(&file), json!({"key": steps, "value": 1}).to_string()).unwrap();
        proxy.break_after(steps, Break::Reset);
        let command = format!("import shop stock {file} --server {}", proxy.url());
        let ran = Ran::from(flecc(root.folder.path(), &command).output().unwrap());
        let stored = root.weak().open_map::<i64, i64>().unwrap().get(&(steps as i64)).unwrap();
        let expected = if stored.is_some() { [Some(0), Some(7)] } else { [Some(5), Some(7)] };
        assert!(expected.contains(&ran.code), "after {steps} steps it has stored {stored:?}: {ran:?}");
        ran.code.unwrap()
    };
    let codes: Vec<_> = thread::scope(|scope| {
        let cases: Vec<_> = (0..30).map(|steps| scope.spawn(move || import(steps))).collect();
        cases.into_iter().map(|case| case.join().unwrap()).collect()
    });
    assert!([0, 5, 7].iter().all(|code| codes.contains(code)), "the breaks have missed a step: {codes:?}");
}
