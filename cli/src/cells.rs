//! How JSON values are spelt in the cells and the header of a CSV file. Export and import share
//! these rules, which is what makes one undo the other.

use std::borrow::Cow;

use clap::ValueEnum;
use serde::de::IgnoredAny;

/// The key's column, if a field is called `key`.
pub(crate) const KEY_COLUMN: &str = "(key)";

/// A column that holds the whole value, and not one field of it.
pub(crate) const VALUE_COLUMN: &str = "(value)";

/// A column's type, as an option or the end of its name gives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(crate) enum CellType {
    Text,
    Number,
    Json,
}

impl CellType {
    pub fn suffix(self) -> &'static str {
        match self {
            Self::Text => ":text",
            Self::Number => ":number",
            Self::Json => ":json",
        }
    }

    /// Parts a header such as `code:text`.
    pub fn split(header: &str) -> (&str, Option<Self>) {
        let typed = |own: &Self| Some((header.strip_suffix(own.suffix())?, Some(*own)));
        Self::value_variants().iter().find_map(typed).unwrap_or((header, None))
    }
}

/// The JSON of a cell that reads as a number, a boolean, `null`, an array or an object.
pub(crate) fn literal(cell: &str) -> Option<&str> {
    let cell = cell.trim();
    // Spreadsheets write booleans in capitals.
    let boolean = ["true", "false"].into_iter().find(|word| cell.eq_ignore_ascii_case(word));
    let may_be_json = cell == "null" || cell.starts_with(|first: char| first.is_ascii_digit() || "-[{".contains(first));
    boolean.or_else(|| (may_be_json && serde_json::from_str::<IgnoredAny>(cell).is_ok()).then_some(cell))
}

/// Whether a cell is surely meant as its [`literal`]. `9E3286` is a flight, and too large for a number.
pub(crate) fn reads_as_literal(cell: &str) -> bool {
    literal(cell).is_some_and(|json| !(json.contains(['e', 'E']) && json.parse().is_ok_and(f64::is_infinite)))
}

/// Marks that only ever group thousands.
const SPACES: [char; 3] = ['\u{A0}', '\u{202F}', '’'];

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether a cell is like `12,5` or `1,234.75`: a number, but one that depends on the country.
pub(crate) fn is_local_number(cell: &str) -> bool {
    let is_mark = |character: char| character == ',' || SPACES.contains(&character);
    cell.contains(is_mark) && cell.trim_start_matches('-').split(|own| own == '.' || is_mark(own)).all(is_digits)
}

/// Respells `1.234,5` as `1234.5`. `None` if the cell is no such number.
pub(crate) fn with_decimal_point(cell: &str) -> Option<String> {
    let (whole, fraction) = cell.split_once(',').map_or((cell, None), |(whole, fraction)| (whole, Some(fraction)));
    let mut groups = whole.split(|character| ". ".contains(character) || SPACES.contains(&character));
    let mut number = groups.next().filter(|first| is_digits(first.strip_prefix('-').unwrap_or(first)))?.to_owned();
    for group in groups {
        number.push_str(Some(group).filter(|group| group.len() == 3 && is_digits(group))?);
    }
    fraction.map_or(Some(number.clone()), |fraction| is_digits(fraction).then(|| format!("{number}.{fraction}")))
}

/// Apostrophes are passed over, so that text which only looks guarded is guarded once more.
fn may_be_formula(text: &str) -> bool {
    let text = text.trim_start_matches('\'');
    text.starts_with(['\t', '\r', '\n']) || text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
}

/// Whether a spreadsheet that expects semicolons or tabs, and so cuts through the quotes, would find
/// a formula further on in the text.
pub(crate) fn hides_formula(text: &str) -> bool {
    text.split([';', '\t', '\n']).skip(1).any(may_be_formula)
}

/// Puts an apostrophe before text that a spreadsheet might run.
pub(crate) fn guard(text: &str) -> Cow<'_, str> {
    if may_be_formula(text) { format!("'{text}").into() } else { text.into() }
}

/// Undoes [`guard`], and leaves the likes of `'s-Hertogenbosch` alone.
pub(crate) fn unguard(cell: &str) -> &str {
    cell.strip_prefix('\'').filter(|text| may_be_formula(text)).unwrap_or(cell)
}
