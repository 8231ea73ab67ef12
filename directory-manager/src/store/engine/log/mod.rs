//! The write-ahead log, which is what makes a commit durable.
//!
//! The log is one endless run of bytes, cut into files of equal size called *segments*. A *position*
//! counts bytes from its beginning, so it also says which segment a byte is in. A *record* is one
//! atomic write. It is stored as one [`Frame`], or as several if it runs over the end of a segment.

mod frame;
mod reader;
mod segments;

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use flecc_protocol::Result;
use minicbor::{Decode, Encode};

use self::frame::{Frame, HEADER_BYTES};
pub use self::reader::{Entry, Tail, earliest, read};
use self::segments::Segments;
use super::files::{self, cannot, if_found};

/// The file with a second copy of the last frame. [`reader`] says why.
pub const LAST_FRAME: &str = "last";

const SEGMENT_SUFFIX: &str = ".wal";

fn segment_path(folder: &Path, number: u64) -> PathBuf {
    folder.join(format!("{number:010}{SEGMENT_SUFFIX}"))
}

/// Says which log belongs to the tables, and from where it has what they lack.
#[derive(Clone, Copy, Debug, Encode, Decode)]
pub struct Checkpoint {
    #[n(0)]
    pub log_id: u64,
    #[n(1)]
    pub segment_bytes: u64,
    #[n(2)]
    pub position: u64,
}

/// Whether the segment that is being written is still where a restart would look for it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Presence {
    Present,
    Missing,
    /// Another log has been put in this one's place.
    Replaced,
}

struct OpenSegment {
    number: u64,
    path: PathBuf,
    file: File,
    metadata: fs::Metadata,
}

impl OpenSegment {
    fn open(folder: &Path, number: u64) -> Result<Self> {
        let path = segment_path(folder, number);
        let file = File::options().write(true).open(&path).map_err(cannot("open", &path))?;
        let metadata = file.metadata().map_err(cannot("open", &path))?;
        Ok(Self { number, path, file, metadata })
    }
}

pub struct Log {
    folder: PathBuf,
    /// Its position is where the next frame goes.
    tail: Checkpoint,
    segments: Segments,
    segment: OpenSegment,
    last_frame: File,
    /// A write has failed, and may have left a whole frame at the tail, which a restart would accept.
    is_in_doubt: bool,
}

impl Log {
    /// Makes an empty log, which starts at the checkpoint.
    pub fn create(folder: &Path, start: Checkpoint) -> Result<()> {
        files::create_folder(folder)?;
        files::write(&folder.join(LAST_FRAME), &[])?;
        let first = start.position / start.segment_bytes;
        Segments::open(folder, start.segment_bytes, first, first)?.reserve(start.position)
    }

    /// Prepares a log that [`read`] has found sound for more records.
    pub fn open(folder: &Path, checkpoint: Checkpoint, tail: Tail) -> Result<Self> {
        let Checkpoint { segment_bytes, position, .. } = checkpoint;
        let (copy, number) = (folder.join(LAST_FRAME), tail.position / segment_bytes);
        let last_frame = File::options().write(true).create(true).truncate(false).open(&copy);
        let mut log = Self {
            folder: folder.into(),
            tail: Checkpoint { position: tail.position, ..checkpoint },
            segments: Segments::open(folder, segment_bytes, position / segment_bytes, number + 1)?,
            segment: OpenSegment::open(folder, number)?,
            last_frame: last_frame.map_err(cannot("open", &copy))?,
            is_in_doubt: true,
        };
        // The last frame may be only in the system's cache, or only in its copy. A sync alone would not
        // do: after one has failed, Linux keeps the data in its cache and takes it for written.
        if let Some((position, bytes)) = tail.last_frame {
            log.write_synced(position, &bytes)?;
        }
        log.settle().map(|()| log)
    }

    /// What a checkpoint would be if the tables had every record so far.
    pub fn tail(&self) -> Checkpoint {
        self.tail
    }

    pub fn is_in_doubt(&self) -> bool {
        self.is_in_doubt
    }

    /// Erases what a failed or torn write may have left, so that it can never count as stored.
    pub fn settle(&mut self) -> Result<()> {
        if self.is_in_doubt {
            self.write_synced(self.tail.position, &[0; HEADER_BYTES])?;
            self.is_in_doubt = false;
        }
        Ok(())
    }

