//! JSON values, carried as text so that no number is ever rounded.

mod sorting;

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use minicbor::{Decode, Decoder, Encode, Encoder, decode, encode};
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::finite::Finite;
use crate::{Error, ErrorKind, Result, memory};

/// An item's value: JSON text, cheap to clone.
///
/// `==` compares spelling; [`same_json`](Self::same_json) compares meaning.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Value(Arc<str>);

/// When two values count as the same.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Comparison {
    /// When they [mean the same](Value::same_json).
    #[default]
    Meaning,
    /// Only when their texts are equal.
    Text,
    /// When a script cannot tell them apart: they mean the same, and have their floats in the same places.
    /// A script sees that `1.0` is not `1`, but neither the order of fields nor that `2.50` is not `2.5`.
    Script,
}

impl Comparison {
    /// `None` is an absent item.
    pub fn same(self, a: Option<&Value>, b: Option<&Value>) -> bool {
        match self {
            Self::Meaning => Value::same(a, b),
            Self::Text => a == b,
            Self::Script => a == b || (Value::same(a, b) && a.map(floats) == b.map(floats)),
        }
    }
}

impl Value {
    /// The JSON form of `value`. NaN and the infinities have none.
    pub fn encode<T: Serialize + ?Sized>(value: &T) -> Result<Self> {
        serde_json::to_string(value)
            .and_then(|text| if text.contains("null") { value.serialize(Finite).map(|()| text) } else { Ok(text) })
            .map(|text| Self(text.into()))
            .map_err(|cause| Error::new(ErrorKind::InvalidInput, format!("the value has no JSON form: {cause}")))
    }

    /// Takes JSON text as it is, once it is known to be well formed.
    pub fn parse(text: &str) -> Result<Self> {
        let value = Self(text.trim_matches([' ', '\t', '\r', '\n']).into());
        value.check_syntax()?;
        Ok(value)
    }

    /// Reads the value as a `T`.
    pub fn decode<'a, T: Deserialize<'a>>(&'a self) -> Result<T> {
        let mut json = serde_json::Deserializer::from_str(&self.0);
        // The parser's own limit is 127 levels, one short of what a directory accepts by default.
        if self.0.len() >= RECURSION_DEPTH && self.depth() <= RECURSION_DEPTH {
            json.disable_recursion_limit();
        }
        T::deserialize(&mut json).and_then(|value| json.end().map(|()| value)).map_err(|cause| {
            let message = format!("the value is not a {}: {cause}", std::any::type_name::<T>());
            Error::new(ErrorKind::InvalidInput, message)
        })
    }

    /// The JSON text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The JSON text on one line. JSON has line breaks only as spacing, so none is missed.
    #[doc(hidden)]
    pub fn to_line(&self) -> Result<Box<RawValue>> {
        let has_breaks = self.0.contains('\n') || self.0.contains('\r');
        let line = if has_breaks { self.0.replace(['\r', '\n'], "") } else { self.as_str().into() };
        RawValue::from_string(line).map_err(not_json)
    }

    /// Whether both mean the same, whatever their spacing, escapes, order of fields and way of
    /// writing a number.
    pub fn same_json(&self, other: &Self) -> bool {
        self == other || memory::in_turn(self.0.len() + other.0.len(), || same_json(&self.0, &other.0, 0))
    }

    /// [`same_json`](Self::same_json), where `None` is an absent item.
    #[doc(hidden)]
    pub fn same(a: Option<&Self>, b: Option<&Self>) -> bool {
        match (a, b) {
            (Some(a), Some(b)) => a.same_json(b),
            (a, b) => a.is_none() && b.is_none(),
        }
    }

    /// The same value with the fields of every object sorted by name, and no spacing between the parts.
    #[doc(hidden)]
    pub fn sorted(&self) -> Self {
        let sort = || self.check_syntax().ok().and_then(|()| sorting::sorted(&self.0));
        memory::in_turn(self.0.len(), sort).map_or_else(|| self.clone(), |text| Self(text.into()))
    }

    /// This object with the fields of `part` laid over it, if both are objects and `part` lacks some.
    pub(crate) fn with_fields_of(&self, part: &Self) -> Option<Self> {
        let mut fields: BTreeMap<String, &RawValue> = serde_json::from_str(&self.0).ok()?;
        let part: BTreeMap<String, &RawValue> = serde_json::from_str(&part.0).ok()?;
        if fields.keys().all(|name| part.contains_key(name)) {
            return None;
        }
        // Encoding sorts the fields, which must not pass for a change.
        if part.iter().all(|(name, text)| fields.get(name).is_some_and(|own| own.get() == text.get())) {
            return Some(self.clone());
        }
        fields.extend(part);
        Self::encode(&fields).ok()
    }

    /// Values from the wire are unchecked text until this has passed.
    pub(crate) fn check_syntax(&self) -> Result<()> {
        serde_json::from_str::<IgnoredAny>(&self.0).map(drop).map_err(not_json)
    }

    /// How deeply arrays and objects nest.
    pub(crate) fn depth(&self) -> usize {
        punctuation(&self.0).map(|(_, _, depth)| depth).max().unwrap_or(0)
    }
}

/// The brackets, colons and commas outside strings, each with its position and with the number of
/// arrays and objects that it is part of.
fn punctuation(text: &str) -> impl Iterator<Item = (usize, u8, usize)> {
    let (mut bytes, mut depth) = (text.bytes().enumerate(), 0_usize);
    std::iter::from_fn(move || {
        loop {
            let (index, byte) = bytes.next()?;
            match byte {
                b'"' => {
                    while bytes.find(|(_, byte)| matches!(byte, b'"' | b'\\'))?.1 == b'\\' {
                        bytes.next();
                    }
                }
                b'[' | b'{' => {
                    depth += 1;
                    return Some((index, byte, depth));
                }
                b']' | b'}' => {
                    let within = depth;
                    depth = depth.saturating_sub(1);
                    return Some((index, byte, within));
                }
                b':' | b',' => return Some((index, byte, depth)),
                _ => {}
            }
        }
    })
}

