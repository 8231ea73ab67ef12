//! The variable `items`, through which an operation reaches a scope of any size.
//!
//! Values stay JSON until a script asks for one, and become JSON again as it writes one. So an item
//! that is not used is never parsed, and what a script has written can be held to a limit.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use flecc_protocol::{
    Address, Change, Comparison, Error, ErrorKind, Item, Key, Name, PropertySet, Schema, Value, Versioned,
};
use parking_lot::Mutex;
use rhai::{Array, Dynamic, Engine, EvalAltResult, EvalContext, FuncRegistration};

use super::{Found, write_item};
use crate::store::script::json::{read_item, read_key};
use crate::store::script::meter::abort;
use crate::store::script::{Outcome, failure};

struct Workspace {
    scope: PropertySet,
    found: Arc<Found>,
    schema: Arc<Schema>,
    /// Not while the guard runs.
    writable: bool,
    written: BTreeMap<Address, Option<Value>>,
    written_bytes: usize,
}

/// `items`.
#[derive(Clone)]
pub(super) struct Items(Arc<Mutex<Workspace>>);

/// `items.NAME`: the scope's items of one property, by key.
#[derive(Clone)]
struct Property {
    items: Items,
    name: Name,
}

pub(super) fn register(engine: &mut Engine) {
    engine
        .register_type_with_name::<Items>("items")
        .register_indexer_get(Items::property)
        .register_type_with_name::<Property>("property")
        .register_indexer_get(Property::get)
        .register_indexer_set(Property::set)
        .register_fn("contains", Property::contains)
        .register_fn("keys", Property::keys);
    // Rhai writes each link of a chain back after a change at its end, and `resolve` gives a constant.
    let write_back = FuncRegistration::new_index_setter().with_purity(true);
    write_back.register_into_engine(engine, |_: &mut Items, _: &str, _: Property| {});
}

/// Gives each use of `items` a handle of its own. Rhai would lock the variable for the whole of
/// `items.n.keys().filter(|key| items.n[key] > 0)`, and so keep the callback from it.
pub(super) fn resolve(name: &str, context: &EvalContext<'_, '_, '_, '_, '_, '_>) -> Option<Dynamic> {
    let variable = (name == "items").then(|| context.scope().get(name))??;
    // It may be a script's own variable of that name.
    (!variable.is_shared() && variable.is::<Items>()).then(|| variable.clone())
}

/// As a page of a fetch counts it.
pub(super) fn bytes_of((address, item): (&Address, &Versioned)) -> usize {
    Item::new(address.clone(), 0, Some(item.value.clone())).bytes()
}

fn out_of_scope(what: impl std::fmt::Display, scope: &PropertySet) -> Box<EvalAltResult> {
    abort(Error::new(ErrorKind::OutOfScope, format!("used {what}, which is outside the call's scope, {scope}")))
}

impl Items {
    pub fn new(scope: PropertySet, found: Arc<Found>, schema: Arc<Schema>) -> Self {
        let workspace = Workspace { scope, found, schema, writable: false, written: BTreeMap::new(), written_bytes: 0 };
        Self(Arc::new(Mutex::new(workspace)))
    }

    pub fn allow_writes(&self) {
        self.0.lock().writable = true;
    }

    pub fn take_changes(&self) -> Vec<Change> {
        let Workspace { found, written, .. } = &mut *self.0.lock();
        let changes = std::mem::take(written).into_iter().map(|(address, value)| {
            let base = found.get(&address).cloned();
            Change::new(address, base, value)
        });
        changes
            .filter(|change| {
                !Comparison::Script.same(change.base.as_ref().map(|base| &base.value), change.value.as_ref())
            })
            .collect()
    }

    fn property(&mut self, name: &str) -> Outcome<Property> {
        let scope = &self.0.lock().scope;
        scope.domain(name).ok_or_else(|| out_of_scope(format!("property {name:?}"), scope))?;
        Ok(Property { items: self.clone(), name: name.into() })
    }
}

impl Workspace {
    fn address(&self, property: &Name, key: &Dynamic) -> Outcome<Address> {
        let given =
            key.as_int().map(Key::from).or_else(|_| key.as_immutable_string_ref().map(|text| text.as_str().into()));
        let given = given.map_err(|found| abort(failure(format!("used a key of type {found} for {property:?}"))))?;
        let address = Address::new(property, given);
        // An open range of integers would take in any string.
        let checked = self.schema.check_address(&address);
        checked.map_err(|error| abort(Error::new(error.kind(), format!("used a bad key: {error}"))))?;
        if self.scope.has(&address) { Ok(address) } else { Err(out_of_scope(address, &self.scope)) }
    }

    fn value(&self, address: &Address) -> Option<&Value> {
        self.written.get(address).map_or_else(|| self.found.get(address).map(|item| &item.value), Option::as_ref)
    }

    fn write(&mut self, address: Address, item: &Dynamic) -> flecc_protocol::Result<()> {
        let value = write_item(&address, item, &self.schema.limits)?;
        // Rhai also writes an item back after a method that only looked at it.
        if Comparison::Script.same(self.value(&address), value.as_ref()) {
            return Ok(());
        }
        if !self.writable {
            return Err(failure(format!("changed {address}, which only the effect may do")));
        }
        let bytes = |value: &Option<Value>| Item::new(address.clone(), 0, value.clone()).bytes();
        let written_bytes = self.written_bytes + bytes(&value) - self.written.get(&address).map_or(0, bytes);
        self.schema.limits.check_request("made a group of changes that", written_bytes)?;
        self.written_bytes = written_bytes;
        self.written.insert(address, value);
        Ok(())
    }
}

impl Property {
    fn get(&mut self, key: Dynamic) -> Outcome<Dynamic> {
        let workspace = self.items.0.lock();
        read_item(workspace.value(&workspace.address(&self.name, &key)?)).map_err(abort)
    }

    fn set(&mut self, key: Dynamic, item: Dynamic) -> Outcome<()> {
        let mut workspace = self.items.0.lock();
        let address = workspace.address(&self.name, &key)?;
        workspace.write(address, &item).map_err(abort)
    }

    fn contains(&mut self, key: Dynamic) -> Outcome<bool> {
        let workspace = self.items.0.lock();
        Ok(workspace.value(&workspace.address(&self.name, &key)?).is_some())
    }

    /// Of the items that exist now, in order.
    fn keys(&mut self) -> Array {
        let workspace = self.items.0.lock();
        let addresses = workspace.found.keys().chain(workspace.written.keys());
        let addresses: BTreeSet<_> = addresses.filter(|address| address.property == self.name).collect();
        let existing = addresses.into_iter().filter(|address| workspace.value(address).is_some());
        existing.map(|address| read_key(&address.key)).collect()
    }
}
