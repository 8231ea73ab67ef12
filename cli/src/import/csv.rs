//! Reads the rows of a CSV file as items.

use std::borrow::Cow;
use std::fs::File;

use clap::ValueEnum;
use flecc::{Key, KeyType, Value};
use flecc_tabular::{Row, Table, plain_name};

use super::guess::Evidence;
use super::{Record, Records, Source, warn_of_guess};
use crate::cells::{CellType, KEY_COLUMN, VALUE_COLUMN, literal, unguard, with_decimal_point};
use crate::exit::{Result, failed};

const USUAL_KEYS: [&str; 3] = [KEY_COLUMN, "key", "id"];

struct Column {
    place: usize,
    name: String,
    /// `None` until its cells have been seen.
    cell_type: Option<CellType>,
    has_decimal_comma: bool,
}

impl Column {
    fn is_named(&self, name: &str) -> bool {
        plain_name(&self.name) == plain_name(name)
    }

    fn cell<'a>(&self, row: &'a Row) -> Cow<'a, str> {
        let cell = row.text(self.place);
        let may_be_number = self.has_decimal_comma && self.cell_type != Some(CellType::Text);
        may_be_number.then(|| with_decimal_point(cell)).flatten().map_or(cell.into(), Cow::from)
    }

    /// The cell as JSON, or `None` if it is empty.
    fn json(&self, row: &Row) -> Result<Option<String>> {
        let cell = &*self.cell(row);
        let is_number = |json: &&str| json.starts_with(|first: char| first == '-' || first.is_ascii_digit());
        let json = match self.cell_type.unwrap_or(CellType::Text) {
            _ if cell.is_empty() => return Ok(None),
            CellType::Text => serde_json::to_string(unguard(cell)).map_err(|cause| cause.to_string()),
            CellType::Number => (literal(cell).filter(is_number).map(String::from))
                .ok_or_else(|| "the cell is not a number such as 12, -0.5 or 1e5".into()),
            CellType::Json => match literal(cell) {
                Some(json) => Ok(json.into()),
                None => Value::parse(cell).map(|value| value.to_string()).map_err(|error| error.to_string()),
            },
        };
        Ok(Some(json.map_err(|cause| row.error(self.place, cause))?))
    }
}

/// Which columns make the key and the value.
pub(super) struct Layout {
    /// The key's column, as the header spells it.
    key_header: String,
    key: Column,
    fields: Vec<Column>,
    /// Whether the only field is the value itself.
    is_whole: bool,
}

impl Layout {
    /// Reads the whole file, since a column's type depends on all its cells.
    pub fn find(source: &Source<'_>) -> Result<Self> {
        let key_header = find_key_header(source)?;
        let mut table = Table::open(source.text()?, &[&key_header])?;
        let mut layout = Self::from_header(&table, key_header, source)?;
        let mut evidence: Vec<_> = layout.fields.iter().map(|_| Evidence::default()).collect();
        for row in table.by_ref() {
            let row = row?;
            layout.key(&row, source.key_type)?;
            let open = layout.fields.iter().zip(&mut evidence).filter(|(column, _)| column.cell_type.is_none());
            open.for_each(|(column, evidence)| evidence.note(&row, column.place, &column.cell(&row)));
        }
        warn_of_guess(table.guessed_encoding());
        for (column, evidence) in layout.fields.iter_mut().zip(evidence) {
            column.cell_type = Some(column.cell_type.map_or_else(|| evidence.verdict(&column.name), Ok)?);
        }
        Ok(layout)
    }

