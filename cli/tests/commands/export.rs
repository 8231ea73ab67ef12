//! `flecc export`, and importing what it wrote.

use flecc::Value;
use flecc_tabular::{Table, Text};
use serde_json::json;

use crate::bench::*;

const AWKWARD: [&str; 28] = [
    "007",
    "1e5",
    "true",
    "TRUE",
    "null",
    "[1]",
    "\"x\"",
    "",
    " ",
    " padded ",
    "=1+1",
    "'=1+1",
    "''@x",
    "'s-Gravenhage",
    "-5",
    "+1",
    " =cmd",
    "\t=cmd",
    "a,b;c|d",
    "two\nlines",
    "cr\r\nlf",
    "nul\0\u{1b}[2J",
    "id",
    "a;=cmd;b",
    "a\n@cmd",
    "12,5",
    "9E3286",
    "Zürich 😀\u{a0}",
];

const VALUES: [&str; 9] = [
    "null",
    "-1.50",
    "123456789012345678901234567890",
    "1E400",
    "{}",
    r#"{"a": [1, {"b": "=x"}]}"#,
    r#"{"a": 1, "A": 2}"#,
    r#"{"a": 1, "a": 2}"#,
    r#""\ud800""#,
];

/// Exports these items from a property of their own, imports that, and compares. Returns the CSV.
fn round_trip(bench: &Bench, property: &str, items: &[(&str, String)]) -> String {
    let file: String =
        items.iter().map(|(key, value)| format!("{{\"key\":{},\"value\":{value}}}\n", json!(key))).collect();
    bench.feed(&format!("import from {property} -"), &file).ok();
    let csv = bench.run(&format!("export from {property} --format csv")).ok();
    bench.feed(&format!("import to {property} -"), &csv).ok();
    let copy = bench.run(&format!("export to {property}")).ok();
    let mut sorted: Vec<_> = file.lines().zip(items).map(|(line, (key, _))| (key, line)).collect();
    sorted.sort();
    assert_eq!(copy.lines().count(), items.len(), "{csv}");
    for ((_, before), after) in sorted.iter().zip(copy.lines()) {
        assert!(Value::parse(before).unwrap().same_json(&Value::parse(after).unwrap()), "{before}\n{after}\n{csv}");
    }
    assert!(!csv.contains(";=") && !csv.contains("\n@"), "{csv}");
    let table = Table::open(Text::new(csv.as_bytes()), &[]).unwrap();
    for row in [table.header().clone()].into_iter().chain(table.map(Result::unwrap)) {
        let may_run =
            |cell: &str| cell.trim_start().starts_with(['=', '+', '-', '@']) || cell.starts_with(['\t', '\r']);
        assert!(!row.cells().any(|cell| may_run(cell) && cell != "-1.50"), "{row:?}");
    }
    csv
}

#[test]
fn awkward_keys_fields_and_values_come_back_the_same_and_never_as_formulas() {
    let field = |name: &str, value: &str| format!("{{{}:{value}}}", json!(name));
    let texts = || AWKWARD.iter().map(|text| json!(text).to_string());
    let all: Vec<_> = texts().chain(VALUES.map(String::from)).collect();
    let keys: Vec<_> = (0..all.len()).map(|key| key.to_string()).collect();
    let numbered = |values: Vec<String>| keys.iter().map(String::as_str).zip(values).collect::<Vec<_>>();
    let mut cases = vec![
        numbered(all.clone()),
        numbered(all.iter().map(|value| field("mixed", value)).collect()),
        // Each value has a column to itself.
        numbered(all.iter().zip(&keys).map(|(value, name)| field(name, value)).collect()),
        numbered(["key", "id", "=sum", "'=sum", "007", "say \"hi\""].map(|name| field(name, "1")).to_vec()),
        AWKWARD.iter().map(|key| (*key, "{}".into())).collect(),
        AWKWARD[9..20].iter().chain(&AWKWARD[..7]).map(|key| (*key, field("a", "1"))).collect(),
        Vec::new(),
    ];
    cases
        .extend(["", " a", "a;key", "(key)", "(Value)", "a:text", "a\nb"].map(|name| numbered(vec![field(name, "1")])));
    cases.extend([r#""1e5""#, r#""=x""#, VALUES[6], VALUES[7]].map(|value| numbered(vec![value.into()])));
    let properties = |component| {
        (0..cases.len()).map(move |own| format!("components.{component}.properties.p{own}.key = 'string'\n"))
    };
    let bench = Bench::with(&properties("from").chain(properties("to")).collect::<String>());
    cases.iter().enumerate().for_each(|(index, items)| _ = round_trip(&bench, &format!("p{index}"), items));
}

#[test]
fn ordinary_items_make_an_ordinary_file() {
    let bench = Bench::new();
    let file = lines([7], r#"{"to":"IAH","seats":149,"gate":"12"}"#) + &lines([-8], r#"{"seats":1.50,"to":"=A1"}"#);
    bench.feed("import shop n -", &file).ok();
    assert_eq!(bench.run("export shop n out.csv --json").json(), json!({"items": 2}));
    let csv = std::fs::read_to_string(bench.path("out.csv")).unwrap();
    assert_eq!(csv, "key,seats,to,gate:text\n-8,1.50,\"'=A1\",\n7,149,\"IAH\",\"12\"\n");
    assert!(bench.run("export shop n").ok().lines().eq(file.lines().rev()));
}

/// More than the buffers between a server and a pipe hold.
fn large(bench: &Bench) {
    bench.feed("import shop n -", lines(1..=300, &format!("\"{}\"", "x".repeat(50_000)))).ok();
}

#[test]
fn it_is_one_snapshot_and_holds_no_writer_up() {
    let bench = Bench::new();
    large(&bench);
    let mut export = Process::start(&mut bench.command("export shop n"));
    let mut output = export.output();
    output.next().unwrap().unwrap();
    bench.feed("import shop n -", lines([1, 300, 301], "0")).ok();
    assert_eq!(output.filter(|line| line.as_ref().unwrap().ends_with("xx\"}")).count(), 299);
    export.finish(b"").ok();
}

#[test]
fn a_closed_pipe_ends_it_quietly_and_a_lost_server_loudly() {
    let mut bench = Bench::new();
    large(&bench);
    let mut export = Process::start(&mut bench.command("export shop n --quiet"));
    export.output().next();
    let ran = export.finish(b"");
    assert_eq!((ran.code, ran.err.as_str()), (Some(0), ""));

    let mut export = Process::start(&mut bench.command("export shop n"));
    let mut output = export.output();
    output.next();
    bench.server.kill();
    assert!(output.count() < 299);
    export.finish(b"").fails(5, "broke off");
    bench.write("old.csv", "old");
    bench.run("export shop n old.csv").fails(5, "cannot reach");
    assert_eq!(std::fs::read(bench.path("old.csv")).unwrap(), b"old");
}
