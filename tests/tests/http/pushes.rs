//! Groups of changes with their own bases.

use serde_json::{Value, json};

use crate::support::*;

fn based(mut change: Value, base: &Value) -> Value {
    change["base"] = base.clone();
    change
}

#[test]
fn a_group_with_one_stale_base_is_rejected_whole_with_the_current_items() {
    let shop = Shop::new();
    for (mode, key) in [("weak", 1), ("strong", 3)] {
        let view = shop.view(mode);
        let seen = shop.push(&view, &[set(key, 1)]).expect(200)["items"][0].take();
        shop.push(&view, &[set(key, 2)]).problem(409, "conflict");
        shop.push(&view, &[based(set(key, 2), &seen)]).expect(200);
        let problem = shop.push(&view, &[set(key + 1, 9), based(set(key, 3), &seen)]).problem(409, "conflict");
        assert_eq!(entries(&problem), [(key, json!(2)), (key + 1, Value::Null)]);
        shop.get(&stock(key + 1)).problem(404, "unknown_item");
    }
}

#[test]
fn a_push_answers_with_its_items_as_merged() {
    let shop = Shop::new();
    let view = shop.view("weak");
    let note = |value| json!({"property": "notes", "key": "n", "value": value});
    let seen = shop.push(&view, &[note(json!({"a": 1, "b": 1}))]).expect(200)["items"][0].take();
    shop.push(&view, &[based(note(json!({"a": 2, "b": 1})), &seen)]).expect(200);
    let merged = shop.push(&view, &[based(note(json!({"a": 1, "b": 2})), &seen)]).expect(200);
    assert_eq!(merged["items"][0]["value"], json!({"a": 2, "b": 2}));
    let deletion = json!({"property": "notes", "key": "n", "deleted": true});
    assert_eq!(shop.push(&view, &[based(deletion, &merged["items"][0])]).expect(200)["items"][0]["deleted"], true);
    assert_eq!(shop.push(&view, &[]).expect(200), json!({"items": []}));
}

#[test]
fn a_push_cannot_slip_under_a_strong_section() {
    let shop = Shop::new();
    let (section, _) = shop.section(&shop.view("strong"), on_key("write", 1));
    let push = shop.start("POST", &format!("{}/push", shop.view("weak")), json!({"changes": [set(1, 2)]}));
    shop.await_waiting_views(1);
    shop.commit(&section, &[set(1, 1)]).expect(200);
    assert_eq!(entries(&push.reply().problem(409, "conflict")), [(1, json!(1))]);
}