    fn from_header(table: &Table<&File>, key_header: String, source: &Source<'_>) -> Result<Self> {
        let (header, options) = (table.header(), source.options);
        let column = |place: usize| {
            let (name, cell_type) = CellType::split(header.text(place));
            Column { place, name: unguard(name).into(), cell_type, has_decimal_comma: options.decimal_comma }
        };
        let mut fields: Vec<_> = (0..header.cells().len()).map(column).filter(|own| !own.name.is_empty()).collect();
        if let Some(twice) = fields.iter().find(|a| fields.iter().any(|b| b.place < a.place && b.name == a.name)) {
            return Err(header.error(twice.place, "an earlier column has the same name").into());
        }
        let unknown = |name: &str| failed(format!("row {}: the header has no column {name:?}", header.line()));
        for (name, cell_type) in &options.types {
            fields.iter_mut().find(|own| own.is_named(name)).ok_or_else(|| unknown(name))?.cell_type = Some(*cell_type);
        }
        let key = column(table.column(&key_header)?);
        if let Some(kept) = fields.iter_mut().find(|own| own.place == key.place && source.key_type == KeyType::String) {
            kept.cell_type.get_or_insert(CellType::Text);
        }
        fields.retain(|own| options.keep_key || own.place != key.place);
        let is_whole = options.value.is_some() || matches!(&fields[..], [only] if only.is_named(VALUE_COLUMN));
        if let Some(name) = &options.value {
            fields = vec![fields.into_iter().find(|own| own.is_named(name)).ok_or_else(|| unknown(name))?];
        }
        Ok(Self { key_header, key, fields, is_whole })
    }

    pub fn records<'a>(&'a self, source: &'a Source<'_>) -> Result<Records<'a>> {
        Ok(Box::new(Table::open(source.text()?, &[&self.key_header])?.map(|row| {
            let row = row?;
            Ok(Record { line: row.line(), key: self.key(&row, source.key_type)?, value: self.value(&row)? })
        })))
    }

    fn key(&self, row: &Row, key_type: KeyType) -> Result<Key> {
        let (place, cell) = (self.key.place, row.text(self.key.place));
        let key = match self.key.cell_type {
            _ if key_type == KeyType::Integer => row.integer(place).map(Key::from),
            _ if cell.is_empty() => Err(row.error(place, "the key is empty")),
            Some(CellType::Json) => (serde_json::from_str::<String>(cell).map(Key::from))
                .map_err(|_| row.error(place, "the key is not a JSON string")),
            _ => Ok(unguard(cell).into()),
        };
        Ok(key?)
    }

    fn value(&self, row: &Row) -> Result<Value> {
        let mut parts = Vec::new();
        for column in &self.fields {
            match column.json(row)? {
                Some(json) if self.is_whole => return Ok(Value::parse(&json)?),
                None if self.is_whole => return Err(row.error(column.place, "the value is empty").into()),
                Some(json) => parts.push(format!("{}:{json}", Value::encode(&column.name)?)),
                None => {}
            }
        }
        Ok(Value::parse(&format!("{{{}}}", parts.join(",")))?)
    }
}

/// Of the names that the key's column may have, the one that comes highest in the file. One that
/// comes lower may be a cell that happens to read `id`.
fn find_key_header(source: &Source<'_>) -> Result<String> {
    let names = source.options.key.as_deref().map_or(USUAL_KEYS.to_vec(), |name| vec![name]);
    let suffixes = || std::iter::once("").chain(CellType::value_variants().iter().map(|own| own.suffix()));
    let mut found = Vec::new();
    for header in names.iter().flat_map(|name| suffixes().map(move |suffix| format!("{name}{suffix}"))) {
        found.extend(Table::open(source.text()?, &[&header]).ok().map(|table| (table.header().line(), header)));
    }
    if let Some((_, header)) = found.into_iter().min_by_key(|(line, _)| *line) {
        return Ok(header);
    }
    // The header is missing or faulty. Opening it once more says which.
    let wanted = source.options.key.as_deref().unwrap_or("key");
    let errors = [Table::open(source.text()?, &["id"]).err(), Table::open(source.text()?, &[wanted]).err()];
    let [by_id, by_name] = errors.map(|error| error.map(|error| error.to_string()).unwrap_or_default());
    let is_missing = |error: &str| error.contains("has no column");
    Err(failed(match source.options.key {
        None if is_missing(&by_name) && is_missing(&by_id) => format!("{by_name}; name the keys' column with --key"),
        None if is_missing(&by_name) => by_id,
        _ => by_name,
    }))
}
