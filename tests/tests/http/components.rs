//! Declarations, views' settings and the conflict matrices.

use flecc::Commit;
use serde_json::{Value, json};

use crate::support::*;

fn id(view: &str) -> &str {
    view.rsplit('/').next().unwrap()
}

#[test]
fn a_declaration_is_safe_to_repeat_and_can_grow_but_not_shrink() {
    let shop = Shop::new();
    let mut declared = shop.put(SHOP, declaration()).expect(200);
    assert_eq!(shop.get(SHOP).expect(200), declared);
    assert_eq!(declared["properties"]["stock"], json!({"key": "integer", "merge": "reject"}));
    shop.put(&stock(1), 1).expect(200);
    for name in ["a", "b", "c"] {
        declared["properties"][name] = json!({"key": "string"});
        shop.put(SHOP, &declared).expect(200);
        shop.put(&format!("{SHOP}/items/{name}/x"), 1).expect(200);
    }
    shop.put(SHOP, declaration()).problem(400, "invalid_input");
    shop.get("/v1/components/other").problem(404, "unknown_component");
}

#[test]
fn links_are_declared_checked_and_replaced() {
    let shop = Shop::new();
    let with = |link: Value| {
        let mut declared = declaration();
        declared["links"] = json!([link]);
        declared
    };
    let link = json!({"property": "stock", "field": "about.notes", "target": "notes"});
    assert_eq!(shop.put(SHOP, with(link.clone())).expect(200)["links"], json!([link]));
    for bad in [
        json!({"property": "stock", "field": "next", "target": "nowhere"}),
        json!({"property": "stock", "field": "", "target": "stock"}),
        json!({"property": "stock", "field": "next"}),
        json!(["stock", "next", "stock"]),
    ] {
        shop.put(SHOP, with(bad)).problem(400, "invalid_input");
    }
    assert_eq!(shop.get(SHOP).expect(200)["links"], json!([link]));
    shop.put(SHOP, declaration()).expect(200);
    assert_eq!(shop.get(SHOP).expect(200).get("links"), None);
}

#[test]
fn conflicts_list_hosted_and_native_views_but_not_the_servers_own() {
    let shop = Shop::new();
    let mut declared = declaration();
    declared["static_conflicts"] = json!([["auditor", "low", 1]]);
    shop.put(SHOP, declared).expect(200);
    shop.put(&stock(1), 1).expect(200);
    let open = |name, properties| shop.view_with("weak", json!({"name": name, "properties": properties}));
    let low = open("low", json!({"stock": {"max": 9}}));
    let high = open("high", json!({"stock": {"min": 10}}));
    let auditor = open("auditor", json!({"notes": "all"}));
    let _native = native(&shop.site.remote(), Commit::Durable);
    let conflicts = |query: &str| shop.get(&format!("{SHOP}/conflicts{query}")).expect(200);

    let all = conflicts("");
    assert_eq!(all["views"].as_array().unwrap()[..3], [id(&low), id(&high), id(&auditor)]);
    assert_eq!(all["static"], json!([[0, -1, 1, -1], [-1, 0, -1, -1], [1, -1, 0, -1], [-1, -1, -1, 0]]));
    assert_eq!(all["effective"], json!([[0, 0, 1, 1], [0, 0, 0, 1], [1, 0, 0, 0], [1, 1, 0, 0]]));
    assert_eq!(conflicts("?name=high")["views"], json!([id(&high)]));
    assert_eq!(conflicts("?property=notes")["names"], json!(["auditor"]));
    assert_eq!(conflicts(&format!("?with={}", id(&auditor)))["names"], json!(["low", "auditor"]));
    let first = conflicts("?limit=3");
    let second = conflicts(&format!("?limit=3&after={}", first["next"]));
    assert_eq!((&second["views"], &second["next"]), (&json!([all["views"][3]]), &Value::Null));

    shop.delete(&low).expect(204);
    assert_eq!(conflicts("")["views"][0], id(&high));
}

#[test]
fn a_patch_changes_what_it_names_or_else_nothing() {
    let shop = Shop::new();
    let view = shop.view_with("weak", json!({"variables": {"a": 1, "b": "x"}, "triggers": {"push": "a > 5"}}));
    let change =
        json!({"mode": "strong", "properties": {"stock": {"min": 1, "max": 9}}, "variables": {"b": null, "c": true}});
    let changed = shop.patch(&view, change).expect(200);
    assert_eq!((&changed["mode"], &changed["properties"]), (&json!("strong"), &json!({"stock": {"min": 1, "max": 9}})));
    assert_eq!((&changed["variables"], &changed["triggers"]), (&json!({"a": 1, "c": true}), &json!({"push": "a > 5"})));

    shop.patch(&view, json!({"mode": "weak", "variables": {"a": 2}, "triggers": {"pull": "nope"}}))
        .problem(400, "script");
    assert_eq!(shop.get(&view).expect(200), changed);
    shop.delete(&view).expect(204);
    shop.get(&view).problem(404, "unknown_view");
}

#[test]
fn every_operation_in_the_openapi_document_is_routed_and_every_reference_resolves() {
    let shop = Shop::new();
    let reply = shop.get("/v1/openapi.json");
    let document = reply.expect(200);
    let paths = document["paths"].as_object().unwrap();
    assert!(paths.contains_key("/v1/sections/{id}/commit"));
    for (path, operations) in paths {
        let refusal = shop.send("TRACE", &path.replace(['{', '}'], ""), "");
        refusal.problem(405, "method_not_allowed");
        let mut routed: Vec<_> = refusal.header("allow").unwrap().split(", ").map(str::to_lowercase).collect();
        routed.sort();
        assert!(routed.iter().eq(operations.as_object().unwrap().keys()), "{path}");
    }
    for reference in reply.text.split("\"$ref\": \"#").skip(1).map(|rest| rest.split('"').next().unwrap()) {
        assert!(document.pointer(reference).is_some(), "{reference}");
    }
    shop.get("/v1/nothing").problem(404, "unknown_route");
}
