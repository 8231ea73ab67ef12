//! The three-way merge by top-level field.

use std::collections::BTreeMap;

use flecc_protocol::{Comparison, Error, ErrorKind, Result, Value};
use serde_json::value::RawValue;

use super::{Sides, stale_base};

type Fields<'a> = BTreeMap<String, &'a RawValue>;

/// Merges objects field by field. Anything else, a deletion included, is merged as one whole.
pub(super) fn merge(sides: Sides<'_>) -> Result<Option<Value>> {
    // Two views that each create the item start from no fields.
    let base = sides.base.map_or(Some(Fields::new()), fields);
    let (Some(base), Some(mut merged), Some(incoming)) =
        (base, sides.current.and_then(fields), sides.incoming.and_then(fields))
    else {
        let takes = takes_incoming(sides).ok_or_else(stale_base)?;
        return Ok(if takes { sides.incoming } else { sides.current }.cloned());
    };
    let (mut is_as_pushed, pushed_fields) = (true, incoming.len());
    for (name, text) in incoming {
        let value = |text: Option<&&RawValue>| text.map(|text| Value::parse(text.get())).transpose();
        let (base, current, incoming) = (value(base.get(&name))?, value(merged.get(&name))?, value(Some(&text))?);
        match takes_incoming(Sides { base: base.as_ref(), current: current.as_ref(), incoming: incoming.as_ref() }) {
            Some(true) => drop(merged.insert(name, text)),
            Some(false) => is_as_pushed = false,
            None => {
                let message = format!("field {name:?} has changed since the view last saw it");
                return Err(Error::new(ErrorKind::Conflict, message));
            }
        }
    }
    // Encoding would sort the fields.
    if is_as_pushed && merged.len() == pushed_fields {
        return Ok(sides.incoming.cloned());
    }
    Value::encode(&merged).map(Some)
}

fn fields(value: &Value) -> Option<Fields<'_>> {
    serde_json::from_str(value.as_str()).ok()
}

/// Whether the incoming side wins, or `None` if both sides changed, and differently.
///
/// A new spelling, such as `2.50` for `2.5`, wins over a side that has not changed at all. It gives way
/// to a real change and causes no conflict, since a view's hook may respell a field without meaning to.
fn takes_incoming(Sides { base, current, incoming }: Sides<'_>) -> Option<bool> {
    [Comparison::Text, Comparison::Meaning].into_iter().find_map(|comparison| {
        if comparison.same(base, current) || comparison.same(current, incoming) {
            return Some(true);
        }
        comparison.same(base, incoming).then_some(false)
    })
}