fn not_json(cause: serde_json::Error) -> Error {
    Error::new(ErrorKind::InvalidInput, format!("the value is not JSON: {cause}"))
}

/// How deep a recursion over a value may go. Below it, different spelling counts as a difference.
const RECURSION_DEPTH: usize = 256;

/// For each stretch of text between the punctuation of the sorted value, whether it is a float.
fn floats(value: &Value) -> Vec<bool> {
    let (sorted, mut start) = (value.sorted(), 0);
    let text = sorted.as_str();
    let is_float = |end: usize| {
        let part = &text[std::mem::replace(&mut start, end + 1)..end];
        part.starts_with(|first: char| first == '-' || first.is_ascii_digit()) && part.contains(['.', 'e', 'E'])
    };
    punctuation(text).map(|(index, ..)| index).chain([text.len()]).map(is_float).collect()
}

/// Whether both texts parse as `T` and then pass `test`.
fn both<'a, T: Deserialize<'a>>(a: &'a str, b: &'a str, test: impl FnOnce(T, T) -> bool) -> bool {
    let parsed = serde_json::from_str(a).ok().zip(serde_json::from_str(b).ok());
    parsed.is_some_and(|(a, b)| test(a, b))
}

fn same_json(a: &str, b: &str, depth: usize) -> bool {
    if a == b {
        return true;
    }
    let same_part = |a: &RawValue, b: &RawValue| same_json(a.get(), b.get(), depth + 1);
    match a.trim_start().bytes().next() {
        _ if depth > RECURSION_DEPTH => false,
        Some(b'{') if differ_in_a_field(a, b).is_some() => false,
        Some(b'{') => both(a, b, |a: BTreeMap<String, &RawValue>, b| {
            a.keys().eq(b.keys()) && a.values().zip(b.values()).all(|(a, b)| same_part(a, b))
        }),
        Some(b'[') => {
            both(a, b, |a: Vec<&RawValue>, b| a.len() == b.len() && a.iter().zip(b).all(|(a, b)| same_part(a, b)))
        }
        Some(b'"') if [a, b].into_iter().all(is_plain_string) => false,
        Some(b'"') => both(a, b, |a: String, b| a == b),
        Some(b'0'..=b'9') if [a, b].into_iter().all(is_plain_number) => false,
        Some(b'-' | b'0'..=b'9') => decimal(a).is_some_and(|a| Some(a) == decimal(b)),
        _ => a.trim() == b.trim(),
    }
}

/// Two strings without escapes mean the same only if they are spelt the same.
fn is_plain_string(text: &str) -> bool {
    text.starts_with('"') && text.ends_with('"') && !text.contains('\\')
}

/// So do two numbers of digits alone.
fn is_plain_number(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit()) && (text == "0" || !text.starts_with('0'))
}

/// Tells most changed objects apart without parsing them: `Some` if their texts first differ in a
/// field that is a different scalar in each. `None` proves nothing.
fn differ_in_a_field(a: &str, b: &str) -> Option<()> {
    let common = a.bytes().zip(b.bytes()).take_while(|(a, b)| a == b).count();
    let mut marks = [None, None];
    for (index, byte, depth) in punctuation(a).take_while(|(index, ..)| *index < common) {
        marks = [marks[1], (depth == 1).then_some((index, byte))];
    }
    let [Some((before, _)), Some((colon, b':'))] = marks else { return None };
    let name = a[before + 1..colon].trim();
    let [a, b] = [a, b].map(|text| {
        let (end, ..) = punctuation(&text[colon + 1..]).next().filter(|(_, byte, _)| matches!(byte, b',' | b'}'))?;
        let (scalar, rest) = text[colon + 1..].split_at(end);
        // Of two fields with one name the later counts, and an escape could hide it.
        let is_last = rest.len() < name.len() || !(rest.contains('\\') || rest.contains(name));
        (is_last && is_plain_string(name)).then(|| scalar.trim())
    });
    (!same_json(a?, b?, 0)).then_some(())
}

/// A number as its sign, its significant digits and a power of ten.
fn decimal(text: &str) -> Option<(bool, String, i64)> {
    let text = text.trim();
    let unsigned = text.strip_prefix('-');
    let magnitude = unsigned.unwrap_or(text);
    let (mantissa, exponent) = magnitude.split_once(['e', 'E']).unwrap_or((magnitude, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits = [whole, fraction].concat();
    if digits.is_empty() || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let significant = digits.trim_matches('0');
    if significant.is_empty() {
        return Some((false, String::new(), 0));
    }
    let trailing_zeros = digits.len() - digits.trim_end_matches('0').len();
    let power = exponent.parse::<i64>().ok()?.checked_add(trailing_zeros as i64 - fraction.len() as i64)?;
    Some((unsigned.is_some(), significant.to_owned(), power))
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl fmt::Debug for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl<C> Encode<C> for Value {
    fn encode<W: encode::Write>(&self, e: &mut Encoder<W>, _: &mut C) -> Result<(), encode::Error<W::Error>> {
        e.str(&self.0)?.ok()
    }
}

impl<'b, C> Decode<'b, C> for Value {
    fn decode(d: &mut Decoder<'b>, _: &mut C) -> Result<Self, decode::Error> {
        d.str().map(|text| Self(text.into()))
    }
}
