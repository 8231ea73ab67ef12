//! A value for each stretch of addresses: who holds what, and how fresh each part of a copy is.

use std::collections::BTreeMap;
use std::ops::Range;

use rangemap::RangeMap;

use crate::domain::clip;
use crate::{Bound, Key, Name, PropertySet};

/// Maps sets of addresses to values, in space that follows the number of distinct stretches.
#[derive(Clone, Debug, PartialEq, Hash)]
pub struct AddressMap<V> {
    properties: BTreeMap<Name, RangeMap<Bound, V>>,
}

impl<V> Default for AddressMap<V> {
    fn default() -> Self {
        Self { properties: BTreeMap::new() }
    }
}

impl<V: Clone + Eq> AddressMap<V> {
    /// Gives every address in `scope` this value.
    pub fn set(&mut self, scope: &PropertySet, value: V) {
        for (name, range) in scope.ranges() {
            self.properties.entry(name.clone()).or_default().insert(range.clone(), value.clone());
        }
    }

    /// Forgets the addresses in `scope`.
    pub fn remove(&mut self, scope: &PropertySet) {
        for (name, range) in scope.ranges() {
            if let Some(map) = self.properties.get_mut(name) {
                map.remove(range.clone());
            }
        }
        self.properties.retain(|_, map| !map.is_empty());
    }

    /// Forgets everything.
    pub fn clear(&mut self) {
        self.properties.clear();
    }

    /// Whether no address has a value.
    pub fn is_empty(&self) -> bool {
        self.properties.is_empty()
    }

    /// How many separate stretches have a value.
    pub fn stretch_count(&self) -> usize {
        self.properties.values().map(RangeMap::len).sum()
    }

    /// The value at one address. Does not allocate.
    pub fn get(&self, property: &str, key: &Key) -> Option<&V> {
        self.properties.get(property)?.get(&Bound::before(key.clone()))
    }

    /// Whether every address in `scope` has a value. Does not allocate.
    pub fn covers(&self, scope: &PropertySet) -> bool {
        scope
            .ranges()
            .all(|(name, range)| self.properties.get(name).is_some_and(|map| map.gaps(range).next().is_none()))
    }

    /// The stretches that reach into `scope`, uncut. One that does so twice is listed twice.
    pub fn stretches<'a>(
        &'a self,
        scope: &'a PropertySet,
    ) -> impl Iterator<Item = (&'a Name, &'a Range<Bound>, &'a V)> {
        let maps = scope.ranges().filter_map(|(name, range)| Some((name, self.properties.get(name)?, range)));
        maps.flat_map(|(name, map, range)| map.overlapping(range).map(move |(own, value)| (name, own, value)))
    }

    /// The part of `scope` whose values pass `wanted`.
    pub fn select(&self, scope: &PropertySet, wanted: impl Fn(&V) -> bool) -> PropertySet {
        let mut ranges = Vec::new();
        for (name, range) in scope.ranges() {
            let found = self.properties.get(name).into_iter().flat_map(|map| map.overlapping(range));
            ranges.extend(found.filter(|(_, value)| wanted(value)).map(|(own, _)| (name, clip(own, range))));
        }
        PropertySet::from_ranges(ranges)
    }

    /// The part of `scope` that has a value.
    pub fn within(&self, scope: &PropertySet) -> PropertySet {
        self.select(scope, |_| true)
    }

    /// The part of `scope` that has none.
    pub fn gaps(&self, scope: &PropertySet) -> PropertySet {
        scope.difference(&self.within(scope))
    }

    /// Every address that has a value.
    pub fn addresses(&self) -> PropertySet {
        let ranges =
            (self.properties.iter()).flat_map(|(name, map)| map.iter().map(move |(range, _)| (name, range.clone())));
        PropertySet::from_ranges(ranges)
    }
}
