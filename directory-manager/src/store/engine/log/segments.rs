//! The log's files: making them ahead of the writer, and reusing those that are no longer needed.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use flecc_protocol::Result;

use super::{SEGMENT_SUFFIX, segment_path};
use crate::store::engine::files::{self, cannot};

/// A segment has this name until it is filled with zeros.
const UNFINISHED: &str = "new";

/// How many segments are kept for reuse. It is about what the log grows by between two checkpoints.
const MOST_SPARES: usize = 40;

pub(super) struct Segments {
    folder: PathBuf,
    segment_bytes: u64,
    /// The segments from `first` up to `end`, without that, are in use or ready for it.
    first: u64,
    end: u64,
    /// Older segments, which will be renamed when the log needs another.
    spares: Vec<u64>,
}

impl Segments {
    /// Takes stock of a log that is in use from `first` up to `end`. Any later segment is made anew.
    pub fn open(folder: &Path, segment_bytes: u64, first: u64, end: u64) -> Result<Self> {
        let is_whole = |path: &Path| fs::metadata(path).is_ok_and(|metadata| metadata.len() == segment_bytes);
        let mut segments = Self { folder: folder.into(), segment_bytes, first, end, spares: Vec::new() };
        for number in files::numbers(folder, SEGMENT_SUFFIX)? {
            let path = segment_path(folder, number);
            if number < first && is_whole(&path) {
                segments.spares.push(number);
            } else if number == segments.end && is_whole(&path) {
                segments.end += 1;
            } else if !(first..end).contains(&number) {
                files::remove(&path)?;
            }
        }
        // A process that was killed may have left a name that is not durable yet.
        files::sync_folder(folder).map(|()| segments)
    }

    /// Whether the log has a durable segment for every byte up to `position`.
    pub fn has(&self, position: u64) -> bool {
        position / self.segment_bytes < self.end
    }

    /// Has [`reserve`](Self::reserve) make the unused segments from `first_unused` on again, if somebody has deleted one.
    pub fn forget_deleted(&mut self, first_unused: u64) {
        let is_deleted = |number: &u64| matches!(segment_path(&self.folder, *number).try_exists(), Ok(false));
        self.end = (first_unused..self.end).find(is_deleted).unwrap_or(self.end);
        self.spares.retain(|spare| !is_deleted(spare));
    }

    /// Adds the segments that the log lacks up to `position`.
    pub fn reserve(&mut self, position: u64) -> Result<()> {
        let wanted = self.end..position / self.segment_bytes + 1;
        let reusable = self.spares.len() as u64;
        let added = wanted.clone().try_for_each(|number| self.add(number));
        if let Err(error) = added.and_then(|()| files::sync_folder(&self.folder)) {
            // A large write that does not fit must leave the disk's space to others.
            let new = wanted.clone().skip(reusable as usize).map(|number| segment_path(&self.folder, number));
            new.chain([self.folder.join(UNFINISHED)]).for_each(|path| _ = files::remove(&path));
            return Err(error);
        }
        self.end = wanted.end;
        Ok(())
    }

    fn add(&mut self, number: u64) -> Result<()> {
        let path = segment_path(&self.folder, number);
        // An earlier attempt may have got this far.
        if path.exists() {
            return Ok(());
        }
        let source = match self.spares.pop() {
            Some(spare) => segment_path(&self.folder, spare),
            None => self.fill_with_zeros()?,
        };
        fs::rename(&source, &path).map_err(cannot("rename", &source))
    }

    /// Overwriting a file changes none of its metadata, so it syncs faster than appending does.
    fn fill_with_zeros(&self) -> Result<PathBuf> {
        // One large write would get large pages in Linux's cache, which make each small write dearer.
        const PAGE: [u8; 4096] = [0; 4096];
        let path = self.folder.join(UNFINISHED);
        let filled = File::create(&path).and_then(|mut file| {
            for offset in (0..self.segment_bytes).step_by(PAGE.len()) {
                file.write_all(&PAGE[..PAGE.len().min((self.segment_bytes - offset) as usize)])?;
            }
            file.sync_all()
        });
        filled.map_err(cannot("add a file to", &self.folder)).map(|()| path)
    }

    /// The log before `position` will never be read again.
    pub fn release(&mut self, position: u64) {
        let first = position / self.segment_bytes;
        self.spares.extend(std::mem::replace(&mut self.first, first)..first);
        for number in self.spares.drain(MOST_SPARES.min(self.spares.len())..) {
            if let Err(error) = files::remove(&segment_path(&self.folder, number)) {
                tracing::warn!(%error, "an unused file stays until the next start");
            }
        }
    }
}
