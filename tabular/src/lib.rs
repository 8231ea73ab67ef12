//! Reads delimited text as people and spreadsheets save it, one row at a time and in flat memory.
//!
//! [`Text`] turns bytes into UTF-8. [`Table`] finds the delimiter and the header, and yields rows.
//! Whatever is wrong or ambiguous is an [`Error`] that names its row and column.
//!
//! ```
//! use flecc_tabular::{Table, Text};
//!
//! let file = "Winter schedule\r\n\r\nID;Seats\r\n7;149\r\n";
//! let mut table = Table::open(Text::new(file.as_bytes()), &["id", "seats"])?;
//! let seats = table.column("seats")?;
//! let row = table.next().unwrap()?;
//! assert_eq!((row.line(), row.integer(seats)?), (4, 149));
//! # Ok::<(), flecc_tabular::Error>(())
//! ```
//!
//! This library serves the `flecc` command, and has no stable API.

#![doc(hidden)]

mod error;
mod header;
mod number;
mod records;
mod table;
mod text;

pub use encoding_rs::Encoding;
pub use error::Error;
pub use header::plain_name;
pub use table::{Row, Table};
pub use text::Text;
