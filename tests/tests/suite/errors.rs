//! Bad input gets an error that names the cause, and nothing is lost.

use std::time::Duration;

use flecc::blocking::{Client, Map};
use flecc::{ComponentSpec, Domain, ErrorKind, Key, KeyType, MergePolicy, PropertySet, StaticConflict};
use flecc_tests::Proxy;
use serde_json::{Value, json};

use crate::support::*;

#[test]
fn a_bad_property_set_is_refused_wherever_it_is_given() {
    let site = bank_with(|settings| settings.limits.property_set_values = 10);
    let cases = [
        (PropertySet::of("acounts", ..), ErrorKind::UnknownProperty, "unknown property \"acounts\""),
        (accounts(["7"]), ErrorKind::WrongKeyType, "has integer keys, but \"7\""),
        (accounts(..="z"), ErrorKind::WrongKeyType, "has integer keys"),
        (PropertySet::of(NOTES, 7..), ErrorKind::WrongKeyType, "has string keys, but 7"),
        (accounts([Key::from(7), Key::from("8")]), ErrorKind::WrongKeyType, "mixes"),
        (accounts(Domain::interval(Some(9.into()), Some(1.into()))), ErrorKind::InvalidInput, "min 9 is greater"),
        (accounts(Domain::values((0..11).map(|key| 2 * key))), ErrorKind::LimitExceeded, "the limit is 10"),
        (PropertySet::item(NOTES, "k".repeat(2000)), ErrorKind::LimitExceeded, "a key has 2000 bytes"),
    ];
    for client in [site.remote(), site.embedded()] {
        let view = branch(strong(&client));
        // With the whole view held, a read could otherwise pass unchecked.
        view.read(|_| ()).unwrap();
        for (set, kind, cause) in cases.clone() {
            fails(view.within(set.clone()).read(|_| ()), kind, cause);
            fails(view.within(set.clone()).write(|_| ()), kind, cause);
            fails(view.set_properties(set.clone()), kind, cause);
            fails(client.view(BANK, set).open(Branch::default()), kind, cause);
        }
    }
}

#[test]
fn what_cannot_be_opened_says_why_without_waiting_for_the_timeout() {
    let site = bank();
    for client in [site.remote(), site.embedded()] {
        fails(client.map::<i64, i64>("bnak", ACCOUNTS), ErrorKind::UnknownComponent, "bnak");
        fails(client.conflicts("bnak"), ErrorKind::UnknownComponent, "bnak");
        fails(client.map::<String, i64>(BANK, ACCOUNTS), ErrorKind::WrongKeyType, "integer keys");
        let two = client.view(BANK, accounts(..).with(NOTES, ..));
        fails(two.open_map::<i64, i64>(), ErrorKind::InvalidInput, "exactly one property");
        fails(strong(&client).name("").open_map::<i64, i64>(), ErrorKind::InvalidInput, "name is empty");
        fails(client.define(BANK, ComponentSpec::new()), ErrorKind::InvalidInput, "at least one property");
        fails(map(strong(&client)).update_many([1, 2, 1], |_| ()), ErrorKind::InvalidInput, "1 is named twice");
        let view = map(strong(&client));
        client.close().unwrap();
        fails(view.get(&1), ErrorKind::Closed, "closed");
        fails(client.map::<i64, i64>(BANK, ACCOUNTS), ErrorKind::Closed, "closed");
    }
}

#[test]
fn the_names_of_the_servers_own_views_are_refused() {
    let site = bank();
    let spec = ComponentSpec::new().property(ACCOUNTS, KeyType::Integer);
    for client in [site.remote(), site.embedded()] {
        for name in ["flecc:items", "flecc:relay", "flecc:later"] {
            let promise = spec.clone().static_conflict("teller", name, StaticConflict::Never);
            fails(client.define("other", promise), ErrorKind::InvalidInput, "is the server's own");
            fails(strong(&client).name(name).open_map::<i64, i64>(), ErrorKind::InvalidInput, "cannot start with");
        }
    }
}

#[test]
fn an_older_declaration_changes_nothing_unless_it_has_every_property() {
    let site = bank();
    let client = site.remote();
    let in_force =
        || site.directory.components().unwrap().into_iter().find(|own| own.name.as_str() == "shop").unwrap().spec;
    let older = ComponentSpec::new().property("stock", KeyType::Integer).operation("empty", "item = 0");
    let wider = older.clone().property("notes", KeyType::String);
    let newer = wider.clone().operation("fill", "item = 9");
    client.define("shop", newer.clone()).unwrap();
    client.define("shop", older.clone()).unwrap();
    assert_eq!(in_force(), newer);

    for different in [
        older.clone().property_with_merge("stock", KeyType::Integer, MergePolicy::Replace),
        older.clone().operation("empty", "item = 1"),
        older.clone().link("stock", "next", "stock"),
        older.static_conflict("till", "audit", StaticConflict::Always),
    ] {
        fails(client.define("shop", different), ErrorKind::InvalidInput, "cannot be removed");
    }
    client.define("shop", wider.clone()).unwrap();
    assert_eq!(in_force(), wider);
}

