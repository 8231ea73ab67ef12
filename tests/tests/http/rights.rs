//! What each token may do on each route.

use flecc::PropertySet;
use flecc_http::{Level, Rights, Token};
use serde_json::{Value, json};

use crate::calls::{take, with_operations};
use crate::support::*;
use crate::wire::Http;

fn secret(name: &str) -> String {
    format!("{name}-0123456789abcdefghij")
}

fn bearer(shop: &Shop, name: &str) -> Http {
    shop.with("Authorization", &format!("Bearer {}", secret(name)))
}

fn guarded() -> Shop {
    let [read, write, admin] = [Level::Read, Level::Write, Level::Admin].map(Rights::new);
    let tokens = [
        ("stranger", "other", admin.clone()),
        ("reader", "shop", read),
        ("confined", "shop", write.clone().within(PropertySet::of("stock", 1..=9))),
        ("ill-typed", "shop", write.clone().within(PropertySet::of("stock", ..="z"))),
        ("writer", "shop", write),
        ("admin", "shop", admin),
    ];
    let tokens =
        tokens.map(|(name, component, rights)| Token::new(name, &secret(name)).unwrap().allow(component, rights));
    let shop = Shop::bare(|_, server| server.tokens = tokens.into());
    bearer(&shop, "admin").put(SHOP, declaration()).expect(201);
    shop
}

fn own_part() -> Value {
    json!({"properties": {"stock": {"min": 1, "max": 9}}})
}

#[test]
fn a_call_needs_the_right_to_write_its_scope() {
    let shop = guarded();
    let admin = bearer(&shop, "admin");
    admin.put(SHOP, with_operations()).expect(200);
    [1, 10].into_iter().for_each(|key| _ = admin.put(&stock(key), 5).expect(200));
    for (name, key) in [("stranger", 1), ("reader", 1), ("ill-typed", 1), ("confined", 10)] {
        take(&bearer(&shop, name), SHOP, key, 1).problem(403, "forbidden");
    }
    let reader = bearer(&shop, "reader");
    take(&reader, &reader.view("weak"), 1, 1).problem(403, "forbidden");
    let connect =
        |name| flecc::blocking::Client::builder(&shop.site.server.url()).token(secret(name)).connect().unwrap();
    let refused = native(&connect("reader"), flecc::Commit::Durable).call::<i64>("take", 1, 1);
    assert_eq!(refused.unwrap_err().kind(), flecc::ErrorKind::Forbidden);
    assert_eq!(take(&bearer(&shop, "confined"), SHOP, 1, 1).expect(200)["result"], 4);
    assert_eq!(native(&connect("writer"), flecc::Commit::Durable).call("take", 10, 1), Ok(4));
}

#[test]
fn each_route_of_a_component_needs_its_level() {
    let shop = guarded();
    let view = json!({"name": "n", "mode": "weak", "properties": {}});
    let callers = [
        (*shop).clone(),
        bearer(&shop, "stranger"),
        bearer(&shop, "reader"),
        bearer(&shop, "writer"),
        bearer(&shop, "admin"),
    ];
    for (method, path, body, statuses) in [
        ("PUT", SHOP.into(), declaration(), [401, 403, 403, 403, 200]),
        ("GET", SHOP.into(), Value::Null, [401, 403, 200, 200, 200]),
        ("GET", format!("{SHOP}/conflicts"), Value::Null, [401, 403, 200, 200, 200]),
        ("POST", format!("{SHOP}/views"), view, [401, 403, 201, 201, 201]),
        ("PUT", stock(1), json!(1), [401, 403, 403, 200, 200]),
        ("GET", stock(1), Value::Null, [401, 403, 200, 200, 200]),
        ("DELETE", stock(1), Value::Null, [401, 403, 403, 200, 404]),
    ] {
        assert_eq!(
            callers.each_ref().map(|caller| caller.send(method, &path, &body).status),
            statuses,
            "{method} {path}"
        );
    }
}

#[test]
fn a_reader_can_neither_push_nor_lock_for_writing_nor_hold_up_a_gather() {
    let shop = guarded();
    let (reader, writer) = (bearer(&shop, "reader"), bearer(&shop, "writer"));
    let view = reader.view_with("weak", json!({"variables": {"pending": 5}}));
    reader.push(&view, &[set(1, 1)]).problem(403, "forbidden");
    writer.pull(&writer.view_with("weak", json!({"triggers": {"validity": "true"}})), json!({}));
    reader.patch(&view, json!({"mode": "strong"})).expect(200);
    reader.post(&format!("{view}/sections"), on_key("write", 1)).problem(403, "forbidden");
    let (section, _) = reader.section(&view, on_key("read", 1));
    reader.commit(&section, &[set(1, 1)]).problem(403, "forbidden");
    reader.commit(&section, &[]).expect(200);
}

