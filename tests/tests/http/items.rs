//! One-item requests, each a strong section.

use std::thread;

use flecc::Commit;
use serde_json::json;

use crate::support::*;

#[test]
fn an_item_is_written_read_and_deleted() {
    let shop = Shop::new();
    shop.get(&stock(7)).problem(404, "unknown_item");
    let item = json!({"property": "stock", "key": 7, "value": null, "version": 1});
    assert_eq!(shop.put(&stock(7), "null").expect(200), item);
    assert_eq!(shop.get(&stock(7)).expect(200), item);
    assert_eq!(
        shop.delete(&stock(7)).expect(200),
        json!({"property": "stock", "key": 7, "deleted": true, "version": 2})
    );
    shop.get(&stock(7)).problem(404, "unknown_item");
    shop.delete(&stock(7)).problem(404, "unknown_item");
}

#[test]
fn a_string_key_may_hold_anything_that_a_path_can_escape() {
    let shop = Shop::new();
    for (escaped, key) in [("a%2Fb%20c%25%3F%00", "a/b c%?\0"), ("7", "7"), ("%F0%9F%9B%AB+", "🛫+"), ("%252F", "%2F")]
    {
        assert_eq!(shop.put(&format!("{SHOP}/items/notes/{escaped}"), "{}").expect(200)["key"], key);
    }
    shop.put(&format!("{SHOP}/items/notes/%FF"), "{}").problem(400, "invalid_input");
}

#[test]
fn no_number_is_rounded_on_any_route() {
    let (shop, value) = (Shop::new(), "[123456789012345678901234567890,0.10000000000000000000001,1e-400]");
    let view = shop.view("strong");
    let push = format!(r#"{{"changes": [{{"property": "stock", "key": 9007199254740993, "value": {value}}}]}}"#);
    let replies = [
        shop.post(&format!("{view}/push"), &push),
        shop.post(&format!("{view}/push"), &push),
        shop.post(&format!("{view}/pull"), ""),
        shop.get(&stock(9_007_199_254_740_993)),
        shop.put(&stock(9_007_199_254_740_993), value),
        shop.post(&format!("{view}/sections"), json!({"access": "read"})),
    ];
    replies
        .iter()
        .for_each(|reply| assert!(reply.text.contains(&format!("9007199254740993,\"value\":{value}")), "{reply:?}"));
}

#[test]
fn preconditions_go_by_the_etag() {
    let shop = Shop::new();
    shop.with("If-Match", "*").put(&stock(1), 0).problem(412, "precondition_failed");
    let first = shop.with("If-None-Match", "*").put(&stock(1), 1).header("etag").unwrap().to_owned();
    shop.with("If-None-Match", "*").put(&stock(1), 0).problem(412, "precondition_failed");
    shop.with("If-None-Match", &format!("W/{first}")).get(&stock(1)).expect(304);
    shop.with("If-Match", &format!("\"other\", {first}")).put(&stock(1), 2).expect(200);
    for stale in [&first, "garbage"] {
        let stale = shop.with("If-Match", stale);
        for reply in [stale.put(&stock(1), 0), stale.delete(&stock(1)), stale.get(&stock(1))] {
            reply.problem(412, "precondition_failed");
        }
    }
    assert_eq!(shop.value(1), 2);
}

#[test]
fn racing_conditional_writes_lose_nothing() {
    let shop = Shop::new();
    shop.put(&stock(1), 0).expect(200);
    let increment = || loop {
        let read = shop.get(&stock(1));
        let next = read.expect(200)["value"].as_i64().unwrap() + 1;
        match shop.with("If-Match", read.header("etag").unwrap()).put(&stock(1), next).status {
            200 => break,
            status => assert_eq!(status, 412),
        }
    };
    thread::scope(|scope| (0..4).for_each(|_| _ = scope.spawn(|| (0..20).for_each(|_| increment()))));
    assert_eq!(shop.value(1), 80);
}

#[test]
fn a_read_recalls_a_deferred_writer_and_is_recalled_in_turn() {
    let shop = Shop::new();
    let writer = native(&shop.site.remote(), Commit::Deferred);
    shop.get(&stock(1)).problem(404, "unknown_item");
    for value in 0..20 {
        writer.insert(1, value).unwrap();
        assert_eq!((shop.value(1), shop.value(1)), (json!(value), json!(value)));
    }
    shop.put(&stock(1), 99).expect(200);
    assert_eq!(writer.get(&1).unwrap(), Some(99));
}

#[test]
fn reads_on_a_held_grant_reach_the_directory_only_past_the_bound_on_what_is_kept() {
    let shop = Shop::configured(|_, server| server.api.item_cache_bytes = 20_000);
    let grants = || shop.site.directory.statistics().grants;
    shop.put(&stock(1), 1).expect(200);
    shop.value(1);
    let before = shop.site.directory.statistics();
    (0..50).for_each(|_| assert_eq!(shop.value(1), 1));
    assert_eq!(shop.site.directory.statistics(), before);

    (2..100).for_each(|key| _ = shop.get(&stock(key)).problem(404, "unknown_item"));
    let before = grants();
    assert_eq!((shop.value(1), grants()), (json!(1), before + 1));
}

#[test]
fn a_write_goes_through_the_merge_policy() {
    let shop = Shop::new();
    let tally = format!("{SHOP}/items/tallies/1");
    shop.put(&tally, 5).expect(200);
    assert_eq!(entries(&shop.put(&tally, -1).problem(409, "rejected")), [(1, json!(5))]);
    assert_eq!(shop.tally(), 5);
}
