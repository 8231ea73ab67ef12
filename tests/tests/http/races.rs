//! Requests that cross somebody else's work.

use flecc::Commit;
use flecc_directory::backup::Existing;
use flecc_tests::eventually;
use serde_json::json;

use crate::support::*;

#[test]
fn a_repeat_is_not_told_too_late_while_the_first_commit_still_waits() {
    let shop = Shop::configured(|settings, _| (settings.lease, settings.recall_deadline) = (LONG, LONG));
    let (proxy, client) = shop.site.proxied();
    native(&client, Commit::Durable).insert(1, 1).unwrap();
    let holder = native(&client, Commit::Durable);
    assert_eq!(holder.get(&1).unwrap(), Some(1));
    let (section, _) = shop.section(&shop.view("weak"), on_key("write", 1));
    proxy.stall_both();

    let once = shop.with("Idempotency-Key", "once");
    let first = once.start("POST", &format!("{section}/commit"), json!({"changes": [set(1, 2)]}));
    shop.await_waiting_views(1);
    once.commit(&section, &[set(1, 2)]).problem(503, "outcome_unknown");
    proxy.resume();
    assert_eq!(first.reply().expect(200), once.commit(&section, &[set(1, 2)]).expect(200));
}

#[test]
fn a_weak_commit_does_not_undo_a_deletion_and_its_repeat_lists_the_items_too() {
    let shop = Shop::new();
    shop.put(&stock(1), 1).expect(200);
    let (section, _) = shop.section(&shop.view("weak"), on_key("write", 1));
    shop.delete(&stock(1)).expect(200);
    let once = shop.with("Idempotency-Key", "once");
    for _ in 0..2 {
        let problem = once.commit(&section, &[set(1, 2)]).problem(409, "conflict");
        assert_eq!(problem["items"][0]["deleted"], true);
    }
}

#[test]
fn a_gather_stops_waiting_for_a_client_that_has_vanished_with_changes() {
    let shop = Shop::configured(|settings, _| (settings.lease, settings.gather_deadline) = (SHORT, SHORT / 10));
    shop.view_with("weak", json!({"variables": {"pending": 1}}));
    let view = shop.view_with("weak", json!({"triggers": {"validity": "true"}}));
    eventually("nobody is waited for", || shop.pull(&view, json!({}))["unanswered"] == 0);
}

#[test]
fn a_restore_reaches_a_stream_without_a_pull_trigger() {
    let shop = Shop::new();
    shop.put(&stock(1), 1).expect(200);
    let mut backup = Vec::new();
    shop.site.directory.back_up(&mut backup).unwrap();
    shop.put(&stock(1), 2).expect(200);
    let view = shop.view("weak");
    shop.pull(&view, json!({}));
    let mut events = shop.listen(&view);

    shop.site.directory.restore(&backup[..], Existing::Overwrite).unwrap();
    events.expect("resync");
    assert_eq!(entries(&events.expect("changes").data), [(1, json!(1))]);
}

#[test]
fn items_follow_a_restore_that_changes_the_type_of_their_keys() {
    let backup_with = |key_type: &str| {
        let (other, mut backup) = (Shop::bare(|_, _| {}), Vec::new());
        other.put(SHOP, json!({"properties": {"stock": {"key": key_type}}})).expect(201);
        other.site.directory.back_up(&mut backup).unwrap();
        backup
    };
    let shop = Shop::new();
    shop.put(&stock(1), 1).expect(200);
    for (key_type, key, stored) in [("string", "a", json!("a")), ("integer", "7", json!(7))] {
        shop.site.directory.restore(&backup_with(key_type)[..], Existing::Overwrite).unwrap();
        let item = format!("{SHOP}/items/stock/{key}");
        // The server's own client hears of the restore a moment later.
        eventually("the key is taken", || shop.put(&item, 2).status == 200);
        assert_eq!(shop.get(&item).expect(200)["key"], stored);
    }
    shop.put(&format!("{SHOP}/items/stock/a"), 2).problem(400, "wrong_key_type");
}
