//! The items of a plan: their values, and the links between them.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use fastrand::Rng;
use flecc_protocol::{Address, ComponentSpec, KeyType, MergePolicy, Value};

/// Tells one write from every other. An item's first value has its key as its stamp.
pub(crate) type Stamp = usize;

/// What every value starts with, so that its stamp can be read without parsing the rest.
const OPENING: &str = "{\"stamp\":";

/// One property of integer keys from 0. Each value is an object whose field `links` lists other keys.
#[derive(Clone, Debug)]
pub struct Data {
    pub(crate) keys: u32,
    pub(crate) value_bytes: usize,
    pub(crate) merge: MergePolicy,
    /// By key. It is empty if the plan has no graph.
    pub(crate) links: Vec<Vec<u32>>,
}

impl Data {
    /// The name of the property.
    pub const PROPERTY: &str = "items";

    /// The declaration of a component that holds these items.
    pub fn spec(&self) -> ComponentSpec {
        let spec = ComponentSpec::new().property_with_merge(Self::PROPERTY, KeyType::Integer, self.merge.clone());
        spec.link(Self::PROPERTY, "links", Self::PROPERTY)
    }

    /// Each key with its first value.
    pub fn items(&self) -> impl Iterator<Item = (u32, Value)> {
        (0..self.keys).map(|key| (key, self.value(key, key as Stamp)))
    }

    /// The keys that can be reached from the first of `keys` without leaving them, depth first, with
    /// each item's links taken in their order.
    pub fn depth_first(&self, keys: RangeInclusive<u32>) -> Vec<u32> {
        let (mut order, mut seen, mut stack) = (Vec::new(), BTreeSet::new(), vec![*keys.start()]);
        while let Some(key) = stack.pop() {
            if keys.contains(&key) && seen.insert(key) {
                order.push(key);
                stack.extend(self.links_of(key).iter().rev());
            }
        }
        order
    }

    fn links_of(&self, key: u32) -> &[u32] {
        self.links.get(key as usize).map_or(&[], Vec::as_slice)
    }

    /// A write changes the stamp, and keeps the links and the size.
    pub(crate) fn value(&self, key: u32, stamp: Stamp) -> Value {
        let start = format!("{OPENING}{stamp},\"links\":{:?},\"filler\":\"", self.links_of(key));
        let filler = "x".repeat(self.value_bytes.saturating_sub(start.len() + 2));
        Value::parse(&format!("{start}{filler}\"}}")).expect("numbers and letters need no escaping")
    }
}

/// For each key, `per_item` links drawn at random from those at most `reach` away, around a ring.
pub(crate) fn random_links(keys: u32, per_item: usize, reach: Option<u32>, seed: u64) -> Vec<Vec<u32>> {
    let mut random = Rng::with_seed(seed);
    let mut draw = |key: u32| match reach {
        Some(reach) => (key + keys - reach + random.u32(0..=2 * reach)) % keys,
        None => random.u32(0..keys),
    };
    (0..keys).map(|key| (0..per_item).map(|_| draw(key)).collect()).collect()
}

pub(crate) fn address_of(key: u32) -> Address {
    Address::new(Data::PROPERTY, key)
}

/// The key and the stamp of a value that [`Data::value`] has made.
pub(crate) fn identify(address: &Address, value: Option<&Value>) -> Option<(u32, Stamp)> {
    let (digits, _) = value?.as_str().strip_prefix(OPENING)?.split_once(',')?;
    Some((key_of(address)?, digits.parse().ok()?))
}

pub(crate) fn key_of(address: &Address) -> Option<u32> {
    address.key.as_i64()?.try_into().ok()
}
