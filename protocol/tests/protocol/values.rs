//! Comparing values by meaning.

use std::collections::BTreeMap;

use flecc_protocol::{ErrorKind, Value};
use proptest::collection::{btree_map, vec};
use proptest::prelude::*;
use proptest::sample::select;
use serde_json::value::RawValue;

use crate::model::seeded;

/// What a JSON text means.
#[derive(Clone, Debug, PartialEq)]
enum Meaning {
    Word(&'static str),
    Tenths(i64),
    Text(&'static str),
    Array(Vec<Meaning>),
    Object(BTreeMap<&'static str, Meaning>),
}

/// From few enough leaves that two of them are often equal, or nearly.
fn meaning() -> impl Strategy<Value = Meaning> {
    let text = || select(vec!["", "1", "é\u{1F600}"]);
    let leaf = prop_oneof![
        select(vec!["null", "true", "false"]).prop_map(Meaning::Word),
        select(vec![0, 1, 10, -10, 100, 123_456_789_012_345_670, 123_456_789_012_345_680]).prop_map(Meaning::Tenths),
        text().prop_map(Meaning::Text),
    ];
    leaf.prop_recursive(3, 6, 2, move |inner| {
        prop_oneof![
            vec(inner.clone(), 0..3).prop_map(Meaning::Array),
            btree_map(text(), inner, 0..3).prop_map(Meaning::Object)
        ]
    })
}

fn spell(meaning: &Meaning, style: usize) -> String {
    let join = |parts: Vec<String>| parts.join([",", " ,\n", ",\t"][style]);
    match meaning {
        Meaning::Word(word) => (*word).into(),
        Meaning::Tenths(tenths) => match style {
            0 => format!("{tenths}e-1"),
            1 => format!("{tenths}.00E-1"),
            _ => format!("{}.{}0", tenths / 10, tenths % 10),
        },
        Meaning::Text(text) if style == 0 => format!("\"{text}\""),
        Meaning::Text(text) => {
            format!("\"{}\"", String::from_iter(text.encode_utf16().map(|unit| format!("\\u{unit:04x}"))))
        }
        Meaning::Array(parts) => format!("[{}]", join(parts.iter().map(|part| spell(part, style)).collect())),
        Meaning::Object(fields) => {
            let field = |(name, part): (&&'static str, _)| {
                format!("{}: {}", spell(&Meaning::Text(name), style), spell(part, style))
            };
            let fields = fields.iter().map(field);
            format!("{{ {}}}", join(if style == 1 { fields.rev().collect() } else { fields.collect() }))
        }
    }
}

fn same(a: &str, b: &str) -> bool {
    Value::parse(a).unwrap().same_json(&Value::parse(b).unwrap())
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn values_are_the_same_exactly_when_they_mean_the_same(meanings in vec(meaning(), 8), styles in (0..3_usize, 0..3_usize)) {
        for a in &meanings {
            for b in &meanings {
                prop_assert_eq!(same(&spell(a, styles.0), &spell(b, styles.1)), a == b, "{:?} and {:?}", a, b);
            }
        }
    }

    #[test]
    fn sorting_gives_what_a_parser_with_sorted_maps_does(meaning in meaning(), style in 0..3_usize) {
        let text = spell(&meaning, style);
        prop_assert_eq!(Value::parse(&text).unwrap().sorted().to_string(), sorted_by_parsing(&text));
    }
}

fn sorted_by_parsing(text: &str) -> String {
    if let Ok(fields) = serde_json::from_str::<BTreeMap<String, &RawValue>>(text) {
        let field = |(name, part): (String, &RawValue)| format!("\"{name}\":{}", sorted_by_parsing(part.get()));
        return format!("{{{}}}", Vec::from_iter(fields.into_iter().map(field)).join(","));
    }
    let Ok(parts) = serde_json::from_str::<Vec<&RawValue>>(text) else { return text.into() };
    format!("[{}]", Vec::from_iter(parts.iter().map(|part| sorted_by_parsing(part.get()))).join(","))
}

#[test]
fn sorting_copes_with_repeated_names_odd_strings_and_any_depth() {
    let sorted = |text: &str| Value::parse(text).unwrap().sorted().to_string();
    assert_eq!(sorted(r#"{"b":{"x":1}, "\u0062": [ { }, " {,:\" " ], "\"":2}"#), r#"{"\"":2,"b":[{}," {,:\" "]}"#);
    let nested = |depth: usize, inner: &str| r#"{"a":["#.repeat(depth) + inner + &"]}".repeat(depth);
    assert_eq!(sorted(&nested(100, r#"{"b":0, "a":0}"#)), nested(100, r#"{"a":0,"b":0}"#));
    for unsortable in [nested(100_000, "0"), r#"{"b":0,"\ud800":0}"#.into()] {
        assert!(sorted(&unsortable) == unsortable);
    }
}

#[test]
fn the_first_difference_in_spelling_does_not_settle_a_comparison() {
    let pairs = [
        (r#"{"a":1,"b":2}"#, r#"{"a":1,"b":3}"#, false),
        (r#"{"a":1,"b":2}"#, r#"{"a":12,"b":2}"#, false),
        (r#"{"a":"x,","b":2}"#, r#"{"a":"x}","b":2}"#, false),
        (r#"{"a":1}"#, r#"{"a":1,"b":2}"#, false),
        (r#"{"a":1,"b":2}"#, r#"{"a":1.0,"b":2}"#, true),
        (r#"{"a":1,"b":2}"#, r#"{"a": 1 ,"b":2}"#, true),
        (r#"{"a":1,"b":2}"#, r#"{"b":2,"a":1}"#, true),
        (r#"{"a":"\"x"}"#, r#"{"a":"\"\u0078"}"#, true),
        (r#"{"a":{"b":1,"c":2}}"#, r#"{"a":{"c":2,"b":1}}"#, true),
        (r#"{"a":1,"a":2}"#, r#"{"a":3,"a":2}"#, true),
        (r#"{"a":1,"\u0061":2}"#, r#"{"a":3,"\u0061":2}"#, true),
        (r#"{"\u0061":1,"a":2}"#, r#"{"\u0061":3,"a":2}"#, true),
    ];
    for (a, b, expected) in pairs {
        assert_eq!((same(a, b), same(b, a)), (expected, expected), "{a} and {b}");
    }
}

#[test]
fn no_number_is_rounded_in_a_comparison() {
    assert!(same("-0", "0.0e5") && same("1e400", "10e399"));
    for (a, b) in
        [("0.1", "0.10000000000000000001"), ("1e400", "2e400"), ("1e-400", "0"), ("1e99999999999999999999", "1")]
    {
        assert!(!same(a, b) && !same(b, a), "{a} and {b}");
    }
}

#[test]
fn only_json_becomes_a_value_and_keeps_its_spelling() {
    assert_eq!(Value::parse(" [1.50, 123456789012345678901]\n").unwrap().as_str(), "[1.50, 123456789012345678901]");
    for text in ["", "{", "1 2", "NaN", "01", "'a'"] {
        assert_eq!(Value::parse(text).unwrap_err().kind(), ErrorKind::InvalidInput, "{text}");
    }
}

#[test]
fn a_float_that_json_cannot_spell_is_refused_and_not_taken_for_null() {
    let nested = |number: f32| Value::encode(&(None::<u128>, BTreeMap::from([("a", vec![Some(0.5..number)])])));
    assert_eq!(nested(1.5).unwrap().as_str(), r#"[null,{"a":[{"start":0.5,"end":1.5}]}]"#);
    assert!(nested(f32::NEG_INFINITY).unwrap_err().to_string().contains("-inf is not a finite number"));
    assert_eq!(Value::encode(&f64::NAN).unwrap_err().kind(), ErrorKind::InvalidInput);
}
