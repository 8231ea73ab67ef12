//! Sorts the fields of a JSON text's objects.
//!
//! One pass lists the fields and another writes them, however deeply they nest. An array's elements take no memory.

use std::borrow::Cow;
use std::ops::Range;

use super::{RECURSION_DEPTH, punctuation};

struct Field<'a> {
    /// The position of its object's opening brace.
    object: usize,
    /// Borrowed if it is spelt without escapes.
    name: Cow<'a, str>,
    value: Range<usize>,
}

/// `text` must be well formed. `None` if its objects nest too deeply, or a name is not Unicode.
pub(super) fn sorted(text: &str) -> Option<String> {
    let mut fields = fields(text)?;
    fields.sort_unstable_by(|a, b| (a.object, &a.name, a.value.start).cmp(&(b.object, &b.name, b.value.start)));
    let mut output = String::with_capacity(text.len());
    write(text, 0..text.len(), &fields, &mut output);
    Some(output)
}

fn fields(text: &str) -> Option<Vec<Field<'_>>> {
    // Each open object's position and depth, and the field whose value has not ended yet.
    let mut open: Vec<(usize, usize, Option<Field<'_>>)> = Vec::new();
    let (mut fields, mut start) = (Vec::new(), 0);
    for (index, byte, depth) in punctuation(text) {
        match (byte, open.last_mut()) {
            (b'{', _) => open.push((index, depth, None)),
            (b':', Some((object, _, field))) => {
                let name = unquote(text[start..index].trim())?;
                *field = Some(Field { object: *object, name, value: index + 1..text.len() });
            }
            (b',' | b'}', Some((_, own_depth, field))) if *own_depth == depth => {
                fields.extend(field.take().map(|field| Field { value: field.value.start..index, ..field }));
                open.pop_if(|_| byte == b'}');
            }
            _ => {}
        }
        if open.len() > RECURSION_DEPTH {
            return None;
        }
        start = index + 1;
    }
    Some(fields)
}

fn unquote(name: &str) -> Option<Cow<'_, str>> {
    if name.contains('\\') {
        return serde_json::from_str(name).ok().map(Cow::Owned);
    }
    name.strip_prefix('"')?.strip_suffix('"').map(Cow::Borrowed)
}

fn write(text: &str, mut rest: Range<usize>, fields: &[Field<'_>], output: &mut String) {
    while let Some(offset) = copy_until_object(&text[rest.clone()], output) {
        let object = rest.start + offset;
        let own = &fields[fields.partition_point(|field| field.object < object)..];
        let own = &own[..own.partition_point(|field| field.object == object)];
        // Of two fields with one name the later counts.
        for (place, field) in own.chunk_by(|a, b| a.name == b.name).filter_map(<[_]>::last).enumerate() {
            if place > 0 {
                output.push(',');
            }
            match &field.name {
                Cow::Borrowed(name) => output.extend(["\"", name, "\""]),
                Cow::Owned(name) => output.push_str(&serde_json::Value::from(name.as_str()).to_string()),
            }
            output.push(':');
            write(text, field.value.clone(), fields, output);
        }
        // The rest begins with the closing brace.
        rest.start = own.iter().map(|field| field.value.end).max().unwrap_or(object + 1);
    }
}

/// Copies `text` without its spacing. It stops after the first opening brace, and gives that brace's position.
fn copy_until_object(text: &str, output: &mut String) -> Option<usize> {
    let mut start = 0;
    for (index, byte, _) in punctuation(text) {
        output.push_str(text[start..index].trim());
        output.push(byte.into());
        if byte == b'{' {
            return Some(index);
        }
        start = index + 1;
    }
    output.push_str(text[start..].trim());
    None
}
