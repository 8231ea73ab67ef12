//! `Idempotency-Key`.

use flecc_tests::{ServerProcess, eventually};
use serde_json::json;

use crate::support::*;
use crate::wire::Http;

fn keyed(http: &Http, key: &str) -> Http {
    http.with("Idempotency-Key", key)
}

#[test]
fn a_repeated_push_applies_once_on_any_view_even_a_closed_one() {
    let shop = Shop::new();
    let (view, once) = (shop.view("weak"), keyed(&shop, "once"));
    let body = json!({"changes": [add_to_tally(3)]});
    let racing: Vec<_> = (0..8).map(|_| once.start("POST", &format!("{view}/push"), &body)).collect();
    let answers: Vec<_> = racing.into_iter().map(|push| push.reply().expect(200)).collect();
    assert!(answers.iter().all(|answer| *answer == answers[0]));
    keyed(&shop, "other").push(&view, &[add_to_tally(3)]).expect(200);
    shop.delete(&view).expect(204);
    for view in [&view, &shop.view("strong")] {
        assert_eq!(once.push(view, &[add_to_tally(3)]).expect(200), answers[0]);
        once.push(view, &[add_to_tally(4)]).problem(422, "idempotency_key_reused");
    }
    keyed(&shop, "new").push(&view, &[add_to_tally(3)]).problem(404, "unknown_view");
    assert_eq!(shop.tally(), 6);
}

#[test]
fn a_repeated_rejection_stays_one() {
    let shop = Shop::new();
    let (view, once) = (shop.view("weak"), keyed(&shop, "once"));
    once.push(&view, &[add_to_tally(-1)]).problem(409, "rejected");
    shop.push(&view, &[add_to_tally(5)]).expect(200);
    once.push(&view, &[add_to_tally(-1)]).problem(409, "rejected");
    assert_eq!(shop.tally(), 5);
}

#[test]
fn a_commit_that_came_too_late_leaves_its_key_free() {
    let shop = Shop::new();
    let (view, once) = (shop.view("strong"), keyed(&shop, "once"));
    let (section, _) = shop.section(&view, on_key("write", 1));
    shop.delete(&section).expect(204);
    once.commit(&section, &[set(1, 1)]).problem(410, "lease_lost");
    once.commit(&shop.section(&view, on_key("write", 1)).0, &[set(1, 2)]).expect(200);
}

#[test]
fn repeats_apply_once_across_sigkill_on_old_and_new_ids() {
    let mut server = ServerProcess::start(env!("CARGO_BIN_EXE_flecc-test-process"), LONG);
    let http = Http::new(server.url());
    http.put(SHOP, declaration()).expect(201);
    let (view, push, commit) = (http.view("strong"), keyed(&http, "push"), keyed(&http, "commit"));
    let (section, _) = http.section(&view, on_key("write", 1));
    let committed = commit.commit(&section, &[set(1, 1)]).expect(200);
    assert_eq!(commit.commit(&section, &[set(1, 1)]).expect(200), committed);
    let unheard = push.start("POST", &format!("{view}/push"), json!({"changes": [add_to_tally(3)]}));
    eventually("the push is in", || http.get(&format!("{SHOP}/items/tallies/1")).status == 200);
    server.restart();
    drop(unheard);

    http.put(&stock(1), 2).expect(200);
    let new_view = http.view("strong");
    for section in [section, http.section(&new_view, on_key("write", 1)).0] {
        assert_eq!(commit.commit(&section, &[set(1, 1)]).expect(200), committed);
        commit.commit(&section, &[set(1, 9)]).problem(422, "idempotency_key_reused");
    }
    for view in [view, new_view] {
        assert_eq!(entries(&push.push(&view, &[add_to_tally(3)]).expect(200)), [(1, json!(3))]);
    }
    assert_eq!((http.value(1), http.tally()), (json!(2), json!(3)));
}

#[test]
fn a_key_is_forgotten_after_the_retention() {
    let shop = Shop::configured(|settings, _| settings.push_retention = SHORT / 10);
    let view = shop.view("weak");
    keyed(&shop, "once").push(&view, &[set(1, 1)]).expect(200);
    eventually("the key is free", || {
        // Records are swept as pushes come in.
        shop.push(&view, &[add_to_tally(1)]).expect(200);
        keyed(&shop, "once").push(&view, &[set(2, 2)]).status == 200
    });
}
