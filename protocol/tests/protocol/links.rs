//! The walk along links, and their declaration.

use std::collections::BTreeMap;

use flecc_protocol::{
    Address, ComponentSpec, Error, ErrorKind, Item, KeyType, Limits, Prefetch, PropertySet, Value, Walk,
};

fn spec() -> ComponentSpec {
    let spec = ComponentSpec::new().property("n", KeyType::Integer).property("s", KeyType::String);
    spec.link("n", "to", "n").link("n", "legs.via", "s").link("s", "back", "n")
}

fn confined(walk: Walk, properties: &PropertySet) -> Option<Walk> {
    walk.confined(properties, spec().links(), &spec().schema(&Limits::default()))
}

fn everything() -> PropertySet {
    PropertySet::of("n", ..).with("s", ..)
}

fn item(address: &Address, json: Option<&str>) -> Item {
    Item::new(address.clone(), 1, json.map(|json| Value::parse(json).unwrap()))
}

/// What a walk from `n[1]` finds, with `-` after an absent item.
fn found_by(walk: &Walk, items: &[(&str, &str)]) -> String {
    let items = BTreeMap::from_iter(items.iter().copied());
    let look_up = |address: &Address| item(address, items.get(&*address.to_string()).copied());
    let root = [look_up(&Address::new("n", 1))];
    let found = walk.run(&root, &PropertySet::item("n", 1), |addresses| Ok(addresses.iter().map(look_up).collect()));
    let show = |item: &Item| format!("{}{}", item.address, if item.value.is_some() { "" } else { "-" });
    found.unwrap().iter().map(show).collect::<Vec<_>>().join(" ")
}

fn found(prefetch: Prefetch, items: &[(&str, &str)]) -> String {
    found_by(&confined(Walk::new(prefetch), &everything()).unwrap(), items)
}

const DIAMOND: &[(&str, &str)] = &[
    ("n[1]", r#"{"to": [3, 2]}"#),
    ("n[2]", r#"{"to": [4, 5]}"#),
    ("n[3]", r#"{"to": [5, 1]}"#),
    ("n[4]", r#"{"to": [6, 4]}"#),
    ("n[5]", r#"{"to": [2, 3]}"#),
];

#[test]
fn a_walk_is_breadth_first_and_visits_each_item_once() {
    assert_eq!(found(Prefetch::depth(1), DIAMOND), "n[3] n[2]");
    assert_eq!(found(Prefetch::depth(2), DIAMOND), "n[3] n[2] n[5] n[4]");
    assert_eq!(found(Prefetch::depth(u32::MAX), DIAMOND), "n[3] n[2] n[5] n[4] n[6]-");
}

#[test]
fn a_walk_ends_with_either_budget() {
    assert_eq!(found(Prefetch::depth(9).max_items(3), DIAMOND), "n[3] n[2] n[5]");
    let bytes = item(&Address::new("n", 2), Some(DIAMOND[1].1)).bytes();
    assert_eq!(found(Prefetch::depth(9).max_bytes(2 * bytes), DIAMOND), "n[3] n[2]");
    assert_eq!(found(Prefetch::depth(9).max_bytes(2 * bytes - 1), DIAMOND), "n[3]");
}

#[test]
fn dots_lead_through_objects_and_arrays_into_other_properties() {
    let root = r#"{"legs": [{"via": "a"}, [{"via": ["b\u0021"]}], {"by": "c"}, "d"], "via": "e"}"#;
    let items = [("n[1]", root), (r#"s["a"]"#, r#"{"back": 7, "to": 8}"#)];
    assert_eq!(found(Prefetch::depth(2), &items), r#"s["a"] s["b!"]- n[7]-"#);
}

#[test]
fn what_is_no_key_of_the_target_is_no_link() {
    let long = "k".repeat(Limits::default().key_bytes + 1);
    let root =
        format!(r#"{{"to": ["2", 2.5, null, true, {{}}, 9223372036854775808, -3], "legs": {{"via": [4, "{long}"]}}}}"#);
    assert_eq!(found(Prefetch::depth(2), &[("n[1]", &root)]), "n[-3]-");
    for root in ["null", "2", r#""to""#, "[]"] {
        assert_eq!(found(Prefetch::depth(2), &[("n[1]", root)]), "");
    }
}

#[test]
fn a_walk_neither_leaves_the_properties_nor_passes_through_what_is_outside() {
    let mut walk = Walk::new(Prefetch::depth(9));
    walk.within = Some(PropertySet::of("n", ..=5));
    assert_eq!(found_by(&confined(walk, &PropertySet::of("n", [1, 3, 4, 5, 6])).unwrap(), DIAMOND), "n[3] n[5]");
}

#[test]
fn budgets_are_held_to_the_limits_and_an_idle_walk_is_dropped() {
    let confine = |prefetch| confined(Walk::new(prefetch), &everything()).map(|walk| walk.prefetch);
    let vast = Prefetch::depth(1).max_items(usize::MAX).max_bytes(usize::MAX);
    assert_eq!(confine(vast), Some(vast.max_items(65_536).max_bytes(Limits::default().request_bytes)));
    assert_eq!((confine(Prefetch::depth(0)), confine(vast.max_items(0))), (None, None));
    assert_eq!(Walk::new(vast).confined(&everything(), [].iter(), &spec().schema(&Limits::default())), None);
}

#[test]
fn a_failed_look_up_fails_the_walk() {
    let walk = confined(Walk::new(Prefetch::depth(1)), &everything()).unwrap();
    let (root, failure) = (item(&Address::new("n", 1), Some(DIAMOND[0].1)), Error::new(ErrorKind::Storage, "no disk"));
    assert_eq!(walk.run(&[root], &PropertySet::new(), |_| Err(failure.clone())), Err(failure));
}

#[test]
fn a_link_names_a_field_and_declared_properties() {
    let check = |spec: ComponentSpec| spec.check(None, &Limits::default()).map_err(|error| error.to_string());
    assert_eq!(check(spec()), Ok(()));
    assert!(check(spec().link("n", "", "n")).unwrap_err().contains("field is empty"));
    for spec in [spec().link("x", "to", "n"), spec().link("n", "to", "x")] {
        assert!(check(spec).unwrap_err().contains(r#"property "x", which is not declared"#));
    }
}
