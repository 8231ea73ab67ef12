//! Holds the parsing of a request to the limits while it goes on.
//!
//! A few bytes of JSON or CBOR can become hundreds in memory. Each element of a request's collections
//! is a range of keys or has a name, so those two count against an allowance as they are read. It is
//! kept on the thread, since derived parsers pass no context on. What Flecc wrote itself is parsed without one.

use std::cell::RefCell;

use crate::memory::Claim;
use crate::{Error, ErrorKind, Limits, Result};

/// What parsing takes for a name with its element, and for a range.
const NAME_BYTES: usize = 256;
const RANGE_BYTES: usize = 128;

/// Serving a request takes this many times as much again for each element, and for each byte.
const SERVING_FACTOR: usize = 4;
const COPIES_WHEN_SERVED: usize = 5;

/// The request itself, and its texts once they are read.
const COPIES_WHEN_PARSED: usize = 2;

/// No settings allow a name or key this long. An error that quoted it would be six times longer still.
const LONGEST_NAME_BYTES: usize = 64 << 10;

/// A claim grows by at least this, so that most elements do not touch it.
const CLAIM_STEP_BYTES: usize = 4 << 10;

thread_local! {
    static ALLOWANCE: RefCell<Option<Allowance>> = const { RefCell::new(None) };
}

struct Allowance {
    key_bytes: usize,
    set_values: usize,
    /// How many ranges the earlier domains of the set that is being read have.
    set_values_used: usize,
    text_bytes: usize,
    element_bytes: usize,
    claim: Claim,
    claimed_bytes: usize,
    /// Why the parser was stopped.
    refusal: Option<Error>,
}

/// A request that has been parsed.
pub struct Parsed<T> {
    /// What the parser gave.
    pub value: T,
    /// The memory that serving it may take.
    pub serving_bytes: usize,
}

/// The memory that serving a request may take, if it has no collections.
pub fn serving_bytes(length: usize) -> usize {
    length.saturating_mul(COPIES_WHEN_SERVED)
}

/// The memory that a request may take which copies or indexes this many ranges.
pub fn serving_bytes_of_ranges(ranges: usize) -> usize {
    const COPIES_BYTES: usize = 320;
    ranges.saturating_mul(COPIES_BYTES)
}

/// Runs the parser of a request of `length` bytes, and raises `claim` as it goes.
pub fn parse<T>(limits: &Limits, length: usize, claim: &mut Claim, parser: impl FnOnce() -> T) -> Result<Parsed<T>> {
    let text_bytes = length.saturating_mul(COPIES_WHEN_PARSED);
    claim.raise_to(text_bytes)?;
    ALLOWANCE.set(Some(Allowance {
        key_bytes: limits.key_bytes,
        set_values: limits.property_set_values,
        set_values_used: 0,
        text_bytes,
        element_bytes: 0,
        claim: std::mem::take(claim),
        claimed_bytes: text_bytes,
        refusal: None,
    }));
    let value = parser();
    let Some(allowance) = ALLOWANCE.take() else { return Ok(Parsed { value, serving_bytes: serving_bytes(length) }) };
    *claim = allowance.claim;
    let serving_bytes = serving_bytes(length).saturating_add(allowance.element_bytes.saturating_mul(SERVING_FACTOR));
    allowance.refusal.map_or(Ok(Parsed { value, serving_bytes }), Err)
}

/// Refuses JSON that has a string longer than `most_bytes`, before a parser quotes that in an error.
pub fn check_strings(json: &[u8], most_bytes: usize) -> Result<()> {
    let mut bytes = json.iter();
    while bytes.len() > most_bytes && bytes.any(|byte| *byte == b'"') {
        let before = bytes.len();
        while bytes.find(|byte| matches!(byte, b'"' | b'\\')) == Some(&b'\\') {
            bytes.next();
        }
        if before - bytes.len() > most_bytes {
            let message = format!("a string has over {most_bytes} bytes, which is past the limit on any value or name");
            return Err(Error::new(ErrorKind::LimitExceeded, message));
        }
    }
    Ok(())
}

/// An error of `change` is the request's, whatever the parser makes of it.
fn update(change: impl FnOnce(&mut Allowance) -> Result<()>) -> Result<()> {
    ALLOWANCE.with_borrow_mut(|allowance| {
        let Some(allowance) = allowance else { return Ok(()) };
        change(allowance).inspect_err(|error| _ = allowance.refusal.get_or_insert_with(|| error.clone()))
    })
}

impl Allowance {
    fn spend(&mut self, bytes: usize) -> Result<()> {
        self.element_bytes += bytes;
        let needed_bytes = self.text_bytes + self.element_bytes;
        if needed_bytes > self.claimed_bytes {
            self.claimed_bytes = needed_bytes + CLAIM_STEP_BYTES.max(needed_bytes / 32);
            self.claim.raise_to(self.claimed_bytes)?;
        }
        Ok(())
    }
}

pub(crate) fn count_name(name: &str) -> Result<()> {
    check_length(name).and_then(|()| update(|allowance| allowance.spend(NAME_BYTES)))
}

#[inline]
pub(crate) fn check_length(text: &str) -> Result<()> {
    if text.len() <= LONGEST_NAME_BYTES {
        return Ok(());
    }
    update(|Allowance { key_bytes, .. }| {
        let message = format!("a name or key has {} bytes, and the limit is {key_bytes}", text.len());
        Err(Error::new(ErrorKind::LimitExceeded, message))
    })
}

pub(crate) fn count_range() -> Result<()> {
    update(|allowance| allowance.spend(RANGE_BYTES))
}

/// These were counted, and have been joined with others or dropped.
pub(crate) fn forget_ranges(count: usize) {
    let _ = update(|allowance| {
        allowance.element_bytes = allowance.element_bytes.saturating_sub(count * RANGE_BYTES);
        Ok(())
    });
}

/// Says how many ranges the set that is being read has in its whole domains so far.
pub(crate) fn set_has(ranges: usize) {
    ALLOWANCE.with_borrow_mut(|allowance| allowance.iter_mut().for_each(|own| own.set_values_used = ranges));
}

/// How many ranges the next domain of that set may have.
pub(crate) fn ranges_left() -> usize {
    let left = |allowance: &Allowance| allowance.set_values.saturating_sub(allowance.set_values_used);
    ALLOWANCE.with_borrow(|allowance| allowance.as_ref().map_or(usize::MAX, left))
}

pub(crate) fn too_many_ranges() -> Error {
    let limit = ALLOWANCE.with_borrow(|allowance| allowance.as_ref().map_or(usize::MAX, |own| own.set_values));
    let message = format!("the property set has too many values and intervals: the limit is {limit}");
    Error::new(ErrorKind::LimitExceeded, message)
}

/// Makes this the request's error.
pub(crate) fn refuse(error: Error) -> Error {
    let _ = update(|_| Err(error.clone()));
    error
}
