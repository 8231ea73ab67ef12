//! Items, changes to them, and the images that hooks exchange.

use std::fmt;

use minicbor::{Decode, Encode};
use serde::{Deserialize, Serialize};

use crate::{Comparison, Error, Key, Name, Result, Value};

/// Where an item lives: its property and its key.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Encode, Decode)]
pub struct Address {
    /// The property's name.
    #[n(0)]
    pub property: Name,
    /// The key within the property.
    #[n(1)]
    pub key: Key,
}

impl Address {
    /// The address of `key` in `property`.
    pub fn new(property: impl Into<Name>, key: impl Into<Key>) -> Self {
        Self { property: property.into(), key: key.into() }
    }

    /// The same error, saying which item it is about.
    #[doc(hidden)]
    pub fn blame(&self, error: &Error) -> Error {
        Error::new(error.kind(), format!("{self}: {error}"))
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}[{}]", self.property, self.key)
    }
}

impl fmt::Debug for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// A value with the version of the commit that stored it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Encode, Decode)]
pub struct Versioned {
    /// Zero where no commit is known to have stored this value. As a base, such a value is
    /// compared with the current one by meaning instead of by version.
    #[n(0)]
    pub version: u64,
    /// The value.
    #[n(1)]
    pub value: Value,
}

/// An item's value, or its deletion.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Encode, Decode)]
#[non_exhaustive]
pub struct Item {
    /// Which item this is.
    #[n(0)]
    pub address: Address,
    /// The commit that last changed it, or zero for a value that is not known to be committed.
    #[n(1)]
    pub version: u64,
    /// `None` for a deletion.
    #[n(2)]
    pub value: Option<Value>,
}

impl Item {
    #[doc(hidden)]
    pub fn new(address: Address, version: u64, value: Option<Value>) -> Self {
        Self { address, version, value }
    }

    /// Roughly its size on the wire and in memory, for the limits.
    #[doc(hidden)]
    pub fn bytes(&self) -> usize {
        bytes_of(&self.address, self.value.iter())
    }

    /// The property's name.
    pub fn property(&self) -> &str {
        &self.address.property
    }

    /// The key.
    pub fn key(&self) -> &Key {
        &self.address.key
    }

    /// The value as a `T`, or `None` for a deletion. An error names the item.
    pub fn decode<'a, T: Deserialize<'a>>(&'a self) -> Result<Option<T>> {
        self.value.as_ref().map(Value::decode).transpose().map_err(|error| self.address.blame(&error))
    }
}

/// A view's change to one item.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Encode, Decode)]
#[non_exhaustive]
pub struct Change {
    /// Which item changes.
    #[n(0)]
    pub address: Address,
    /// The item as the view last saw it; `None` if it saw none.
    #[n(1)]
    pub base: Option<Versioned>,
    /// The new value; `None` deletes.
    #[n(2)]
    pub value: Option<Value>,
}

impl Change {
    #[doc(hidden)]
    #[inline]
    pub fn new(address: Address, base: Option<Versioned>, value: Option<Value>) -> Self {
        Self { address, base, value }
    }

    /// Roughly its size on the wire and in memory, for the limits.
    #[doc(hidden)]
    #[inline]
    pub fn bytes(&self) -> usize {
        bytes_of(&self.address, self.base.iter().map(|base| &base.value).chain(&self.value))
    }
}

#[inline]
fn bytes_of<'a>(address: &Address, values: impl Iterator<Item = &'a Value>) -> usize {
    const FRAMING_BYTES: usize = 48;
    let key_bytes = address.key.as_str().map_or(0, str::len);
    FRAMING_BYTES + address.property.len() + key_bytes + values.map(|value| value.as_str().len()).sum::<usize>()
}

/// What an extract hook fills in: items and explicit deletions.
///
/// An item left out is unchanged, unless the image is [marked complete](Self::mark_complete).
/// Items outside the scope that the hook was asked for are ignored.
#[derive(Debug, Default)]
pub struct Image {
    entries: Vec<(Address, Result<Option<Value>>)>,
    complete: bool,
    exact: bool,
}

impl Image {
    /// An empty image.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds an item. A value that has no JSON form fails the call that the hook serves.
    pub fn put<T: Serialize + ?Sized>(&mut self, property: impl Into<Name>, key: impl Into<Key>, value: &T) {
        self.entries.push((Address::new(property, key), Value::encode(value).map(Some)));
    }

    /// Adds an item whose value is JSON already.
    pub fn put_value(&mut self, property: impl Into<Name>, key: impl Into<Key>, value: Value) {
        self.entries.push((Address::new(property, key), Ok(Some(value))));
    }

    /// Says that an item no longer exists.
    pub fn delete(&mut self, property: impl Into<Name>, key: impl Into<Key>) {
        self.entries.push((Address::new(property, key), Ok(None)));
    }

    /// Says that the image has every item in the scope, so that those left out are deleted.
    pub fn mark_complete(&mut self) {
        self.complete = true;
    }

    /// Makes any difference in a value's text a change, such as `2.50` in place of `2.5`, or the same
    /// fields in another order. A map's writes always count in this way.
    ///
    /// Without this, a view's item has changed only if it means something else. Use it only if your
    /// hook gives back an untouched item with the very text that it received, or leaves it out.
    pub fn mark_exact(&mut self) {
        self.exact = true;
    }

    /// How to tell whether an entry changes its item.
    #[doc(hidden)]
    pub fn comparison(&self) -> Comparison {
        if self.exact { Comparison::Text } else { Comparison::Meaning }
    }

    #[doc(hidden)]
    pub fn is_complete(&self) -> bool {
        self.complete
    }

    /// The entries in the order given; of two for one address, the later counts.
    #[doc(hidden)]
    pub fn into_entries(self) -> Vec<(Address, Result<Option<Value>>)> {
        self.entries
    }
}
