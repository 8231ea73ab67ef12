//! The JSON forms of keys, domains and property sets, as bindings and files spell them.

use std::fmt;

use serde::de::{self, MapAccess, SeqAccess, Visitor};
use serde::ser::{self, SerializeMap};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::{Domain, Key, Name, PropertySet};

impl Serialize for Name {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self)
    }
}

impl<'de> Deserialize<'de> for Name {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer).map(Self::from)
    }
}

impl Serialize for Key {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Integer(number) => serializer.serialize_i64(*number),
            Self::String(text) => serializer.serialize_str(text),
        }
    }
}

struct KeyVisitor;

impl Visitor<'_> for KeyVisitor {
    type Value = Key;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a key: a signed 64-bit integer or a string")
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<Key, E> {
        Ok(number.into())
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<Key, E> {
        i64::try_from(number).map(Key::from).map_err(|_| E::invalid_value(de::Unexpected::Unsigned(number), &self))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Key, E> {
        Ok(text.into())
    }
}

impl<'de> Deserialize<'de> for Key {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(KeyVisitor)
    }
}

/// An interval or a set of values.
#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Part {
    #[serde(skip_serializing_if = "Option::is_none")]
    min: Option<Key>,
    #[serde(skip_serializing_if = "Option::is_none")]
    max: Option<Key>,
    /// Stands for `max` where a cut string interval has no greatest key.
    #[serde(skip_serializing_if = "Option::is_none")]
    below: Option<Key>,
    #[serde(skip_serializing_if = "Option::is_none")]
    values: Option<Vec<Key>>,
}

impl Part {
    fn into_domain(self) -> Result<Domain, &'static str> {
        match self {
            Self { min: None, max: None, below: None, values: Some(values) } => Ok(Domain::values(values)),
            Self { values: Some(_), .. } => {
                Err("a domain has `values` or an interval, not both: list them in an array")
            }
            Self { min, max, below: None, .. } => Ok(Domain::interval(min, max)),
            Self { min, max: None, below: Some(below), .. } => {
                let closed = Domain::interval(min, Some(below.clone()));
                Ok(if closed.check().is_ok() { closed.difference(&Domain::values([below])) } else { closed })
            }
            Self { .. } => Err("an interval has `max` or `below`, not both"),
        }
    }
}

impl Serialize for Domain {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.check().map_err(ser::Error::custom)?;
        if *self == Self::all() {
            return serializer.serialize_str("all");
        }
        let (mut parts, mut values) = (Vec::new(), Vec::new());
        for range in self.ranges() {
            match Self::ends(range) {
                (Some(min), Some(max)) if min == max => values.push(min),
                (min, None) => parts.push(Part { min, below: range.end.key().cloned(), ..Part::default() }),
                (min, max) => parts.push(Part { min, max, ..Part::default() }),
            }
        }
        if !values.is_empty() || parts.is_empty() {
            parts.push(Part { values: Some(values), ..Part::default() });
        }
        match parts.as_slice() {
            [only] => only.serialize(serializer),
            _ => parts.serialize(serializer),
        }
    }
}

struct DomainVisitor;

impl<'de> Visitor<'de> for DomainVisitor {
    type Value = Domain;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(r#"a domain: {"min", "max"}, {"values"}, an array of these, or "all""#)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Domain, E> {
        if text == "all" { Ok(Domain::all()) } else { Err(E::invalid_value(de::Unexpected::Str(text), &self)) }
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Domain, A::Error> {
        Part::deserialize(de::value::MapAccessDeserializer::new(map))?.into_domain().map_err(de::Error::custom)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, parts: A) -> Result<Domain, A::Error> {
        Vec::<Domain>::deserialize(de::value::SeqAccessDeserializer::new(parts)).map(Domain::union_of)
    }
}

/// A well-shaped domain that makes no sense, such as one with min > max, is read, and is refused
/// with its own kind of error where it is used.
impl<'de> Deserialize<'de> for Domain {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(DomainVisitor)
    }
}

impl Serialize for PropertySet {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        self.iter().try_for_each(|(name, domain)| map.serialize_entry(name, domain))?;
        map.end()
    }
}

struct SetVisitor;

impl<'de> Visitor<'de> for SetVisitor {
    type Value = PropertySet;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a property set: an object with a domain for each property")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<PropertySet, A::Error> {
        let domains: Result<Vec<_>, _> = std::iter::from_fn(|| map.next_entry().transpose()).collect();
        domains.map(PropertySet::from_domains)
    }
}

impl<'de> Deserialize<'de> for PropertySet {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(SetVisitor)
    }
}
