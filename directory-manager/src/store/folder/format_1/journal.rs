//! Parses a journal of fjall 3, which is a run of batches and then perhaps zeros.
//!
//! A batch is the byte 1, the number of rows and a sequence number; the rows; then the byte 3, the XXH3
//! checksum of the rows, and `FJL\x03`. The checksum is compared with the stored bytes. fjall compresses
//! each value again to do that, which works only with the very encoder that wrote it.

use lsm_tree::SeqNo;
use xxhash_rust::xxh3::xxh3_64;

use crate::store::engine::Rows;

const START: u8 = 1;
const ROW: u8 = 2;
const TRAILER: &[u8] = b"FJL\x03";

/// The least that a disk writes at once.
const SECTOR_BYTES: usize = 512;

pub enum Piece {
    Batch {
        seqno: SeqNo,
        rows: Rows,
        end: usize,
    },
    /// With `may_be_torn`, it is the last piece, and looks like what a power cut leaves of a write.
    Unreadable {
        start: usize,
        end: usize,
        may_be_torn: bool,
    },
}

pub fn pieces(journal: &[u8]) -> impl Iterator<Item = Piece> {
    let (used, mut offset) = (used_length(journal), 0);
    std::iter::from_fn(move || {
        let start = Some(offset).filter(|start| *start < used)?;
        if let Some((seqno, rows, length)) = batch(&journal[start..]) {
            offset += length;
            return Some(Piece::Batch { seqno, rows, end: offset });
        }
        let is_batch = |at: &usize| journal[*at] == START && batch(&journal[*at..]).is_some();
        offset = (start + 1..used).find(is_batch).unwrap_or(used);
        Some(Piece::Unreadable { start, end: offset, may_be_torn: offset == used && is_torn(&journal[..used], start) })
    })
}

fn used_length(journal: &[u8]) -> usize {
    const ZEROS: [u8; 4096] = [0; 4096];
    let blank = journal.rchunks_exact(ZEROS.len()).take_while(|page| *page == ZEROS).count() * ZEROS.len();
    journal[..journal.len() - blank].iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1)
}

/// A torn write lacks its end or a sector. One that has all its sectors and is wrong has been damaged since.
fn is_torn(journal: &[u8], start: usize) -> bool {
    let (first, rest) = journal[start..].split_at(start.next_multiple_of(SECTOR_BYTES).min(journal.len()) - start);
    let mut sectors = [first].into_iter().chain(rest.chunks(SECTOR_BYTES));
    !journal.ends_with(TRAILER) || sectors.any(|sector| !sector.is_empty() && sector.iter().all(|byte| *byte == 0))
}

fn take<const N: usize>(rest: &mut &[u8]) -> Option<[u8; N]> {
    rest.split_off(..N)?.try_into().ok()
}

/// The whole batch that `bytes` begin with, and its length. Damage to its markers alone does no harm.
fn batch(bytes: &[u8]) -> Option<(SeqNo, Rows, usize)> {
    let mut rest = bytes;
    let (_start, count, seqno) = (take::<1>(&mut rest)?, take(&mut rest)?, take(&mut rest)?);
    let (body, mut stored) = (rest, Vec::new());
    for _ in 0..u32::from_le_bytes(count) {
        let [_, is_removal, is_compressed] = take::<3>(&mut rest).filter(|[tag, ..]| *tag == ROW)?;
        let keyspace = u64::from_le_bytes(take(&mut rest)?);
        let key_bytes = u16::from_le_bytes(take(&mut rest)?).into();
        let (value_bytes, stored_bytes) = (u32::from_le_bytes(take(&mut rest)?), u32::from_le_bytes(take(&mut rest)?));
        let (key, value) = (rest.split_off(..key_bytes)?, rest.split_off(..stored_bytes as usize)?);
        // Flecc's keyspace is the only one that has rows in the journal.
        stored.extend((keyspace == 1).then_some((key, value, is_removal != 0, is_compressed != 0, value_bytes)));
    }
    let body = &body[..body.len() - rest.len()];
    let (_end, checksum) = (take::<1>(&mut rest)?, u64::from_le_bytes(take(&mut rest)?));
    if checksum != xxh3_64(body) {
        return None;
    }
    let mut rows = Rows::default();
    for (key, value, is_removal, is_compressed, value_bytes) in stored {
        match (is_removal, is_compressed) {
            (true, _) => rows.set(key, None),
            (false, true) => rows.set(key, Some(&lz4_flex::block::decompress(value, value_bytes as usize).ok()?)),
            (false, false) => rows.set(key, Some(value)),
        }
    }
    Some((u64::from_le_bytes(seqno), rows, bytes.len() - rest.len() + TRAILER.len()))
}
