//! A frame: the bytes of one synced write to the log.
//!
//! | Bytes | Field, little-endian |
//! | --- | --- |
//! | 8 | The log's id |
//! | 8 | The XXH3 checksum of everything after it |
//! | 8 | The frame's position in the log |
//! | 4 | The payload's length |
//! | 4 | Flags: 1 if it has the start of a record, 2 if it has the end |
//!
//! The payload follows. The position tells a frame from the old ones in a reused segment. The id is
//! random and never shown to clients, so nobody can store a key or value that passes for a frame.

use xxhash_rust::xxh3::xxh3_64;

/// Frames also start at multiples of this, so a header always fits before the end of a segment.
pub const HEADER_BYTES: usize = 32;

const CHECKED_FROM: usize = 16;
const STARTS_RECORD: u32 = 1;
const ENDS_RECORD: u32 = 2;

#[derive(Clone, Copy)]
pub struct Frame<'a> {
    pub log_id: u64,
    pub position: u64,
    pub starts_record: bool,
    pub ends_record: bool,
    pub payload: &'a [u8],
}

impl<'a> Frame<'a> {
    /// The frame that `bytes` begin with, if it is whole. With `log_id`, only a frame of that log.
    pub fn decode(bytes: &'a [u8], log_id: Option<u64>) -> Option<Self> {
        let number_at = |offset: usize| Some(u64::from_le_bytes(*bytes.get(offset..)?.first_chunk()?));
        let log_id = number_at(0).filter(|found| log_id.is_none_or(|wanted| wanted == *found))?;
        let (checksum, position, sizes) = (number_at(8)?, number_at(16)?, number_at(24)?);
        let (length, flags) = (sizes as u32 as usize, (sizes >> 32) as u32);
        let payload = bytes.get(HEADER_BYTES..)?.get(..length)?;
        let (starts_record, ends_record) = (flags & STARTS_RECORD != 0, flags & ENDS_RECORD != 0);
        let frame = Self { log_id, position, starts_record, ends_record, payload };
        (xxh3_64(&bytes[CHECKED_FROM..HEADER_BYTES + length]) == checksum).then_some(frame)
    }

    pub fn encode(&self) -> Vec<u8> {
        let flags = u32::from(self.starts_record) * STARTS_RECORD + u32::from(self.ends_record) * ENDS_RECORD;
        let mut bytes = Vec::with_capacity(HEADER_BYTES + self.payload.len());
        bytes.extend(self.log_id.to_le_bytes());
        bytes.extend([0; 8]);
        bytes.extend(self.position.to_le_bytes());
        bytes.extend((self.payload.len() as u32).to_le_bytes());
        bytes.extend(flags.to_le_bytes());
        bytes.extend(self.payload);
        let checksum = xxh3_64(&bytes[CHECKED_FROM..]);
        bytes[8..CHECKED_FROM].copy_from_slice(&checksum.to_le_bytes());
        bytes
    }

    /// The position of the frame after it.
    pub fn end(&self) -> u64 {
        self.position + (HEADER_BYTES + self.payload.len()).next_multiple_of(HEADER_BYTES) as u64
    }
}
