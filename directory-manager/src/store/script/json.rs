//! The way of JSON into Rhai and back.
//!
//! An absent item is `()`. So is a `null` inside an object or an array, where nothing can be
//! deleted by it. An item that is `null` as a whole is verbatim, and so differs from an absent one.

use std::collections::BTreeMap;
use std::fmt::Write;

use flecc_protocol::{Error, ErrorKind, Key, Limits, Result, Value};
use rhai::Dynamic;
use serde::Serialize;
use serde_json::value::RawValue;

use super::numbers::{Verbatim, exact_number};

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

/// The text has passed the limit on depth, which bounds the recursion.
pub fn read_json(text: &str) -> Result<Dynamic> {
    let read = match text.bytes().next() {
        Some(b'{') => serde_json::from_str::<BTreeMap<String, &RawValue>>(text).ok().map(|fields| {
            let fields = fields.into_iter().map(|(name, field)| Ok((name.into(), read_json(field.get())?)));
            fields.collect::<Result<_>>().map(Dynamic::from_map)
        }),
        Some(b'[') => serde_json::from_str::<Vec<&RawValue>>(text).ok().map(|elements| {
            elements.iter().map(|element| read_json(element.get())).collect::<Result<_>>().map(Dynamic::from_array)
        }),
        Some(b'"') => serde_json::from_str::<String>(text).ok().map(|text| Ok(text.into())),
        Some(b't' | b'f') => Some(Ok(Dynamic::from_bool(text == "true"))),
        Some(b'n') => Some(Ok(Dynamic::UNIT)),
        _ => exact_number(&Value::parse(text)?).map(Ok),
    };
    read.unwrap_or_else(|| verbatim(text))
}

fn write_json(text: &mut String, value: &Dynamic, levels_left: usize, limits: &Limits) -> Result<()> {
    let past_limit = |what: String| Error::new(ErrorKind::LimitExceeded, format!("made a value that {what}"));
    if text.len() > limits.value_bytes {
        return Err(past_limit(format!("is longer than the limit of {} bytes", limits.value_bytes)));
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