    /// Makes room for a record of this size.
    pub fn reserve(&mut self, bytes: u64) -> Result<()> {
        let frames = bytes / (self.tail.segment_bytes - HEADER_BYTES as u64) + 2;
        let end = self.tail.position + bytes + (frames + 1) * HEADER_BYTES as u64;
        if self.segments.has(end) { Ok(()) } else { self.check_present().and_then(|()| self.segments.reserve(end)) }
    }

    /// Returns once the record is on stable storage. After an error it is not stored, unless the log
    /// [is in doubt](Self::is_in_doubt).
    pub fn append(&mut self, record: &[u8]) -> Result<()> {
        self.settle()?;
        self.reserve(record.len() as u64)?;
        let (mut rest, mut starts_record) = (record, true);
        while starts_record || !rest.is_empty() {
            let Checkpoint { log_id, segment_bytes, position } = self.tail;
            let room = (segment_bytes - position % segment_bytes) as usize - HEADER_BYTES;
            let payload;
            (payload, rest) = rest.split_at(room.min(rest.len()));
            self.append_frame(Frame { log_id, position, starts_record, ends_record: rest.is_empty(), payload })?;
            starts_record = false;
        }
        Ok(())
    }

    fn append_frame(&mut self, frame: Frame) -> Result<()> {
        let bytes = frame.encode();
        self.move_to(frame.position)?;
        if let Err(error) = self.write_synced(frame.position, &bytes).and_then(|()| self.check_present()) {
            self.is_in_doubt = true;
            let _ = self.settle();
            return Err(error);
        }
        self.tail.position = frame.end();
        // The frame is stored whatever becomes of its copy, which is why that needs no sync either.
        let _ = files::write_at(&self.last_frame, 0, &bytes);
        Ok(())
    }

    fn move_to(&mut self, position: u64) -> Result<()> {
        let number = position / self.tail.segment_bytes;
        if self.segment.number != number {
            // Otherwise the log could go on in a folder that has taken the place of its own.
            self.check_present()?;
            self.segment = OpenSegment::open(&self.folder, number)?;
        }
        Ok(())
    }

    fn write_synced(&mut self, position: u64, bytes: &[u8]) -> Result<()> {
        self.move_to(position)?;
        let OpenSegment { file, path, .. } = &self.segment;
        let written = files::write_at(file, position % self.tail.segment_bytes, bytes);
        written.and_then(|()| file.sync_data()).map_err(cannot("write", path))
    }

    pub fn presence(&self) -> Result<Presence> {
        let compare = |path: &Path, own: &fs::Metadata| {
            Ok(match if_found(fs::metadata(path)).map_err(cannot("find", path))? {
                None => Presence::Missing,
                Some(found) if files::identity(&found) == files::identity(own) => Presence::Present,
                Some(_) => Presence::Replaced,
            })
        };
        let segment = compare(&self.segment.path, &self.segment.metadata)?;
        if segment != Presence::Missing {
            return Ok(segment);
        }
        // Another log need not have a segment of this number, but it does have a last frame.
        let path = self.folder.join(LAST_FRAME);
        let last_frame = compare(&path, &self.last_frame.metadata().map_err(cannot("find", &path))?)?;
        Ok(if last_frame == Presence::Replaced { last_frame } else { segment })
    }

    /// A file that has been deleted can still be written and synced, to no purpose.
    pub fn check_present(&self) -> Result<()> {
        let cause = match self.presence()? {
            Presence::Present => return Ok(()),
            Presence::Missing => "it has been deleted or moved while in use",
            Presence::Replaced => "it has been replaced while in use",
        };
        Err(cannot("write", &self.segment.path)(std::io::Error::other(cause)))
    }

    /// Tries all that a write needs, with room for a whole segment, and writes no record.
    pub fn probe(&mut self) -> Result<()> {
        self.check_present()?;
        self.segments.forget_deleted(self.segment.number + 1);
        self.settle()?;
        files::sync_folder(&self.folder)?;
        self.reserve(self.tail.segment_bytes)
    }

    /// The tables have all that is before `position`, so its segments may be reused.
    pub fn release(&mut self, position: u64) {
        // The open segment may be full, but its absence would be taken for the folder's.
        self.segments.release(position.min(self.segment.number * self.tail.segment_bytes));
    }

    /// Makes the second copy of the last frame durable, as the system would in its own time.
    pub fn close(&self) {
        let _ = self.last_frame.sync_data();
    }
}
