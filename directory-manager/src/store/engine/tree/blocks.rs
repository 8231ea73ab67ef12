//! Reads tables a block at a time, without opening the tree, and steps over blocks that are damaged.
//!
//! A table begins with its data blocks, in order of key, and each has its own checksum. So this needs
//! neither the manifest nor the index at the table's end.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use flecc_protocol::Result;
use lsm_tree::coding::Decode;
use lsm_tree::merge::Merger;
use lsm_tree::table::block::decoder::ParsedItem;
use lsm_tree::table::block::{BlockType, Header};
use lsm_tree::table::{Block, DataBlock};
use lsm_tree::{InternalValue, SeqNo, Slice};
use xxhash_rust::xxh3::xxh3_128;

use super::failed;
use crate::store::engine::files::cannot;

/// How much is read at a time in the search for the next block after a damaged one.
const SEARCH_BYTES: usize = 1 << 16;

/// Rows of one table that cannot be read.
pub struct Gap {
    pub table: PathBuf,
    /// The readable keys on either side, unless the gap reaches that end of the table.
    pub after: Option<Slice>,
    pub before: Option<Slice>,
}

/// What [`read_rows`] has learnt besides the rows.
pub struct Scanned {
    pub gaps: Vec<Gap>,
    /// The sequence number of the latest write that the tables have.
    pub highest_seqno: Option<SeqNo>,
}

/// Gives `visit` each row that exists, in order of key, with its latest readable value.
pub fn read_rows(tables: &[PathBuf], mut visit: impl FnMut(&[u8], &[u8]) -> Result<()>) -> Result<Scanned> {
    let mut readers = Vec::from_iter(tables.iter().map(|path| TableReader::new(path)));
    let (mut previous, mut highest_seqno) = (None, None);
    for row in Merger::new(readers.iter_mut().collect()) {
        let InternalValue { key, value } = row.map_err(failed)?;
        highest_seqno = highest_seqno.max(Some(key.seqno));
        // The latest version of a key comes first.
        if previous.replace(key.user_key.clone()).is_none_or(|own| own != key.user_key) && !key.is_tombstone() {
            visit(&key.user_key, &value)?;
        }
    }
    Ok(Scanned { gaps: readers.into_iter().flat_map(|reader| reader.gaps).collect(), highest_seqno })
}

/// The latest value of `key`, which must be the least of all keys.
pub fn first_row(tables: &[PathBuf], key: &[u8]) -> Result<Option<Slice>> {
    let mut latest: Option<InternalValue> = None;
    for path in tables {
        let first = TableReader::new(path).next().transpose().map_err(failed)?;
        let candidates = latest.into_iter().chain(first.filter(|row| row.key.user_key == key));
        latest = candidates.max_by_key(|row| row.key.seqno);
    }
    Ok(latest.map(|row| row.value))
}

/// It keeps no file open, since there may be more tables than a process may open.
struct TableReader<'a> {
    path: &'a Path,
    /// Where the next block is. `None` after the last data block.
    offset: Option<u64>,
    rows: std::vec::IntoIter<InternalValue>,
    last_key: Option<Slice>,
    gaps: Vec<Gap>,
}

impl<'a> TableReader<'a> {
    fn new(path: &'a Path) -> Self {
        Self { path, offset: Some(0), rows: Vec::new().into_iter(), last_key: None, gaps: Vec::new() }
    }

    fn load_next_block(&mut self, mut offset: u64) -> io::Result<()> {
        let (file, mut is_in_gap) = (File::open(self.path)?, false);
        let read = |offset: u64, length: usize| {
            let mut bytes = Vec::with_capacity(length.min(SEARCH_BYTES));
            (&file).seek(SeekFrom::Start(offset))?;
            (&file).take(length as u64).read_to_end(&mut bytes).map(|_| bytes)
        };
        let header_bytes = Header::serialized_len();
        let (rows, next) = loop {
            let Ok(header) = Header::decode_from(&mut &read(offset, header_bytes)?[..]) else {
                is_in_gap = true;
                let ahead = read(offset + 1, SEARCH_BYTES + header_bytes)?;
                if ahead.len() < header_bytes {
                    break (Vec::new(), None);
                }
                let is_header = |mut window: &[u8]| Header::decode_from(&mut window).is_ok();
                offset += 1 + ahead.windows(header_bytes).position(is_header).unwrap_or(SEARCH_BYTES) as u64;
                continue;
            };
            if header.block_type != BlockType::Data {
                break (Vec::new(), None);
            }
            let stored = read(offset + header_bytes as u64, header.data_length as usize)?;
            offset += header_bytes as u64 + u64::from(header.data_length);
            match decode_block(header, stored) {
                Some(rows) => break (rows, Some(offset)),
                None => is_in_gap = true,
            }
        };
        if is_in_gap {
            let before = rows.first().map(|row| row.key.user_key.clone());
            self.gaps.push(Gap { table: self.path.into(), after: self.last_key.clone(), before });
        }
        self.last_key = rows.last().map(|row| row.key.user_key.clone());
        (self.rows, self.offset) = (rows.into_iter(), next);
        Ok(())
    }
}

impl Iterator for TableReader<'_> {
    type Item = lsm_tree::Result<InternalValue>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.rows.len() == 0 {
            let offset = self.offset.take()?;
            if let Err(cause) = self.load_next_block(offset) {
                return Some(Err(io::Error::other(cannot("read", self.path)(cause)).into()));
            }
        }
        self.rows.next().map(Ok)
    }
}

fn decode_block(header: Header, stored: Vec<u8>) -> Option<Vec<InternalValue>> {
    if xxh3_128(&stored) != header.checksum.into_u128() {
        return None;
    }
    // Only the table's end says whether its blocks are compressed. A plain one does not pass for LZ4.
    let length = header.uncompressed_length as usize;
    let inflated = lz4_flex::block::decompress(&stored, length).ok().filter(|plain| plain.len() == length);
    let plain = inflated.or((stored.len() == length).then_some(stored))?;
    let block = DataBlock::new(Block { header, data: plain.into() });
    Some(block.iter().map(|row| row.materialize(block.as_slice())).collect())
}
