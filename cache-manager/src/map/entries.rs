//! The object behind a [`Map`](super::Map), with its hooks.

use std::hash::Hash;

use flecc_protocol::{HookError, Image, Item, Key, KeyType, Name, PropertySet, Result, Value};
use foldhash::HashMap;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Hooks;
use crate::driver::Readable;

/// A table shrinks when evictions leave it this many times too large, as after a wide section.
const SLACK: usize = 8;

/// The type of a map's keys: `i64` or `String`.
pub trait MapKey: sealed::Sealed + Into<Key> + Clone + Hash + Ord + Send + Sync + 'static {}

impl MapKey for i64 {}
impl MapKey for String {}

/// The type of a map's values: anything that can be cloned and has a JSON form.
pub trait MapValue: Serialize + DeserializeOwned + Clone + Send + Sync + 'static {}

impl<V: Serialize + DeserializeOwned + Clone + Send + Sync + 'static> MapValue for V {}

mod sealed {
    use super::{Key, KeyType};

    pub trait Sealed: Sized {
        const TYPE: KeyType;
        fn from_key(key: &Key) -> Option<Self>;
    }

    impl Sealed for i64 {
        const TYPE: KeyType = KeyType::Integer;

        fn from_key(key: &Key) -> Option<Self> {
            key.as_i64()
        }
    }

    impl Sealed for String {
        const TYPE: KeyType = KeyType::String;

        fn from_key(key: &Key) -> Option<Self> {
            key.as_str().map(str::to_owned)
        }
    }
}

pub(crate) struct Entry<V> {
    /// A value that is not a `V` fails the calls on its own key, not the whole map.
    pub value: Result<V>,
    /// The key in the form that the machine takes, so that asking about it allocates nothing.
    pub key: Key,
    pub readable: Readable,
}

pub(crate) struct Entries<K, V> {
    property: Name,
    pub by_key: HashMap<K, Entry<V>>,
    /// The keys that the last write section set or removed, each with the [`text`] that an update began with.
    written: Vec<(K, Option<Value>)>,
    has_evicted: bool,
}

/// How this process spells a value. That may not be how it is stored, as when it has a `HashMap` in it, so
/// only this text can tell that an update has left the value alone.
pub(super) fn text<V: MapValue>(value: Option<&V>) -> Option<Value> {
    Value::encode(value?).ok()
}

impl<K: MapKey, V: MapValue> Entries<K, V> {
    pub fn new(property: Name) -> Self {
        Self { property, by_key: HashMap::default(), written: Vec::new(), has_evicted: false }
    }

    pub fn get(&self, key: &K) -> Result<Option<V>> {
        self.by_key.get(key).map(|entry| entry.value.clone()).transpose()
    }

    /// The whole effect of one write section.
    pub fn write(&mut self, values: impl IntoIterator<Item = (K, Option<V>)>) {
        self.update(values.into_iter().map(|entry| (entry, None)));
    }

    /// [`write`](Self::write), in which a value that still has the given [`text`] is no change.
    pub fn update(&mut self, values: impl IntoIterator<Item = ((K, Option<V>), Option<Value>)>) {
        self.written.clear();
        for ((key, value), before) in values {
            self.written.push((key.clone(), before));
            self.set(key.clone(), key.into(), value.map(Ok));
        }
    }

    fn set(&mut self, typed: K, key: Key, value: Option<Result<V>>) {
        match value {
            Some(value) => self.by_key.insert(typed, Entry { value, key, readable: Readable::default() }),
            None => self.by_key.remove(&typed),
        };
    }
}

impl<K: MapKey, V: MapValue> Hooks for Entries<K, V> {
    fn extract(&self, _: &PropertySet, image: &mut Image) -> Result<(), HookError> {
        image.mark_exact();
        for (key, before) in &self.written {
            match self.by_key.get(key) {
                Some(Entry { value: Ok(value), key, .. }) => match text(Some(value)) {
                    Some(after) if before.as_ref() == Some(&after) => {}
                    Some(after) => image.put_value(&self.property, key, after),
                    // The image keeps the reason why the value has no JSON form.
                    None => image.put(&self.property, key, value),
                },
                Some(_) => {}
                None => image.delete(&self.property, key.clone()),
            }
        }
        Ok(())
    }

    fn merge(&mut self, items: &[Item]) -> Result<(), HookError> {
        for item in items {
            if let Some(key) = K::from_key(item.key()).filter(|_| item.address.property == self.property) {
                self.set(key, item.key().clone(), item.decode().transpose());
            }
        }
        Ok(())
    }

    fn evict(&mut self, items: &[Item]) -> Result<(), HookError> {
        self.merge(items)?;
        // A table that is at most half full clears the marks of removed entries in place. A fuller one would
        // double for their sake, long after the map has stopped growing.
        if !std::mem::replace(&mut self.has_evicted, true) {
            self.by_key.reserve(self.by_key.len() + 2);
        }
        if self.by_key.capacity() > SLACK * (self.by_key.len() + 1) {
            self.by_key.shrink_to(2 * self.by_key.len());
            // Between sections this serves only a rollback, which looks for entries that are present.
            self.written.retain(|(key, _)| self.by_key.contains_key(key));
            self.written.shrink_to_fit();
        }
        Ok(())
    }
}
