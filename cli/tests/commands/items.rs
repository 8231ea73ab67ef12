//! `get`, `put`, `delete` and `define`.

use serde_json::json;

use crate::bench::*;

#[test]
fn an_item_is_written_read_and_deleted_coherently() {
    let bench = Bench::new();
    let map = bench.client().map::<i64, i64>("shop", "n").unwrap();
    assert_eq!(map.get(&-7), Ok(None));
    assert_eq!(bench.run("put shop n -7 -5").ok(), "n[-7] is at version 1\n");
    map.update(-7, |value| *value = value.map(|value| value * 2)).unwrap();
    assert_eq!(bench.run("get shop n -007").ok(), "-10\n");
    assert_eq!(
        bench.run("get shop n -7 --json").json(),
        json!({"property": "n", "key": -7, "value": -10, "version": 2})
    );
    bench.run("put shop n -7 0 --if-version 1").fails(4, "at version 2, not 1");
    bench.run("delete shop n -7 --if-version 2").ok();
    assert_eq!(map.get(&-7), Ok(None));
    bench.run("get shop n -7").fails(3, "no item");
    bench.run("put shop guarded 1 -1").fails(4, "too low");
    bench.run("put shop n 1 apples").fails(1, "--text");
    bench.run("get shop n 1.5").fails(1, "integer keys");
}

#[test]
fn string_keys_and_values_stay_as_they_are() {
    let bench = Bench::new();
    let map = bench.client().map::<String, String>("shop", "s").unwrap();
    for key in ["007", "..", "a/b?c#d", "100%2F+", "Zürich\n"] {
        bench.run(&format!("put shop s {key} 1e5 --text")).ok();
        assert_eq!(map.get(key).unwrap().as_deref(), Some("1e5"), "{key}");
    }
    bench.feed("put shop n 1 -", "\u{feff}[\r\n\t0.10000000000000000001, \"\u{9b}2J\"]\r\n").ok();
    assert_eq!(bench.run("get shop n 1").ok(), "[0.10000000000000000001, \"\\u009b2J\"]\n");
}

#[test]
fn define_adds_to_a_declaration_and_a_file_replaces_it() {
    let bench = Bench::new();
    assert_eq!(bench.run("define new a:b:string:fields --json").json()["created"], true);
    bench.run("put new a:b x {}").ok();
    bench.run("define shop more:string guarded:integer").ok();
    bench.run("put shop more x 1").ok();
    bench.run("put shop guarded 1 -1").fails(4, "too low");
    bench.run("define shop n:string").fails(1, "cannot change");
    bench.feed("define copy --file -", r#"{"properties": {"n": {"key": "integer"}}}"#).fails(1, "cannot be removed");
    assert_eq!(bench.run("define shop n:float").code, Some(2));
}

#[test]
fn define_adds_links_to_those_of_the_configuration() {
    let bench =
        Bench::with(&format!(r#"{SHOP}components.shop.links = [{{ property = "n", field = "a", target = "n" }}]"#));
    bench.run("define shop --link n b n --link n a n").ok();
    bench.run("define shop more:string").ok();
    bench.run("define shop --link n c nowhere").fails(1, "not declared");
    assert_eq!(bench.run("define shop --link n c").code, Some(2));
    bench.run(r#"put shop n 1 {"a":2,"b":3,"c":4}"#).ok();
    let view = bench.client().view("shop", flecc::PropertySet::of("n", ..)).capacity(10);
    let map = view.prefetch(flecc::Prefetch::depth(1)).open_map::<i64, serde_json::Value>().unwrap();
    map.get(&1).unwrap();
    assert_eq!(map.status().unwrap().items, 3);
}
