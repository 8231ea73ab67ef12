//! The way of JSON into Rhai and back.
//!
//! An absent item is `()`. So is a `null` inside an object or an array, where nothing can be
//! deleted by it. An item that is `null` as a whole is verbatim, and so differs from an absent one.

use std::fmt::{self, Write};

use flecc_protocol::script::Verbatim;
use flecc_protocol::{Error, ErrorKind, Key, Limits, Result, Value};
use rhai::{Array, Dynamic, Map};
use serde::de::{self, MapAccess, SeqAccess, Visitor};
use serde::{Deserializer, Serialize};
use serde_json::value::RawValue;

use super::meter;
use super::numbers::exact_number;

pub fn read_key(key: &Key) -> Dynamic {
    match key {
        Key::Integer(number) => Dynamic::from_int(*number),
        Key::String(text) => text.as_str().into(),
    }
}

pub fn read_item(value: Option<&Value>) -> Result<Dynamic> {
    match value.map(|value| value.as_str().trim()) {
        None => Ok(Dynamic::UNIT),
        Some(text @ "null") => verbatim(text),
        Some(text) => read_json(text),
    }
}

/// The JSON form of a script's value. An error goes on from the script's name.
pub fn write_value(value: &Dynamic, limits: &Limits) -> Result<Value> {
    let mut text = String::new();
    write_json(&mut text, value, limits.json_depth, limits)?;
    Value::parse(&text)
}

fn verbatim(text: &str) -> Result<Dynamic> {
    Value::parse(text).map(|value| Dynamic::from(Verbatim(value)))
}

/// Call it within a run, whose memory it counts against. The text has passed the limit on depth, which
/// bounds the recursion.
pub fn read_json(text: &str) -> Result<Dynamic> {
    meter::reserve(0)?;
    let read = match text.bytes().next() {
        Some(b'{' | b'[') => {
            let mut failure = None;
            let read = serde_json::Deserializer::from_str(text).deserialize_any(Collection(&mut failure));
            failure.map(Err).or(read.ok().map(Ok))
        }
        Some(b'"') => serde_json::from_str::<String>(text).ok().map(|text| Ok(text.into())),
        Some(b't' | b'f') => Some(Ok(Dynamic::from_bool(text == "true"))),
        Some(b'n') => Some(Ok(Dynamic::UNIT)),
        _ => exact_number(&Value::parse(text)?).map(Ok),
    };
    read.unwrap_or_else(|| verbatim(text))
}

/// Reads an array or an object part by part, so that the meter sees it grow. It keeps the error of a part.
struct Collection<'a>(&'a mut Option<Error>);

impl Collection<'_> {
    fn part<E: de::Error>(&mut self, text: &RawValue) -> Result<Dynamic, E> {
        read_json(text.get()).map_err(|error| E::custom(self.0.insert(error)))
    }
}

impl<'de> Visitor<'de> for Collection<'_> {
    type Value = Dynamic;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an array or an object")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut parts: A) -> Result<Dynamic, A::Error> {
        let mut elements = Array::new();
        while let Some(text) = parts.next_element()? {
            elements.push(self.part(text)?);
        }
        elements.shrink_to_fit();
        Ok(Dynamic::from_array(elements))
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut parts: A) -> Result<Dynamic, A::Error> {
        let mut fields = Map::new();
        while let Some((name, text)) = parts.next_entry::<String, _>()? {
            fields.insert(name.into(), self.part(text)?);
        }
        Ok(Dynamic::from_map(fields))
    }
}

fn write_json(text: &mut String, value: &Dynamic, levels_left: usize, limits: &Limits) -> Result<()> {
    let past_limit = |what: String| Error::new(ErrorKind::LimitExceeded, format!("made a value that {what}"));
    let too_long = || past_limit(format!("is longer than the limit of {} bytes", limits.value_bytes));
    if text.len() > limits.value_bytes {
        return Err(too_long());
    }
    let deeper = || {
        let too_deep = || past_limit(format!("nests deeper than the limit of {} levels", limits.json_depth));
        levels_left.checked_sub(1).ok_or_else(too_deep)
    };
    if let Ok(fields) = value.as_map_ref() {
        text.push('{');
        for (index, (name, field)) in fields.iter().enumerate() {
            let _ = write!(text, "{}{}:", if index == 0 { "" } else { "," }, Value::encode(name.as_str())?);
            write_json(text, field, deeper()?, limits)?;
        }
        text.push('}');
    } else if let Ok(elements) = value.as_array_ref() {
        text.push('[');
        for (index, element) in elements.iter().enumerate() {
            text.push_str(if index == 0 { "" } else { "," });
            write_json(text, element, deeper()?, limits)?;
        }
        text.push(']');
    } else if value.as_immutable_string_ref().is_ok_and(|text| text.len() > limits.value_bytes) {
        return Err(too_long());
    } else {
        text.push_str(scalar(&value.flatten_clone())?.as_str());
    }
    Ok(())
}

fn scalar(value: &Dynamic) -> Result<Value> {
    fn plain<T: Serialize, E>(value: Result<T, E>) -> Option<Result<Value>> {
        value.ok().map(|value| Value::encode(&value))
    }
    if value.as_float().is_ok_and(|number| !number.is_finite()) {
        return Err(Error::new(ErrorKind::Script, format!("returned {value}, which is not a JSON number")));
    }
    (plain(value.as_int()).or_else(|| plain(value.as_float())))
        .or_else(|| plain(value.as_bool()))
        .or_else(|| plain(value.as_unit()))
        .or_else(|| plain(value.as_char()))
        .or_else(|| value.as_immutable_string_ref().ok().map(|text| Value::encode(text.as_str())))
        .or_else(|| value.read_lock::<Verbatim>().map(|verbatim| Ok(verbatim.0.clone())))
        .unwrap_or_else(|| {
            Err(Error::new(ErrorKind::Script, format!("returned a {}, which has no JSON form", value.type_name())))
        })
}
