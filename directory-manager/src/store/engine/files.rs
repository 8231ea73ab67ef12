//! File operations whose errors name the file, and the record of a file that is damaged.

use std::fmt::{self, Display};
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use flecc_protocol::{Error, ErrorKind, Result};

/// A file that does not hold what was written to it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Damage {
    pub file: PathBuf,
    /// Completes a sentence that begins with the file's name, as in "is missing".
    pub problem: String,
}

impl Damage {
    pub(crate) fn new(file: &Path, problem: impl Display) -> Self {
        Self { file: file.into(), problem: problem.to_string() }
    }

    pub(crate) fn missing(file: &Path) -> Self {
        Self::new(file, "is missing")
    }
}

impl Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.file.display(), self.problem)
    }
}

/// Refuses to go on if any file is damaged.
pub fn require_sound(damage: &[Damage]) -> Result<()> {
    let Some(first) = damage.first() else { return Ok(()) };
    let message = format!("{first}. Restore a backup into a new folder, or let `flecc salvage` copy what can be saved");
    Err(Error::new(ErrorKind::Storage, message))
}

/// Turns an I/O error into one that says, for example, "cannot write /data/file: No space left".
pub fn cannot<'a>(action: &'a str, path: &'a Path) -> impl Fn(io::Error) -> Error + 'a {
    move |cause| Error::new(ErrorKind::Storage, format!("cannot {action} {}: {cause}", path.display()))
}

/// `None` in place of the error that a file does not exist.
pub fn if_found<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(cause) if matches!(cause.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory) => Ok(None),
        result => result.map(Some),
    }
}

pub fn read(path: &Path) -> Result<Option<Vec<u8>>> {
    if_found(fs::read(path)).map_err(cannot("read", path))
}

/// The names in a folder, in order. A folder that does not exist has none.
pub fn names(folder: &Path) -> Result<Vec<String>> {
    let entries = if_found(fs::read_dir(folder)).map_err(cannot("list", folder))?;
    let names = entries.into_iter().flatten().map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()));
    let mut names = names.collect::<io::Result<Vec<_>>>().map_err(cannot("list", folder))?;
    names.sort();
    Ok(names)
}

/// The numbers of the files that are named by a number and `suffix`, in order.
pub fn numbers(folder: &Path, suffix: &str) -> Result<Vec<u64>> {
    let mut numbers = Vec::from_iter(names(folder)?.iter().filter_map(|name| name.strip_suffix(suffix)?.parse().ok()));
    numbers.sort_unstable();
    Ok(numbers)
}

/// Creates or replaces a file, and syncs its contents. Its name is durable after [`sync_folder`].
pub fn write(path: &Path, contents: &[u8]) -> Result<()> {
    let written = File::create(path).and_then(|mut file| file.write_all(contents).and_then(|()| file.sync_all()));
    written.map_err(cannot("write", path))
}

pub fn write_at(file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
    #[cfg(unix)]
    return std::os::unix::fs::FileExt::write_all_at(file, bytes, offset);
    #[cfg(not(unix))]
    return io::Seek::seek(&mut &*file, io::SeekFrom::Start(offset)).and_then(|_| (&mut &*file).write_all(bytes));
}

pub fn create_folder(path: &Path) -> Result<()> {
    fs::create_dir_all(path).map_err(cannot("create", path))
}

/// Makes the folder's new, renamed and removed entries durable. Windows has no call for it.
pub fn sync_folder(path: &Path) -> Result<()> {
    if cfg!(unix) {
        File::open(path).and_then(|folder| folder.sync_all()).map_err(cannot("sync", path))
    } else {
        Ok(())
    }
}

pub fn remove(path: &Path) -> Result<()> {
    if_found(fs::remove_file(path)).map(drop).map_err(cannot("remove", path))
}

pub fn remove_folder(path: &Path) -> Result<()> {
    if_found(fs::remove_dir_all(path)).map(drop).map_err(cannot("remove", path))
}

/// Tells a file from another that takes its name while the first is still open.
pub fn identity(metadata: &fs::Metadata) -> impl PartialEq + use<> {
    #[cfg(unix)]
    return (std::os::unix::fs::MetadataExt::dev(metadata), std::os::unix::fs::MetadataExt::ino(metadata));
    #[cfg(not(unix))]
    return metadata.created().ok();
}
