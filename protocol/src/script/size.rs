//! How much a value takes once it is spelt out.
//!
//! That can be far more than it takes now. An array can hold one long string many times over, and
//! closures share what they capture, even in a cycle.

use rhai::{Array, Blob, Dynamic, FnPtr, ImmutableString, Map};

use super::meter;

/// Each of these covers both a copy and the printed form, in a buffer that doubles as it grows.
const VALUE_BYTES: usize = 32;
const MAP_BYTES: usize = 512;
const ENTRY_BYTES: usize = 64;
/// The escape `\u{1f}` has six bytes for one.
const BYTES_PER_TEXT_BYTE: usize = 12;

/// Twice the deepest JSON that any settings allow.
const MOST_LEVELS: usize = 2048;

/// An upper bound on the memory to copy or print a value, and so on the time to hash or compare it.
/// It is `usize::MAX` for anything beyond what the run may hold.
pub(super) fn expanded_bytes(value: &Dynamic) -> usize {
    let most_bytes = meter::most_bytes();
    spend(value, most_bytes, MOST_LEVELS).map_or(usize::MAX, |left| most_bytes - left)
}

pub(super) fn text_bytes(length: usize) -> usize {
    length.saturating_mul(BYTES_PER_TEXT_BYTE)
}

/// What is left of `budget` after `value`.
fn spend(value: &Dynamic, budget: usize, levels: usize) -> Option<usize> {
    let (budget, levels) = (budget.checked_sub(VALUE_BYTES)?, levels.checked_sub(1)?);
    let inner = |budget, value: &Dynamic| spend(value, budget, levels);
    if value.is_shared() {
        spend(&*value.read_lock::<Dynamic>()?, budget, levels)
    } else if let Some(text) = value.read_lock::<ImmutableString>() {
        budget.checked_sub(text_bytes(text.len()))
    } else if let Some(bytes) = value.read_lock::<Blob>() {
        budget.checked_sub(text_bytes(bytes.len()))
    } else if let Some(elements) = value.read_lock::<Array>() {
        elements.iter().try_fold(budget, inner)
    } else if let Some(function) = value.read_lock::<FnPtr>() {
        function.iter_curry().try_fold(budget.checked_sub(text_bytes(function.fn_name().len()))?, inner)
    } else if let Some(fields) = value.read_lock::<Map>() {
        fields.iter().try_fold(budget.checked_sub(MAP_BYTES)?, |budget, (name, field)| {
            inner(budget.checked_sub(ENTRY_BYTES + text_bytes(name.len()))?, field)
        })
    } else {
        Some(budget)
    }
}
