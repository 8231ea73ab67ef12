//! Clients that vanish or linger, and servers that stop.

use std::time::Instant;

use flecc::Commit;
use flecc_tests::{ServerProcess, wait_for};
use serde_json::json;

use crate::support::*;
use crate::wire::Http;

#[test]
fn a_client_that_vanishes_mid_section_holds_others_up_for_a_term_and_is_fenced() {
    let shop = Shop::configured(|settings, _| settings.lease = SHORT);
    let (view, other) = (shop.view("strong"), native(&shop.site.remote(), Commit::Durable));
    let asked = Instant::now();
    let (section, answer) = shop.section(&view, on_key("write", 1));
    assert_eq!(answer["expires_in_ms"], 1000);
    other.insert(1, 5).unwrap();
    assert!(asked.elapsed() >= SHORT);
    shop.commit(&section, &[set(1, 1)]).problem(410, "lease_lost");
    assert_eq!(entries(&shop.section(&view, on_key("read", 1)).1), [(1, json!(5))]);
}

/// The lease outlasts the test, so a grant to any of them would fail it.
#[test]
fn clients_that_vanish_while_queued_hold_nobody_up() {
    let shop = Shop::new();
    let (section, _) = shop.section(&shop.view("strong"), on_key("write", 1));
    let queue = || shop.start("POST", &format!("{}/sections", shop.view("strong")), on_key("write", 1));
    let mut leavers: Vec<_> = (0..4).map(|_| queue()).collect();
    shop.await_waiting_views(4);
    let stayer = queue();
    leavers.truncate(2);
    shop.await_waiting_views(3);
    drop(leavers);
    shop.commit(&section, &[set(1, 1)]).expect(200);
    assert_eq!(entries(&stayer.reply().expect(201)), [(1, json!(1))]);
}

#[test]
fn renewals_keep_a_section_open_past_its_term() {
    let shop = Shop::configured(|settings, _| settings.lease = 2 * SHORT);
    let (section, _) = shop.section(&shop.view("strong"), on_key("write", 1));
    let granted = Instant::now();
    wait_for("two terms pass", || {
        shop.post(&format!("{section}/renew"), "").expect(200);
        (granted.elapsed() > 4 * SHORT).then_some(())
    });
    shop.commit(&section, &[set(1, 1)]).expect(200);
}

#[test]
fn a_section_that_is_renewed_for_ever_yields_without_costing_other_views_their_grants() {
    let shop = Shop::configured(|settings, _| settings.recall_deadline = 2 * SHORT);
    let (bystander, _) = shop.section(&shop.view("strong"), on_key("write", 2));
    let (section, _) = shop.section(&shop.view("strong"), on_key("write", 1));
    let waiter = shop.start("PUT", &stock(1), 5);
    let refusal = wait_for("a renewal fails", || {
        Some(shop.post(&format!("{section}/renew"), "")).filter(|reply| reply.status != 200)
    });
    refusal.problem(410, "lease_lost");
    waiter.reply().expect(200);
    shop.commit(&bystander, &[set(2, 2)]).expect(200);
}

#[test]
fn a_new_static_map_ends_sections_but_not_views_or_their_waits() {
    let shop = Shop::new();
    let (holder, waiter) = (shop.view("strong"), shop.view("strong"));
    let (section, _) = shop.section(&holder, on_key("write", 1));
    let wait = shop.start("POST", &format!("{waiter}/sections"), on_key("write", 1));
    shop.await_waiting_views(1);
    let mut declared = declaration();
    declared["static_conflicts"] = json!([["a", "b", 1]]);
    shop.put(SHOP, declared).expect(200);
    wait.reply().expect(201);
    shop.commit(&section, &[set(1, 1)]).problem(410, "lease_lost");
    shop.push(&holder, &[set(2, 2)]).expect(200);
}

/// The lease outlasts the test, so waiting for one would fail it.
#[test]
fn after_a_crash_nobody_waits_for_hosted_views_and_cursors_still_hold() {
    let mut server = ServerProcess::start(env!("CARGO_BIN_EXE_flecc-test-process"), LONG);
    let http = Http::new(server.url());
    http.put(SHOP, declaration()).expect(201);
    http.put(&stock(1), 1).expect(200);
    let view = http.view("strong");
    let cursor = http.pull(&view, json!({}))["cursor"].take();
    let (section, _) = http.section(&view, on_key("write", 2));
    server.restart();
    http.put(&stock(2), 2).expect(200);
    http.commit(&section, &[set(2, 0)]).problem(410, "lease_lost");
    http.get(&view).problem(404, "unknown_view");
    let page = http.pull(&http.view("weak"), json!({"cursor": cursor}));
    assert_eq!((entries(&page), &page["reset"]), (vec![(2, json!(2))], &json!(false)));
}

#[test]
fn a_stopping_directory_ends_event_streams() {
    let shop = Shop::new();
    let mut events = shop.listen(&shop.view("weak"));
    shop.site.directory.shutdown();
    assert_eq!(events.expect("closed").data["reason"], "stopping");
}

#[test]
fn a_declaration_at_a_directory_that_has_shut_down_is_worth_repeating() {
    let shop = Shop::new();
    shop.site.directory.shutdown();
    shop.put(SHOP, declaration()).problem(503, "disconnected");
}
