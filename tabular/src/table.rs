//! A header and the rows under it.

use std::collections::HashMap;
use std::fmt::Display;
use std::io::{Chain, Cursor, Read};
use std::sync::Arc;

use crate::header::{self, plain_name};
use crate::records::{Record, Records};
use crate::{Encoding, Error, Text, number};

/// How much of the file is searched for the header.
const START_BYTES: u64 = 256 * 1024;

/// An iterator over the rows of a file, blank ones left out.
///
/// After an error in one row it goes on with the next, unless the rest of the file cannot be read.
pub struct Table<R> {
    records: Records<Chain<Cursor<Vec<u8>>, Text<R>>>,
    header: Row,
    /// The cells in the header and in the first row. Either may end in spare delimiters, but a row
    /// of a third width has probably been shifted by a stray one.
    header_cells: usize,
    first_row_cells: Option<usize>,
    broken: bool,
}

impl<R: Read> Table<R> {
    /// Reads up to the header: the first row that has all the `required` columns, in any case and
    /// spacing. What stands above it is taken for a title. With nothing required, the header is the
    /// first row that is not blank.
    ///
    /// The delimiter is a comma, semicolon, tab or bar, or the one that a first line `sep=;` names.
    pub fn open(mut text: Text<R>, required: &[&str]) -> Result<Self, Error> {
        let mut start = Vec::new();
        text.by_ref().take(START_BYTES).read_to_end(&mut start)?;
        let found = header::find(&start, required)?;
        let mut records = Records::new(Cursor::new(start).chain(text), found.delimiter);
        // The header is read again, because the end of `start` may have cut it short.
        let record = loop {
            match records.read()? {
                Some(record) if record.line < found.record.line => {}
                record => break record.unwrap_or(found.record),
            }
        };
        let header_cells = record.cells.len();
        Ok(Self { records, header: header_row(record)?, header_cells, first_row_cells: None, broken: false })
    }

    /// The columns' names as the file spells them. A column without a name has no values.
    pub fn header(&self) -> &Row {
        &self.header
    }

    /// The index of the column with this name, in any case and spacing.
    pub fn column(&self, name: &str) -> Result<usize, Error> {
        let wanted = plain_name(name);
        let index = self.header.cells.iter().position(|name| plain_name(name) == wanted);
        index.ok_or_else(|| Error::in_row(self.header.line, format!("the header has no column {name:?}")))
    }

    /// See [`Text::guessed_encoding`]. Ask after the last row.
    pub fn guessed_encoding(&self) -> Option<&'static Encoding> {
        self.records.source().get_ref().1.guessed_encoding()
    }

    fn row(&mut self, record: Record) -> Result<Row, Error> {
        let names = Arc::clone(&self.header.names);
        let mut row = Row { line: record.line, cells: record.into_texts(&names)?, names };
        let (found, named) = (row.cells.len(), row.names.len());
        let ragged = |row: &Row, hint: &str| {
            row.error(found.min(named), format!("the header has {named} cells, but this row has {found}; {hint}"))
        };
        if found < named {
            return Err(ragged(&row, "is a delimiter missing?"));
        }
        let is_unnamed = |column: usize| row.names.get(column).is_none_or(String::is_empty);
        let stray = (0..found).find(|&column| is_unnamed(column) && !row.text(column).trim().is_empty());
        if let Some(column) = stray.filter(|column| *column < named) {
            return Err(row.error(column, "the cell has a value, but the header gives its column no name"));
        }
        if stray.is_some() || ![*self.first_row_cells.get_or_insert(found), named, self.header_cells].contains(&found) {
            return Err(ragged(&row, "does a cell with a delimiter in it lack its quotes?"));
        }
        row.cells.truncate(named);
        Ok(row)
    }
}

impl<R: Read> Iterator for Table<R> {
    type Item = Result<Row, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.broken {
            return None;
        }
        let record = self.records.read().inspect_err(|_| self.broken = true).transpose()?;
        Some(record.and_then(|record| self.row(record)))
    }
}

fn header_row(record: Record) -> Result<Row, Error> {
    let line = record.line;
    let mut cells: Vec<String> = record.into_texts(&[])?.iter().map(|name| name.trim().to_owned()).collect();
    while cells.pop_if(|name| name.is_empty()).is_some() {}
    let header = Row { line, names: cells.as_slice().into(), cells };
    let mut columns = HashMap::new();
    for (column, name) in header.cells().enumerate().filter(|(_, name)| !name.is_empty()) {
        if let Some(earlier) = columns.insert(plain_name(name), column) {
            return Err(header.error(column, format!("column {} has the same name", earlier + 1)));
        }
    }
    Ok(header)
}

/// One row, with a cell for each of the header's. Columns are indexed from 0.
#[derive(Clone, Debug)]
pub struct Row {
    line: u64,
    cells: Vec<String>,
    names: Arc<[String]>,
}

impl Row {
    /// The line of the file on which the row starts, from 1.
    pub fn line(&self) -> u64 {
        self.line
    }

    /// The cells in order. Spaces around a cell are dropped, unless they are inside its quotes.
    pub fn cells(&self) -> impl ExactSizeIterator<Item = &str> {
        self.cells.iter().map(String::as_str)
    }

    /// One cell, which is empty if there is no such column.
    pub fn text(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }

    /// One cell as a whole number. `12.0` and `1.2E+01` are 12. `1.234` and `1,000` mean different
    /// numbers in different countries, and are errors.
    pub fn integer(&self, column: usize) -> Result<i64, Error> {
        number::integer(self.text(column)).map_err(|cause| self.error(column, cause))
    }

    /// An error that names this row and this column.
    pub fn error(&self, column: usize, cause: impl Display) -> Error {
        Error::in_cell(self.line, column, &self.names, cause)
    }
}
