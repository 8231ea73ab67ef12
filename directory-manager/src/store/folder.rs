//! The data folder: its lock, its format version and its database.

use std::collections::BTreeMap;
use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::Path;

use flecc_protocol::{ComponentSpec, Error, ErrorKind, Name, Result};

use super::Snapshot;
use super::disk::{Disk, DiskStorage};

/// The stored format that this build reads and writes.
pub const FORMAT_VERSION: u32 = 1;

const LOCK: &str = "flecc.lock";
const FORMAT: &str = "flecc.format";
const UNFINISHED_FORMAT: &str = "flecc.format.new";
const STORE: &str = "store";
const UNFINISHED_STORE: &str = "store.new";

/// What may be in a folder that holds no data yet.
const HARMLESS: [&str; 4] = [LOCK, UNFINISHED_FORMAT, "lost+found", ".DS_Store"];

/// An open data folder. Drop its storages first: the lock goes with this.
pub struct Folder {
    disk: Disk,
    _lock: Lock,
}

impl Folder {
    /// Opens the folder, creating it if need be. Every error names it.
    pub fn open(path: &Path) -> Result<Self> {
        Self::claim(path).map_err(|error| {
            Error::new(error.kind(), format!("cannot open the data folder {}: {error}", path.display()))
        })
    }

    /// The components of the built-in store.
    pub fn specs(&self) -> Result<BTreeMap<Name, ComponentSpec>> {
        self.disk.specs()
    }

    /// One component's data, whether or not it has any yet.
    pub fn storage(&self, component: Name) -> DiskStorage {
        DiskStorage::new(self.disk.clone(), component)
    }

    /// All components as they are now.
    pub(crate) fn snapshot(&self) -> Result<Box<dyn Snapshot>> {
        self.disk.snapshot()
    }

    fn claim(path: &Path) -> Result<Self> {
        if path.as_os_str().is_empty() {
            return Err(Error::new(ErrorKind::InvalidInput, "its path is empty"));
        }
        fs::create_dir_all(path).map_err(failed)?;
        // Once so as to leave no lock file in a folder that is refused, and again under the lock.
        is_formatted(path)?;
        let lock = Lock::take(&path.join(LOCK))?;
        if !is_formatted(path)? {
            write_format(path).map_err(failed)?;
        }
        if !path.join(STORE).try_exists().map_err(failed)? {
            create_store(path)?;
        }
        Ok(Self { disk: Disk::open(&path.join(STORE))?, _lock: lock })
    }
}

/// Whether the folder is of this format, or else empty. Anything other is an error.
fn is_formatted(path: &Path) -> Result<bool> {
    let names: io::Result<Vec<_>> = fs::read_dir(path).map_err(failed)?.map(|entry| Ok(entry?.file_name())).collect();
    let names = names.map_err(failed)?;
    if names.iter().any(|name| name == FORMAT) {
        return check_format(&fs::read(path.join(FORMAT)).map_err(failed)?).map(|()| true);
    }
    match names.iter().find(|name| !HARMLESS.iter().any(|harmless| name == harmless)) {
        None => Ok(false),
        Some(name) => {
            let message = format!("it is not empty and not Flecc's: it has {name:?}, and no {FORMAT}");
            Err(Error::new(ErrorKind::InvalidInput, message))
        }
    }
}

fn check_format(contents: &[u8]) -> Result<()> {
    let message = match String::from_utf8_lossy(contents).trim().parse::<u32>() {
        Ok(FORMAT_VERSION) => return Ok(()),
        Ok(found) if found > FORMAT_VERSION => {
            format!("a newer Flecc wrote it in format {found}, and this one reads format {FORMAT_VERSION}")
        }
        _ => format!("its {FORMAT} file holds no known format version"),
    };
    Err(Error::new(ErrorKind::Incompatible, message))
}

fn write_format(path: &Path) -> io::Result<()> {
    let mut file = File::create(path.join(UNFINISHED_FORMAT))?;
    writeln!(file, "{FORMAT_VERSION}")?;
    file.sync_all()?;
    publish(path, UNFINISHED_FORMAT, FORMAT)?;
    // The folder itself may be new. One that cannot be listed was not made by this process.
    File::open(path.join("..")).ok().filter(|_| cfg!(unix)).map_or(Ok(()), |parent| parent.sync_all())
}

/// fjall cannot reopen a database whose creation was cut short, so it is made under another name.
fn create_store(path: &Path) -> Result<()> {
    let unfinished = path.join(UNFINISHED_STORE);
    if unfinished.exists() {
        fs::remove_dir_all(&unfinished).map_err(failed)?;
    }
    drop(Disk::open(&unfinished)?);
    publish(path, UNFINISHED_STORE, STORE).map_err(failed)
}

fn publish(path: &Path, unfinished: &str, name: &str) -> io::Result<()> {
    fs::rename(path.join(unfinished), path.join(name))?;
    if cfg!(unix) { File::open(path)?.sync_all() } else { Ok(()) }
}

struct Lock(File);

impl Lock {
    fn take(path: &Path) -> Result<Self> {
        let file = File::options().create(true).truncate(false).write(true).open(path).map_err(failed)?;
        match file.try_lock() {
            Ok(()) => Ok(Self(file)),
            Err(TryLockError::WouldBlock) => {
                Err(Error::new(ErrorKind::Storage, "it is in use by another directory, in this process or another"))
            }
            Err(TryLockError::Error(cause)) => Err(failed(cause)),
        }
    }
}

impl Drop for Lock {
    /// Closing is not enough while a child process that is being started shares the descriptor.
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}

fn failed(cause: io::Error) -> Error {
    Error::new(ErrorKind::Storage, cause)
}
