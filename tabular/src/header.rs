//! Finds the delimiter and the header in the start of a file.

use std::cmp::Reverse;
use std::iter;

use crate::Error;
use crate::error::excerpt;
use crate::records::{Record, Records};

/// In order of preference, where nothing tells them apart.
const DELIMITERS: [u8; 4] = *b",;\t|";

/// How many rows that are not blank may be the header.
const SEARCHED_ROWS: usize = 100;

/// A column's name as it is compared: in lower case, trimmed, with single spaces.
pub fn plain_name(name: &str) -> String {
    name.split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase()
}

/// One row, split by one delimiter, that may be the header.
pub(crate) struct Candidate {
    pub delimiter: u8,
    pub record: Record,
}

impl Candidate {
    fn names(&self) -> impl Iterator<Item = &str> {
        self.record.cells.iter().flatten().map(String::as_str)
    }

    fn missing<'a>(&self, required: &[&'a str]) -> Vec<&'a str> {
        let names: Vec<String> = self.names().map(plain_name).collect();
        required.iter().copied().filter(|name| !names.contains(&plain_name(name))).collect()
    }
}

/// The first row that has all the required columns, with the delimiter that splits it most.
pub(crate) fn find(start: &[u8], required: &[&str]) -> Result<Candidate, Error> {
    let declared = declared_delimiter(start);
    let delimiters = declared.as_ref().map_or(&DELIMITERS[..], std::slice::from_ref);
    let best = (delimiters.iter())
        .flat_map(|&delimiter| candidates(start, delimiter).skip(usize::from(declared.is_some())))
        .min_by_key(|row| (row.missing(required).len(), row.record.line, Reverse(row.record.cells.len())));
    let Some(best) = best else {
        // Either there is no row, or the first one cannot be read.
        Records::new(start, delimiters[0]).read()?;
        return Err(Error::in_file("the file is empty"));
    };
    let missing = best.missing(required);
    if missing.is_empty() {
        return Ok(best);
    }
    let wanted = missing.iter().map(|name| format!("{name:?}")).collect::<Vec<_>>().join(" or ");
    let found = excerpt(&best.names().collect::<Vec<_>>().join(", "));
    Err(Error::in_row(best.record.line, format!("the header has no column {wanted}; it has {found:?}")))
}

fn candidates(start: &[u8], delimiter: u8) -> impl Iterator<Item = Candidate> {
    let mut records = Records::new(start, delimiter);
    let readable = iter::from_fn(move || records.read().ok().flatten());
    readable.take(SEARCHED_ROWS).map(move |record| Candidate { delimiter, record })
}

/// The delimiter that a first line such as `sep=;` names, as Excel reads it.
fn declared_delimiter(start: &[u8]) -> Option<u8> {
    let line = start.split(|byte| b"\r\n".contains(byte)).next()?;
    let unquoted = line.strip_prefix(b"\"").and_then(|rest| rest.strip_suffix(b"\"")).unwrap_or(line);
    match unquoted.to_ascii_lowercase().strip_prefix(b"sep=")? {
        &[delimiter] if delimiter == b'\t' || (delimiter.is_ascii_punctuation() && delimiter != b'"') => {
            Some(delimiter)
        }
        _ => None,
    }
}
