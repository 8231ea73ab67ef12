//! One set of questions for a property set and for a single item, so that the read path can ask
//! about one item without building a set.

use std::collections::BTreeMap;

use flecc_protocol::{Address, AddressMap, PropertySet, Schema};

use super::stripes::stripe_of;

/// What a read is about.
pub trait Scope {
    /// Whether it passes the schema's checks and lies within `properties`.
    fn fits(&self, schema: &Schema, properties: &PropertySet) -> bool;
    /// Whether it shares an item with `set`.
    fn meets(&self, set: &PropertySet) -> bool;
    /// Whether it has one of the map's keys.
    fn meets_keys<V>(&self, map: &BTreeMap<Address, V>) -> bool;
    /// Whether some of it is in `map`.
    fn meets_map(&self, map: &AddressMap<()>) -> bool;
    /// Whether all of it is in `map`.
    fn is_in(&self, map: &AddressMap<()>) -> bool;
    /// Its stripe, if it is a single item.
    fn stripe(&self) -> Option<usize>;
    /// Which of the two it is.
    fn as_item(&self) -> Result<&Address, &PropertySet>;
}

impl Scope for PropertySet {
    fn fits(&self, schema: &Schema, properties: &PropertySet) -> bool {
        schema.check_set(self).is_ok() && properties.covers(self)
    }

    fn meets(&self, set: &PropertySet) -> bool {
        set.overlaps(self)
    }

    fn meets_keys<V>(&self, map: &BTreeMap<Address, V>) -> bool {
        !map.is_empty() && self.select(map).next().is_some()
    }

    fn meets_map(&self, map: &AddressMap<()>) -> bool {
        !map.is_empty() && map.stretches(self).next().is_some()
    }

    fn is_in(&self, map: &AddressMap<()>) -> bool {
        self.plain_item().map_or_else(|| map.covers(self), |(name, key)| map.get(name, key).is_some())
    }

    fn stripe(&self) -> Option<usize> {
        self.plain_item().map(|(_, key)| stripe_of(key))
    }

    fn as_item(&self) -> Result<&Address, &PropertySet> {
        Err(self)
    }
}

impl Scope for Address {
    fn fits(&self, schema: &Schema, properties: &PropertySet) -> bool {
        schema.check_address(self).is_ok() && properties.has(self)
    }

    fn meets(&self, set: &PropertySet) -> bool {
        set.has(self)
    }

    fn meets_keys<V>(&self, map: &BTreeMap<Address, V>) -> bool {
        map.contains_key(self)
    }

    fn meets_map(&self, map: &AddressMap<()>) -> bool {
        self.is_in(map)
    }

    fn is_in(&self, map: &AddressMap<()>) -> bool {
        map.get(&self.property, &self.key).is_some()
    }

    fn stripe(&self) -> Option<usize> {
        Some(stripe_of(&self.key))
    }

    fn as_item(&self) -> Result<&Address, &PropertySet> {
        Ok(self)
    }
}
