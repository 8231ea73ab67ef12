//! What a server will not hold, and for how long.

use flecc_tests::eventually;
use serde_json::json;

use crate::support::*;

#[test]
fn a_body_or_value_past_a_limit_is_a_413() {
    let shop = Shop::configured(|settings, _| {
        (settings.limits.request_bytes, settings.limits.value_bytes, settings.limits.json_depth) = (4000, 1000, 3);
    });
    let view = shop.view("strong");
    shop.with("Content-Length", "4001").post(&format!("{view}/push"), "").problem(413, "limit_exceeded");
    for value in [json!("x".repeat(999)), json!([[[[]]]])] {
        shop.put(&stock(1), &value).problem(413, "limit_exceeded");
        shop.push(&view, &[set(1, value)]).problem(413, "limit_exceeded");
    }
    (0..5).for_each(|key| _ = shop.put(&stock(key), json!("x".repeat(998))).expect(200));
    shop.post(&format!("{view}/sections"), json!({"access": "write"})).problem(413, "limit_exceeded");
    shop.section(&view, json!({"access": "write", "cursor": shop.pull(&view, json!({}))["cursor"]}));
}

#[test]
fn extreme_nesting_anywhere_in_a_body_is_refused() {
    let (shop, deep) = (Shop::new(), "[".repeat(200_000) + &"]".repeat(200_000));
    let view = shop.view("weak");
    shop.put(&stock(1), &deep).problem(413, "limit_exceeded");
    let push = format!(r#"{{"changes": [{{"property": "stock", "key": 1, "value": {deep}}}]}}"#);
    shop.post(&format!("{view}/push"), push).problem(413, "limit_exceeded");
    for field in ["properties", "variables"] {
        shop.patch(&view, format!(r#"{{"{field}": {{"stock": {deep}}}}}"#)).problem(400, "invalid_input");
    }
}

#[test]
fn views_and_sections_past_the_limit_are_a_429_until_one_ends() {
    let shop = Shop::configured(|_, server| server.api.max_views = 2);
    let (first, second) = (shop.view("strong"), shop.view("strong"));
    shop.post(&format!("{SHOP}/views"), json!({"name": "n", "mode": "weak", "properties": {}}))
        .problem(429, "overloaded");
    let sections = [1, 2].map(|key| shop.section(&first, on_key("read", key)).0);
    shop.post(&format!("{first}/sections"), on_key("read", 3)).problem(429, "overloaded");
    shop.commit(&sections[0], &[]).expect(200);
    shop.delete(&second).expect(204);
    shop.section(&shop.view("strong"), on_key("read", 3));
}

#[test]
fn requests_past_the_limit_on_waiting_are_a_429_but_a_commit_gets_through() {
    let shop = Shop::configured(|_, server| server.api.max_waiting_requests = 2);
    let views = ["strong"; 3].map(|mode| shop.view(mode));
    let (section, _) = shop.section(&views[0], on_key("write", 1));
    let waits = [1, 2].map(|index| shop.start("POST", &format!("{}/sections", views[index]), on_key("read", 1)));
    shop.await_waiting_views(2);
    let refusal = shop.get(&stock(1));
    refusal.problem(429, "overloaded");
    assert!(refusal.header("retry-after").is_some());
    shop.commit(&section, &[set(1, 1)]).expect(200);
    assert_eq!(waits.map(|wait| wait.reply().status), [201; 2]);
}

#[test]
fn a_view_expires_when_idle_but_not_while_it_is_listened_to() {
    let shop = Shop::configured(|_, server| server.api.view_idle_timeout = SHORT);
    let events = shop.listen(&shop.view_with("weak", json!({"name": "heard"})));
    let idle = shop.view("weak");
    eventually("the idle view expires", || shop.views().iter().all(|view| view.name.as_str() == "heard"));
    shop.get(&idle).problem(404, "unknown_view");
    assert_eq!(shop.views().len(), 1);
    drop(events);
    eventually("the other expires", || shop.views().is_empty());
}
