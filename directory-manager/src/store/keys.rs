//! Keys as bytes that sort as the keys do.

use std::ops::Range;

use flecc_protocol::{Bound, Key};

// The first byte, in the order of `Key`.
const INTEGER: u8 = 1;
const STRING: u8 = 2;
const PAST_ALL_KEYS: u8 = 3;

const SIGN_BIT: u64 = 1 << 63;

/// The rows of one range of a property, whose keys start with `prefix`.
pub fn keys_of(prefix: &[u8], range: &Range<Bound>) -> Range<Vec<u8>> {
    let place = |bound: &Bound| match bound {
        Bound::Start => prefix.to_vec(),
        Bound::Before(key) => with_key(prefix.to_vec(), key),
        Bound::End => [prefix, &[PAST_ALL_KEYS]].concat(),
    };
    place(&range.start)..place(&range.end)
}

/// With its sign bit flipped, an integer's bytes sort as it does.
pub fn with_key(mut bytes: Vec<u8>, key: &Key) -> Vec<u8> {
    match key {
        Key::Integer(number) => {
            bytes.push(INTEGER);
            bytes.extend((number.cast_unsigned() ^ SIGN_BIT).to_be_bytes());
        }
        Key::String(text) => {
            bytes.push(STRING);
            bytes.extend(text.as_bytes());
        }
    }
    bytes
}

pub fn parse_key(bytes: &[u8]) -> Option<Key> {
    match bytes.split_first()? {
        (&INTEGER, number) => Some((u64::from_be_bytes(number.try_into().ok()?) ^ SIGN_BIT).cast_signed().into()),
        (&STRING, text) => str::from_utf8(text).ok().map(Key::from),
        _ => None,
    }
}
