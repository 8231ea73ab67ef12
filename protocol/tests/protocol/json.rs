//! The JSON forms of keys and property sets.

use flecc_protocol::{ComponentSpec, Domain, ErrorKind, KeyType, Limits, PropertySet};
use proptest::prelude::*;

use crate::model::{cut_property_set, seeded};

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_property_set_survives_its_json_form(set in cut_property_set()) {
        prop_assert_eq!(serde_json::from_str::<PropertySet>(&serde_json::to_string(&set).unwrap()).unwrap(), set);
    }
}

#[test]
fn each_form_of_a_domain_is_read_and_written() {
    let forms = [
        (r#""all""#, Domain::all()),
        (r#"{"min":1,"max":99}"#, (1..=99).into()),
        (r#"{"min":"A"}"#, ("A"..).into()),
        (r#"{"max":-1}"#, (..=-1).into()),
        (r#"{"values":[7,12345678901234567]}"#, [7, 12_345_678_901_234_567_i64].into()),
        (r#"{"values":[]}"#, Domain::default()),
        (r#"[{"min":1,"max":3},{"values":[9]}]"#, Domain::from(1..=3).union([9])),
    ];
    for (text, domain) in forms {
        assert_eq!(serde_json::from_str::<Domain>(text).unwrap(), domain);
        assert_eq!(serde_json::to_string(&domain).unwrap(), text);
    }
}

#[test]
fn a_domain_of_the_wrong_shape_is_not_read() {
    let cases = [
        (r#""any""#, "a domain"),
        ("[1, 2]", "a domain"),
        (r#"{"minimum": 1}"#, "unknown field `minimum`"),
        (r#"{"min": 1, "values": [2]}"#, "not both"),
        (r#"{"min": 1.5}"#, "a key"),
        (r#"{"values": [9223372036854775808]}"#, "a key"),
    ];
    for (text, cause) in cases {
        let error = serde_json::from_str::<Domain>(text).unwrap_err().to_string();
        assert!(error.contains(cause), "{text}: {error}");
    }
}

#[test]
fn a_set_that_makes_no_sense_is_refused_by_the_schema() {
    let schema = ComponentSpec::new().property("flights", KeyType::Integer).schema(&Limits::default());
    let check = |text| schema.check_set(&serde_json::from_str(text).unwrap()).map_err(|error| error.kind());
    assert_eq!(check(r#"{"flights": [{"max": 3}, {"values": [7]}]}"#), Ok(()));
    assert_eq!(check(r#"{"flights": [{"values": [7]}, {"min": 9, "max": 1}]}"#), Err(ErrorKind::InvalidInput));
    assert_eq!(check(r#"{"flihgts": "all"}"#), Err(ErrorKind::UnknownProperty));
    for text in [
        r#"{"flights": {"values": ["7"]}}"#,
        r#"{"flights": {"values": [""]}}"#,
        r#"{"flights": {"min": 1, "max": "9"}}"#,
        r#"{"flights": [{"values": [7]}, {"values": ["7"]}]}"#,
    ] {
        assert_eq!(check(text), Err(ErrorKind::WrongKeyType), "{text}");
    }
}
