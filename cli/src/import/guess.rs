//! Tells a CSV column's type from all its cells, so that `1e5` among codes stays text.

use flecc_tabular::Row;

use crate::cells::{CellType, is_local_number, reads_as_literal};
use crate::exit::{Result, failed};
use crate::terminal::remark;

#[derive(Default)]
pub(super) struct Evidence {
    literals: u64,
    texts: u64,
    /// Among the texts.
    local_numbers: u64,
    /// Whether there are digits with a leading zero, which mark codes and not numbers.
    has_codes: bool,
    /// Names the first cell that is text.
    first_text: Option<flecc_tabular::Error>,
}

impl Evidence {
    /// `cell` is the column's, with a decimal comma respelt if that was asked for.
    pub fn note(&mut self, row: &Row, column: usize, cell: &str) {
        match cell {
            "" => {}
            cell if reads_as_literal(cell) => self.literals += 1,
            cell => {
                self.texts += 1;
                self.local_numbers += u64::from(is_local_number(cell));
                self.has_codes |= cell.bytes().all(|byte| byte.is_ascii_digit());
                let start = || cell.chars().take(40).collect::<String>();
                self.first_text.get_or_insert_with(|| row.error(column, format!("{:?} is text", start())));
            }
        }
    }

    /// A few words among many numbers may be slips, which must not turn the numbers into text.
    pub fn verdict(self, name: &str) -> Result<CellType> {
        let Some(first_text) = self.first_text else { return Ok(CellType::Json) };
        let as_text = format!("--type {:?}", format!("{name}=text"));
        if self.local_numbers == self.texts {
            let remedy = "write it as 1234.5, or say --decimal-comma if it is like 1.234,5";
            return Err(failed(format!("{first_text} that looks like a number; {remedy}, or {as_text}")));
        }
        if self.literals >= self.texts && !self.has_codes {
            let others = "but most of the column is numbers or other JSON values";
            return Err(failed(format!("{first_text}, {others}; mend it, or say {as_text}")));
        }
        if self.literals > 0 {
            remark(format!("note: {first_text}, so the whole column is imported as text"));
        }
        Ok(CellType::Text)
    }
}
