//! The merge policies.

use flecc_directory::{ComponentSpec, Error, ErrorKind, KeyType, MergePolicy, PropertySet};
use flecc_protocol::message::{Outcome, Push};

use crate::bench::{Bench, Memory};
use crate::pushes::*;

fn bench(policy: MergePolicy, current: Option<&str>) -> Bench<Memory> {
    let spec = |policy| ComponentSpec::new().property_with_merge("n", KeyType::Integer, policy);
    let mut bench = Bench::with(&spec(MergePolicy::Replace), |settings| settings.limits.value_bytes = 1000);
    committed(bench.commit(ANN, &push(1, [change(7, None, current)])));
    bench.ledger.redefine(&spec(policy)).unwrap();
    bench
}

/// What is stored after the merge. Checks that the outcome tells the view the same.
fn merge(policy: MergePolicy, [base, current, incoming]: [Option<&str>; 3]) -> Result<Option<String>, Error> {
    let mut bench = bench(policy, current);
    let outcome = bench.commit(BEN, &push(1, [change(7, base.map(|base| (0, base)), incoming)]));
    let stored = bench.read(whole(PropertySet::of("n", ..))).unwrap().items.pop().and_then(|item| item.value);
    match outcome {
        Outcome::Committed { altered, version, .. } => {
            let expected = (stored != incoming.map(json)).then(|| (version, stored.clone()));
            assert_eq!(
                Vec::from_iter(altered.into_iter().map(|item| (item.version, item.value))),
                Vec::from_iter(expected)
            );
            Ok(stored.map(|value| value.to_string()))
        }
        Outcome::Failed { error, .. } => {
            assert_eq!(stored, current.map(json));
            Err(error)
        }
    }
}

fn script(source: &str, sides: [Option<&str>; 3]) -> Result<Option<String>, Error> {
    merge(MergePolicy::Script(source.into()), sides)
}

fn on_new(source: &str, incoming: &str) -> Result<String, ErrorKind> {
    script(source, [None, None, Some(incoming)]).map(Option::unwrap).map_err(|error| error.kind())
}

#[test]
fn replace_takes_the_last_change() {
    assert_eq!(merge(MergePolicy::Replace, [Some("1"), Some("2"), Some("3")]), Ok(Some("3".into())));
    assert_eq!(merge(MergePolicy::Replace, [Some("1"), Some("2"), None]), Ok(None));
}

#[test]
fn a_fenced_push_is_merged_but_never_over_a_stale_base() {
    let fenced = |base| Push { fence: Some(1), ..push(1, [change(7, Some((base, "1")), Some("2"))]) };
    for policy in [MergePolicy::Replace, MergePolicy::Fields, MergePolicy::Script("incoming".into())] {
        assert_eq!(failed(bench(policy, Some("1")).commit(BEN, &fenced(9))).0.kind(), ErrorKind::Conflict);
    }
    let guard = MergePolicy::Script("throw \"no\"".into());
    assert_eq!(failed(bench(guard, Some("1")).commit(BEN, &fenced(1))).0.kind(), ErrorKind::Rejected);
}

#[test]
fn fields_merges_three_ways() {
    // Base, current, incoming and the result; `-` is absent, and `!` a conflict.
    let cases = [
        r#"{"a":1,"b":1} {"a":2,"b":1} {"a":1,"b":3} {"a":2,"b":3}"#,
        r#"{"a":1,"b":1} {"a":1,"b":1} {"b":2} {"a":1,"b":2}"#,
        r#"{"a":1} {"a":2} {"a":2.0} {"a":2.0}"#,
        r#"{"a":1} {"a":2} {"a":3} !"#,
        r#"{"a":1} {"a":1} {"a":null} {"a":null}"#,
        r#"{} {"a":null} {"a":1} !"#,
        r#"- {"a":1} {"b":123456789012345678901234567890} {"a":1,"b":123456789012345678901234567890}"#,
        r#"{"a":1} {"a":1} - -"#,
        r#"{"a":1} {"a":2} - !"#,
        r#"{"a":1} - {"a":2} !"#,
        r#"{"a":1} - - -"#,
        "1 1 [2] [2]",
        "1 2 3 !",
        "null - 1 !",
    ];
    for case in cases {
        let parts: Vec<_> = case.split(' ').map(|part| (part != "-").then_some(part)).collect();
        let expected = if parts[3] == Some("!") { Err(ErrorKind::Conflict) } else { Ok(parts[3].map(String::from)) };
        assert_eq!(
            merge(MergePolicy::Fields, [parts[0], parts[1], parts[2]]).map_err(|error| error.kind()),
            expected,
            "{case}"
        );
    }
}

