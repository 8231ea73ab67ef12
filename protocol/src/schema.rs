//! What both managers check input against.

use std::collections::{BTreeMap, BTreeSet};

use minicbor::{Decode, Encode};

use crate::{Address, Domain, Error, ErrorKind, Key, KeyType, Limits, Name, PropertySet, Result, Value};

/// The part of a declaration that input must fit, with the directory's limits.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Encode, Decode)]
pub struct Schema {
    /// The declared properties.
    #[n(0)]
    pub key_types: BTreeMap<Name, KeyType>,
    /// The directory's limits.
    #[n(1)]
    pub limits: Limits,
    /// The properties whose policy is [`Fields`](crate::MergePolicy::Fields).
    #[n(2)]
    pub merged_by_fields: BTreeSet<Name>,
    /// Whether the client's token cannot write, so that a write can fail before it is made.
    #[n(3)]
    pub read_only: bool,
}

impl Schema {
    /// What an item is after writing `new` over `old`. Where the policy merges by field, a view may
    /// keep only some fields, and those that it leaves out are unchanged.
    pub fn written(&self, property: &str, old: Option<&Value>, new: Option<Value>) -> Option<Value> {
        let old = old.filter(|_| self.merged_by_fields.contains(property));
        new.map(|new| old.and_then(|old| old.with_fields_of(&new)).unwrap_or(new))
    }

    /// Every item that the component can have.
    pub fn everything(&self) -> PropertySet {
        self.key_types.keys().fold(PropertySet::new(), |set, name| set.with(name, ..))
    }

    /// Checks names, key types, intervals and size.
    pub fn check_set(&self, set: &PropertySet) -> Result<()> {
        self.limits.check_property_set(set)?;
        set.iter().try_for_each(|(name, domain)| self.check_domain(name, domain))
    }

    /// Checks one property's name, key type and intervals.
    pub fn check_domain(&self, name: &Name, domain: &Domain) -> Result<()> {
        self.key_type(name)?;
        domain.check().map_err(|error| Error::new(error.kind(), format!("property {name:?}: {error}")))?;
        // A domain's keys are all of one type, so its first range speaks for the rest.
        let Some(range) = domain.ranges().first() else { return Ok(()) };
        let key = range.start.key().cloned().or_else(|| Domain::ends(range).1);
        let key = key.or_else(|| range.end.key().cloned());
        key.map_or(Ok(()), |key| self.check_key_type(name, &key))
    }

    /// Checks the property, and the key's type and size.
    pub fn check_address(&self, address: &Address) -> Result<()> {
        self.limits.check_key(address)?;
        self.check_key_type(&address.property, &address.key)
    }

    /// The type of a property's keys, or an error that lists the declared properties.
    pub fn key_type(&self, property: &str) -> Result<KeyType> {
        self.key_types.get(property).copied().ok_or_else(|| {
            let declared: Vec<_> = self.key_types.keys().collect();
            Error::new(
                ErrorKind::UnknownProperty,
                format!("unknown property {property:?}: the component declares {declared:?}"),
            )
        })
    }

    fn check_key_type(&self, property: &str, key: &Key) -> Result<()> {
        match self.key_type(property)? {
            declared if declared == key.key_type() => Ok(()),
            declared => {
                let message =
                    format!("property {property:?} has {declared} keys, but {key} is of type {}", key.key_type());
                Err(Error::new(ErrorKind::WrongKeyType, message))
            }
        }
    }
}
