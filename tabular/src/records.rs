//! Splits text into records of cells, and keeps count of lines.
//!
//! This drives `csv_core` cell by cell. The `csv` crate's reader counts only line feeds, numbers a
//! record from the blank lines before it, and lets an unclosed quote swallow the rest of the file.

use std::io::{self, BufRead};

use csv_core::{ReadFieldResult, Reader, ReaderBuilder};

use crate::Error;

/// Bounds the memory that an unclosed quote or a file without line ends can take.
const RECORD_LIMIT_BYTES: usize = 16 << 20;

/// Bounds the memory of a record made of bare delimiters. It is as wide as a spreadsheet.
const RECORD_LIMIT_CELLS: usize = 16_384;

/// A cell's text, or what is wrong with it. The fault matters only in the header and below it.
pub(crate) type Cell = Result<String, &'static str>;

pub(crate) struct Record {
    /// The line on which the record starts, from 1.
    pub line: u64,
    pub cells: Vec<Cell>,
}

impl Record {
    fn is_blank(&self) -> bool {
        self.cells.iter().all(|cell| cell.as_ref().is_ok_and(|text| text.trim().is_empty()))
    }

    /// The cells' text, or the first fault. `names` are the columns' names, for the error.
    pub fn into_texts(self, names: &[String]) -> Result<Vec<String>, Error> {
        let located = |(column, cell): (usize, Cell)| cell.map_err(|why| Error::in_cell(self.line, column, names, why));
        self.cells.into_iter().enumerate().map(located).collect()
    }
}

/// Counts LF, CRLF and CR alike.
struct LineCounter {
    line: u64,
    after_carriage_return: bool,
}

impl LineCounter {
    fn pass(&mut self, bytes: &[u8]) {
        for &byte in bytes {
            self.line += u64::from(byte == b'\r' || (byte == b'\n' && !self.after_carriage_return));
            self.after_carriage_return = byte == b'\r';
        }
    }
}

pub(crate) struct Records<R> {
    source: R,
    parser: Reader,
    lines: LineCounter,
    /// The current cell as the file spells it, with the delimiter or line end after it.
    spelling: Vec<u8>,
    /// The current cell without its quotes.
    content: Vec<u8>,
}

impl<R: BufRead> Records<R> {
    pub fn new(source: R, delimiter: u8) -> Self {
        let parser = ReaderBuilder::new().delimiter(delimiter).build();
        let lines = LineCounter { line: 1, after_carriage_return: false };
        Self { source, parser, lines, spelling: Vec::new(), content: Vec::new() }
    }

    pub fn source(&self) -> &R {
        &self.source
    }

    /// The next record that is not blank. After an error the place in the file is lost.
    pub fn read(&mut self) -> Result<Option<Record>, Error> {
        while self.skip(b" \r\n")? {
            let record = self.read_record()?;
            if !record.is_blank() {
                return Ok(Some(record));
            }
        }
        Ok(None)
    }

    /// Passes over any of these bytes, and says whether there is more to read.
    fn skip(&mut self, unwanted: &[u8]) -> io::Result<bool> {
        loop {
            let input = self.source.fill_buf()?;
            let skipped = input.iter().take_while(|byte| unwanted.contains(byte)).count();
            if skipped == 0 {
                return Ok(!input.is_empty());
            }
            self.lines.pass(&input[..skipped]);
            self.source.consume(skipped);
        }
    }

    fn read_record(&mut self) -> Result<Record, Error> {
        let mut record = Record { line: self.lines.line, cells: Vec::new() };
        let mut room_bytes = RECORD_LIMIT_BYTES;
        while record.cells.len() < RECORD_LIMIT_CELLS {
            let record_ended = self.read_cell(&record, room_bytes)?;
            room_bytes = room_bytes.saturating_sub(self.spelling.len());
            record.cells.push(self.cell());
            if record_ended {
                return Ok(record);
            }
        }
        Err(Error::in_row(record.line, format!("the row has more than {RECORD_LIMIT_CELLS} cells")))
    }

    /// Fills `spelling` and `content` with the cell that follows those in `record`, and says
    /// whether it is the last.
    fn read_cell(&mut self, record: &Record, room_bytes: usize) -> Result<bool, Error> {
        let fault = |cause: &str| Err(Error::in_cell(record.line, record.cells.len(), &[], cause));
        // A quote opens a cell only as its first byte, and people put a space after a comma.
        self.skip(b" ")?;
        self.spelling.clear();
        self.content.clear();
        let mut buffer = [0; 256];
        while self.spelling.len() <= room_bytes {
            let available = self.source.fill_buf()?;
            let ended = available.is_empty();
            // A line end closes the last record, unless a quote is still open.
            let input = if ended { b"\n" } else { available };
            let (result, read, written) = self.parser.read_field(input, &mut buffer);
            self.spelling.extend_from_slice(&input[..read]);
            self.content.extend_from_slice(&buffer[..written]);
            if !ended {
                self.lines.pass(&input[..read]);
                self.source.consume(read);
            }
            match result {
                ReadFieldResult::Field { record_end } => return Ok(record_end),
                _ if ended => return fault("the quote that opens this cell is never closed"),
                _ => {}
            }
        }
        fault(&format!("the row is longer than {} MiB; is a closing quote missing?", RECORD_LIMIT_BYTES >> 20))
    }

    /// A bare cell is trimmed. A quoted one keeps all that stands between its quotes.
    fn cell(&self) -> Cell {
        let Ok(content) = str::from_utf8(&self.content) else {
            return Err("the cell has bytes that are not in the file's encoding; save the file as UTF-8");
        };
        let Some((_terminator, [b'"', quoted @ ..])) = self.spelling.split_last() else {
            return Ok(content.trim().to_owned());
        };
        let padding = quoted.iter().rev().take_while(|byte| **byte == b' ').count();
        let closed = quoted[..quoted.len() - padding].strip_suffix(b"\"");
        let quotes_are_doubled = |inner: &&[u8]| inner.split(|byte| *byte != b'"').all(|run| run.len() % 2 == 0);
        match closed.filter(quotes_are_doubled) {
            Some(_) => Ok(content[..content.len() - padding].to_owned()),
            None => Err("text follows the cell's closing quote; a quote is missing, or one inside is not doubled"),
        }
    }
}
