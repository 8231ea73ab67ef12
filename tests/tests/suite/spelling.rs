//! A value that is written to a map is a change whenever its text differs, and all replicas then have that text.

use std::collections::{BTreeMap, HashMap};

use flecc::blocking::{Client, Map};
use flecc::{
    Commit, ComponentSpec, ErrorKind, HookError, Hooks, Image, Item, KeyType, MergePolicy, Mode, PropertySet, Value,
    ViewBuilder,
};
use flecc_directory::{Component, Group, MergeError};
use flecc_tests::{Site, StoreKind};
use serde_json::value::RawValue;

use crate::support::*;

type Texts = Map<i64, Box<RawValue>>;

/// Each pair means the same.
const RESPELLINGS: [[&str; 2]; 5] = [
    ["2.5", "2.50"],
    ["1", "1.0"],
    [r#"{"a":1,"b":2}"#, r#"{"b":2,"a":1}"#],
    [r#"{"p":[{"x":1e2}]}"#, r#"{"p": [{"x": 100}]}"#],
    [r#""A""#, r#""\u0041""#],
];

fn site(merge: MergePolicy) -> Site {
    let site = Site::start(|_| {});
    let spec = ComponentSpec::new().property_with_merge(ACCOUNTS, KeyType::Integer, merge);
    let spec = spec.operation("set", "item = args; ()").operation("look", "item; ()");
    site.directory.define(BANK, spec.operation("set_any", "items.accounts[1] = args; ()")).unwrap();
    site
}

fn texts(view: ViewBuilder<Client>) -> Texts {
    view.open_map().unwrap()
}

fn put(map: &Texts, text: &str) {
    map.insert(1, RawValue::from_string(text.into()).unwrap()).unwrap();
}

#[track_caller]
fn assert_all_show(maps: &[&Texts], text: &str) {
    for map in maps {
        map.pull().unwrap();
        assert_eq!(map.get(&1).unwrap().unwrap().get(), text);
    }
}

#[test]
fn every_kind_of_map_writes_a_new_spelling_under_every_policy() {
    for merge in
        [MergePolicy::Reject, MergePolicy::Replace, MergePolicy::Fields, MergePolicy::Script("incoming".into())]
    {
        let site = site(merge);
        let client = site.remote();
        let maps = [strong(&client), strong(&client).commit(Commit::Deferred), weak(&client)].map(texts);
        for writer in &maps {
            for [one, other] in RESPELLINGS {
                writer.remove(1).and_then(|_| writer.push()).unwrap();
                for text in [one, other, one] {
                    put(writer, text);
                    writer.push().unwrap();
                    assert_all_show(&maps.each_ref(), text);
                }
            }
        }
    }
}

#[test]
fn pending_changes_cancel_out_only_if_the_text_is_back() {
    let site = site(MergePolicy::Reject);
    let (view, other) = (texts(weak(&site.remote())), texts(strong(&site.remote())));
    put(&view, "2.5");
    view.push().unwrap();
    ["3", "2.5"].iter().for_each(|text| put(&view, text));
    assert_eq!(pending(&view), 0);
    ["3", "2.50"].iter().for_each(|text| put(&view, text));
    view.push().unwrap();
    assert_all_show(&[&view, &other], "2.50");
}

#[test]
fn an_update_sends_nothing_for_a_hash_map_that_it_leaves_alone() {
    let site = site(MergePolicy::Reject);
    let open = || weak(&site.remote()).open_map::<i64, HashMap<i64, i64>>().unwrap();
    let (writer, table) = (open(), HashMap::from_iter((0..50).zip(0..)));
    writer.insert_many([(1, table.clone()), (2, table)]).and_then(|()| writer.push()).unwrap();
    let view = open();
    view.update(1, |table| assert!(table.is_some())).unwrap();
    view.update_many([1, 2], |_| {}).unwrap();
    assert_eq!(pending(&view), 0);

    // If the first entry went along, it would conflict.
    writer.remove(1).and_then(|_| writer.push()).unwrap();
    view.update_many([1, 2], |tables| tables[1].as_mut().unwrap().insert(0, 7)).unwrap();
    view.push().and_then(|()| writer.pull()).unwrap();
    assert_eq!(writer.get(&2).unwrap().unwrap()[&0], 7);
}

#[test]
fn a_merge_by_fields_keeps_another_views_spelling_and_finds_no_conflict_in_one() {
    let site = site(MergePolicy::Fields);
    for (theirs, merged) in [("2.50", r#"{"n":2,"p":2.50}"#), ("2.5", r#"{"n":2,"p":2.5}"#)] {
        let other = texts(strong(&site.remote()));
        put(&other, r#"{"n":1,"p":2.5}"#);
        let view = texts(weak(&site.remote()));
        put(&other, &format!(r#"{{"n":1.0,"p":{theirs}}}"#));
        put(&view, r#"{"n":2,"p":2.5}"#);
        view.push().unwrap();
        assert_all_show(&[&view, &other], merged);
    }
}

#[test]
fn a_merge_script_that_keeps_the_current_value_keeps_its_text() {
    let site = site(MergePolicy::Script("current ?? incoming".into()));
    let maps = [(); 2].map(|()| texts(strong(&site.remote())));
    put(&maps[0], r#"{"b":2.50,"a":1}"#);
    put(&maps[1], "3");
    assert_all_show(&maps.each_ref(), r#"{"b":2.50,"a":1}"#);
}

#[test]
fn a_merge_script_that_turns_a_float_into_an_integer_or_back_is_obeyed() {
    for (script, incoming, stored) in [("incoming.round().to_int()", "5.0", "5"), ("incoming.to_float()", "5", "5.0")] {
        let site = site(MergePolicy::Script(script.into()));
        let maps = [(); 2].map(|()| texts(strong(&site.remote())));
        put(&maps[0], incoming);
        assert_all_show(&maps.each_ref(), stored);
    }
}

#[test]
fn an_operation_changes_what_it_writes_differently_and_nothing_that_it_only_reads() {
    let site = site(MergePolicy::Reject);
    let maps = [(); 2].map(|()| texts(strong(&site.remote())));
    for operation in ["set", "set_any"] {
        put(&maps[0], "1");
        maps[0].call::<()>(operation, 1, 1.0).unwrap();
        assert_all_show(&maps.each_ref(), "1.0");
        put(&maps[0], r#"{"b": [1, 2.0], "a": 1}"#);
        maps[0].call::<()>(operation, 1, serde_json::json!({"a": 1, "b": [1.0, 2]})).unwrap();
        assert_all_show(&maps.each_ref(), r#"{"a":1,"b":[1.0,2]}"#);
    }
    put(&maps[0], r#"{"b":2.50,"a":1}"#);
    maps[0].call::<()>("look", 1, ()).unwrap();
    assert_all_show(&maps.each_ref(), r#"{"b":2.50,"a":1}"#);
}

/// Holds one item, and gives it out as it is told to spell it.
#[derive(Default)]
struct Speller {
    text: Option<String>,
    is_exact: bool,
}

impl Speller {
    fn give(&self, image: &mut Image) -> Result<(), HookError> {
        if let Some(text) = &self.text {
            image.put_value(ACCOUNTS, 1, Value::parse(text)?);
        }
        if self.is_exact {
            image.mark_exact();
        }
        Ok(())
    }
}

impl Hooks for Speller {
    fn extract(&self, _: &PropertySet, image: &mut Image) -> Result<(), HookError> {
        self.give(image)
    }

    fn merge(&mut self, items: &[Item]) -> Result<(), HookError> {
        items.iter().for_each(|item| self.text = item.value.as_ref().map(Value::to_string));
        Ok(())
    }
}

#[test]
fn a_view_with_hooks_pushes_a_new_spelling_only_if_it_asks_to() {
    let site = site(MergePolicy::Reject);
    let other = texts(strong(&site.remote()));
    for [stored, respelt] in RESPELLINGS {
        put(&other, stored);
        let view = strong(&site.remote()).mode(Mode::Weak).open(Speller::default()).unwrap();
        let write = |text: &str| view.write(|object| object.text = Some(text.into())).unwrap();
        [respelt, "0", respelt].into_iter().for_each(write);
        assert_eq!(pending(&view), 0);
        view.write(|object| *object = Speller { text: Some(respelt.into()), is_exact: true }).unwrap();
        view.push().unwrap();
        assert_all_show(&[&other], respelt);
    }
}

/// Stores an object with its fields sorted, as a database's JSON column may.
impl Component for Speller {
    fn extract(&mut self, _: &PropertySet, image: &mut Image) -> Result<(), HookError> {
        self.give(image)
    }

    fn merge(&mut self, group: &Group) -> Result<(), MergeError> {
        group.reject_stale()?;
        let fields: Option<BTreeMap<String, Box<RawValue>>> = group.items()[0].incoming().decode()?;
        self.text = Some(serde_json::to_string(&fields)?);
        Ok(())
    }
}

#[test]
fn an_applications_own_component_has_the_last_word_on_spelling() {
    let site = Site::start_on(StoreKind::Folder, |_| {});
    let spec = ComponentSpec::new().property(ACCOUNTS, KeyType::Integer);
    let owner = site.directory.host(BANK, spec, Speller::default()).unwrap();
    let (writer, lagging) = (texts(strong(&site.remote())), texts(weak(&site.remote())));
    put(&writer, r#"{"b":2.5,"a":1}"#);
    assert_all_show(&[&writer, &lagging], r#"{"a":1,"b":2.5}"#);

    let own = |text: &'static str| {
        let section = move |component: &mut Speller| {
            component.text = Some(text.into());
            Ok(())
        };
        owner.update_blocking(accounts(..), section).unwrap();
    };
    own(r#"{"a":1,"b":2.50}"#);
    own(r#"{"b":2.50,"a":1}"#);
    assert_all_show(&[&writer], r#"{"b":2.50,"a":1}"#);
    put(&lagging, r#"{"a":2}"#);
    lagging.push().expect("a new spelling makes no push stale");

    own(r#"{"a":3}"#);
    own(r#"{"a":3.0}"#);
    put(&lagging, r#"{"a":4}"#);
    fails(lagging.push(), ErrorKind::Conflict, "has changed");
}
