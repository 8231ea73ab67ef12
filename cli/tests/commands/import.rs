//! `flecc import`.

use flecc::{Commit, PropertySet};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::json;

use crate::bench::*;

#[test]
fn a_column_has_one_type_and_no_number_is_rounded() {
    let bench = Bench::new();
    let csv = "id,code,price,open,tags\n1,007,12345678901234567890.10,TRUE,\"[1,{\"\"a\"\":2}]\"\n2,1e5,-3,false,\n";
    let summary = bench.feed("import shop n - --json", csv).json();
    assert_eq!(summary, json!({"rows": 2, "skipped": 0, "committed": 2, "replaced": 0}));
    let first = r#"1={"code":"007","price":12345678901234567890.10,"open":true,"tags":[1,{"a":2}]}"#;
    assert_eq!(bench.items("n"), [first, r#"2={"code":"1e5","price":-3,"open":false}"#]);
}

#[test]
fn options_choose_the_key_the_value_and_the_types() {
    let bench = Bench::new();
    bench.feed("import shop s - --key sku --type bar=text --keep-key", "SKU,bar\n12,34\n").ok();
    bench.feed("import shop s - --key sku --value count", "sku,count,note\n007,5,x\n").ok();
    bench.feed("import shop s - --key sku", "{\"b\": 1.50, \"sku\": \"j\", \"a\": null}\n").ok();
    bench.feed("import shop s - --dry-run", "key\nunwritten\n").ok();
    assert_eq!(bench.items("s"), [r#""007"=5"#, r#""12"={"SKU":"12","bar":"34"}"#, r#""j"={"b":1.50,"a":null}"#]);
}

#[test]
fn a_decimal_comma_is_read_on_request_and_a_flight_is_no_number() {
    let bench = Bench::new();
    bench.feed("import shop n - --decimal-comma", "id;price;flight\n1;-1.234,50;9E3286\n2;1.000;9E3538\n").ok();
    assert_eq!(
        bench.items("n"),
        [r#"1={"price":-1234.50,"flight":"9E3286"}"#, r#"2={"price":1000,"flight":"9E3538"}"#]
    );
}

#[test]
fn files_are_read_as_people_save_them() {
    let bench = Bench::new();
    let utf16 = |text: &str| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    let files = [
        utf16("Cities\r\n\r\nID;city\r\n1;Zürich\r\n"),
        b"id,city\r2,Z\xFCrich".to_vec(),
        utf16("\r\n{\"key\": 3, \"value\": {\"city\":\"Zürich\"}}\r\n\r\n"),
    ];
    files.iter().for_each(|file| _ = bench.feed("import shop n -", file).ok());
    assert_eq!(bench.items("n"), [1, 2, 3].map(|key| format!(r#"{key}={{"city":"Zürich"}}"#)));
}

#[test]
fn a_bad_row_is_named_and_nothing_is_written() {
    let bench = Bench::with(&format!("{SHOP}\nlimits.value_bytes = 100"));
    let good = lines(1..=2500, "1");
    let cases = [
        ("id,seats\n1,5\nx,6\n".to_owned(), "row 3, column 1 (id)"),
        ("id,seats\n1,5\n2,6\n3,1O\n".into(), "row 4, column 2 (seats): \"1O\" is text"),
        ("id,seats:number\n1,true\n".into(), "row 2, column 2 (seats:number): the cell is not a number"),
        ("id;price\n1;12,5\n".into(), "row 2, column 2 (price): \"12,5\" is text that looks like a number"),
        ("id,seats\n1,5\n2\n".into(), "row 3, column 2"),
        ("name,seats\n1,5\n".into(), "--key"),
        ("id,seats\n7,5\n8,5\n07,6\n".into(), "row 4: the key 7 is in row 2 too"),
        (format!("{good}{{\"key\": 0, \"value\": nope}}"), "row 2501, column 22"),
        (format!("{good}{{\"key\": \"0\", \"value\": 1}}"), "row 2501: the property has integer keys"),
        (format!("{good}{{\"key\": 0, \"value\": 1, \"seats\": 2}}"), "row 2501: an item has no field \"seats\""),
        (format!("{good}{}", lines([0], &"1".repeat(101))), "row 2501: n[0]: the value has 101 bytes"),
        ("[\n{\"key\": 1, \"value\": 1}\n]".into(), "one whole object on each line"),
        (lines((1..=40_000).chain([9]), "1"), "row 40001: the key 9 is in row 9 too"),
    ];
    for (file, cause) in cases {
        assert!(bench.feed("import shop n -", file).fails(1, cause).ends_with("no rows were committed"));
    }
    assert!(bench.items("n").is_empty());
}

#[test]
fn a_rejected_row_stops_the_import_which_says_how_to_go_on() {
    let bench = Bench::new();
    bench.write("rows.jsonl", lines(1..=1200, "1") + &lines([1201], "-1"));
    let error = bench.run("import shop guarded rows.jsonl").fails(7, "row 1201: guarded[1201]");
    assert!(error.contains("too low") && error.contains("first 1000 of 1201") && error.ends_with("--skip 1000"));
    assert_eq!(bench.items("guarded").len(), 1000);
    bench.write("rows.jsonl", lines(1..=1201, "2"));
    assert_eq!(bench.run("import shop guarded rows.jsonl --skip 1000 --json").json()["committed"], 201);
    assert_eq!(bench.items("guarded")[999..1001], ["1000=1", "1001=2"]);
}

#[test]
fn an_interrupted_import_knows_how_many_rows_it_committed() {
    let bench = Bench::new();
    bench.write("rows.jsonl", lines(1..=30_000, "1"));
    let holder = bench.client().map::<i64, i64>("shop", "n").unwrap();
    let mut import = None;
    // The second batch waits for this section, so the signal finds the import under way.
    let interrupt = |_: &mut Option<i64>| {
        let import = import.insert(Process::start(&mut bench.command("import shop n rows.jsonl")));
        import.await_remark("committed 1000 of 30000 rows");
        kill_process(Pid::from_child(&import.0), Signal::INT).unwrap();
    };
    holder.update(1500, interrupt).unwrap();
    let error = import.unwrap().finish(b"").fails(7, "interrupted");
    assert!(error.ends_with(&format!("--skip {}", bench.items("n").len())), "{error}");
}

#[test]
fn strong_views_are_recalled_and_their_deferred_changes_come_first() {
    let bench = Bench::new();
    let view = bench.client().view("shop", PropertySet::of("n", ..)).commit(Commit::Deferred);
    let map = view.open_map::<i64, i64>().unwrap();
    map.insert_many([(1, 10), (2, 20)]).unwrap();
    assert_eq!(bench.feed("import shop n - --json", lines([2, 3], "5")).json()["replaced"], 1);
    assert_eq!(map.get_many([1, 2, 3]).unwrap(), [Some(10), Some(5), Some(5)]);
    assert_eq!(bench.run("views shop --json").json()["views"].as_array().unwrap().len(), 1);
}

#[test]
fn a_batch_too_large_for_one_push_is_split() {
    let bench = Bench::with(&format!("{SHOP}\nlimits.request_bytes = 5000"));
    bench.feed("import shop n -", lines(1..=500, "1")).ok();
    assert_eq!(bench.items("n").len(), 500);
}
