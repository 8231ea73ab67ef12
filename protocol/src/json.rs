//! The JSON forms of keys, domains and property sets, as bindings and files spell them.

use std::fmt;

use serde::de::{self, MapAccess, SeqAccess, Visitor};
use serde::ser::{self, SerializeMap};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::domain::DomainBuilder;
use crate::property_set::read_domains;
use crate::{Domain, Key, Name, PropertySet, allowance};

impl Serialize for Name {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self)
    }
}

impl<'de> Deserialize<'de> for Name {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        allowance::count_name(&text).map_err(de::Error::custom)?;
        Ok(text.into())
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
        allowance::check_length(text).map_err(E::custom)?;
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
struct Part<V> {
    #[serde(skip_serializing_if = "Option::is_none")]
    min: Option<Key>,
    #[serde(skip_serializing_if = "Option::is_none")]
    max: Option<Key>,
    /// Stands for `max` where a cut string interval has no greatest key.
    #[serde(skip_serializing_if = "Option::is_none")]
    below: Option<Key>,
    #[serde(skip_serializing_if = "Option::is_none")]
    values: Option<V>,
}

/// The keys of a `values` array.
struct Values(Domain);

struct ValuesVisitor;

impl<'de> Visitor<'de> for ValuesVisitor {
    type Value = Values;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a sequence")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, keys: A) -> Result<Values, A::Error> {
        unite(keys, |builder, key| builder.push(Domain::range_of(key))).map(Values)
    }
}

impl<'de> Deserialize<'de> for Values {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(ValuesVisitor)
    }
}

/// The union of an array's elements. It stops reading once that is past the limit.
fn unite<'de, A: SeqAccess<'de>, T: Deserialize<'de>>(
    mut elements: A,
    add: impl Fn(&mut DomainBuilder, T) -> crate::Result<()>,
) -> Result<Domain, A::Error> {
    let mut builder = DomainBuilder::new();
    while let Some(element) = elements.next_element()? {
        add(&mut builder, element).map_err(de::Error::custom)?;
        if builder.is_too_large() {
            return Err(de::Error::custom(allowance::refuse(allowance::too_many_ranges())));
        }
    }
    Ok(builder.finish())
}

impl Part<Values> {
    fn into_domain(self) -> Result<Domain, &'static str> {
        match self {
            Self { min: None, max: None, below: None, values: Some(Values(domain)) } => Ok(domain),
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
        let (mut parts, mut values) = (Vec::<Part<Vec<Key>>>::new(), Vec::new());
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
        if text != "all" {
            return Err(E::invalid_value(de::Unexpected::Str(text), &self));
        }
        allowance::count_range().map(|()| Domain::all()).map_err(E::custom)
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Domain, A::Error> {
        let part = Part::<Values>::deserialize(de::value::MapAccessDeserializer::new(map))?;
        if part.values.is_none() {
            allowance::count_range().map_err(de::Error::custom)?;
        }
        part.into_domain().map_err(de::Error::custom)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, parts: A) -> Result<Domain, A::Error> {
        unite(parts, DomainBuilder::add)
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
        read_domains(|| map.next_entry()).map(PropertySet::from_domains)
    }
}

impl<'de> Deserialize<'de> for PropertySet {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(SetVisitor)
    }
}
