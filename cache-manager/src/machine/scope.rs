//! One set of questions for a property set and for a single item, so that the read path can ask
//! about one item without building a set.

use std::collections::BTreeMap;

use flecc_protocol::{Address, AddressMap, PropertySet, Schema};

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
}

impl Scope for PropertySet {
    fn fits(&self, schema: &Schema, properties: &PropertySet) -> bool {
        schema.check_set(self).is_ok() && properties.covers(self)
    }

    fn meets(&self, set: &PropertySet) -> bool {
        set.overlaps(self)
    }

    fn meets_keys<V>(&self, map: &BTreeMap<Address, V>) -> bool {
        self.select(map).next().is_some()
    }

    fn meets_map(&self, map: &AddressMap<()>) -> bool {
        !map.is_empty() && map.stretches(self).next().is_some()
    }

    fn is_in(&self, map: &AddressMap<()>) -> bool {
        map.covers(self)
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
}
