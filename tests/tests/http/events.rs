//! Triggers and gathers, as the event stream tells of them.

use std::collections::BTreeMap;

use flecc::{Mode, PropertySet, Triggers};
use flecc_tests::eventually;
use serde_json::json;

use crate::support::*;

fn watching(shop: &Shop) -> String {
    shop.view_with("weak", json!({"triggers": {"pull": "unseen > 0"}}))
}

fn gathering(shop: &Shop) -> String {
    shop.view_with("weak", json!({"triggers": {"validity": "true"}}))
}

#[test]
fn a_pull_trigger_sends_what_changed_since_the_last_pull() {
    let shop = Shop::new();
    shop.put(&stock(9), 9).expect(200);
    let view = shop.view_with("weak", json!({"triggers": {"pull": "unseen >= batch"}, "variables": {"batch": 2}}));
    shop.pull(&view, json!({}));
    let mut events = shop.listen(&view);
    shop.put(&stock(1), "[1,\n2]").expect(200);
    shop.put(&stock(2), 2).expect(200);
    assert_eq!(entries(&events.expect("changes").data), [(1, json!([1, 2])), (2, json!(2))]);
    shop.put(&stock(3), 3).expect(200);
    eventually("the commit is counted", || shop.get(&view).expect(200)["unseen"] == 1);
    shop.patch(&view, json!({"variables": {"batch": 1}})).expect(200);
    assert_eq!(entries(&events.expect("changes").data), [(3, json!(3))]);
    shop.delete(&view).expect(204);
    events.expect("closed");
}

#[test]
fn a_timed_pull_trigger_keeps_firing() {
    let shop = Shop::new();
    let mut events = shop.listen(&shop.view_with("weak", json!({"triggers": {"pull": "t > 20"}})));
    assert_eq!([(); 3].map(|()| events.expect("changes").data["reset"] == true), [true, false, false]);
}

#[test]
fn a_stream_that_pages_while_its_trigger_fires_misses_nothing() {
    let shop = Shop::configured(|_, server| server.api.page_bytes = 200);
    for trigger in ["unseen > 0", "t > 0"] {
        let view = shop.view_with("weak", json!({"triggers": {"pull": trigger}}));
        let (mut events, mut copy) = (shop.listen(&view), BTreeMap::new());
        for round in 0..10 {
            let value = json!([trigger, round]);
            (0..12).for_each(|key| _ = shop.put(&stock(key), &value).expect(200));
            while copy.values().filter(|own| **own == value).count() < 12 {
                apply(&mut copy, &events.expect("changes").data);
            }
        }
    }
}

#[test]
fn a_narrow_section_does_not_reset_the_count_of_unseen_commits() {
    let shop = Shop::new();
    let view = shop.view_with("strong", json!({"triggers": {"validity": "unseen > 9"}}));
    shop.put(&stock(1), 1).expect(200);
    shop.section(&view, on_key("read", 5));
    shop.put(&stock(2), 2).expect(200);
    eventually("both are counted", || shop.get(&view).expect(200)["unseen"] == 2);
    shop.pull(&view, json!({}));
    assert_eq!(shop.get(&view).expect(200)["unseen"], 0);
}

#[test]
fn a_stream_resumes_from_its_last_event_or_else_resynchronises() {
    let shop = Shop::new();
    let view = watching(&shop);
    let mut first = shop.listen(&view);
    shop.put(&stock(1), 1).expect(200);
    let last = first.expect("changes").id;
    // This one is sent, but its reader never gets that far.
    shop.put(&stock(2), 2).expect(200);
    first.expect("changes");
    let mut second = shop.with("Last-Event-ID", &last).listen(&view);
    assert_eq!(first.expect("closed").data["reason"], "replaced");
    assert_eq!(entries(&second.expect("changes").data), [(2, json!(2))]);

    let mut third = shop.with("Last-Event-ID", "garbage").listen(&view);
    third.expect("resync");
    let page = third.expect("changes").data;
    assert_eq!((entries(&page).len(), &page["reset"]), (2, &json!(true)));
}

#[test]
fn a_push_trigger_asks_once_and_again_only_after_a_push() {
    let shop = Shop::new();
    let view = shop.view_with("weak", json!({"triggers": {"push": "pending >= 2"}}));
    let mut events = shop.listen(&view);
    for _ in 0..2 {
        (1..5).for_each(|pending| _ = shop.patch(&view, json!({"variables": {"pending": pending}})).expect(200));
        assert_eq!(events.expect("push").data["reason"], "trigger");
        shop.push(&view, &[add_to_tally(1)]).expect(200);
        assert_eq!(shop.get(&view).expect(200)["pending"], 0);
    }
    shop.delete(&view).expect(204);
    events.expect("closed");
}

