//! The lock that keeps a second directory out of a data folder. It ends with the process.

use std::fs::{self, File, TryLockError};
use std::io::Write;
use std::path::{Path, PathBuf};

use flecc_protocol::{Error, ErrorKind, Result};

use crate::store::engine::files::{self, cannot, if_found};

pub const LOCK: &str = "flecc.lock";

pub struct Lock {
    file: File,
    /// Set if this lock made the file, which it then removes again unless it is [kept](Self::keep).
    created: Option<PathBuf>,
}

impl Lock {
    pub fn take(folder: &Path) -> Result<Self> {
        let path = folder.join(LOCK);
        let is_new = !path.exists();
        let file =
            File::options().create(true).truncate(false).write(true).open(&path).map_err(cannot("open", &path))?;
        file.try_lock().map_err(|cause| refusal(&path, cause))?;
        // A directory that was refused may have removed the file between the two calls above.
        let identities = [file.metadata(), fs::metadata(&path)].map(|own| own.ok().map(|own| files::identity(&own)));
        if identities[0] != identities[1] {
            return Err(refusal(&path, TryLockError::WouldBlock));
        }
        let lock = Self { file, created: is_new.then(|| path.clone()) };
        if is_new {
            (&lock.file).write_all(b"\n").and_then(|()| lock.file.sync_all()).map_err(cannot("write", &path))?;
        }
        Ok(lock)
    }

    /// Keeps a directory out while the folder is read. It writes nothing, so it works on a read-only disk.
    pub fn share(folder: &Path) -> Result<Option<Self>> {
        let path = folder.join(LOCK);
        let Some(file) = if_found(File::open(&path)).map_err(cannot("open", &path))? else { return Ok(None) };
        file.try_lock_shared().map_err(|cause| refusal(&path, cause))?;
        Ok(Some(Self { file, created: None }))
    }

    /// Whether the file is the one that the first release made, which left it empty.
    pub fn is_of_format_1(&self) -> bool {
        self.file.metadata().is_ok_and(|metadata| metadata.len() == 0)
    }

    /// The folder is not refused, so the file may stay.
    pub fn keep(&mut self) {
        self.created = None;
    }
}

fn refusal(path: &Path, cause: TryLockError) -> Error {
    match cause {
        TryLockError::WouldBlock => {
            Error::new(ErrorKind::Storage, "it is in use by another directory, in this process or another")
        }
        TryLockError::Error(cause) => cannot("lock", path)(cause),
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        if let Some(path) = &self.created {
            let _ = fs::remove_file(path);
        }
        // Closing is not enough while a child process that is being started shares the descriptor.
        let _ = self.file.unlock();
    }
}
