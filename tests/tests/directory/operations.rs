//! What an operation's scripts can and cannot do.

use std::collections::VecDeque;

use flecc_directory::machine::{Done, Job};
use flecc_directory::store::{Fault, Ledger, MemoryStorage, Storage};
use flecc_directory::{ComponentSpec, Error, ErrorKind, KeyType, MergePolicy, PropertySet, Settings};
use flecc_protocol::Invocation;
use flecc_protocol::message::{Outcome, Push};

use crate::bench::{Place, on_each_storage};
use crate::pushes::*;

const STORED: [&str; 2] = [r#"{"free":5,"names":["a"],"big":12345678901234567890.5}"#, "10"];

on_each_storage!(
    one_item_is_read_changed_made_and_deleted_as_item,
    many_items_are_read_changed_made_and_deleted_through_items,
    a_call_reads_and_writes_no_more_than_a_request_may_hold,
);

fn open(spec: &ComponentSpec, settings: &Settings) -> Result<Ledger<MemoryStorage>, Error> {
    open_on(MemoryStorage::default(), spec, settings)
}

fn open_on<S: Storage>(storage: S, spec: &ComponentSpec, settings: &Settings) -> Result<Ledger<S>, Error> {
    let mut ledger = Ledger::open(storage, spec, settings, 1)?;
    execute(&mut ledger, [push(1, [create(1, STORED[0]), create(2, STORED[1])])]);
    Ok(ledger)
}

fn declared(guard: &str, effect: &str) -> Result<Ledger<MemoryStorage>, Error> {
    open(&spec().operation_with_guard("op", guard, effect), &Settings::default())
}

pub fn call(sequence: u64, scope: PropertySet, arguments: &str) -> Push {
    let invocation = Invocation::new("op".into(), scope, json(arguments));
    Push { call: Some(invocation.into()), ..push(sequence, []) }
}

fn execute(ledger: &mut Ledger<impl Storage>, pushes: impl IntoIterator<Item = Push>) -> Vec<Outcome> {
    let jobs = (1..).zip(pushes.into_iter().map(|push| Job::Commit { client: ANN, push, refusal: None }));
    let outcome = |(_, done)| if let Done::Commit { outcome, .. } = done { outcome } else { panic!("{done:?}") };
    ledger.execute(jobs, 0).into_iter().map(outcome).collect()
}

/// The result and each change, or the error's code and message.
pub fn told(outcome: Outcome) -> String {
    match outcome {
        Outcome::Committed { altered, result, .. } => altered.iter().fold(result.unwrap().to_string(), |text, item| {
            format!("{text}; {} = {}", item.address, item.value.as_ref().map_or("-", |value| value.as_str()))
        }),
        Outcome::Failed { error, .. } => format!("{}: {error}", error.kind().code()),
    }
}

fn run(guard: &str, effect: &str, scope: PropertySet, arguments: &str) -> String {
    run_in::<crate::bench::Memory>(guard, effect, scope, arguments)
}

/// Runs one call on items that it must fetch from the storage, and checks that it makes a version
/// exactly if it changes something.
fn run_in<P: Place>(guard: &str, effect: &str, scope: PropertySet, arguments: &str) -> String {
    let (mut place, spec, settings) =
        (P::default(), spec().operation_with_guard("op", guard, effect), Settings::default());
    let filled = open_on(place.open(None), &spec, &settings).unwrap();
    let mut ledger = Ledger::open(place.open(Some(filled)), &spec, &settings, 2).unwrap();
    let outcome = execute(&mut ledger, [call(2, scope, arguments)]).remove(0);
    let changed = matches!(&outcome, Outcome::Committed { altered, .. } if !altered.is_empty());
    assert_eq!(ledger.head().version, 1 + u64::from(changed), "{effect}");
    told(outcome)
}

pub fn one(key: i64) -> PropertySet {
    PropertySet::item("n", key)
}

fn one_item_is_read_changed_made_and_deleted_as_item<P: Place>() {
    let reserved = r#"3; n[1] = {"big":12345678901234567890.5,"free":3,"names":["a"]}"#;
    for (guard, effect, key, expected) in [
        ("item.free >= args.seats", "item.free -= args.seats; item.free", 1, reserved),
        ("[args.seats].all(|seats| item.free >= seats)", "item.free -= args.seats; item.free", 1, reserved),
        ("item == ()", "item = [key, args.seats];", 3, "null; n[3] = [3,2]"),
        ("true", "let last = item; item = (); last", 2, "10; n[2] = -"),
        ("item.names.len() == 1", "item.free += 0; #{ big: item.big }", 1, r#"{"big":12345678901234567890.5}"#),
        ("let item = 0; true", "let before = item; let item = 99; before", 2, "10"),
        ("true", "item += 1; return 7; item += 1;", 2, "7; n[2] = 11"),
    ] {
        assert_eq!(run_in::<P>(guard, effect, one(key), r#"{"seats": 2}"#), expected, "{guard} / {effect}");
    }
}

fn many_items_are_read_changed_made_and_deleted_through_items<P: Place>() {
    let pushed = r#"2; n[1] = {"big":12345678901234567890.5,"free":4,"names":["a","b"]}"#;
    for (guard, effect, expected) in [
        (
            "items.n[1].names.len() == 1",
            r#"items.n[1].free -= 1; items.n[1].names.push("b"); items.n[1].names.len()"#,
            pushed,
        ),
        (
            "2 in items.n && 3 !in items.n",
            "items.n[3] = items.n[2]; items.n[2] = (); items.n.keys()",
            "[1,3]; n[2] = -; n[3] = 10",
        ),
        ("items.s[args] == ()", r#"items["s"][args] = 1; items.s.x += 1;"#, r#"null; s["x"] = 2"#),
        ("true", "items.n[2] += 1; items.n[2] -= 1; let item = items.n[2]; item += 1; item", "11"),
    ] {
        assert_eq!(run_in::<P>(guard, effect, everything(), r#""x""#), expected, "{guard} / {effect}");
    }
}

#[test]
fn a_call_that_fails_says_why_and_changes_nothing() {
    let some = || PropertySet::of("n", 1..=3);
    for (guard, effect, scope, code, words) in [
        ("item > 10", "item = 0", one(2), "declined", r#"operation "op": the guard is false"#),
        ("throw `only ${item} left`", "item = 0", one(2), "declined", "only 10 left"),
        ("true", r#"items.n[2] = 0; throw "no""#, some(), "declined", ": no"),
        ("item", "item = 0", one(2), "script", "the guard must be true or false"),
        ("item.free > 0", "item = 0", one(3), "script", "n[3] does not exist"),
        ("item = 1; true", "1", one(2), "script", "constant"),
        ("item.names.pop() != ()", "item = 0", one(1), "script", "the guard failed"),
        ("items.n[2] = 0; true", "1", some(), "script", "the guard changed n[2]"),
        ("true", "items.n[2] = 0; try { items.n[4] = 1 } catch { }", some(), "out_of_scope", "used n[4]"),
        ("true", "items.s.x", some(), "out_of_scope", r#"property "s""#),
        ("true", "items.n.x = 1", everything(), "wrong_key_type", "integer keys"),
        ("true", "items.n[1.5]", some(), "script", "a key of type f64"),
        ("true", "item = 1; loop {}", one(2), "script", "was stopped"),
        ("true", "item = 9007199254740993 * 1.0", one(2), "script", "would be rounded"),
        ("item.big > 1", "1", one(1), "script", "no exact value"),
        ("true", "item = 0.0 / 0.0;", one(2), "script", "not a JSON number"),
        ("true", "items.n[2] = 0; items", some(), "script", "no JSON form"),
        ("true", "for _x in 0..200 { item = [item] }", one(2), "limit_exceeded", "nests deeper"),
    ] {
        let told = run(guard, effect, scope, "null");
        assert!(told.starts_with(code) && told.contains(words), "{guard} / {effect}: {told}");
    }
    assert!(run("true", "args", one(1), "{").starts_with("invalid_input"));
}

#[test]
fn a_script_that_does_not_compile_is_refused_with_its_place() {
    for (guard, effect, words) in [
        ("item >", "1", r#"operation "op": the guard does not compile"#),
        ("true", "item = 1;\n  itme", "itme (line 2, position 3)"),
        ("true", " ", "the effect is empty"),
        ("key > 0", "items.n[1]", "one or the other"),
    ] {
        let error = declared(guard, effect).unwrap_err();
        assert!(error.kind() == ErrorKind::Script && error.to_string().contains(words), "{error}");
    }
}

#[test]
fn queued_calls_see_each_other_and_share_one_write() {
    let calls = || (2..5).map(|sequence| call(sequence, everything(), "null"));
    let effect = "let next = items.n.keys().len() + 1; items.n[next] = 0; next";
    let mut ledger = declared("true", effect).unwrap();
    let mut failing = ledger.clone();
    let first: Vec<_> = execute(&mut ledger, calls()).into_iter().map(told).collect();
    assert_eq!(first, ["3; n[3] = 0", "4; n[4] = 0", "5; n[5] = 0"]);
    failing.storage_mut().fail_next_write(Fault::AfterWrite);
    assert!(execute(&mut failing, calls()).into_iter().all(|outcome| told(outcome).starts_with("outcome_unknown")));
    // All three were in that one write, and have their records though the operation is gone.
    let mut reopened = Ledger::open(failing.storage().clone(), &spec(), &Settings::default(), 2).unwrap();
    assert_eq!(Vec::from_iter(execute(&mut reopened, calls()).into_iter().map(told)), first);
}

#[test]
fn an_operation_can_remove_a_field_where_fields_are_merged() {
    let spec =
        spec().property_with_merge("n", KeyType::Integer, MergePolicy::Fields).operation("op", "item = #{ free: 1 };");
    let outcome = execute(&mut open(&spec, &Settings::default()).unwrap(), [call(2, one(1), "null")]).remove(0);
    assert_eq!(told(outcome), r#"null; n[1] = {"free":1}"#);
}

fn a_call_reads_and_writes_no_more_than_a_request_may_hold<P: Place>() {
    let mut settings = Settings::default();
    settings.limits.request_bytes = 1000;
    let (mut place, spec) = (P::default(), spec().operation("op", "for n in 0..args { items.n[n] = n }"));
    let mut ledger = open_on(place.open(None), &spec, &settings).unwrap();
    let outcomes = execute(&mut ledger, [call(2, everything(), "100"), push(3, (3..30).map(|key| create(key, "0")))]);
    assert!(told(outcomes[0].clone()).contains("a group of changes that has"), "{outcomes:?}");
    let told = told(execute(&mut ledger, [call(4, everything(), "0")]).remove(0));
    assert!(told.contains("the scope holds more than"), "{told}");
}

#[test]
fn callbacks_count_towards_the_limit_on_operations_and_nothing_catches_it() {
    let distinct = "let s = args; args.all(|x| s.filter(|y| y == x).len() == 1)";
    let numbers = |count| format!("{:?}", Vec::from_iter(0..count));
    // Few enough to be used up long before the limit on time, even on a busy machine.
    let mut settings = Settings::default();
    settings.limits.script_operations = 5000;
    let limited = |effect: &str| open(&spec().operation("op", effect), &settings).unwrap();
    let outcomes = execute(&mut limited(distinct), [call(2, one(1), &numbers(100)), call(3, one(1), &numbers(10))]);
    let stopped = r#"script: operation "op": the effect was stopped at the limit of 5000 operations"#;
    assert_eq!(Vec::from_iter(outcomes.into_iter().map(told)), [stopped, "true"]);
    for endless in ["[0].for_each(|| { loop {} })", "[1, 2].sort(|a, b| { loop {} })"] {
        let mut ledger = limited(&format!("item = 0; try {{ {endless} }} catch {{}}"));
        assert_eq!(told(execute(&mut ledger, [call(2, one(2), "null")]).remove(0)), stopped);
        assert_eq!(ledger.head().version, 1);
    }
}

#[test]
fn a_comparer_that_fails_fails_the_call() {
    for method in ["sort", "sort_by", "order", "order_by", "dedup"] {
        for (comparer, code, words) in [
            (r#"throw "no""#, "declined", ": no"),
            ("items.n[9] > 0", "out_of_scope", "used n[9]"),
            ("9007199254740993 > 1.0", "script", "would be rounded"),
            (r#""less""#, "script", "from the comparer"),
        ] {
            let effect = format!("let list = [2, 1]; list.{method}(|a, b| {{ {comparer} }}); items.n[2] = list;");
            let told = run("true", &effect, PropertySet::of("n", 1..=3), "null");
            assert!(told.starts_with(code) && told.contains(words), "{effect}: {told}");
        }
    }
    assert!(run("true", "item = [9007199254740993, 1.0]; item.dedup();", one(2), "null").contains("would be rounded"));
}

#[test]
fn comparers_sort_stably_and_drop_repeats() {
    for (effect, expected) in [
        ("let list = [31, 12, 30, 25, 11]; list.sort(|a, b| a / 10 - b / 10); list", "[12,11,25,31,30]"),
        ("let list = [1, 3, 2]; [list.order_by(|a, b| a > b), list]", "[[3,2,1],[1,3,2]]"),
        ("[0.5, 0.25, 0.75].order(|a, b| a - b)", "[0.25,0.5,0.75]"),
        ("let list = [1, 2, 3, 4, 5]; list.dedup(|kept, next| next - kept < 2); list", "[1,3,5]"),
        (r#"let list = [1, 1, "a", "a", [1], [1], (), #{}, #{}, 1]; list.dedup(); list"#, r#"[1,"a",[1],null,{},1]"#),
    ] {
        assert_eq!(run("true", effect, one(2), "null"), expected, "{effect}");
    }
    assert!(run("item.names.sort(|a, b| 0); true", "1", one(1), "null").contains("constant"));
}

#[test]
fn a_callback_can_use_items_and_is_told_how_to_use_item() {
    for (effect, expected) in [
        ("items.n.keys().filter(|key| items.n[key] == 10)", "[2]"),
        ("items.n.keys().for_each(|| { items.n[this] = this * 2; });", "null; n[1] = 2; n[2] = 4"),
        ("let all = items.n.keys(); let items = [5]; items.push(6); all.map(|key| items[key - 1])", "[5,6]"),
    ] {
        assert_eq!(run("items.n.keys().all(|key| key in items.n)", effect, everything(), "null"), expected, "{effect}");
    }
    let item = "item = #{ queue: [0, 1], rank: [9, 8] };";
    let raced = run("true", &format!("{item} item.queue.sort(|a, b| item.rank[a] - item.rank[b]);"), one(2), "null");
    assert!(raced.starts_with("script") && raced.contains("Call the method on a copy"), "{raced}");
    let copied = format!("{item} let queue = item.queue; queue.sort(|a, b| item.rank[a] - item.rank[b]); queue");
    assert!(run("true", &copied, one(2), "null").starts_with("[1,0]; "));
}

#[test]
fn try_around_a_callback_hides_no_limit_and_no_item_outside_the_scope() {
    let mut settings = Settings::default();
    settings.limits.request_bytes = 1000;
    let effect = "for key in 0..args { try { [0].for_each(|| { items.n[key] = 7; }) } catch {} }";
    let mut ledger = open(&spec().operation("op", effect), &settings).unwrap();
    let calls = [call(2, everything(), "100"), call(3, PropertySet::of("n", 0..=2), "4"), call(4, one(0), "1")];
    let told = Vec::from_iter(execute(&mut ledger, calls).into_iter().map(told));
    assert!(told[0].starts_with("limit_exceeded") && told[1].starts_with("out_of_scope"), "{told:?}");
    assert_eq!((told[2].as_str(), ledger.head().version), ("null; n[0] = 7", 2));
}

#[test]
fn costly_calls_are_written_a_few_at_a_time_and_reads_go_between() {
    let large = format!("{:?}", "x".repeat(1 << 20));
    for (effect, scope) in [
        (r#"let text = "x"; for _twice in 0..20 { text += text } text"#, one(1)),
        (r#"let text = `${args}`; while text.len() < 1 << 20 { text += text } item = text;"#, one(1)),
        (r#"let text = "x"; for _twice in 0..20 { text += text } throw text"#, one(1)),
        ("loop {}", one(1)),
        ("item.len()", one(3)),
        ("1 in items.n", everything()),
    ] {
        let mut ledger = declared("true", effect).unwrap();
        execute(&mut ledger, [push(2, [create(3, &large)])]);
        let commit =
            |own: u64| Job::Commit { client: ANN, push: call(own, scope.clone(), &own.to_string()), refusal: None };
        let read = || Job::Read { fetch: whole(one(2)), enrol: None };
        let jobs = [commit(3), read(), read()].into_iter().chain((4..10).map(commit));
        let mut jobs = VecDeque::from_iter((1..).zip(jobs));
        let mut step = || Vec::from_iter(ledger.step(&mut jobs, 0).into_iter().map(|(job, _)| job));
        let (first, second, third) = (step(), step(), step());
        assert_eq!(second, [2, 3], "{effect}");
        assert!(first.len() > 1 && !third.is_empty(), "{effect}: {first:?}");
        assert_eq!([first, third].concat(), [1, 4, 5, 6, 7, 8, 9], "{effect}");
    }
}
