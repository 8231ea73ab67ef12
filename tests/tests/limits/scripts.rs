//! Scripts that are within the limits on source and steps, and ask for more memory, stack or time than there is.

use serde_json::{Value, json};

use crate::capped::*;
use crate::support::Reply;

const MEMORY: &str = "bytes of memory for one script";

/// A string of a million bytes, made in few steps.
const TEXT: &str = r#"let s = "x"; for i in 0..20 { s += s }"#;

/// An array that holds `s` 2,000 times. Rhai checks only the element that is assigned.
const MANY_TIMES: &str = "let a = []; a.pad(2000, 0); for i in 0..2000 { a[i] = s }";

/// The limit on time follows from that on steps, and must not come first on a busy machine.
fn start() -> Capped {
    Capped::start(ONE_GIB, "[limits]\nscript_operations = 1_500_000")
}

fn call(site: &Capped, effect: &str, arguments: &str) -> Reply {
    assert_eq!(site.declare(json!({"run": {"effect": effect}})).status, 200, "{effect}");
    call_again(site, arguments)
}

fn call_again(site: &Capped, arguments: &str) -> Reply {
    let body = format!(r#"{{"scope": {{"stock": {{"values": [1]}}}}, "arguments": {arguments}}}"#);
    site.http.send(&format!("POST {SHOP}/operations/run"), &body)
}

fn open_with_trigger(site: &Capped, trigger: &str) -> Reply {
    let triggers = json!({"pull": trigger});
    site.open_view(&format!(r#""properties": {{"stock": "all"}}, "variables": {{"s": "x"}}, "triggers": {triggers}"#))
}

#[test]
fn a_trigger_is_stopped_before_it_takes_the_memory() {
    let site = start();
    let long = r#"s.pad(100000, "x") == ()"#;
    let shared = r#"Fn("f").curry(s, s, s, s, s, s, s, s, s, s)"#;
    for (trigger, words) in [
        (format!(r#"{long} && s.replace("x", s + "") == ()"#), MEMORY),
        (format!(r#"{long} && s.replace('x', s + "") == ()"#), MEMORY),
        (format!("{long} && [].pad(100000, {shared}) == ()"), MEMORY),
        (format!("{long} && switch [{}] {{ _ => true }}", joined(200, |_| shared.into())), MEMORY),
        (format!("{long} && #{{a: [{}]}}.to_json() == s", joined(200, |_| shared.into())), MEMORY),
        (r#"s.pad(2, "") == ()"#.into(), "Padding with an empty string"),
        (r#"s.pad(1000000000000, 'x') == ()"#.into(), MEMORY),
        (format!("{}1 > 0", "1 + ".repeat(15_000)), "complexity"),
        (format!("s{} == s", ".to_string()".repeat(5000)), "complexity"),
        (format!("{}true", "!".repeat(60_000)), "complexity"),
        (format!("{}s", "`${".repeat(20_000)), "complexity"),
    ] {
        assert_refused(&open_with_trigger(&site, &trigger), "400 script", words);
    }
    site.assert_serves();
}

#[test]
fn an_operation_is_stopped_before_it_takes_the_memory() {
    let site = start();
    let copies = joined(300, |_| "s + 1".into());
    let bodies = [
        r#"s.replace("", s + "")"#.to_owned(),
        r#"s += s; s += s; s.split("")"#.into(),
        r#"s += s; s += s; s.split_rev('x')"#.into(),
        "let a = []; a.pad(4000000, #{ a: 1 })".into(),
        // Many values, each within the limit on one.
        (0..300).map(|index| format!("let v{index} = s + {index};")).collect(),
        format!("Fn(\"f\").curry({copies})"),
        "let a = []; a.pad(300, 0); a.map(|x| s + x)".into(),
        "let m = #{}; for i in 0..300 { m[s + i] = 1 }".into(),
        "let f = Fn(\"f\").curry(s.to_blob()); loop { f = f.curry(f) }".into(),
        "let a = []; loop { let captured = s + 1; a.push(|| captured) }".into(),
        // One string, many times over.
        format!("{MANY_TIMES} `${{a}}`"),
        format!("{MANY_TIMES} \"\" + a"),
        format!("{MANY_TIMES} a.to_debug()"),
        format!("{MANY_TIMES} a.sort()"),
        format!("{MANY_TIMES} throw a"),
        format!("{MANY_TIMES} switch a {{ _ => 1 }}"),
        format!("{MANY_TIMES} let f = || a; try {{ `${{a}}` }} catch {{}} 1"),
        // A cycle.
        "let m = #{}; let f = || m; m.f = f; m.to_json()".into(),
    ];
    for body in bodies {
        let reply = call(&site, &format!("{TEXT} {body}"), "0");
        assert!(reply.body.contains(MEMORY), "{body:.200}: {:.300}", reply.body);
        assert_refused(&reply, "409 script", MEMORY);
    }
    site.assert_serves();
}

#[test]
fn json_that_is_large_in_rhai_counts_against_the_limit() {
    let site = start();
    let objects = format!("[{}]", joined(590_000, |_| r#"{"":0}"#.into()));
    assert_refused(&call(&site, "args.len()", &objects), "409 script", MEMORY);
    site.assert_serves();
}

#[test]
fn values_that_nest_as_deep_as_the_steps_allow_do_not_overflow_the_stack() {
    nest_deeply(&start());
    // Without a limit on address space, they run on the store's own thread.
    nest_deeply(&Capped::start("true", "[limits]\nscript_operations = 1_500_000"));
}

fn nest_deeply(site: &Capped) {
    let wrap = |rounds, open: &str, close: &str| {
        let (open, close) = (open.repeat(10), close.repeat(10));
        format!("let a = 0; for i in 0..{rounds} {{ a = {open}a{close} }} let b = a;")
    };
    let moved = r#"let a = [0]; let f = Fn("f"); for i in 0..4000 { a.push(f.curry(a.pop())) } let b = a; 1"#;
    for effect in [wrap(80, "#{a: ", "}") + "1", wrap(120, "[", "]") + "1", moved.into()] {
        assert_eq!(call(site, &effect, "0").json()["result"], 1, "{effect}");
    }
    for ending in ["a == b", "a.to_string()", "a"] {
        let reply = call(site, &(wrap(60, "[", "]") + ending), "0");
        assert!(matches!(reply.status, 200 | 409 | 413), "{reply:?}");
    }
    site.assert_serves();
}

#[test]
fn closures_in_a_cycle_give_their_memory_back() {
    let site = start();
    let cycle = format!("{TEXT} let a = []; a.pad(100, 0); let f = || a; a[0] = f; for i in 1..100 {{ a[i] = s + i }}");
    // The second is stopped while the variable is locked.
    for (ending, status) in [("1", 200), ("a.pad(1000000000, 0)", 409)] {
        assert_eq!(call(&site, &format!("{cycle} {ending}"), "0").status, status);
        for _ in 0..8 {
            assert_eq!(call_again(&site, "0").status, status);
        }
    }
    site.assert_serves();
}

#[test]
fn greedy_scripts_of_many_components_do_not_add_up() {
    let site = start();
    let effect = format!("{TEXT} let a = [s.to_blob()]; let f = Fn(\"f\"); loop {{ f = f.curry(f, a) }}");
    let declaration = json!({"properties": {"stock": {"key": "integer"}}, "operations": {"run": {"effect": effect}}});
    let paths = Vec::from_iter((0..8).map(|index| format!("/v1/components/c{index}")));
    for path in &paths {
        assert_eq!(site.http.send(&format!("PUT {path}"), &declaration.to_string()).status, 201);
    }
    let send =
        |path| site.http.start(&format!("POST {path}/operations/run"), r#"{"scope": {"stock": {"values": [1]}}}"#);
    for mut socket in Vec::from_iter(paths.iter().map(send)) {
        let reply = Reply::read(&mut socket);
        assert!(matches!(reply.status, 409 | 429) && reply.body.contains("was stopped"), "{reply:?}");
    }
    site.assert_serves();
}

#[test]
fn guarded_functions_give_what_they_always_gave() {
    let site = start();
    let cases: [(&str, Value); 11] = [
        (r#"let s = "a-b"; s.replace("-", "+"); s.replace('a', 'c'); s.pad(6, "xy"); s"#, json!("c+bxyx")),
        (
            r#"["a b".split(), "a,b,c".split(',', 2), "ab".split(1), "ab".to_chars()]"#,
            json!([["a", "b"], ["a", "b,c"], ["a", "b"], ["a", "b"]]),
        ),
        ("let a = [3, 1]; a.pad(3, 2); a.sort(); [a, a.order_desc()]", json!([[1, 2, 3], [3, 2, 1]])),
        (r#"`${[1, "a", #{b: 2}]} ${#{c: [()]}.to_json()}`"#, json!(r#"[1, "a", #{"b": 2}] {"c":[null]}"#)),
        (
            r#"let s = "héllo"; [s.to_upper(), to_upper(s), s.sub_string(1, 2), s.index_of('l'), s.pop(), s]"#,
            json!(["HÉLLO", "HÉLLO", "él", 2, "o", "héll"]),
        ),
        (r#"let t = ""; for c in "añb" { t = c + t } for c in "xy".chars { t += c } t"#, json!("bñaxy")),
        (r#"args.name.to_upper() + args.name"#, json!("ANNann")),
        (
            "/* switch */ switch args.n + 1 { 3 => `switch ${switch 1 { 1 => 'x' }}`, _ => 0 } // switch",
            json!("switch x"),
        ),
        ("let switched = 1..3; switch switched.start ?? 0 { 0..2 if true => \"switch\", _ => 0 }", json!("switch")),
        ("let n = 0; let add = |x| n += x; for i in 0..2000 { add.call(i) } n", json!(1_999_000)),
        ("let a = []; a.pad(1000000, 7); let b = a; b[0] = 1; a[0] + b[0]", json!(8)),
    ];
    for (effect, result) in cases {
        let reply = call(&site, effect, r#"{"name": "ann", "n": 2}"#);
        assert_eq!(reply.json()["result"], result, "{effect}: {}", reply.body);
    }
    assert_refused(&call(&site, r#"const s = "a"; s.replace("a", "b")"#, "0"), "409 script", "constant");
    assert_eq!(open_with_trigger(&site, r#"switch s.to_upper() { "X" => unseen > 0, _ => false }"#).status, 201);
}
