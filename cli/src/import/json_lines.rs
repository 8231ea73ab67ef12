//! Reads the lines of a JSON Lines file as items.
//!
//! A line is `{"key": ..., "value": ...}`, as an export writes it. With `--key`, it is any object,
//! of which one field is the key and the others are the value.

use std::io::{self, BufRead};

use flecc::{Key, Value};

use super::{Record, Records, Source, warn_of_guess};
use crate::exit::{CommandError, Result, failed};
use crate::fields::Fields;

/// Bounds the memory that a file without line ends can take.
const LINE_BYTES: usize = 128 << 20;

/// What an item has in the HTTP API.
const ITEM_FIELDS: [&str; 4] = ["key", "value", "property", "version"];

/// Lines that end in LF, CRLF or CR, each with its number.
struct Lines<R> {
    text: R,
    number: u64,
    after_carriage_return: bool,
}

impl<R: BufRead> Lines<R> {
    fn read(&mut self) -> io::Result<Option<Vec<u8>>> {
        if std::mem::take(&mut self.after_carriage_return) && self.text.fill_buf()?.starts_with(b"\n") {
            self.text.consume(1);
        }
        self.number += 1;
        let mut line = Vec::new();
        while line.len() <= LINE_BYTES {
            let available = self.text.fill_buf()?;
            if available.is_empty() {
                return Ok(Some(line).filter(|line| !line.is_empty()));
            }
            let end = available.iter().position(|byte| b"\r\n".contains(byte));
            line.extend(&available[..end.unwrap_or(available.len())]);
            self.after_carriage_return = end.is_some_and(|end| available[end] == b'\r');
            let used = end.map_or(available.len(), |end| end + 1);
            self.text.consume(used);
            if end.is_some() {
                return Ok(Some(line));
            }
        }
        Err(io::Error::other(format!("row {} is longer than {} MiB", self.number, LINE_BYTES >> 20)))
    }
}

/// Refuses options that are not for this format, and tells of a guessed encoding.
pub(super) fn inspect(source: &Source<'_>) -> Result<()> {
    if !source.options.types.is_empty() || source.options.decimal_comma {
        return Err(failed("--type and --decimal-comma are for CSV, and the file is JSON Lines"));
    }
    let mut text = source.text()?;
    io::copy(&mut text, &mut io::sink()).map_err(failed)?;
    warn_of_guess(text.guessed_encoding());
    Ok(())
}

pub(super) fn records<'a>(source: &'a Source<'_>) -> Result<Records<'a>> {
    let mut lines = Lines { text: source.text()?, number: 0, after_carriage_return: false };
    Ok(Box::new(std::iter::from_fn(move || {
        loop {
            match lines.read().map_err(failed).transpose()? {
                Ok(line) if line.trim_ascii().is_empty() => {}
                line => return Some(line.and_then(|line| record(source, &line, lines.number))),
            }
        }
    })))
}

fn record(source: &Source<'_>, bytes: &[u8], line: u64) -> Result<Record> {
    let fields = parse(bytes, line)?;
    let (key, value) = split(source, fields).map_err(|error| error.within(format!("row {line}")))?;
    Ok(Record { line, key, value })
}

fn parse(bytes: &[u8], line: u64) -> Result<Fields<'_>> {
    let at = |byte: usize, cause: &str| -> CommandError {
        let column = String::from_utf8_lossy(&bytes[..byte.min(bytes.len())]).chars().count().max(1);
        failed(format!("row {line}, column {column}: {cause}"))
    };
    let text = str::from_utf8(bytes)
        .map_err(|cause| at(cause.valid_up_to() + 1, "this is not in the file's encoding; save the file as UTF-8"))?;
    serde_json::from_str(text).map_err(|cause| {
        let place = format!(" at line {} column {}", cause.line(), cause.column());
        let hint = if cause.is_syntax() { "" } else { "; JSON Lines has one whole object on each line" };
        at(cause.column(), &format!("{}{hint}", cause.to_string().trim_end_matches(&place)))
    })
}

fn split(source: &Source<'_>, mut fields: Fields<'_>) -> Result<(Key, Value)> {
    let options = source.options;
    if let Some(name) = fields.repeated_name() {
        return Err(failed(format!("it has the field {name:?} twice")));
    }
    let is_item = options.key.is_none() && options.value.is_none();
    let hint = if is_item { "; for plain records, name the keys' field with --key" } else { "" };
    let field = |name: &str| fields.get(name).ok_or_else(|| failed(format!("it has no field {name:?}{hint}")));
    let key_name = options.key.as_deref().unwrap_or("key");
    let spelling = field(key_name)?.get();
    let key = serde_json::from_str(spelling).ok().filter(|key: &Key| key.key_type() == source.key_type);
    let wrong_key = || failed(format!("the property has {} keys, and {key_name:?} is {spelling:.40}", source.key_type));
    let key = key.ok_or_else(wrong_key)?;
    if let Some((name, _)) = fields.0.iter().find(|(name, _)| is_item && !ITEM_FIELDS.contains(&name.as_str())) {
        return Err(failed(format!("an item has no field {name:?}{hint}")));
    }
    if let Some(name) = options.value.as_deref().or(is_item.then_some("value")) {
        return Ok((key, Value::parse(field(name)?.get())?));
    }
    fields.0.retain(|(name, _)| options.keep_key || name != key_name);
    Ok((key, Value::encode(&fields)?))
}
