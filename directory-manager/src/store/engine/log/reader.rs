//! Reads the log without changing it, and tells a torn last write from damage.
//!
//! A frame is written only after the one before it has been synced. So if a frame is unreadable and a
//! later one exists, the unreadable one was once whole: that is damage. If no later one exists, a power
//! cut tore it before it was acknowledged, and the log ends there.
//!
//! That rule alone would drop the last acknowledged frame in silence if it were damaged. So the writer
//! keeps a second copy of that frame, in the file `last`, and the reader takes whichever is whole.

use std::fs;
use std::path::Path;

use flecc_protocol::Result;

use super::frame::{Frame, HEADER_BYTES};
use super::{Checkpoint, LAST_FRAME, SEGMENT_SUFFIX, segment_path};
use crate::store::engine::files::{self, Damage, cannot, if_found};
use crate::store::engine::rows::Rows;

/// What a reader finds, in the order in which it was written.
pub enum Entry {
    Record(Rows),
    /// Records have been lost here.
    Hole(Damage),
}

/// Where the log ends.
pub struct Tail {
    /// Where the next frame goes.
    pub position: u64,
    /// The frame before that, encoded, unless it is before the checkpoint.
    pub(super) last_frame: Option<(u64, Vec<u8>)>,
}

/// Gives `visit` all that the log in `folder` has after the checkpoint.
pub fn read(folder: &Path, checkpoint: Checkpoint, visit: &mut dyn FnMut(Entry) -> Result<()>) -> Result<Tail> {
    let Checkpoint { log_id, segment_bytes, position } = checkpoint;
    let mut reader = Reader { folder, segment_bytes, tail: Tail { position, last_frame: None }, record: None, visit };
    for number in files::numbers(folder, SEGMENT_SUFFIX)? {
        if number < position / segment_bytes {
            continue;
        }
        let bytes = files::read(&segment_path(folder, number))?.unwrap_or_default();
        let (start, mut offset) = (number.saturating_mul(segment_bytes), 0);
        while let Some(rest) = bytes.get(offset..) {
            match Frame::decode(rest, Some(log_id)).filter(|own| own.position.checked_sub(start) == Some(offset as u64))
            {
                Some(frame) => {
                    reader.take(frame)?;
                    offset = (frame.end() - start) as usize;
                }
                None => offset += HEADER_BYTES,
            }
        }
    }
    let copy = files::read(&folder.join(LAST_FRAME))?.unwrap_or_default();
    if let Some(frame) = Frame::decode(&copy, Some(log_id)) {
        reader.take(frame)?;
    }
    // The writer makes a segment before it fills the one before it, so the log never ends in one that is absent.
    let last = reader.tail.last_frame.as_ref().map_or(position, |(position, _)| *position);
    for number in last / segment_bytes..=reader.tail.position / segment_bytes {
        if let Some(damage) = reader.check_size(number)? {
            (reader.visit)(Entry::Hole(damage))?;
        }
    }
    Ok(reader.tail)
}

/// The start of the oldest segment that begins with a whole frame, for when the checkpoint is lost.
pub fn earliest(folder: &Path) -> Result<Option<Checkpoint>> {
    for number in files::numbers(folder, SEGMENT_SUFFIX)? {
        let bytes = files::read(&segment_path(folder, number))?.unwrap_or_default();
        let segment_bytes = bytes.len() as u64;
        if let Some(Frame { log_id, position, .. }) = Frame::decode(&bytes, None)
            && number.checked_mul(segment_bytes) == Some(position)
        {
            return Ok(Some(Checkpoint { log_id, segment_bytes, position }));
        }
    }
    Ok(None)
}

struct Reader<'a> {
    folder: &'a Path,
    segment_bytes: u64,
    tail: Tail,
    /// The frames so far of a record that has not ended. A crash may leave one that never does.
    record: Option<Vec<u8>>,
    visit: &'a mut dyn FnMut(Entry) -> Result<()>,
}

impl Reader<'_> {
    fn take(&mut self, frame: Frame) -> Result<()> {
        if frame.position < self.tail.position {
            return Ok(());
        }
        if frame.position > self.tail.position {
            self.record = None;
            self.report_hole(frame.position)?;
        }
        self.tail = Tail { position: frame.end(), last_frame: Some((frame.position, frame.encode())) };
        if frame.starts_record {
            self.record = Some(Vec::new());
        }
        if let Some(record) = &mut self.record {
            record.extend_from_slice(frame.payload);
        }
        match self.record.take_if(|_| frame.ends_record) {
            Some(record) => (self.visit)(Entry::Record(Rows::from_bytes(record))),
            None => Ok(()),
        }
    }

    /// Names each segment that has a part of what is unreadable between the tail and `end`.
    fn report_hole(&mut self, end: u64) -> Result<()> {
        let start = self.tail.position;
        for number in start / self.segment_bytes..end.div_ceil(self.segment_bytes) {
            let base = number * self.segment_bytes;
            let (from, to) = (start.saturating_sub(base), self.segment_bytes.min(end - base));
            let problem = format!("is damaged between bytes {from} and {to}");
            let damage = self.check_size(number)?;
            let damage = damage.unwrap_or_else(|| Damage::new(&segment_path(self.folder, number), problem));
            (self.visit)(Entry::Hole(damage))?;
        }
        Ok(())
    }

    fn check_size(&self, number: u64) -> Result<Option<Damage>> {
        let (path, expected) = (segment_path(self.folder, number), self.segment_bytes);
        let metadata = if_found(fs::metadata(&path)).map_err(cannot("read", &path))?;
        Ok(match metadata.map(|metadata| metadata.len()) {
            None => Some(Damage::missing(&path)),
            Some(found) if found < expected => {
                Some(Damage::new(&path, format!("is cut short: it has {found} of {expected} bytes")))
            }
            Some(_) => None,
        })
    }
}
