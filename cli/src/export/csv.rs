//! Lays items out as CSV that a spreadsheet opens safely, and that imports as the same items.
//!
//! Objects get a column for each field. If any value cannot be taken apart so, all stay whole in
//! one column. A header names its column's type only where an import would guess wrongly.

use std::collections::HashMap;

use flecc::Key;
use flecc_tabular::plain_name;
use serde_json::value::RawValue;

use super::Exported;
use crate::cells::{CellType, KEY_COLUMN, VALUE_COLUMN, guard, hides_formula, is_local_number, reads_as_literal};
use crate::exit::{Result, failed};
use crate::fields::Fields;

/// Together these keep the header within what an import searches for it.
const MOST_COLUMNS: usize = 1000;
const NAME_BYTES: usize = 100;

/// Whether a cell with this text is safe, and an import would take it for the same text.
fn fits_a_cell(text: &str) -> bool {
    !text.is_empty()
        && !hides_formula(text)
        && !text.contains(|character: char| character.is_control() && !"\t\n".contains(character))
}

fn fits_the_header(name: &str) -> bool {
    let plain = plain_name(name);
    (1..=NAME_BYTES).contains(&name.len())
        && name.trim() == name
        && !name.contains(|character: char| character.is_control() || ",;|".contains(character))
        && CellType::split(&plain).1.is_none()
        && ![KEY_COLUMN, VALUE_COLUMN].contains(&plain.as_str())
}

fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('"', "\"\""))
}

/// What has been seen in one column.
#[derive(Default)]
struct Column {
    name: String,
    has_text: bool,
    /// Text such as `1e5`.
    has_text_like_json: bool,
    /// Text that only a JSON string can spell.
    has_odd_text: bool,
    has_other_values: bool,
    /// A number such as `1E400`.
    has_json_like_text: bool,
}

impl Column {
    fn note(&mut self, value: &RawValue) {
        if !value.get().starts_with('"') {
            self.has_other_values = true;
            self.has_json_like_text |= !reads_as_literal(value.get());
            return;
        }
        self.has_text = true;
        match serde_json::from_str::<String>(value.get()) {
            Ok(text) if fits_a_cell(&text) => {
                let cell = guard(&text);
                self.has_text_like_json |= reads_as_literal(&cell) || is_local_number(&cell);
            }
            _ => self.has_odd_text = true,
        }
    }

    fn holds_json(&self) -> bool {
        self.has_other_values || self.has_odd_text
    }

    fn header(&self) -> String {
        let suffix = match self.holds_json() {
            true if self.has_text || self.has_json_like_text => CellType::Json.suffix(),
            false if self.has_text_like_json => CellType::Text.suffix(),
            _ => "",
        };
        let header = format!("{}{suffix}", guard(&self.name));
        if header.contains('"') { quoted(&header) } else { header }
    }

    /// The only JSON that starts as a formula does is a negative number, which is harmless.
    fn cell(&self, value: &RawValue) -> Result<String> {
        Ok(match value.get() {
            json if !self.holds_json() => quoted(&guard(&serde_json::from_str::<String>(json).map_err(failed)?)),
            // In JSON, a semicolon can only be in a string, and a bare tab only between values.
            json if hides_formula(json) => quoted(&json.replace(';', "\\u003b").replace('\t', " ")),
            json if json.starts_with(['"', '[', '{']) => quoted(json),
            json => json.into(),
        })
    }
}

#[derive(Default)]
pub(super) struct Survey {
    fields: Vec<Column>,
    /// By [`plain_name`], since an import takes names that differ in case for the same.
    places: HashMap<String, usize>,
    whole: Column,
    stays_whole: bool,
    has_odd_key: bool,
}

impl Survey {
    pub fn note(&mut self, item: &Exported<'_>) {
        self.has_odd_key |= item.key.as_str().is_some_and(|key| !fits_a_cell(key) || key.trim().is_empty());
        self.whole.note(item.value);
        self.stays_whole = self.stays_whole || self.note_fields(item.value).is_none();
    }

    /// `None` if the value cannot be taken apart.
    fn note_fields(&mut self, value: &RawValue) -> Option<()> {
        let fields: Fields<'_> = serde_json::from_str(value.get()).ok()?;
        for (name, value) in &fields.0 {
            let place = *self.places.entry(plain_name(name)).or_insert(self.fields.len());
            if place == self.fields.len() && place < MOST_COLUMNS && fits_the_header(name) {
                self.fields.push(Column { name: name.clone(), ..Column::default() });
            }
            self.fields.get_mut(place).filter(|column| column.name == *name)?.note(value);
        }
        fields.repeated_name().is_none().then_some(())
    }

    pub fn into_layout(self) -> Layout {
        let is_taken = !self.stays_whole && self.places.contains_key("key");
        let key = Column {
            name: if is_taken { KEY_COLUMN } else { "key" }.into(),
            has_text: self.has_odd_key,
            has_odd_text: self.has_odd_key,
            ..Column::default()
        };
        let columns =
            if self.stays_whole { vec![Column { name: VALUE_COLUMN.into(), ..self.whole }] } else { self.fields };
        Layout { key, columns, stays_whole: self.stays_whole }
    }
}

pub(super) struct Layout {
    key: Column,
    columns: Vec<Column>,
    stays_whole: bool,
}

impl Layout {
    pub fn header(&self) -> String {
        std::iter::once(&self.key).chain(&self.columns).map(Column::header).collect::<Vec<_>>().join(",")
    }

    pub fn row(&self, item: &Exported<'_>) -> Result<String> {
        let mut row = match &item.key {
            Key::Integer(number) => number.to_string(),
            text => self.key.cell(&serde_json::value::to_raw_value(text).map_err(failed)?)?,
        };
        let values: HashMap<String, &RawValue> = match self.stays_whole {
            true => HashMap::from([(VALUE_COLUMN.into(), item.value)]),
            false => serde_json::from_str(item.value.get()).map_err(failed)?,
        };
        for column in &self.columns {
            row.push(',');
            row.extend(values.get(&column.name).map(|value| column.cell(value)).transpose()?);
        }
        Ok(row)
    }
}
