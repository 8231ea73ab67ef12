//! Cursors and pages.

use std::collections::BTreeMap;

use flecc_directory::backup::Existing;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use serde_json::{Value, json};

use crate::support::*;

#[test]
fn a_pull_brings_what_changed_in_the_view_since_its_cursor() {
    let shop = Shop::new();
    let view = shop.view_with("weak", json!({"properties": {"stock": {"max": 3}}}));
    shop.push(&shop.view("weak"), &[set(1, 1), set(2, 2), set(3, 3), set(4, 4)]).expect(200);
    let first = shop.pull(&view, json!({}));
    assert_eq!((entries(&first).len(), &first["reset"], &first["more"]), (3, &json!(true), &json!(false)));
    shop.put(&stock(1), 10).expect(200);
    shop.delete(&stock(2)).expect(200);
    shop.put(&stock(4), 40).expect(200);
    let second = shop.pull(&view, json!({"cursor": first["cursor"]}));
    assert_eq!((entries(&second), &second["reset"]), (vec![(1, json!(10)), (2, Value::Null)], &json!(false)));
    assert_eq!(second["items"][1]["deleted"], true);
    assert_eq!(entries(&shop.pull(&view, json!({"cursor": second["cursor"]}))), []);
}

#[test]
fn a_cursor_that_does_not_fit_brings_a_reset() {
    let (shop, other) = (Shop::configured(|settings, _| settings.retained_deletions = 1), Shop::new());
    let view = shop.view("weak");
    shop.push(&view, &[set(1, 1), set(2, 2), set(3, 3)]).expect(200);
    let cursor = || shop.pull(&view, json!({}))["cursor"].take();
    let assert_resets = |cursor: Value| {
        let page = shop.pull(&view, json!({"cursor": cursor}));
        assert_eq!((entries(&page), &page["reset"]), (vec![(1, json!(1))], &json!(true)));
    };
    let outdated = cursor();
    [2, 3].into_iter().for_each(|key| _ = shop.delete(&stock(key)).expect(200));
    assert_resets(outdated);
    assert_resets(json!("garbage"));
    assert_resets(other.pull(&other.view("weak"), json!({}))["cursor"].take());

    let of_other_properties = cursor();
    shop.patch(&view, json!({"properties": {"stock": "all"}})).expect(200);
    assert_resets(of_other_properties);

    let mut backup = Vec::new();
    shop.site.directory.back_up(&mut backup).unwrap();
    shop.put(&stock(1), 5).expect(200);
    let (of_another_epoch, _kept) = (cursor(), shop.value(1));
    shop.site.directory.restore(&backup[..], Existing::Overwrite).unwrap();
    assert_resets(of_another_epoch);
    assert_eq!(shop.value(1), 1);
}

#[test]
fn pages_are_bounded_in_bytes_and_cross_properties() {
    let shop = Shop::configured(|_, server| server.api.page_bytes = 2500);
    let (view, text) = (shop.view("weak"), "x".repeat(1000));
    let notes = ["", "a", "a\0", "b"].map(|key| json!({"property": "notes", "key": key, "value": {"text": text}}));
    shop.push(&view, &[&notes[..], &[set(i64::MIN, &*text), set(0, text.repeat(9)), set(i64::MAX, 1)]].concat())
        .expect(200);
    let (mut page, mut keys) = (json!({"more": true}), Vec::new());
    while page["more"] == true {
        page = shop.pull(&view, json!({"cursor": page["cursor"]}));
        keys.push(page["items"].as_array().unwrap().iter().map(|item| item["key"].clone()).collect::<Value>());
    }
    assert_eq!(keys, [json!(["", "a"]), json!(["a\0", "b"]), json!([i64::MIN]), json!([0]), json!([i64::MAX])]);
}

proptest! {
    #![proptest_config(Config { cases: 24, rng_seed: RngSeed::Fixed(4), failure_persistence: None, ..Config::default() })]

    /// Few deletions are retained, so some passes lose their footing halfway.
    #[test]
    fn whoever_follows_the_cursor_past_writers_has_an_exact_copy_whenever_there_is_no_more(
        limit in 1..6_usize,
        rounds in prop::collection::vec(prop::collection::vec((0..12_i64, prop::option::of(0..99_i64)), 0..4), 20),
    ) {
        let shop = Shop::configured(|settings, _| settings.retained_deletions = 2);
        let view = shop.view("weak");
        let mut stored: BTreeMap<_, _> = (0..12).map(|key| (key, json!(0))).collect();
        shop.push(&view, &(0..12).map(|key| set(key, 0)).collect::<Vec<_>>()).expect(200);
        let (mut copy, mut page) = (BTreeMap::new(), json!({}));
        for writes in rounds.into_iter().chain(vec![Vec::new(); 40]) {
            for (key, value) in writes {
                match value {
                    Some(value) => _ = (shop.put(&stock(key), value), stored.insert(key, json!(value))),
                    None => _ = (shop.delete(&stock(key)), stored.remove(&key)),
                }
            }
            page = shop.pull(&view, json!({"cursor": page["cursor"], "limit": limit}));
            prop_assert!(entries(&page).len() <= limit);
            apply(&mut copy, &page);
            prop_assert!(page["more"] == true || copy == stored);
        }
        prop_assert_eq!(&page["more"], false);
    }
}
