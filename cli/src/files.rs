//! Input that can be read twice, and output that appears whole or not at all. `-` is the standard stream.

use std::fmt::{self, Display};
use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use flecc_tabular::Text;
use tempfile::NamedTempFile;

use crate::exit::{CommandError, Result, failed};

pub(crate) fn is_standard(path: &Path) -> bool {
    path == Path::new("-")
}

/// A nameless file in the temporary folder.
pub(crate) fn scratch_file() -> Result<File> {
    tempfile::tempfile().map_err(scratch_failed)
}

pub(crate) fn scratch_failed(cause: io::Error) -> CommandError {
    failed(format!("cannot use the temporary folder {}: {cause}", std::env::temp_dir().display()))
}

/// A small text file, in whatever encoding it was saved.
pub(crate) fn read_text(path: &Path) -> Result<String> {
    let input = Input::open(path)?;
    io::read_to_string(Text::new(input.read()?)).map_err(|cause| failed(format!("cannot read {input}: {cause}")))
}

/// A file to read. What can be read only once, such as a pipe, is copied to a temporary file first.
pub(crate) struct Input {
    name: String,
    file: File,
    stamp: (u64, Option<SystemTime>),
}

impl Input {
    pub fn open(path: &Path) -> Result<Self> {
        let name = if is_standard(path) { "the standard input".into() } else { path.display().to_string() };
        let unreadable = |cause| failed(format!("cannot read {name}: {cause}"));
        let copy = |once: &mut dyn Read| {
            let mut copy = scratch_file()?;
            io::copy(once, &mut copy).map(|_| copy).map_err(unreadable)
        };
        let file = match (!is_standard(path)).then(|| File::open(path)).transpose().map_err(unreadable)? {
            Some(file) if file.metadata().map_err(unreadable)?.is_file() => file,
            Some(mut other) => copy(&mut other)?,
            None => copy(&mut io::stdin())?,
        };
        let stamp = stamp(&file).map_err(unreadable)?;
        Ok(Self { name, file, stamp })
    }

    /// Starts again from the first byte. Readers share their position, so use one at a time.
    pub fn read(&self) -> Result<&File> {
        let unreadable = |cause| failed(format!("cannot read {self}: {cause}"));
        if stamp(&self.file).map_err(unreadable)? != self.stamp {
            return Err(failed("the file has changed while it was being read"));
        }
        (&self.file).rewind().map(|()| &self.file).map_err(unreadable)
    }
}

fn stamp(file: &File) -> io::Result<(u64, Option<SystemTime>)> {
    file.metadata().map(|metadata| (metadata.len(), metadata.modified().ok()))
}

impl Display for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

/// A file to write, which only its owner can read. It takes its name in [`finish`](Self::finish).
pub(crate) struct Output {
    writer: BufWriter<Box<dyn Write>>,
    unfinished: Option<(NamedTempFile, PathBuf)>,
}

impl Output {
    pub fn create(path: &Path) -> Result<Self> {
        Self::try_create(path).map_err(|cause| failed(format!("cannot write {}: {cause}", path.display())))
    }

    fn try_create(path: &Path) -> io::Result<Self> {
        let direct = |stream: Box<dyn Write>| Ok(Self { writer: BufWriter::new(stream), unfinished: None });
        if is_standard(path) {
            return direct(Box::new(io::stdout()));
        }
        // A device or a named pipe must not be replaced, and nor must a link.
        if fs::metadata(path).is_ok_and(|metadata| !metadata.is_file()) {
            return direct(Box::new(File::options().write(true).open(path)?));
        }
        let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
        let folder = path.parent().unwrap_or(&path);
        let file = tempfile::Builder::new().prefix(".flecc-").suffix(".unfinished").tempfile_in(folder)?;
        Ok(Self { writer: BufWriter::new(Box::new(file.as_file().try_clone()?)), unfinished: Some((file, path)) })
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.writer.flush()?;
        let Some((file, path)) = self.unfinished else { return Ok(()) };
        file.as_file().sync_all()?;
        file.persist(&path)?;
        path.parent().filter(|_| cfg!(unix)).map_or(Ok(()), |folder| File::open(folder)?.sync_all())
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}
