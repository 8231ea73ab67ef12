//! The data folder: taking it, bringing it to the present format, and opening its engine.

mod check;
mod copies;
mod format;
mod format_1;
mod lock;
mod salvage;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use flecc_protocol::{ComponentSpec, Error, ErrorKind, Name, Result};

pub use self::check::{Checked, check};
pub use self::format::FORMAT_VERSION;
use self::format::Format;
use self::lock::Lock;
pub use self::salvage::{Salvaged, salvage};
use super::Snapshot;
use super::disk::{Disk, DiskStorage};
use super::engine::{self, Builder, Engine, Fault, Maintenance, Sizes, files};

/// An open data folder. Once it is dropped, its storages take no more writes.
pub struct Folder {
    disk: Disk,
    engine: Arc<Engine>,
    /// Dropped before the lock.
    _maintenance: Maintenance,
    _lock: Lock,
}

impl Folder {
    /// Opens the folder, creating it if need be. Every error names it. If it is a copy, its components
    /// grant nothing for one `lease`.
    pub fn open(path: &Path, lease: Duration, sizes: Sizes) -> Result<Self> {
        Self::claim(path, lease, sizes).map_err(failed_to("open", path))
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

    /// A function that says why the folder takes no writes at present, and never waits for the disk.
    pub fn faults(&self) -> impl Fn() -> Option<Fault> + Send + Sync + use<> {
        let engine = Arc::downgrade(&self.engine);
        move || engine.upgrade()?.fault()
    }

    /// Does now what otherwise happens as the log grows: a checkpoint, and the compactions that follow it.
    pub fn checkpoint(&self) -> Result<()> {
        self.engine.checkpoint()?;
        while self.engine.compact()? {}
        Ok(())
    }

    fn claim(path: &Path, lease: Duration, sizes: Sizes) -> Result<Self> {
        create_if_absent(path)?;
        // The application may change its working folder later.
        let path = &std::path::absolute(path).map_err(files::cannot("find", path))?;
        // Once so as not to touch a folder that is somebody else's, and again under the lock.
        Format::of(path)?;
        let mut lock = Lock::take(path)?;
        match Format::of(path)? {
            Format::Empty => {
                format::begin(path)?;
                let mut builder = Builder::start(path, sizes, None)?;
                builder.add(&copies::original(path)?)?;
                builder.finish().and_then(|()| format::finish(path))?;
            }
            Format::One => format_1::migrate(path, sizes)?,
            Format::Two => {}
        }
        let verified = engine::verify(path)?;
        files::require_sound(&verified.damage)?;
        lock.keep();
        // A process that was killed may have left a format file that a power cut would undo.
        files::sync_folder(path)?;
        let evidence = copies::Evidence::gather(path)?;
        let engine = Arc::new(verified.open(sizes)?);
        let maintenance = Maintenance::start(engine.clone())?;
        let mut disk = Disk::new(engine.clone())?;
        disk.unknown_holders_until = evidence.record_start(&lock, &engine, &disk, lease)?;
        disk.clear_litter()?;
        format_1::remove(path);
        Ok(Self { disk, engine, _maintenance: maintenance, _lock: lock })
    }
}

fn create_if_absent(path: &Path) -> Result<()> {
    if path.as_os_str().is_empty() {
        return Err(Error::new(ErrorKind::InvalidInput, "its path is empty"));
    }
    let absent = Vec::from_iter(path.ancestors().take_while(|own| !own.as_os_str().is_empty() && !own.exists()));
    files::create_folder(path)?;
    absent.into_iter().try_for_each(|created| files::sync_folder(&created.join("..")))
}

/// Makes an error name the folder.
fn failed_to<'a>(action: &'a str, path: &'a Path) -> impl Fn(Error) -> Error + 'a {
    move |error| Error::new(error.kind(), format!("cannot {action} the data folder {}: {error}", path.display()))
}