#[test]
fn ids_and_keys_work_only_with_the_token_that_made_them() {
    let shop = guarded();
    let [owner, admin] = ["writer", "admin"].map(|name| bearer(&shop, name).with("Idempotency-Key", "same"));
    let view = owner.view("strong");
    owner.push(&view, &[add_to_tally(1)]).expect(200);
    let (section, _) = owner.section(&view, on_key("write", 1));
    let of_view = [
        ("GET", ""),
        ("PATCH", ""),
        ("DELETE", ""),
        ("POST", "/pull"),
        ("POST", "/push"),
        ("POST", "/sections"),
        ("GET", "/events"),
    ];
    let of_section = [("POST", "/commit"), ("POST", "/renew"), ("DELETE", "")];
    for (id, routes, code) in [(&view, &of_view[..], "unknown_view"), (&section, &of_section[..], "unknown_section")] {
        for (method, rest) in routes {
            let (path, body) = (format!("{id}{rest}"), json!({"changes": [add_to_tally(1)]}));
            admin.send(method, &path, &body).problem(404, code);
            shop.send(method, &path, &body).problem(401, "unauthorized");
        }
    }
    owner.delete(&section).expect(204);
    admin.push(&admin.view("weak"), &[add_to_tally(1)]).expect(200);
    assert_eq!(admin.tally(), 2);
    assert_eq!(shop.get(&format!("{view}/events?access_token={}", secret("writer"))).status, 200);
}

#[test]
fn a_confined_token_cannot_see_lock_or_change_anything_outside_its_set() {
    let shop = guarded();
    let (confined, admin) = (bearer(&shop, "confined"), bearer(&shop, "admin"));
    admin.push(&admin.view("weak"), &[set(1, 1), set(10, 10)]).expect(200);
    admin.value(10);
    let view = confined.view_with("strong", own_part());
    for reply in [
        confined.get(&stock(10)),
        confined.get(&stock(11)),
        confined.put(&stock(10), 0),
        confined.delete(&stock(10)),
        confined.post(&format!("{SHOP}/views"), json!({"name": "n", "mode": "weak", "properties": {"stock": "all"}})),
        confined.patch(&view, json!({"properties": {"notes": "all"}})),
        confined.push(&view, &[set(10, 0)]),
        bearer(&shop, "ill-typed").get(&stock(10)),
    ] {
        reply.problem(403, "forbidden");
    }
    confined.post(&format!("{view}/sections"), on_key("read", 10)).problem(403, "forbidden");
    assert_eq!(entries(&confined.pull(&view, json!({}))), [(1, json!(1))]);
    assert_eq!(confined.get(&format!("{SHOP}/conflicts")).expect(200)["effective"], json!([[0]]));
}

#[test]
fn a_confined_token_cannot_reach_further_through_the_static_map() {
    let shop = guarded();
    let confined = bearer(&shop, "confined");
    let view = confined.view_with("strong", own_part());
    map_clerk_to_auditor(&shop, 1);
    confined.post(&format!("{view}/sections"), on_key("write", 1)).problem(403, "forbidden");
    confined.push(&view, &[set(1, 1)]).problem(403, "forbidden");
    confined.post(&format!("{view}/pull"), json!({})).problem(403, "forbidden");
    assert_eq!(confined.with("Last-Event-ID", "any").listen(&view).expect("closed").data["reason"], "forbidden");
    confined
        .post(&format!("{SHOP}/views"), json!({"name": "auditor", "mode": "weak", "properties": {}}))
        .problem(403, "forbidden");
}

fn map_clerk_to_auditor(shop: &Shop, entry: i8) {
    let mut declared = declaration();
    declared["static_conflicts"] = json!([["clerk", "auditor", entry]]);
    bearer(shop, "admin").put(SHOP, declared).expect(200);
}

#[test]
fn a_confined_views_waits_do_not_outlive_a_static_map_that_names_it() {
    let shop = guarded();
    let (confined, writer) = (bearer(&shop, "confined"), bearer(&shop, "writer"));
    writer.section(&writer.view_with("strong", json!({"name": "auditor"})), on_key("write", 1));
    let (strong, weak) = (confined.view_with("strong", own_part()), confined.view_with("weak", own_part()));
    let waits = [
        confined.start("POST", &format!("{strong}/sections"), on_key("write", 1)),
        confined.start("POST", &format!("{weak}/push"), json!({"changes": [set(1, 1)]})),
    ];
    shop.await_waiting_views(2);
    map_clerk_to_auditor(&shop, 0);
    waits.into_iter().for_each(|wait| _ = wait.reply().problem(403, "forbidden"));
    writer.get(&stock(1)).expect(404);
}

#[test]
fn no_gather_waits_for_a_confined_view_that_the_static_map_has_come_to_name() {
    let shop = guarded();
    let (confined, writer) = (bearer(&shop, "confined"), bearer(&shop, "writer"));
    let view = confined.view_with("weak", own_part());
    confined.patch(&view, json!({"variables": {"pending": 1}})).expect(200);
    map_clerk_to_auditor(&shop, 1);
    let auditor = writer.view_with("weak", json!({"name": "auditor", "triggers": {"validity": "true"}}));
    assert_eq!(writer.pull(&auditor, json!({}))["unanswered"], 0);
}

#[test]
fn a_confined_views_repeats_get_their_first_answers_although_the_static_map_has_come_to_name_it() {
    let shop = guarded();
    let (admin, confined, mut declared) = (bearer(&shop, "admin"), bearer(&shop, "confined"), with_operations());
    admin.put(SHOP, &declared).expect(200);
    let view = confined.view_with("weak", own_part());
    let push = |key| confined.with("Idempotency-Key", key).push(&view, &[set(1, 5)]);
    let call = |key| take(&confined.with("Idempotency-Key", key), &view, 1, 1);
    let first = [push("push").expect(200), call("call").expect(200)];
    declared["static_conflicts"] = json!([["clerk", "auditor", 0]]);
    admin.put(SHOP, &declared).expect(200);
    assert_eq!([push("push").expect(200), call("call").expect(200)], first);
    push("new push").problem(403, "forbidden");
    call("new call").problem(403, "forbidden");
}
