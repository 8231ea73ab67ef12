//! What a component declares: its properties, their merge policies, its operations, its links and the static map.

mod update;

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroU64;

use minicbor::{Decode, Encode};

pub use self::update::Declarer;
use crate::{Error, ErrorKind, KeyType, Limits, Link, Name, OperationSpec, Result, Schema};

/// The largest whole number that every JSON reader keeps exactly.
const HIGHEST_REVISION: u64 = (1 << 53) - 1;

/// How the built-in store combines a change with an item's current value.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Encode, Decode)]
#[non_exhaustive]
pub enum MergePolicy {
    /// A change made on a stale base is a conflict.
    #[default]
    #[n(0)]
    Reject,
    /// The last change wins.
    #[n(1)]
    Replace,
    /// Three-way by top-level field. A field left out is unchanged.
    #[n(2)]
    Fields,
    /// A Rhai script over `key`, `base`, `current` and `incoming` that returns the value to store,
    /// or throws a reason to reject.
    #[n(3)]
    Script(#[n(0)] String),
}

/// An entry of the static map.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Encode, Decode)]
#[cbor(index_only)]
pub enum StaticConflict {
    /// `1`: the two views conflict whatever their properties.
    #[n(0)]
    Always,
    /// `0`: the application promises that they never do.
    #[n(1)]
    Never,
    /// `-1`: they conflict when their property sets overlap.
    #[default]
    #[n(2)]
    ByProperties,
}

impl StaticConflict {
    /// The entry as the paper writes it: 1, 0 or -1.
    pub fn number(self) -> i8 {
        match self {
            Self::Always => 1,
            Self::Never => 0,
            Self::ByProperties => -1,
        }
    }
}

/// One declared property.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Encode, Decode)]
#[non_exhaustive]
pub struct PropertySpec {
    /// The type of its keys.
    #[n(0)]
    pub key_type: KeyType,
    /// How the built-in store merges its items.
    #[n(1)]
    pub merge: MergePolicy,
}

/// A component's declaration.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Encode, Decode)]
pub struct ComponentSpec {
    #[n(0)]
    properties: BTreeMap<Name, PropertySpec>,
    /// Each pair once, the lesser name first.
    #[n(1)]
    static_map: BTreeMap<(Name, Name), StaticConflict>,
    #[n(2)]
    #[cbor(default)]
    operations: BTreeMap<Name, OperationSpec>,
    #[n(3)]
    #[cbor(default)]
    links: BTreeSet<Link>,
    /// Not encoded if there is none. PostgreSQL's `keep_revised_declaration` trigger relies on that.
    #[n(4)]
    revision: Option<NonZeroU64>,
}

impl ComponentSpec {
    /// How the names of Flecc's own views start.
    #[doc(hidden)]
    pub const RESERVED_PREFIX: &str = "flecc:";

    /// A declaration with no property yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Numbers this version of the declaration, so that an older one cannot replace it. Raise the number whenever you
    /// change the declaration. It is below 2<sup>53</sup>, and 0 is the same as having none.
    ///
    /// A declaration with a higher revision replaces the one in force. One with a lower revision, or with none,
    /// changes nothing. One with the same revision may add to it, and fails with [`Rejected`](ErrorKind::Rejected) if
    /// it would change or weaken a part of it.
    #[must_use]
    pub fn revision(mut self, number: u64) -> Self {
        self.revision = NonZeroU64::new(number);
        self
    }

    /// Declares a property whose stale changes are rejected.
    #[must_use]
    pub fn property(self, name: impl Into<Name>, key_type: KeyType) -> Self {
        self.property_with_merge(name, key_type, MergePolicy::Reject)
    }

    /// Declares a property with its merge policy.
    #[must_use]
    pub fn property_with_merge(mut self, name: impl Into<Name>, key_type: KeyType, merge: MergePolicy) -> Self {
        self.properties.insert(name.into(), PropertySpec { key_type, merge });
        self
    }

    /// Declares an operation: a Rhai script that views call by name, and that runs at the directory.
    ///
    /// `effect` sees the call's arguments as `args`, and its scope either as `item` and `key`, if
    /// that is one item, or as `items`. What it leaves there is committed, and its value is the
    /// call's result. If it throws, the call is [declined](ErrorKind::Declined).
    #[must_use]
    pub fn operation(self, name: impl Into<Name>, effect: impl Into<String>) -> Self {
        self.operation_with_optional_guard(name, None, effect.into())
    }

    /// Declares an [`operation`](Self::operation) that is declined unless `guard` is true.
    #[must_use]
    pub fn operation_with_guard(
        self,
        name: impl Into<Name>,
        guard: impl Into<String>,
        effect: impl Into<String>,
    ) -> Self {
        self.operation_with_optional_guard(name, Some(guard.into()), effect.into())
    }

    #[doc(hidden)]
    #[must_use]
    pub fn operation_with_optional_guard(
        mut self,
        name: impl Into<Name>,
        guard: Option<String>,
        effect: String,
    ) -> Self {
        self.operations.insert(name.into(), OperationSpec { guard, effect });
        self
    }

