//! Malformed input.

use serde_json::{Value, json};

use crate::support::*;
use crate::wire::Reply;

#[track_caller]
fn assert_names(reply: Reply, code: &str, field: &str) {
    let problem = reply.problem(400, code);
    assert!(problem["detail"].as_str().unwrap().contains(field), "{problem} does not name {field}");
}

fn overlaid(mut body: Value, field: &str, value: Value) -> Value {
    body[field] = value;
    body
}

#[test]
fn a_bad_view_names_the_field() {
    let shop = Shop::new();
    let open = |body| shop.post(&format!("{SHOP}/views"), body);
    for (field, value, code, named) in [
        ("mode", json!("firm"), "invalid_input", "mode"),
        ("name", json!(7), "invalid_input", "name"),
        ("name", json!(""), "invalid_input", "name"),
        ("name", json!("flecc:items"), "invalid_input", "name"),
        ("trigers", json!({}), "invalid_input", "trigers"),
        ("properties", json!({"stock": {"mim": 1}}), "invalid_input", "properties.stock"),
        ("properties", json!({"stock": {"min": 9, "max": 1}}), "invalid_input", "stock"),
        ("properties", json!({"stock": {"values": ["7"]}}), "wrong_key_type", "stock"),
        ("properties", json!({"stok": "all"}), "unknown_property", "stok"),
        ("triggers", json!({"pull": "t >"}), "script", "pull"),
        ("triggers", json!(["true", "true", "true"]), "invalid_input", "triggers"),
        ("variables", json!({"list": []}), "invalid_input", "variables.list"),
        ("variables", json!({"t": 1}), "invalid_input", "variables.t"),
        ("variables", json!({"pending": -1}), "invalid_input", "variables.pending"),
    ] {
        assert_names(open(overlaid(json!({"name": "n", "mode": "weak", "properties": {}}), field, value)), code, named);
    }
    assert_names(open(json!({"name": "n", "mode": "weak"})), "invalid_input", "properties");
    assert_eq!(shop.views(), []);
}

#[test]
fn a_bad_change_names_its_place_and_commits_nothing() {
    let shop = Shop::new();
    let view = shop.view_with("weak", json!({"properties": {"stock": {"max": 9}}}));
    for (field, value, code, named) in [
        ("key", json!(1.5), "invalid_input", "changes[1].key"),
        ("key", json!(u64::MAX), "invalid_input", "changes[1].key"),
        ("key", json!("2"), "wrong_key_type", "changes[1]"),
        ("key", json!(10), "out_of_scope", "stock[10]"),
        ("key", json!(1), "invalid_input", "stock[1] twice"),
        ("property", json!("stok"), "unknown_property", "changes[1]"),
        ("deleted", json!(true), "invalid_input", "changes[1]"),
        ("version", json!(1), "invalid_input", "changes[1].version"),
        ("base", json!({"version": -1, "value": 1}), "invalid_input", "changes[1].base.version"),
        ("base", json!({"version": 1}), "invalid_input", "changes[1].base"),
    ] {
        assert_names(shop.push(&view, &[set(1, 1), overlaid(set(2, 2), field, value)]), code, named);
    }
    assert_names(shop.push(&view, &[json!({"property": "stock", "key": 1})]), "invalid_input", "value");
    assert_eq!(shop.site.directory.statistics().commits, 0);
}

#[test]
fn other_bad_requests_name_the_cause() {
    let shop = Shop::new();
    let view = shop.view("strong");
    let (sections, pull) = (format!("{view}/sections"), format!("{view}/pull"));
    let declare = |field, value| shop.put(SHOP, overlaid(declaration(), field, value));
    for (reply, code, named) in [
        (shop.post(&sections, "{}"), "invalid_input", "access"),
        (shop.post(&sections, overlaid(on_key("read", 1), "wait_ms", json!(-1))), "invalid_input", "wait_ms"),
        (shop.post(&sections, json!({"access": "read", "scope": {"stok": "all"}})), "unknown_property", "scope"),
        (shop.post(&pull, json!({"cursor": 5})), "invalid_input", "cursor"),
        (shop.post(&pull, "[]"), "invalid_input", "an object"),
        (shop.post(&pull, "{} {}"), "invalid_input", "trailing"),
        (shop.patch(&view, json!({"name": "other"})), "invalid_input", "name"),
        (shop.put(&stock(1), "{"), "invalid_input", "not JSON"),
        (shop.get(&format!("{SHOP}/items/stock/seven")), "wrong_key_type", "seven"),
        (shop.get(&format!("{SHOP}/items/stok/1")), "unknown_property", "stok"),
        (shop.get(&format!("{SHOP}/conflicts?limit=0")), "invalid_input", "limit"),
        (shop.get(&format!("{SHOP}/conflicts?after=x")), "invalid_input", "after"),
        (declare("properties", json!({"p": {"key": "float"}})), "invalid_input", "properties.p.key"),
        (declare("static_conflicts", json!([["a", "b", 2]])), "invalid_input", "static_conflicts[0]"),
        (declare("static_conflicts", json!([["a", "b", 1], ["b", "a", 0]])), "invalid_input", "static_conflicts[1]"),
    ] {
        assert_names(reply, code, named);
    }
}
