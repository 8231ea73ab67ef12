//! The three-way merge by top-level field.

use std::collections::BTreeMap;

use flecc_protocol::{Error, ErrorKind, Result, Value};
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
    for (name, text) in incoming {
        let value = |text: Option<&&RawValue>| text.map(|text| Value::parse(text.get())).transpose();
        let (base, current, incoming) = (value(base.get(&name))?, value(merged.get(&name))?, value(Some(&text))?);
        match takes_incoming(Sides { base: base.as_ref(), current: current.as_ref(), incoming: incoming.as_ref() }) {
            Some(true) => drop(merged.insert(name, text)),
            Some(false) => {}
            None => {
                let message = format!("field {name:?} has changed since the view last saw it");
                return Err(Error::new(ErrorKind::Conflict, message));
            }
        }
    }
    Value::encode(&merged).map(Some)
}

fn fields(value: &Value) -> Option<Fields<'_>> {
    serde_json::from_str(value.as_str()).ok()
}

/// Whether the incoming side wins, or `None` if both sides changed, and differently.
fn takes_incoming(Sides { base, current, incoming }: Sides<'_>) -> Option<bool> {
    if Value::same(base, current) {
        return Some(true);
    }
    (Value::same(base, incoming) || Value::same(current, incoming)).then_some(false)
}
