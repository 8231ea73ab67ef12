//! Fields that refer to other items, and the breadth-first walk along them.

use std::collections::{BTreeMap, BTreeSet};

use minicbor::{Decode, Encode};
use serde_json::value::RawValue;

use crate::{Address, Item, Key, KeyType, Name, PropertySet, Result, Schema, memory};

/// How many items are looked up together, and so how far a walk may read past its budget.
const STRIDE: usize = 64;

/// The most items that one miss brings, whatever it asks for.
const MOST_ITEMS: usize = 65_536;

/// A field whose value is the key of another item, or an array of such keys.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Encode, Decode)]
#[non_exhaustive]
pub struct Link {
    /// The property whose values have the field.
    #[n(0)]
    pub property: Name,
    /// The field's name. Dots lead into nested objects, and through arrays of them: `legs.to`.
    #[n(1)]
    pub field: Name,
    /// The property that the keys belong to.
    #[n(2)]
    pub target: Name,
}

/// How far a miss follows [links](Link), and how much it may bring.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Encode, Decode)]
#[non_exhaustive]
pub struct Prefetch {
    /// The most links between the missed item and one that comes with it.
    #[doc(hidden)]
    #[n(0)]
    pub depth: u32,
    /// The most linked items that are looked at. Those that the view has already count too.
    #[doc(hidden)]
    #[n(1)]
    pub items: usize,
    /// About the most bytes of them.
    #[doc(hidden)]
    #[n(2)]
    pub bytes: usize,
}

impl Prefetch {
    /// Follows up to `depth` links, within a budget of 1,000 items and 1 MiB.
    pub fn depth(depth: u32) -> Self {
        Self { depth, items: 1000, bytes: 1 << 20 }
    }

    /// Sets the budget in items. No miss brings more than 65,536, or than half of a view's capacity.
    #[must_use]
    pub fn max_items(self, items: usize) -> Self {
        Self { items, ..self }
    }

    /// Sets the budget in bytes. No miss brings more than the limit on a request.
    #[must_use]
    pub fn max_bytes(self, bytes: usize) -> Self {
        Self { bytes, ..self }
    }
}

/// The walk that a fetch asks for.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Encode, Decode)]
pub struct Walk {
    /// Its depth and budget.
    #[n(0)]
    pub prefetch: Prefetch,
    /// Where it must stay. The directory narrows this to the view's properties.
    #[n(1)]
    pub within: Option<PropertySet>,
    /// The component's links, each with its target's key type. The directory fills them in.
    #[cbor(skip)]
    links: Vec<(Link, KeyType)>,
    /// The limit on a key, past which a field's text names no item.
    #[cbor(skip)]
    key_bytes: usize,
}

impl Walk {
    /// A walk anywhere in the view.
    pub fn new(prefetch: Prefetch) -> Self {
        Self { prefetch, within: None, links: Vec::new(), key_bytes: 0 }
    }

    /// Holds the walk to a view's properties and the limits. `None` if it could bring nothing.
    pub fn confined<'a>(
        self,
        properties: &PropertySet,
        links: impl Iterator<Item = &'a Link>,
        schema: &Schema,
    ) -> Option<Self> {
        let links: Vec<_> =
            links.filter_map(|link| Some((link.clone(), *schema.key_types.get(&link.target)?))).collect();
        let Prefetch { depth, items, bytes } = self.prefetch;
        let prefetch = Prefetch { depth, items: items.min(MOST_ITEMS), bytes: bytes.min(schema.limits.request_bytes) };
        // A short request copies the view's properties here, and a prefetch is only a hint.
        memory::check(properties.iter().map(|(_, domain)| size_of_val(domain.ranges())).sum()).ok()?;
        let within = Some(self.within.map_or_else(|| properties.clone(), |own| own.intersection(properties)));
        (!links.is_empty() && depth > 0 && items > 0).then_some(Self {
            prefetch,
            within,
            links,
            key_bytes: schema.limits.key_bytes,
        })
    }

    /// The items that `roots` lead to outside `fetched`, nearest first. `look_up` gives those of some
    /// addresses that it knows of, an absent one without a value.
    pub fn run(
        &self,
        roots: &[Item],
        fetched: &PropertySet,
        mut look_up: impl FnMut(&[Address]) -> Result<Vec<Item>>,
    ) -> Result<Vec<Item>> {
        let Prefetch { depth, items, bytes } = self.prefetch;
        let (mut found, mut seen, mut found_bytes) = (Vec::<Item>::new(), BTreeSet::new(), 0);
        let mut level = None;
        for _ in 0..depth {
            let sources = level.map_or(roots, |first| &found[first..]);
            let is_wanted = |address: &Address| {
                address.key.as_str().is_none_or(|key| key.len() <= self.key_bytes)
                    && !fetched.has(address)
                    && self.within.as_ref().is_none_or(|within| within.has(address))
            };
            let room = items - seen.len();
            let mut next = Vec::new();
            for item in sources {
                self.for_each_target(item, |address| {
                    if next.len() < room && is_wanted(&address) && seen.insert(address.clone()) {
                        next.push(address);
                    }
                });
                if next.len() == room {
                    break;
                }
            }
            if next.is_empty() {
                break;
            }
            level = Some(found.len());
            for addresses in next.chunks(STRIDE) {
                for item in look_up(addresses)? {
                    found_bytes += item.bytes();
                    if found_bytes > bytes {
                        return Ok(found);
                    }
                    found.push(item);
                }
            }
        }
        Ok(found)
    }

    fn for_each_target(&self, item: &Item, mut visit: impl FnMut(Address)) {
        let links = self.links.iter().filter(|(link, _)| link.property == item.address.property);
        for ((link, key_type), value) in links.zip(item.value.iter().cycle()) {
            let mut add = |key| visit(Address::new(&link.target, key));
            find_keys(value.as_str(), Some(&link.field), *key_type, &mut add);
        }
    }
}

/// Whatever is not a key of the right type is no link. The limit on a value's depth bounds this.
fn find_keys(json: &str, path: Option<&str>, key_type: KeyType, add: &mut impl FnMut(Key)) {
    if json.trim_start().starts_with('[') {
        let elements: Vec<&RawValue> = serde_json::from_str(json).unwrap_or_default();
        return elements.iter().for_each(|element| find_keys(element.get(), path, key_type, add));
    }
    let Some(path) = path else {
        let key = match key_type {
            KeyType::Integer => serde_json::from_str::<i64>(json).map(Key::from),
            KeyType::String => serde_json::from_str::<String>(json).map(Key::from),
        };
        return key.into_iter().for_each(add);
    };
    let (field, rest) = path.split_once('.').map_or((path, None), |(field, rest)| (field, Some(rest)));
    let fields: BTreeMap<String, &RawValue> = serde_json::from_str(json).unwrap_or_default();
    if let Some(inner) = fields.get(field) {
        find_keys(inner.get(), rest, key_type, add);
    }
}
