//! A ready-made view that needs no hooks.

mod entries;

use std::borrow::Borrow;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::hash::Hash;
use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

use flecc_protocol::{Address, Domain, Error, ErrorKind, Key, Name, PropertySet, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;

pub(crate) use self::entries::Entries;
use self::entries::Entry;
pub use self::entries::{MapKey, MapValue};
use crate::driver::Stamp;
use crate::{View, ViewControl};

/// A coherent map over one property. Clones are handles to the same view.
///
/// Each method is one section over the keys that it names, so in strong mode it is atomic and
/// takes a grant on those keys alone. Values are kept decoded: a read parses nothing. Closures
/// follow the rules of a [`View`]'s sections.
///
/// A value that is written is a change whenever its JSON text differs from the stored text, even if only in
/// the order of its fields. So prefer a `BTreeMap` to a `HashMap` inside a value.
pub struct Map<K, V> {
    view: View<Entries<K, V>>,
    property: Name,
}

fn inspect_entry<V, R>(entry: Option<&Entry<V>>, section: impl FnOnce(Option<&V>) -> R) -> Result<R> {
    Ok(section(entry.map(|entry| entry.value.as_ref()).transpose().map_err(Error::clone)?))
}

impl<K: MapKey, V: MapValue> Map<K, V> {
    pub(crate) fn new(view: View<Entries<K, V>>, property: Name) -> Result<Self> {
        let declared = view.raw().schema().key_type(&property)?;
        if declared != K::TYPE {
            let message = format!("property {property:?} has {declared} keys, but the map's are of type {}", K::TYPE);
            return Err(Error::new(ErrorKind::WrongKeyType, message));
        }
        Ok(Self { view, property })
    }

    /// Another handle to this map, whose calls wait for `timeout` at most.
    #[must_use]
    pub fn with_timeout(&self, timeout: Duration) -> Self {
        Self { view: self.view.with_timeout(timeout), property: self.property.clone() }
    }

    /// A copy of the value.
    pub async fn get<Q>(&self, key: &Q) -> Result<Option<V>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
        for<'a> &'a Q: Into<Key>,
    {
        self.inspect(key, |value| value.cloned()).await
    }

    /// Looks at the value without copying it.
    pub async fn inspect<Q, R>(&self, key: &Q, section: impl FnOnce(Option<&V>) -> R) -> Result<R>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
        for<'a> &'a Q: Into<Key>,
    {
        let object = &self.view.object;
        if let Some((entries, _inside)) = object.peek()? {
            let entry = entries.by_key.get(key);
            let readable = match entry {
                Some(entry) => self.is_readable(entry),
                None => object.raw.may_read(&Address::new(&self.property, key)).is_some(),
            };
            if readable {
                return inspect_entry(entry, section);
            }
        }
        let scope = Some(Arc::new(PropertySet::item(&self.property, key)));
        Box::pin(object.read(scope, self.timeout, |entries| inspect_entry(entries.by_key.get(key), section))).await?
    }

    #[inline]
    fn is_readable(&self, entry: &Entry<V>) -> bool {
        let raw = &self.view.object.raw;
        let stamp = raw.gate().check();
        stamp.is_some_and(Stamp::is_whole)
            || entry.readable.check(raw.gate(), stamp, || raw.may_read(&Address::new(&self.property, &entry.key)))
    }

    /// Copies of several values, all as of one moment, in the order of `keys`.
    pub async fn get_many(&self, keys: impl IntoIterator<Item = impl Into<K>>) -> Result<Vec<Option<V>>> {
        let keys: Vec<K> = keys.into_iter().map(Into::into).collect();
        self.view.within(self.scope(&keys)).read(|entries| keys.iter().map(|key| entries.get(key)).collect()).await?
    }

    /// A copy of every entry in the view, all as of one moment. A bounded map loads them all for it.
    pub async fn snapshot(&self) -> Result<BTreeMap<K, V>> {
        let copy = |(key, entry): (&K, &Entry<V>)| Ok((key.clone(), entry.value.clone()?));
        self.view.read(|entries| entries.by_key.iter().map(copy).collect()).await?
    }

    /// Sets a value.
    pub async fn insert(&self, key: impl Into<K>, value: V) -> Result<()> {
        self.insert_many([(key, value)]).await
    }

    /// Sets several values as one group.
    pub async fn insert_many(&self, entries: impl IntoIterator<Item = (impl Into<K>, V)>) -> Result<()> {
        let (keys, values): (Vec<K>, Vec<_>) =
            entries.into_iter().map(|(key, value)| (key.into(), Some(value))).unzip();
        let scope = Some(Arc::new(self.scope(&keys)));
        let insert = |entries: &mut Entries<K, V>| {
            entries.write(keys.into_iter().zip(values));
            Ok(())
        };
        self.view.object.write(scope, self.timeout, insert).await
    }

    /// Deletes an entry, and says whether there was one.
    pub async fn remove(&self, key: impl Into<K>) -> Result<bool> {
        let keys = [key.into()];
        let scope = self.scope(&keys);
        let [key] = keys;
        let remove = |entries: &mut Entries<K, V>| {
            let present = entries.by_key.contains_key(&key);
            entries.write([(key, None)]);
            present
        };
        self.view.within(scope).write(remove).await
    }

    /// Reads and changes one entry, in which `None` is no entry.
    pub async fn update<R>(&self, key: impl Into<K>, section: impl FnOnce(&mut Option<V>) -> R) -> Result<R> {
        self.try_update(key, |value| Ok(section(value))).await
    }

    /// [`update`](Self::update) for a section that can fail, which changes nothing.
    pub async fn try_update<R, E: From<Error>>(
        &self,
        key: impl Into<K>,
        section: impl FnOnce(&mut Option<V>) -> Result<R, E>,
    ) -> Result<R, E> {
        let key: K = key.into();
        let scope = Some(Arc::new(PropertySet::item(&self.property, key.clone())));
        let update = |entries: &mut Entries<K, V>| {
            let mut value = entries.get(&key)?;
            let before = entries::text(value.as_ref());
            let result = section(&mut value)?;
            entries.update([((key, value), before)]);
            Ok(result)
        };
        self.view.object.write(scope, self.timeout, update).await
    }

    /// Reads and changes several entries as one group. The section gets their values in the order
    /// of `keys`, which must be distinct.
    pub async fn update_many<R>(
        &self,
        keys: impl IntoIterator<Item = impl Into<K>>,
        section: impl FnOnce(&mut [Option<V>]) -> R,
    ) -> Result<R> {
        self.try_update_many(keys, |values| Ok(section(values))).await
    }

    /// [`update_many`](Self::update_many) for a section that can fail, which changes nothing.
    pub async fn try_update_many<R, E: From<Error>>(
        &self,
        keys: impl IntoIterator<Item = impl Into<K>>,
        section: impl FnOnce(&mut [Option<V>]) -> Result<R, E>,
    ) -> Result<R, E> {
        let keys: Vec<K> = keys.into_iter().map(Into::into).collect();
        let mut seen = BTreeSet::new();
        if let Some(twice) = keys.iter().find(|key| keys.len() > 1 && !seen.insert(*key)) {
            let message = format!("the key {} is named twice", Into::<Key>::into(twice.clone()));
            return Err(Error::new(ErrorKind::InvalidInput, message).into());
        }
        let scope = Some(Arc::new(self.scope(&keys)));
        let update = |entries: &mut Entries<K, V>| {
            let mut values = keys.iter().map(|key| entries.get(key)).collect::<Result<Vec<_>>>()?;
            let before: Vec<_> = values.iter().map(|value| entries::text(value.as_ref())).collect();
            let result = section(&mut values)?;
            entries.update(keys.into_iter().zip(values).zip(before));
            Ok(result)
        };
        self.view.object.write(scope, self.timeout, update).await
    }

    /// Calls one of the component's operations on one entry. See [`View::call`].
    pub async fn call<R: DeserializeOwned>(
        &self,
        operation: &str,
        key: impl Into<K>,
        arguments: impl Serialize,
    ) -> Result<R> {
        self.invoke(operation, PropertySet::item(&self.property, key.into()), arguments, None).await
    }

    /// [`call`](Self::call) with an idempotency key, which makes it safe to repeat. See [`View::call_idempotent`].
    pub async fn call_idempotent<R: DeserializeOwned>(
        &self,
        operation: &str,
        key: impl Into<K>,
        arguments: impl Serialize,
        idempotency_key: &str,
    ) -> Result<R> {
        self.call_many_idempotent(operation, [key], arguments, idempotency_key).await
    }

    /// Calls one of the component's operations on several entries. See [`View::call`].
    pub async fn call_many<R: DeserializeOwned>(
        &self,
        operation: &str,
        keys: impl IntoIterator<Item = impl Into<K>>,
        arguments: impl Serialize,
    ) -> Result<R> {
        let keys: Vec<K> = keys.into_iter().map(Into::into).collect();
        self.invoke(operation, self.scope(&keys), arguments, None).await
    }

    /// [`call_many`](Self::call_many) with an idempotency key. See [`View::call_idempotent`].
    pub async fn call_many_idempotent<R: DeserializeOwned>(
        &self,
        operation: &str,
        keys: impl IntoIterator<Item = impl Into<K>>,
        arguments: impl Serialize,
        idempotency_key: &str,
    ) -> Result<R> {
        let keys: Vec<K> = keys.into_iter().map(Into::into).collect();
        self.invoke(operation, self.scope(&keys), arguments, Some(idempotency_key)).await
    }

    fn scope(&self, keys: &[K]) -> PropertySet {
        PropertySet::of(&self.property, Domain::values(keys.iter().cloned()))
    }
}

impl<K, V> Clone for Map<K, V> {
    fn clone(&self) -> Self {
        Self { view: self.view.clone(), property: self.property.clone() }
    }
}

impl<K, V> Deref for Map<K, V> {
    type Target = ViewControl;

    fn deref(&self) -> &ViewControl {
        &self.view
    }
}

impl<K, V> fmt::Debug for Map<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.view.fmt(f)
    }
}
