//! Whole numbers as spreadsheets write them.

use std::num::IntErrorKind;

use crate::error::excerpt;

/// From twelve digits on, a spreadsheet rounds a number as it writes it with an exponent.
const EXACT_BELOW: f64 = 1e11;

/// Reads `12`, `12.0`, `12,00` or `1.2E+01`, or says why the text is not surely a whole number.
pub(crate) fn integer(text: &str) -> Result<i64, String> {
    let text = text.trim();
    let fault = |cause: &str| Err(format!("{:?} {cause}", excerpt(text)));
    match text.parse::<i64>().map_err(|error| *error.kind()) {
        Ok(number) => return Ok(number),
        Err(IntErrorKind::Empty) => return Err("the cell is empty, but needs a whole number".into()),
        Err(IntErrorKind::PosOverflow | IntErrorKind::NegOverflow) => return fault("does not fit in 64 bits"),
        Err(_) => {}
    }
    if may_group_thousands(text) {
        return fault("is ambiguous: the mark may group thousands or start a fraction; write digits only");
    }
    match text.replace(',', ".").parse::<f64>() {
        Ok(number) if number.fract() == 0.0 && number.abs() < EXACT_BELOW => Ok(number as i64),
        Ok(number) if number.fract() == 0.0 => fault("may have been rounded; write all its digits, and nothing else"),
        _ => fault("is not a whole number; write digits only"),
    }
}

fn may_group_thousands(text: &str) -> bool {
    let is_digits = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    let parts = text.trim_start_matches(['+', '-']).split_once(['.', ',']);
    parts.is_some_and(|(before, after)| is_digits(before) && is_digits(after) && after.len() == 3)
}
