//! Three-way merges and an application's own component, from one view to another.

use std::collections::BTreeMap;

use flecc::blocking::Map;
use flecc::{ErrorKind, HookError, Image, KeyType, MergePolicy, Mode, PropertySet, Triggers};
use flecc_directory::{Component, Group, MergeError};
use flecc_tests::{Site, StoreKind, eventually};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::support::*;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Gate {
    gate: String,
}

#[test]
fn views_of_different_fields_merge_without_knowing_of_each_other() {
    let site = Site::start(|_| {});
    let client = site.remote();
    client.define(BANK, spec().property_with_merge(ACCOUNTS, KeyType::Integer, MergePolicy::Fields)).unwrap();
    let whole: Map<i64, Value> = strong(&client).open_map().unwrap();
    whole.insert(7, json!({"gate": "A1", "sold": 0})).unwrap();
    let [one, other]: [Map<i64, Gate>; 2] = [(); 2].map(|()| weak(&site.remote()).open_map().unwrap());
    one.update(7, |_| ()).unwrap();
    assert_eq!(pending(&one), 0, "lacking a field is no change");
    one.insert(7, Gate { gate: "B2".into() }).unwrap();
    other.insert(7, Gate { gate: "C3".into() }).unwrap();
    whole.update(7, |flight| flight.as_mut().unwrap()["sold"] = json!(5)).unwrap();
    one.push().unwrap();
    fails(other.push(), ErrorKind::Conflict, "gate");
    assert_eq!(whole.get(&7).unwrap(), Some(json!({"gate": "B2", "sold": 5})));
    assert_eq!(other.get(&7).unwrap(), Some(Gate { gate: "B2".into() }));
}

#[test]
fn a_script_adds_up_concurrent_changes_and_guards_its_invariant() {
    let site = bank();
    map(tallies(&site.remote())).insert(1, 10).unwrap();
    let views = [(); 3].map(|()| map(tallies(&site.remote()).mode(Mode::Weak)));
    views.iter().for_each(|view| view.insert(1, 6).unwrap());
    views[0].push().and_then(|()| views[1].push()).unwrap();
    fails(views[2].push(), ErrorKind::Rejected, "tally 1 is overdrawn");
    assert_eq!(views.map(|view| view.get(&1).unwrap()), [Some(6), Some(2), Some(2)]);
}

/// Keeps balances in round tens, and refuses a debt.
#[derive(Default)]
pub struct Vault(BTreeMap<i64, i64>);

impl Component for Vault {
    fn extract(&mut self, _: &PropertySet, image: &mut Image) -> Result<(), HookError> {
        self.0.iter().for_each(|(account, balance)| image.put(ACCOUNTS, account, balance));
        Ok(())
    }

    fn merge(&mut self, group: &Group) -> Result<(), MergeError> {
        group.reject_stale()?;
        let mut balances = Vec::new();
        for item in group.items() {
            let balance: i64 = item.incoming().decode()?.expect("accounts are never closed");
            if balance < 0 {
                return Err(MergeError::rejected("no debts"));
            }
            balances.push((item.key().as_i64().ok_or("not an account number")?, balance / 10 * 10));
        }
        self.0.extend(balances);
        Ok(())
    }
}

#[test]
fn an_applications_own_component_serves_views_and_changes_its_data() {
    let site = Site::start_on(StoreKind::Folder, |_| {});
    let spec = flecc::ComponentSpec::new().property(ACCOUNTS, KeyType::Integer);
    let owner = site.directory.host(BANK, spec, Vault([(1, 100)].into())).unwrap();
    let view = map(strong(&site.remote()));
    let watcher = map(weak(&site.embedded()).triggers(Triggers::new().pull("unseen > 0")));
    view.insert(2, 25).unwrap();
    fails(view.insert_many([(1, 0), (2, -1)]), ErrorKind::Rejected, "no debts");
    fails(view.remove(1), ErrorKind::Hook, "accounts are never closed");
    assert_eq!(entries(&view), [(1, 100), (2, 20)]);

    view.set_commit(flecc::Commit::Deferred).and_then(|()| view.insert(1, 110)).unwrap();
    assert_eq!(owner.update_blocking(accounts([1]), |vault| Ok(vault.0.insert(1, 7))).unwrap(), Some(110));
    assert_eq!(view.get(&1).unwrap(), Some(7));
    eventually("the watcher follows", || entries(&watcher) == [(1, 7), (2, 20)]);
}

#[test]
fn an_owners_section_and_a_views_section_cannot_call_each_other() {
    let site = Site::start_on(StoreKind::Folder, |_| {});
    let spec = flecc::ComponentSpec::new().property(ACCOUNTS, KeyType::Integer);
    let owner = site.directory.host(BANK, spec, Vault([(1, 100)].into())).unwrap();
    let view = map(strong(&site.embedded()));
    let inner = view.clone();
    let read = owner.update_blocking(accounts([1]), move |_| Ok(inner.get(&1))).unwrap();
    fails(read, ErrorKind::Reentrant, "inside");
    let update = view.inspect(&1, |_| owner.update_blocking(accounts([1]), |_| Ok(()))).unwrap();
    fails(update, ErrorKind::Reentrant, "inside");
}

#[test]
fn a_field_left_out_survives_folding_and_comes_back_to_the_writer() {
    let site = Site::start(|_| {});
    let spec = flecc::ComponentSpec::new().property_with_merge(ACCOUNTS, KeyType::Integer, MergePolicy::Fields);
    site.directory.define(BANK, spec).unwrap();
    let fresh: Map<i64, Value> = strong(&site.embedded()).open_map().unwrap();
    fresh.insert(1, json!({"a": 1, "b": 2})).unwrap();
    fresh.insert(1, json!({"a": 1})).unwrap();
    assert_eq!(fresh.get(&1).unwrap(), Some(json!({"a": 1, "b": 2})));

    let lazy: Map<i64, Value> = weak(&site.embedded()).open_map().unwrap();
    lazy.insert(1, json!({"b": 3})).unwrap();
    lazy.insert(1, json!({"a": 2})).unwrap();
    lazy.push().unwrap();
    assert_eq!(fresh.get(&1).unwrap(), Some(json!({"a": 2, "b": 3})));
}
