//! `status`, `views`, `conflicts`, `watch`, and what all commands share.

use flecc::{Mode, PropertySet};
use serde_json::json;

use crate::bench::*;

#[test]
fn the_tables_show_components_views_and_conflicts_without_terminal_escapes() {
    let bench = Bench::new();
    let view = |name, keys| bench.client().view("shop", PropertySet::of("n", keys)).name(name);
    let writer = view("\u{1b}[2Jagent\u{202e}", 1..=9).open_map::<i64, i64>().unwrap();
    let _readers = [5..=20, 30..=40].map(|keys| view("browser", keys).mode(Mode::Weak).open_map::<i64, i64>().unwrap());
    writer.insert(7, 1).unwrap();
    let words = |command| {
        let output = bench.run(command).ok();
        output.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect::<Vec<_>>()
    };
    assert_eq!(words("status")[3], "shop store 1 2 admin guarded (integer), n (integer), s (string)");
    assert_eq!(words("views")[1], r"shop 1 \u001b[2Jagent\u202e strong yes n[1..=9] writes n[7]");
    assert_eq!(words("conflicts shop")[1..], [r"1 \u001b[2Jagent\u202e 2", "2 browser 1", "3 browser"]);

    assert_eq!(bench.run("status --json").json()["components"][1]["views"], json!({"strong": 1, "weak": 2}));
    let first = &bench.run("views shop --json").json()["views"][0];
    assert_eq!(
        (&first["name"], &first["exclusive"]),
        (&json!("\u{1b}[2Jagent\u{202e}"), &json!({"n": {"values": [7]}}))
    );
    assert_eq!(bench.run("conflicts shop --json").json()["effective"], json!([[0, 1, 0], [1, 0, 0], [0, 0, 0]]));
}

#[test]
fn a_long_list_of_views_is_whole() {
    let bench = Bench::new();
    let client = bench.client();
    let open = |key| client.view("shop", PropertySet::item("n", key)).open_map::<i64, i64>().unwrap();
    let _views: Vec<_> = (0..1001).map(open).collect();
    assert_eq!(bench.run("views shop").ok().lines().count(), 1002);
}

#[test]
fn watch_prints_the_items_and_then_changes_in_its_range() {
    let bench = Bench::new();
    let map = bench.client().map::<i64, i64>("shop", "n").unwrap();
    map.insert_many([(-1, 10), (50, 0)]).unwrap();
    let mut all = Process::start(&mut bench.command("watch shop n --min -5 --max 5 --json --count 3"));
    let mut changes = Process::start(&mut bench.command("watch shop n -1 --changes-only --count 1"));
    changes.await_remark("watching");
    let mut output = all.output();
    let mut next = || output.next().unwrap().unwrap();
    assert_eq!(next(), r#"{"property":"n","key":-1,"value":10,"version":1}"#);
    map.insert_many([(2, 20), (51, 0)]).unwrap();
    assert_eq!(next(), r#"{"property":"n","key":2,"value":20,"version":2}"#);
    map.remove(-1).unwrap();
    assert_eq!(next(), r#"{"property":"n","key":-1,"deleted":true}"#);
    all.finish(b"").ok();
    assert_eq!(changes.finish(b"").ok(), "n[-1]  deleted\n");
}

#[test]
fn a_failure_is_one_line_and_an_exit_code() {
    let mut bench = Bench::new();
    let cases = [
        ("views nothing", 3, "unknown component \"nothing\""),
        ("export shop nothing", 3, "unknown property \"nothing\""),
        ("watch shop nothing", 3, "unknown property \"nothing\""),
        ("watch shop n seven", 1, "integer keys"),
        ("watch shop n --min 5 --max 1", 1, "5"),
        ("import shop n missing.csv", 1, "cannot read missing.csv"),
        ("backup missing/saved", 1, "cannot write missing/saved"),
        ("status --server ftp://127.0.0.1", 1, "http://HOST:PORT"),
    ];
    for (command, code, cause) in cases {
        let ran = bench.run(command);
        assert_eq!((ran.out.as_str(), ran.err.lines().count()), ("", 1), "{ran:?}");
        ran.fails(code, cause);
    }
    bench.server.kill();
    for command in ["status", "conflicts shop", "backup saved", "put shop n 1 1"] {
        bench.run(command).fails(5, bench.url.trim_start_matches("http://"));
    }
    assert!(!bench.path("saved").exists());
}

#[test]
fn no_command_minds_a_closed_pipe() {
    let bench = Bench::new();
    bench.feed("import shop n -", lines([1], "1")).ok();
    for command in ["status", "views", "conflicts shop", "watch shop n", "completions zsh", "--help"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let mut command = bench.command(command);
        assert!(command.stdout(writer.try_clone().unwrap()).stderr(writer).status().unwrap().success(), "{command:?}");
    }
}

#[test]
fn every_command_has_examples_and_completes() {
    let bench = Bench::new();
    let script = bench.run("completions bash").ok();
    for name in "status views conflicts define get put delete watch import export backup restore completions".split(' ')
    {
        let help = bench.run(&format!("{name} --help")).ok();
        assert!(
            help.split_once("Examples:").is_some_and(|(_, rest)| rest.contains(&format!("flecc {name}"))),
            "{help}"
        );
        assert!(script.contains(&format!("flecc,{name})")), "{name}");
    }
}

#[test]
fn a_command_takes_the_first_of_several_addresses_that_serves() {
    // A port that a server has just freed could go to another test.
    let (bench, dead) = (Bench::new(), "http://127.0.0.1:1");
    let frozen = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let servers = format!("{dead},{},{}", frozen.local_addr().unwrap(), bench.url);
    bench.run(&format!("put shop n 1 5 --server {servers}")).ok();
    assert_eq!(bench.items("n"), ["1=5"]);
    assert!(bench.run(&format!("status --server {servers}")).ok().contains(&format!(" at {},", bench.url)));

    let other = format!("{dead}/other");
    let error = bench.run(&format!("status --server {dead},{other}")).fails(5, &format!("at {dead}: "));
    assert!(error.contains(&format!("at {other}: ")), "{error}");
    bench.run(&format!("status --server {},", bench.url)).fails(1, "entry 2 in the list of servers");
    let error = bench.run(&format!("status --server {},http://me:sesame@127.0.0.1:1", bench.url)).fails(1, "entry 2");
    assert!(!error.contains("sesame"), "{error}");
}
