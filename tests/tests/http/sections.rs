//! Sections that stay open between requests.

use std::thread;

use flecc::Commit;
use serde_json::{Value, json};

use crate::support::*;

fn briefly(mut section: Value) -> Value {
    section["wait_ms"] = json!(0);
    section
}

#[test]
fn hosted_and_native_views_contend_for_one_item_and_lose_nothing() {
    const ROUNDS: usize = 40;
    let shop = Shop::new();
    shop.put(&stock(1), 0).expect(200);
    let natives = [native(&shop.site.remote(), Commit::Durable), native(&shop.site.remote(), Commit::Deferred)];
    let (shared, own) = (shop.view("strong"), shop.view("strong"));
    thread::scope(|scope| {
        for map in &natives {
            scope
                .spawn(move || (0..ROUNDS).for_each(|_| map.update(1, |count| *count.as_mut().unwrap() += 1).unwrap()));
        }
        for view in [&shared, &shared, &own] {
            scope.spawn(|| {
                for _ in 0..ROUNDS {
                    let (section, answer) = shop.section(view, on_key("write", 1));
                    let next = answer["items"][0]["value"].as_i64().unwrap() + 1;
                    shop.commit(&section, &[set(1, next)]).expect(200);
                    assert!(shop.value(1).as_i64().unwrap() >= next);
                }
            });
        }
    });
    assert_eq!(shop.value(1), 5 * ROUNDS);
}

#[test]
fn readers_share_and_a_writer_excludes_but_only_within_its_scope() {
    let shop = Shop::new();
    let [ann, bob] = ["strong"; 2].map(|mode| shop.view(mode));
    let readers = [&ann, &bob].map(|view| shop.section(view, on_key("read", 1)).0);
    shop.section(&bob, on_key("write", 2));
    shop.post(&format!("{ann}/sections"), briefly(on_key("read", 2))).problem(409, "timeout");
    for reader in readers {
        shop.post(&format!("{ann}/sections"), briefly(on_key("write", 1))).problem(409, "timeout");
        shop.delete(&reader).expect(204);
    }
    shop.section(&ann, on_key("write", 1));
}

#[test]
fn a_section_brings_every_item_in_its_scope_or_what_changed_since_a_cursor() {
    let shop = Shop::new();
    let view = shop.view("strong");
    shop.push(&view, &[set(1, 1), set(2, 2), set(3, 3)]).expect(200);
    let pulled = shop.pull(&view, json!({}));
    shop.put(&stock(2), 20).expect(200);
    let read = |cursor: &Value| {
        shop.section(&view, json!({"access": "read", "scope": {"stock": {"max": 2}}, "cursor": cursor})).1
    };
    // The first of these leaves the view with the grant, which must not hide anything from the others.
    for _ in 0..2 {
        assert_eq!(entries(&read(&Value::Null)), [(1, json!(1)), (2, json!(20))]);
    }
    let since_pull = read(&pulled["cursor"]);
    assert_eq!((entries(&since_pull), &since_pull["reset"]), (vec![(2, json!(20))], &json!(false)));
    assert_eq!(entries(&read(&since_pull["cursor"])), []);
    assert_eq!(shop.pull(&view, json!({"cursor": since_pull["cursor"]}))["reset"], true);
}

#[test]
fn a_commit_without_bases_is_made_on_what_the_section_had() {
    let shop = Shop::new();
    let view = shop.view("strong");
    shop.push(&view, &[set(1, 1), add_to_tally(10)]).expect(200);
    let (section, _) = shop.section(&view, json!({"access": "write"}));
    let deletion = json!({"property": "stock", "key": 1, "deleted": true});
    shop.commit(&section, &[deletion, set(2, 2), add_to_tally(11)]).expect(200);
    assert_eq!((shop.get(&stock(1)).status, shop.value(2), shop.tally()), (404, json!(2), json!(11)));
    shop.commit(&section, &[set(2, 3)]).problem(410, "lease_lost");
}

#[test]
fn a_malformed_commit_leaves_the_section_open_and_a_rejected_one_ends_it() {
    let shop = Shop::new();
    let (section, _) = shop.section(&shop.view("strong"), json!({"access": "write", "scope": {"tallies": "all"}}));
    shop.commit(&section, &[set(1, 1)]).problem(400, "out_of_scope");
    shop.post(&format!("{section}/renew"), "").expect(200);
    shop.commit(&section, &[add_to_tally(-1)]).problem(409, "rejected");
    shop.post(&format!("{section}/renew"), "").problem(410, "lease_lost");

    let (section, _) = shop.section(&shop.view("strong"), json!({"access": "read"}));
    shop.commit(&section, &[set(1, 1)]).problem(400, "invalid_input");
    shop.commit(&section, &[]).expect(200);
    shop.delete(&section).problem(410, "lease_lost");
    shop.delete("/v1/sections/00").problem(404, "unknown_section");
}

#[test]
fn versions_catch_a_collision_between_sections_that_do_not_exclude_each_other() {
    let shop = Shop::new();
    let mut declared = declaration();
    declared["static_conflicts"] = json!([["loner", "loner", 0]]);
    shop.put(SHOP, declared).expect(200);
    for (mode, name) in [("weak", "clerk"), ("strong", "loner")] {
        let open = || shop.section(&shop.view_with(mode, json!({"name": name})), json!({"access": "write"})).0;
        let (first, second) = (open(), open());
        shop.commit(&first, &[add_to_tally(1)]).expect(200);
        shop.commit(&second, &[add_to_tally(1)]).problem(409, "conflict");
    }
}

#[test]
fn closing_a_view_ends_its_sections_and_its_waits() {
    let shop = Shop::new();
    let [holder, quitter, waiter] = ["strong"; 3].map(|mode| shop.view(mode));
    let (section, _) = shop.section(&holder, on_key("write", 1));
    let waits = [&quitter, &waiter].map(|view| shop.start("POST", &format!("{view}/sections"), on_key("write", 1)));
    shop.await_waiting_views(2);
    [quitter, holder].iter().for_each(|view| _ = shop.delete(view).expect(204));
    assert_eq!(waits.map(|wait| wait.reply().status), [404, 201]);
    shop.commit(&section, &[set(1, 1)]).problem(410, "lease_lost");
}
