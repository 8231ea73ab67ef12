//! Finds two rows with one key, in memory that hardly grows with the file.
//!
//! Each key's 128-bit hash goes to a temporary file in sorted runs. Merging the runs brings equal
//! hashes together.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;

use flecc::Key;
use xxhash_rust::xxh3::xxh3_128;

use crate::exit::Result;
use crate::files::{scratch_failed, scratch_file};

const HASH_BYTES: usize = 16;
const ENTRY_BYTES: usize = HASH_BYTES + 8;
const RUN_ENTRIES: usize = 1 << 15;

/// How much of each run is in memory during the merge.
const READ_BYTES: u64 = 32 * ENTRY_BYTES as u64;

/// A hash, then a line, both big-endian.
type Entry = [u8; ENTRY_BYTES];

struct Run {
    unread: Range<u64>,
    /// Last entry first.
    read: Vec<Entry>,
}

impl Run {
    fn next(&mut self, mut file: &File) -> io::Result<Option<Entry>> {
        if self.read.is_empty() {
            let mut bytes = vec![0; READ_BYTES.min(self.unread.end - self.unread.start) as usize];
            file.seek(SeekFrom::Start(self.unread.start))?;
            file.read_exact(&mut bytes)?;
            self.unread.start += bytes.len() as u64;
            self.read.extend(bytes.as_chunks().0.iter().rev());
        }
        Ok(self.read.pop())
    }
}

pub(super) struct Duplicates {
    file: File,
    runs: Vec<Run>,
    unsorted: Vec<Entry>,
}

impl Duplicates {
    pub fn new() -> Result<Self> {
        Ok(Self { file: scratch_file()?, runs: Vec::new(), unsorted: Vec::new() })
    }

    /// All keys must be of one type.
    pub fn add(&mut self, key: &Key, line: u64) -> Result<()> {
        let hash = match key {
            Key::Integer(number) => u128::from(number.cast_unsigned()),
            Key::String(text) => xxh3_128(text.as_bytes()),
        };
        let mut entry = [0; ENTRY_BYTES];
        entry[..HASH_BYTES].copy_from_slice(&hash.to_be_bytes());
        entry[HASH_BYTES..].copy_from_slice(&line.to_be_bytes());
        self.unsorted.push(entry);
        if self.unsorted.len() == RUN_ENTRIES { self.end_run().map_err(scratch_failed) } else { Ok(()) }
    }

    fn end_run(&mut self) -> io::Result<()> {
        self.unsorted.sort_unstable();
        let start = self.file.stream_position()?;
        self.file.write_all(self.unsorted.as_flattened())?;
        self.runs.push(Run { unread: start..self.file.stream_position()?, read: Vec::new() });
        self.unsorted.clear();
        Ok(())
    }

    /// The lines of the first row that repeats a key, and before it of the row that it repeats.
    pub fn find(mut self) -> Result<Option<(u64, u64)>> {
        self.end_run().and_then(|()| self.merge()).map_err(scratch_failed)
    }

    fn merge(&mut self) -> io::Result<Option<(u64, u64)>> {
        let line = |entry: &Entry| entry.last_chunk().copied().map_or(0, u64::from_be_bytes);
        let (mut heads, mut previous, mut found) = (BinaryHeap::new(), None::<Entry>, None);
        for (index, run) in self.runs.iter_mut().enumerate() {
            heads.extend(run.next(&self.file)?.map(|entry| Reverse((entry, index))));
        }
        while let Some(Reverse((entry, index))) = heads.pop() {
            if let Some(earlier) =
                previous.replace(entry).filter(|earlier| earlier[..HASH_BYTES] == entry[..HASH_BYTES])
                && found.is_none_or(|(_, second)| line(&entry) < second)
            {
                found = Some((line(&earlier), line(&entry)));
            }
            heads.extend(self.runs[index].next(&self.file)?.map(|entry| Reverse((entry, index))));
        }
        Ok(found)
    }
}