    /// Declares that `field`, in the values of `property`, has keys of `target`, so that a miss can
    /// [prefetch](crate::Prefetch) those items. See [`Link`].
    #[must_use]
    pub fn link(mut self, property: impl Into<Name>, field: impl Into<Name>, target: impl Into<Name>) -> Self {
        self.links.insert(Link { property: property.into(), field: field.into(), target: target.into() });
        self
    }

    /// Sets the static map's entry for views of these two names, in both directions.
    #[must_use]
    pub fn static_conflict(mut self, a: impl Into<Name>, b: impl Into<Name>, entry: StaticConflict) -> Self {
        let pair = ordered(a.into(), b.into());
        match entry {
            StaticConflict::ByProperties => self.static_map.remove(&pair),
            _ => self.static_map.insert(pair, entry),
        };
        self
    }

    /// Its [`revision`](Self::revision), if it has one.
    pub fn revision_number(&self) -> Option<u64> {
        self.revision.map(NonZeroU64::get)
    }

    /// The declared properties, in order of name.
    pub fn properties(&self) -> impl Iterator<Item = (&Name, &PropertySpec)> {
        self.properties.iter()
    }

    /// The declared operations, in order of name.
    pub fn operations(&self) -> impl Iterator<Item = (&Name, &OperationSpec)> {
        self.operations.iter()
    }

    /// The declared links, in order of property and field.
    pub fn links(&self) -> impl Iterator<Item = &Link> {
        self.links.iter()
    }

    /// The static map's entries other than the default, each pair once.
    pub fn static_conflicts(&self) -> impl Iterator<Item = (&Name, &Name, StaticConflict)> {
        self.static_map.iter().map(|((a, b), entry)| (a, b, *entry))
    }

    #[doc(hidden)]
    pub fn static_entry(&self, a: &Name, b: &Name) -> StaticConflict {
        if self.static_map.is_empty() {
            return StaticConflict::ByProperties;
        }
        self.static_map.get(&ordered(a.clone(), b.clone())).copied().unwrap_or_default()
    }

    #[doc(hidden)]
    pub fn schema(&self, limits: &Limits) -> Schema {
        let key_types = self.properties().map(|(name, spec)| (name.clone(), spec.key_type)).collect();
        let by_fields = self.properties().filter(|(_, spec)| spec.merge == MergePolicy::Fields);
        Schema {
            key_types,
            limits: limits.clone(),
            merged_by_fields: by_fields.map(|(name, _)| name.clone()).collect(),
            read_only: false,
        }
    }

    /// Checks all but the scripts, and that the declaration may replace `earlier`.
    #[doc(hidden)]
    pub fn check(&self, earlier: Option<&Self>, limits: &Limits) -> Result<()> {
        let invalid = |message: String| Err(Error::new(ErrorKind::InvalidInput, message));
        if self.properties.is_empty() {
            return invalid("a component needs at least one property".into());
        }
        if let Some(number) = self.revision_number().filter(|number| *number > HIGHEST_REVISION) {
            return invalid(format!("the revision is {number}, and must be at most {HIGHEST_REVISION}"));
        }
        self.properties.keys().try_for_each(|name| limits.check_name("a property's name", name))?;
        self.operations.keys().try_for_each(|name| limits.check_name("an operation's name", name))?;
        for Link { property, field, target } in self.links() {
            limits.check_name("a link's field", field)?;
            if let Some(name) = [property, target].into_iter().find(|name| !self.properties.contains_key(*name)) {
                return invalid(format!("the link in field {field:?} names property {name:?}, which is not declared"));
            }
        }
        for (a, b, _) in self.static_conflicts() {
            [a, b].into_iter().try_for_each(|name| limits.check_name("a view name in the static map", name))?;
            if let Some(name) = [a, b].into_iter().find(|name| name.starts_with(Self::RESERVED_PREFIX)) {
                return invalid(format!("static_conflicts: the name {name:?} is the server's own"));
            }
            if a > b {
                return invalid(format!("the static map's pair {a:?}, {b:?} is out of order"));
            }
        }
        for (name, old) in earlier.into_iter().flat_map(Self::properties) {
            match self.properties.get(name) {
                None => return invalid(format!("property {name:?} is declared already and cannot be removed")),
                Some(new) if new.key_type != old.key_type => {
                    return invalid(format!("property {name:?} has {} keys, which cannot change", old.key_type));
                }
                Some(_) => {}
            }
        }
        Ok(())
    }
}

fn ordered(a: Name, b: Name) -> (Name, Name) {
    if a <= b { (a, b) } else { (b, a) }
}

/// Who conflicts with whom. Rows and columns follow `names`; the diagonal is `Never` and `false`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Encode, Decode)]
#[non_exhaustive]
pub struct ConflictMatrices {
    /// The names of the open views, oldest first.
    #[n(0)]
    pub names: Vec<Name>,
    /// The static map.
    #[n(1)]
    pub static_map: Vec<Vec<StaticConflict>>,
    /// Whether each pair conflicts now, by the static map and then by properties.
    #[n(2)]
    pub effective: Vec<Vec<bool>>,
}