#[test]
fn a_bad_or_dead_address_is_named() {
    for url in ["", "ftp://127.0.0.1:1", "http://127.0.0.1:port", "http://"] {
        fails(Client::connect(url), ErrorKind::InvalidInput, "is not a directory's URL");
    }
    let site = bank();
    let proxy = Proxy::start(site.server.local_addr());
    proxy.cut();
    fails(Client::connect(&proxy.url()), ErrorKind::Disconnected, &proxy.address().to_string());
}

#[test]
fn input_past_a_limit_is_refused_and_rolled_back() {
    let site = bank_with(|settings| (settings.limits.value_bytes, settings.limits.request_bytes) = (1000, 5000));
    let deep = (0..129).fold(json!(0), |inner, _| json!([inner]));
    let large = json!("x".repeat(900));
    for mode in [flecc::Mode::Strong, flecc::Mode::Weak] {
        let notes: Map<String, Value> =
            site.remote().view(BANK, PropertySet::of(NOTES, ..)).mode(mode).open_map().unwrap();
        notes.insert("a", json!(1)).unwrap();
        fails(notes.insert("a", json!("x".repeat(999))), ErrorKind::LimitExceeded, "notes[\"a\"]: the value has 1001");
        fails(notes.insert("b", deep.clone()), ErrorKind::LimitExceeded, "129 levels");
        fails(notes.insert("k".repeat(1025), json!(1)), ErrorKind::LimitExceeded, "1025 bytes");
        let many = (0..6).map(|index| (index.to_string(), large.clone()));
        fails(notes.insert_many(many), ErrorKind::LimitExceeded, "the limit is 5000");
        notes.push().unwrap();
        assert_eq!(notes.snapshot().unwrap(), [("a".into(), json!(1))].into());
    }
}

#[test]
fn input_right_at_the_limits_makes_the_round_trip() {
    let site = bank();
    let open = || site.remote().map::<String, Value>(BANK, NOTES).unwrap();
    let deep = (0..site.directory.settings().limits.json_depth).fold(json!(0), |inner, _| json!([inner]));
    let notes = [
        ("k".repeat(1024), json!("x".repeat((4 << 20) - 2))),
        (String::new(), deep),
        ("\0 \u{1F600}".into(), json!({"\0": "\u{1F600}", "long": u64::MAX, "none": null})),
        ("null".into(), json!(null)),
    ];
    open().insert_many(notes.clone()).unwrap();
    assert!(open().snapshot().unwrap() == notes.into());
}

#[test]
fn a_value_of_another_type_fails_only_its_own_key() {
    let site = bank();
    let client = site.remote();
    client.map::<i64, String>(BANK, ACCOUNTS).unwrap().insert(1, "ten".into()).unwrap();
    let view = map(strong(&client));
    fails(view.get(&1), ErrorKind::InvalidInput, "accounts[1]: the value is not a i64");
    fails(view.update(1, increment), ErrorKind::InvalidInput, "accounts[1]");
    view.insert(2, 2).and_then(|()| view.insert(1, 10)).unwrap();
    assert_eq!(entries(&view), [(1, 10), (2, 2)]);
}

#[test]
fn an_endless_merge_script_is_stopped_and_the_component_serves_on() {
    let site = bank();
    let client = site.remote();
    let define = |script: &str| {
        client.define(BANK, spec().property_with_merge(ACCOUNTS, KeyType::Integer, MergePolicy::Script(script.into())))
    };
    fails(define("incoming +"), ErrorKind::Script, ACCOUNTS);
    define("fn dive() { dive() } while incoming == 1 {} if incoming == 2 { dive() } incoming").unwrap();
    let view = map(strong(&client));
    fails(view.insert(1, 1), ErrorKind::Script, "operations");
    fails(view.insert(1, 2), ErrorKind::Script, "overflow");
    view.insert(2, 3).unwrap();
    assert_eq!(entries(&view), [(2, 3)]);
}

#[test]
fn every_wait_has_a_timeout() {
    let site = bank_with(|settings| settings.lease = Duration::from_hours(1));
    let (proxy, client) = site.proxied();
    let (view, local) = (map(weak(&client)), map(weak(&client)));
    let hasty = view.with_timeout(BRIEF);
    view.insert(1, 1).unwrap();
    proxy.stall_both();
    fails(hasty.pull(), ErrorKind::Timeout, "pulling");
    fails(hasty.set_properties(accounts(1..)), ErrorKind::Timeout, "stays as it was");
    fails(hasty.push(), ErrorKind::OutcomeUnknown, "pushing");
    fails(hasty.set_mode(flecc::Mode::Strong), ErrorKind::OutcomeUnknown, "pushing");
    fails(strong(&client).timeout(BRIEF).open_map::<i64, i64>(), ErrorKind::Timeout, "opening");
    let writing = paused_write(&local, 5, 5);
    fails(local.with_timeout(BRIEF).get(&6), ErrorKind::Timeout, "another section");
    writing.finish().unwrap();
    proxy.resume();
    view.with_timeout(Duration::MAX).push().unwrap();
    view.insert(0, 0).and_then(|()| view.push()).unwrap();
    assert_eq!((stored(&site), view.status().unwrap().mode), (vec![(0, 0), (1, 1)], flecc::Mode::Weak));
}
