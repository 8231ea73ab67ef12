//! The lock that keeps a second directory out of a data folder. It ends with the process.
//!
//! It is on the file `flecc.lock`, and where the system allows it, on the folder itself too. People
//! delete a lock file when they are told that a folder is in use, and two writers would ruin the log.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};

use flecc_protocol::{Error, ErrorKind, Result};

use crate::store::engine::files::{self, cannot, if_found};

pub const LOCK: &str = "flecc.lock";

type Locking = fn(&File) -> std::result::Result<(), TryLockError>;

/// A file or a folder that is locked until this is dropped.
pub struct Held(File);

impl Held {
    fn new(file: File, path: &Path, lock: Locking) -> Result<Self> {
        match lock(&file) {
            Ok(()) => Ok(Self(file)),
            Err(TryLockError::WouldBlock) => Err(in_use()),
            Err(TryLockError::Error(cause)) => Err(cannot("lock", path)(cause)),
        }
    }

    /// Fails only if somebody else has the lock. `None` if `path` does not exist, or cannot be locked at all.
    pub fn if_possible(path: &Path, lock: Locking) -> Result<Option<Self>> {
        let Ok(file) = File::open(path) else { return Ok(None) };
        match lock(&file) {
            Err(TryLockError::WouldBlock) => Err(in_use()),
            locked => Ok(locked.ok().map(|()| Self(file))),
        }
    }
}

impl Drop for Held {
    /// Closing is not enough while a child process that is being started shares the descriptor.
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}

pub struct Lock {
    path: PathBuf,
    file: Held,
    _folder: Option<Held>,
    /// Whether this lock made the file, which it then removes again unless it is [kept](Self::keep).
    is_provisional: bool,
}

impl Lock {
    pub fn take(folder: &Path) -> Result<Self> {
        let (path, held_folder) = (folder.join(LOCK), Held::if_possible(folder, File::try_lock)?);
        let is_new = !path.exists();
        let file =
            File::options().create(true).truncate(false).write(true).open(&path).map_err(cannot("open", &path))?;
        let file = Held::new(file, &path, File::try_lock)?;
        // A directory that was refused may have removed the file between the two calls above.
        let identities = [file.0.metadata(), fs::metadata(&path)].map(|own| own.ok().map(|own| files::identity(&own)));
        if identities[0] != identities[1] {
            return Err(in_use());
        }
        let lock = Self { path, file, _folder: held_folder, is_provisional: is_new };
        if is_new {
            lock.touch()?;
        }
        Ok(lock)
    }

    /// Keeps a directory out while the folder is read. It writes nothing, so it works on a read-only disk.
    pub fn share(folder: &Path) -> Result<[Option<Held>; 2]> {
        let (path, held_folder) = (folder.join(LOCK), Held::if_possible(folder, File::try_lock_shared)?);
        let file = if_found(File::open(&path)).map_err(cannot("open", &path))?;
        Ok([held_folder, file.map(|file| Held::new(file, &path, File::try_lock_shared)).transpose()?])
    }

    /// Writes the file, which gives it a new ctime. The first release left it empty.
    pub fn touch(&self) -> Result<()> {
        files::write_at(&self.file.0, 0, b"\n")
            .and_then(|()| self.file.0.sync_all())
            .map_err(cannot("write", &self.path))
    }

    /// The folder is not refused, so the file may stay.
    pub fn keep(&mut self) {
        self.is_provisional = false;
    }
}

fn in_use() -> Error {
    Error::new(ErrorKind::Storage, "it is in use by another directory, in this process or another")
}

impl Drop for Lock {
    fn drop(&mut self) {
        if self.is_provisional {
            let _ = fs::remove_file(&self.path);
        }
    }
}
