//! Keys, values and amounts at the edges of what a storage holds. A restart comes between writing and
//! reading, so that no cache answers.

use flecc_directory::store::Storage;
use flecc_directory::{Address, ComponentSpec, Item, Key, KeyType, PropertySet};
use flecc_protocol::Change;
use flecc_protocol::message::{FetchLimit, Push};

use crate::bench::*;
use crate::pushes::*;

on_each_storage!(
    a_value_keeps_its_spelling,
    large_values_and_records_come_back_among_small_ones,
    the_longest_names_and_keys_and_those_with_nul_are_kept_apart,
    the_highest_push_numbers_keep_their_records,
    a_long_scan_has_each_item_once_and_in_order,
);

fn values(items: &[Item]) -> Vec<&str> {
    items.iter().map(|item| item.value.as_ref().unwrap().as_str()).collect()
}

/// Stores values, and reads them by a range, by a list of keys and one by one.
fn assert_kept<P: Place>(texts: &[&str]) -> Bench<P> {
    let mut bench = Bench::<P>::new();
    let keys = Vec::from_iter((0..).step_by(2).take(texts.len()));
    committed(bench.commit(ANN, &push(1, keys.iter().zip(texts).map(|(key, text): (&i64, _)| create(key, text)))));
    for scope in [everything(), PropertySet::of("n", keys.clone())] {
        bench = bench.restart();
        assert!(values(&bench.read(whole(scope)).unwrap().items) == texts);
    }
    bench = bench.restart();
    for (key, text) in keys.into_iter().zip(texts) {
        assert!(bench.ledger.storage().get(&Address::new("n", key)).unwrap().unwrap().value.as_str() == *text);
    }
    bench
}

fn a_value_keeps_its_spelling<P: Place>() {
    assert_kept::<P>(&[
        "{ \"b\": 1,\r\n\t\"a\": 2, \"b\": 3 }",
        "[1.10, 1E+2, -0, 1e999, 123456789012345678901234567890]",
        r#""\u0000 \u00e9 \/ \\ \" ' $1 {,}""#,
        "\"e\u{301} é \u{feff} \u{10ffff}\"",
        "null",
        "\"NULL\"",
    ]);
}

fn large_values_and_records_come_back_among_small_ones<P: Place>() {
    let texts = [2, 16_384, 16_385, 3, 4 << 20, 4].map(|bytes| format!("\"{}\"", "x".repeat(bytes - 2)));
    let mut bench = assert_kept::<P>(&texts.each_ref().map(String::as_str));
    bench.ledger.redefine(&spec().operation("op", "item")).unwrap();
    let call = crate::operations::call(2, PropertySet::item("n", 4), "null");
    let first = bench.commit(ANN, &call);
    assert!(crate::operations::told(first.clone()) == texts[2]);
    assert!(bench.restart().commit(ANN, &resent(&call, EPOCH, 0)) == first.repeated());
}

fn the_longest_names_and_keys_and_those_with_nul_are_kept_apart<P: Place>() {
    const LONGEST: usize = 1300;
    // Text with a pattern would be compressed to fit an index.
    let mut seed = 1_u64;
    let mut letter = || {
        seed = seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        char::from((seed >> 57) as u8)
    };
    let [name, key] = [(); 2].map(|()| String::from_iter((0..LONGEST).map(|_| letter())));
    let (names, keys) = (["\0", "p", "p\0", "p\0\u{2}", &name], ["", "\0", "\0\0", "\u{2}", "'\\x00", &key]);
    let spec = names.iter().fold(ComponentSpec::new(), |spec, name| spec.property(*name, KeyType::String));
    let mut addresses = Vec::from_iter(names.iter().flat_map(|name| keys.map(|key| Address::new(*name, key))));
    addresses.sort();
    let mut bench = Bench::<P>::with(&spec, |settings| settings.limits.key_bytes = LONGEST);
    let at = |address: &Address, change: Change| Change::new(address.clone(), change.base, change.value);
    committed(bench.commit(ANN, &push(1, addresses.iter().map(|address| at(address, create(0, "0"))))));
    let all = names.iter().fold(PropertySet::new(), |all, name| all.with(*name, ..));
    let mut bench = bench.restart();
    bench.ledger.redefine(&spec).unwrap();
    assert!(bench.read(whole(all)).unwrap().items.iter().map(|item| &item.address).eq(&addresses));
    committed(
        bench.commit(ANN, &push(2, addresses.iter().map(|address| at(address, change(0, Some((1, "0")), None))))),
    );
    let bench = bench.restart();
    assert!(bench.ledger.storage().deletions().unwrap().keys().eq(&addresses));
    assert!(addresses.iter().all(|address| bench.ledger.storage().get(address) == Ok(None)));
}

fn the_highest_push_numbers_keep_their_records<P: Place>() {
    let sequences = [1, (1 << 63) - 1, 1 << 63, u64::MAX - 1];
    let pushes = Vec::from_iter((1..).zip(sequences).map(|(key, sequence)| push(sequence, [create(key, "0")])));
    let mut bench = Bench::<P>::new();
    bench.run(pushes.iter().map(|push| commit_job(ANN, push)));
    let mut bench = bench.restart();
    assert_eq!(bench.records(ANN), sequences);
    for (version, push) in (1..).zip(&pushes) {
        assert_eq!(committed(bench.commit(ANN, &resent(push, EPOCH, 0))).0, version);
    }
    committed(bench.commit(ANN, &Push { settled_below: u64::MAX - 1, ..push(u64::MAX, [create(9, "0")]) }));
    let mut bench = bench.restart();
    assert!(!bench.records(ANN).contains(&(1 << 63)));
    assert!(failed(bench.commit(ANN, &pushes[2])).0.is_outcome_unknown());
}

fn a_long_scan_has_each_item_once_and_in_order<P: Place>() {
    // PostgreSQL is asked for 2,048 rows at a time. Where the first page of strings ends, the next
    // key is the least that can follow.
    let integers = (-2048..2049).map(|key: i64| Key::from(2 * key));
    let strings = (0..2048).map(|key| format!("{key:04}")).chain(["2047\0".into(), "2047\0\0".into()]).map(Key::from);
    let keys = Vec::from_iter(integers.chain(strings));
    let mut bench = Bench::<P>::new();
    committed(bench.commit(ANN, &push(1, keys.iter().map(|key| create(key, "0")))));
    committed(bench.commit(ANN, &push(2, [-4096, 4096].map(|key| change(key, Some((1, "0")), Some("1"))))));
    let bench = bench.restart();
    let scan = |scope, since, limit| {
        let items = bench.ledger.storage().scan_page(&scope, since, limit).unwrap();
        Vec::from_iter(items.iter().map(Item::key).cloned())
    };
    assert!(scan(everything(), 0, None) == keys);
    assert!(scan(PropertySet::of("n", ..=-1), 0, None) == keys[..2048]);
    assert!(scan(PropertySet::of("n", Vec::from_iter((-2048..2049).map(|key: i64| 2 * key))), 0, None) == keys[..4097]);
    assert_eq!(scan(everything(), 1, None), [-4096, 4096].map(Key::from));
    for items in [1, 2047, 2048, 3000] {
        let page = scan(everything(), 0, Some(FetchLimit { items, bytes: usize::MAX }));
        assert!(page.len() > items && keys.starts_with(&page), "{items}");
    }
}
