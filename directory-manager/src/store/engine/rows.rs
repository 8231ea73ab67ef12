//! Changes to rows, spelt as the log stores them.
//!
//! Each change is the key's length, the key, the value's length and the value. Lengths are four bytes,
//! little-endian. A removal has no value, and all ones for its length.

const REMOVED: u32 = u32::MAX;

/// Changes that are stored all together or not at all. Of two changes to one key, the later counts.
#[derive(Default)]
pub struct Rows(Vec<u8>);

impl Rows {
    pub(super) fn from_bytes(bytes: Vec<u8>) -> Self {
        Self(bytes)
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// Sets a row, or with `None` removes it. The settings keep a value far shorter than 4 GiB.
    pub fn set(&mut self, key: &[u8], value: Option<&[u8]>) {
        self.0.extend((key.len() as u32).to_le_bytes());
        self.0.extend(key);
        self.0.extend(value.map_or(REMOVED, |value| value.len() as u32).to_le_bytes());
        self.0.extend(value.unwrap_or_default());
    }

    pub fn append(&mut self, other: Self) {
        if self.0.is_empty() { *self = other } else { self.0.extend_from_slice(&other.0) }
    }

    pub fn iter(&self) -> impl Iterator<Item = (&[u8], Option<&[u8]>)> {
        let mut rest = &self.0[..];
        std::iter::from_fn(move || Some((take_field(&mut rest)??, take_field(&mut rest)?)))
    }
}

/// The outer `None` is the end of the bytes, and the inner one a removal.
fn take_field<'a>(rest: &mut &'a [u8]) -> Option<Option<&'a [u8]>> {
    match u32::from_le_bytes(rest.split_off(..4)?.try_into().ok()?) {
        REMOVED => Some(None),
        length => rest.split_off(..length as usize).map(Some),
    }
}
