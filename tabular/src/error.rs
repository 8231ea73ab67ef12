//! What is wrong with a file, and where.

use std::{fmt, io};

/// A fault in a file. It prints as `row 3, column 7 (seats): the cause`, with as much of the place
/// as is known. Rows are numbered as an editor numbers lines.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    line: Option<u64>,
    column: Option<String>,
    cause: String,
}

impl Error {
    pub(crate) fn in_file(cause: impl fmt::Display) -> Self {
        Self { line: None, column: None, cause: cause.to_string() }
    }

    pub(crate) fn in_row(line: u64, cause: impl fmt::Display) -> Self {
        Self { line: Some(line), ..Self::in_file(cause) }
    }

    pub(crate) fn in_cell(line: u64, column: usize, names: &[String], cause: impl fmt::Display) -> Self {
        let column = match names.get(column).filter(|name| !name.is_empty()) {
            Some(name) => format!("{} ({})", column + 1, excerpt(name).escape_debug()),
            None => (column + 1).to_string(),
        };
        Self { column: Some(column), ..Self::in_row(line, cause) }
    }
}

/// The start of `text`, short enough for a message.
pub(crate) fn excerpt(text: &str) -> String {
    const SHOWN_CHARACTERS: usize = 80;
    match text.char_indices().nth(SHOWN_CHARACTERS) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.to_owned(),
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.line, &self.column) {
            (Some(line), Some(column)) => write!(f, "row {line}, column {column}: {}", self.cause),
            (Some(line), None) => write!(f, "row {line}: {}", self.cause),
            (None, _) => f.write_str(&self.cause),
        }
    }
}

impl std::error::Error for Error {}

impl From<io::Error> for Error {
    fn from(cause: io::Error) -> Self {
        Self::in_file(cause)
    }
}