#[test]
fn a_trigger_that_fails_is_reported() {
    let shop = Shop::new();
    let view = shop.view_with("weak", json!({"triggers": {"pull": "n > 1"}, "variables": {"n": 0}}));
    let mut events = shop.listen(&view);
    let changed = shop.patch(&view, json!({"variables": {"n": "text"}})).expect(200);
    assert_eq!(events.expect("trigger_failed").data["detail"], changed["trigger_errors"]["pull"]);
}

#[test]
fn a_gather_waits_for_the_listeners_next_push_even_an_empty_one() {
    let shop = Shop::new();
    let (writer, client) = (shop.view("weak"), shop.site.remote());
    let mut events = shop.listen(&writer);
    let reader = client.view("shop", PropertySet::of("stock", ..)).mode(Mode::Weak).open_map::<i64, i64>().unwrap();
    reader.set_triggers(Triggers::new().validity("true")).unwrap();
    for changes in [vec![set(1, 1)], vec![]] {
        std::thread::scope(|scope| {
            let pull = scope.spawn(|| reader.pull().unwrap());
            assert_eq!(events.expect("push").data["reason"], "gather");
            shop.push(&writer, &changes).expect(200);
            assert_eq!((pull.join().unwrap().unanswered, reader.get(&1).unwrap()), (0, Some(1)));
        });
    }
}

#[test]
fn a_validity_trigger_gathers_from_native_views_for_pulls_and_sections() {
    let shop = Shop::new();
    let writer =
        shop.site.remote().view("shop", PropertySet::of("stock", ..)).mode(Mode::Weak).open_map::<i64, i64>().unwrap();
    let view = shop.view_with("strong", json!({"triggers": {"validity": "careful"}, "variables": {"careful": false}}));
    writer.insert(1, 1).unwrap();
    assert_eq!(entries(&shop.pull(&view, json!({}))), []);
    shop.patch(&view, json!({"variables": {"careful": true}})).expect(200);
    assert_eq!(entries(&shop.pull(&view, json!({}))), [(1, json!(1))]);
    writer.insert(2, 2).unwrap();
    assert_eq!(entries(&shop.section(&view, on_key("read", 2)).1), [(2, json!(2))]);
}

/// The gather's deadline outlasts the test.
#[test]
fn a_gather_does_not_wait_for_a_view_that_cannot_hear_or_has_nothing_pending() {
    let shop = Shop::new();
    shop.view("weak");
    let _events = shop.listen(&shop.view_with("weak", json!({"variables": {"pending": 0}})));
    assert_eq!(shop.pull(&gathering(&shop), json!({}))["unanswered"], 0);
}

#[test]
fn a_view_that_has_changes_and_does_not_push_costs_a_gather_its_deadline_and_is_counted() {
    let shop = Shop::configured(|settings, _| settings.gather_deadline = SHORT / 5);
    shop.view_with("weak", json!({"variables": {"pending": 1}}));
    let view = gathering(&shop);
    assert_eq!(shop.pull(&view, json!({}))["unanswered"], 1);
    shop.patch(&view, json!({"mode": "strong"})).expect(200);
    assert_eq!(shop.section(&view, on_key("read", 1)).1["unanswered"], 1);
}

#[test]
fn nothing_is_fetched_or_queued_for_a_stalled_reader_and_it_still_ends_up_to_date() {
    const VALUE_BYTES: usize = 256 << 10;
    const MISSED: u64 = 60;
    let shop = Shop::configured(|_, server| server.idle_timeout = LONG);
    let view = watching(&shop);
    let mut events = shop.listen(&view);
    let (padding, mut written) = ("x".repeat(VALUE_BYTES), 0);
    // The count of unseen commits grows only once the sockets are full, and the stream stops pulling.
    while shop.get(&view).expect(200)["unseen"].as_u64() < Some(MISSED) {
        written += 1;
        assert_eq!(shop.put(&stock(1), format!("[{written}, \"{padding}\"]")).status, 200);
        assert!(written < 1000, "the server goes on fetching for a reader that takes nothing");
    }
    let mut copy = BTreeMap::new();
    while copy.get(&1).is_none_or(|value: &serde_json::Value| value[0] != written) {
        apply(&mut copy, &events.expect("changes").data);
    }
    let sent_values = (events.bytes / VALUE_BYTES) as u64;
    assert!(sent_values <= written - MISSED + 1, "{sent_values} of {written} values were kept for it");
}
