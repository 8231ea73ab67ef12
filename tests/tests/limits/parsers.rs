//! HTTP requests within `request_bytes` that would be many times as large once they were parsed.

use serde_json::json;

use crate::capped::*;

#[test]
fn a_property_set_is_refused_as_soon_as_it_is_past_its_limit() {
    let site = Capped::start(ONE_GIB, "");
    let values = joined(2_000_000, |index| (2 * index).to_string()) + &",1".repeat(13_000_000);
    let reply = site.open_view(&format!(r#""properties": {{"stock": {{"values": [{values}]}}}}"#));
    assert_refused(&reply, "413 limit_exceeded", "values and intervals: the limit is 1000000");
    site.assert_serves();
}

#[test]
fn the_limit_on_a_set_counts_separate_values_in_all_its_parts() {
    let site = Capped::start(ONE_GIB, "[limits]\nproperty_set_values = 5000");
    let evens = |count| joined(count, |index| (2 * index).to_string());
    let open = |properties: String| site.open_view(&format!(r#""properties": {{{properties}}}"#));
    for too_many in [
        format!(r#""stock": {{"values": [{}]}}"#, evens(5001)),
        format!(r#""stock": {{"values": [{0}]}}, "parts": {{"values": [{0}]}}"#, evens(3000)),
        format!(r#""stock": [{}]"#, joined(20_000, |index| format!(r#"[{{"min": {0}, "max": {0}}}]"#, 2 * index))),
    ] {
        assert_refused(&open(too_many), "413 limit_exceeded", "the limit is 5000");
    }
    for (fitting, domain) in [
        (joined(50_000, |index| index.to_string()), json!({"min": 0, "max": 49_999})),
        (joined(10, |_| evens(5000)), json!({"values": Vec::from_iter((0..10_000).step_by(2))})),
    ] {
        assert!(open(format!(r#""stock": {{"values": [{fitting}]}}"#)).json()["properties"]["stock"] == domain);
    }
}

#[test]
fn variables_names_and_long_strings_are_refused_with_a_short_error() {
    let site = Capped::start(ONE_GIB, "");
    let with_variables =
        |variables: String| site.open_view(&format!(r#""properties": {{}}, "variables": {{{variables}}}"#));
    let tree = format!(r#""a": [{}0]"#, r#"{"":0},"#.repeat(2_000_000));
    assert_refused(&with_variables(tree), "400 invalid_input", "variables.a: expected a boolean");
    assert_refused(
        &with_variables(joined(100_000, |index| format!(r#""{index}":0"#))),
        "400 invalid_input",
        "at most 256",
    );

    // An error would spell each of these bytes with six.
    let with_properties = |properties: String| site.open_view(&format!(r#""properties": {properties}"#));
    let quoted = |bytes| format!("\"{}\"", "\x7f".repeat(bytes));
    assert_refused(&with_properties(quoted(60 << 20)), "413 limit_exceeded", "a string has over");
    assert_refused(&with_properties(quoted(100_000)), "400 invalid_input", "invalid type");
    assert_refused(&with_properties(format!("{{{}: []}}", quoted(100_000))), "413 limit_exceeded", "the limit is 1024");
    site.assert_serves();
}

#[test]
fn a_body_of_many_small_elements_is_held_to_the_memory() {
    let site = Capped::start(ONE_GIB, "max_memory = 268435456");
    let names = format!(r#""properties": {{{}}}"#, r#""":[],"#.repeat(3_000_000) + r#""":[]"#);
    let conflicts =
        format!(r#"{{"properties": {{}}, "static_conflicts": [{}["","",1]]}}"#, r#"["","",1],"#.repeat(2_000_000));
    let header =
        format!(r#"{{"flecc_backup":{{"format":1,"created_ms":0,"components":[{}""]}}}}"#, r#""","#.repeat(5_000_000));
    for reply in [
        site.open_view(&names),
        site.http.send(&format!("PUT {SHOP}"), &conflicts),
        site.http.send("POST /v1/admin/restore", &(header + "\n")),
    ] {
        assert!(matches!(reply.status, 413 | 429) && reply.body.contains("max_memory"), "{reply:?}");
    }
    site.assert_serves();
}

#[test]
fn a_declaration_whose_scripts_would_not_fit_is_refused() {
    let site = Capped::start(ONE_GIB, "max_memory = 268435456");
    let effect = json!({"effect": "1+1;".repeat(16_000)});
    let reply = site.declare((0..400).map(|index| (index.to_string(), effect.clone())).collect());
    assert_refused(&reply, "429 overloaded", "max_memory");
    site.assert_serves();
}
