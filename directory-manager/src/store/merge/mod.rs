//! Stale bases, and the merge policies of the built-in store.

mod fields;
mod script;

use std::collections::BTreeMap;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use flecc_protocol::message::Push;
use flecc_protocol::{
    Change, ComponentSpec, Error, ErrorKind, Limits, MergePolicy, Name, Result, Value, Versioned, memory,
};

use self::script::Script;
use super::history::History;
use super::operations::Operations;

/// Checks a change's values, and says whether its base is stale. Under a fence that is a conflict:
/// the section read something that was no longer so. So it is if the base was left out, and with
/// it what a three-way merge would need.
pub fn check_change(
    change: &Change,
    current: Option<&Versioned>,
    push: &Push,
    history: &History,
    limits: &Limits,
) -> Result<bool> {
    let mut values = change.base.iter().map(|base| &base.value).chain(&change.value);
    values.try_for_each(|value| limits.check_foreign_value(&change.address, value))?;
    let stale = match (&change.base, current) {
        (Some(base), Some(current)) if base.version == 0 => !base.value.same_json(&current.value),
        (Some(base), Some(current)) => base.version != current.version,
        (None, Some(current)) => push.as_of.is_none_or(|seen| current.version > seen),
        (Some(_), None) => true,
        (None, None) => push.as_of.is_some_and(|seen| history.may_have_deleted(&change.address, seen)),
    };
    if stale && (push.fence.is_some() || (push.as_of.is_some() && change.base.is_none())) {
        return Err(change.address.blame(&stale_base()));
    }
    Ok(stale)
}

pub fn stale_base() -> Error {
    Error::new(ErrorKind::Conflict, "the item has changed since the view last saw it")
}

/// The three values of one item that a merge looks at. `None` is an absent item.
#[derive(Clone, Copy)]
struct Sides<'a> {
    base: Option<&'a Value>,
    current: Option<&'a Value>,
    incoming: Option<&'a Value>,
}

impl Sides<'_> {
    fn bytes(self) -> usize {
        [self.base, self.current, self.incoming].into_iter().flatten().map(|value| value.as_str().len()).sum()
    }
}

enum Policy {
    Reject,
    Replace,
    Fields,
    Script(Box<Script>),
}

/// A component's policies and operations, with their scripts compiled.
#[derive(Clone)]
pub struct Policies {
    spec: Arc<ComponentSpec>,
    limits: Limits,
    by_property: Arc<BTreeMap<Name, Policy>>,
    operations: Arc<Operations>,
}

impl Policies {
    pub fn compile(spec: &ComponentSpec, limits: &Limits) -> Result<Self> {
        let mut by_property = BTreeMap::new();
        for (name, property) in spec.properties() {
            let blame = |error: Error| Error::new(error.kind(), format!("property {name:?}: {error}"));
            let policy = match &property.merge {
                MergePolicy::Reject => Policy::Reject,
                MergePolicy::Replace => Policy::Replace,
                MergePolicy::Fields => Policy::Fields,
                MergePolicy::Script(source) => Policy::Script(Script::compile(source, limits).map_err(blame)?.into()),
                other => return Err(blame(Error::new(ErrorKind::Incompatible, format!("{other:?} is not supported")))),
            };
            by_property.insert(name.clone(), policy);
        }
        let (by_property, operations) = (Arc::new(by_property), Arc::new(Operations::compile(spec, limits)?));
        Ok(Self { spec: Arc::new(spec.clone()), limits: limits.clone(), by_property, operations })
    }

    pub fn operations(&self) -> &Operations {
        &self.operations
    }

    /// Whether a merge script has a say in what an operation writes. The other policies only settle
    /// what a stale or partial copy means, and an operation sees each item whole, as it is.
    pub fn has_script(&self, property: &Name) -> bool {
        matches!(self.by_property.get(property), Some(Policy::Script(_)))
    }

    pub fn limits(&self) -> &Limits {
        &self.limits
    }

    /// The value to store for a checked change, or `None` to delete.
    pub fn merge(&self, change: &Change, current: Option<&Value>, stale: bool) -> Result<Option<Value>> {
        let address = &change.address;
        let base = if stale { change.base.as_ref().map(|base| &base.value) } else { current };
        let sides = Sides { base, current, incoming: change.value.as_ref() };
        let merged = match self.by_property.get(&address.property) {
            None => Err(Error::new(ErrorKind::UnknownProperty, "the component declares no such property")),
            Some(Policy::Reject) if stale => Err(stale_base()),
            Some(Policy::Reject | Policy::Replace) => return Ok(change.value.clone()),
            Some(Policy::Fields) => memory::in_turn(sides.bytes(), || fields::merge(sides)),
            Some(Policy::Script(script)) => script.merge(&address.key, sides, &self.limits),
        };
        let merged = merged.map_err(|error| address.blame(&error))?;
        merged.iter().try_for_each(|value| self.limits.check_value(address, value))?;
        Ok(merged)
    }
}

impl Hash for Policies {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (&self.spec, &self.limits).hash(state);
    }
}

impl fmt::Debug for Policies {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.spec.fmt(f)
    }
}