#[test]
fn a_script_sees_the_key_and_all_three_sides() {
    let sides = [Some("10"), Some("12"), Some("15")];
    assert_eq!(script("[key, current + incoming - base]", sides), Ok(Some("[7,17]".into())));
    let error = script("fn refuse(n) { throw `only ${n} left` } refuse(current)", sides).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Rejected);
    assert!(error.to_string().ends_with("only 12 left"), "{error}");
}

#[test]
fn a_script_tells_null_from_absence_and_deletes_only_when_asked() {
    assert_eq!(on_new("[current == (), incoming == (), () != incoming]", "null").unwrap(), "[true,false,true]");
    assert_eq!(on_new("incoming", "null").unwrap(), "null");
    assert_eq!(on_new("incoming.b = 1; incoming", r#"{"a":null}"#).unwrap(), r#"{"a":null,"b":1}"#);
    assert_eq!(on_new("if incoming < 0 { throw \"negative\" }", "1"), Err(ErrorKind::Script));
    assert_eq!(script("incoming", [Some("1"), Some("1"), None]), Ok(None));
    assert_eq!(script("current", [Some("1"), Some("1"), None]), Ok(Some("1".into())));
}

#[test]
fn a_script_rounds_no_number() {
    assert_eq!(on_new("incoming + 1", "12345678901234567").unwrap(), "12345678901234568");
    assert_eq!(on_new("let x = incoming * 1.5; x += 1; [x, 2 < x, max(x, 9)]", "3").unwrap(), "[5.5,true,9.0]");
    for number in ["0.12345678901234567890123", "18446744073709551615", "10000000000000000000", "1e400", r#""\ud800""#]
    {
        assert_eq!(on_new("[incoming, incoming == incoming]", number).unwrap(), format!("[{number},true]"));
        for source in ["incoming + 1", "incoming * 1.0", "incoming > 5", "5.0 <= incoming"] {
            assert_eq!(on_new(source, number), Err(ErrorKind::Script), "{source} on {number}");
        }
    }
    let mixed = [
        "incoming + 0.0",
        "1.0 * incoming",
        "incoming += 0.5; incoming",
        "let x = 0.5; x -= incoming; x",
        "incoming.to_float()",
        "min(incoming, 1e30)",
        "incoming == 12345678901234568.0",
        "incoming * incoming",
    ];
    for source in mixed {
        assert_eq!(on_new(source, "12345678901234567"), Err(ErrorKind::Script), "{source}");
    }
}

#[test]
fn a_script_that_fails_or_returns_too_much_commits_nothing() {
    for source in ["loop {}", "0.0 / 0.0", "[1.0 / 0.0]", "1 / 0", "incoming.absent()", "1..3", "|| 1"] {
        assert_eq!(on_new(source, "1"), Err(ErrorKind::Script), "{source}");
    }
    for source in ["let a = []; for i in 0..128 { a = [a] } a", "let a = []; a.pad(600, 10); a"] {
        assert_eq!(on_new(source, "1"), Err(ErrorKind::LimitExceeded), "{source}");
    }
}

#[test]
fn a_callback_escapes_no_limit_and_hides_no_error() {
    let nested = "let a = []; a.pad(300, 0); let b = a; a.all(|x| b.all(|y| x == y))";
    assert_eq!(on_new(nested, "1"), Err(ErrorKind::Script));
    assert_eq!(on_new(r#"incoming.sort(|a, b| { throw "no" }); incoming"#, "[2,1]"), Err(ErrorKind::Rejected));
}
