//! What Java holds by number. A number is never reused, so a stale one is an error, not a crash.

use std::any::Any;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock};

use dashmap::DashMap;
use flecc::{Error, ErrorKind, Result};

/// Something that a handle can stand for.
pub trait Resource: Any + Send + Sync {
    /// What an error calls it.
    const NAME: &str;
}

type Table = DashMap<u64, Arc<dyn Any + Send + Sync>, foldhash::fast::RandomState>;

static TABLE: LazyLock<Table> = LazyLock::new(Table::default);
static NEXT: AtomicU64 = AtomicU64::new(1);

pub fn insert(resource: impl Resource) -> u64 {
    let handle = NEXT.fetch_add(1, Ordering::Relaxed);
    TABLE.insert(handle, Arc::new(resource));
    handle
}

/// The resource, which stays alive for this caller even if another thread releases it.
pub fn get<T: Resource>(handle: u64) -> Result<Arc<T>> {
    TABLE.get(&handle).and_then(|entry| entry.value().clone().downcast().ok()).ok_or_else(closed::<T>)
}

/// [`get`] and [`release`] in one.
pub fn take<T: Resource>(handle: u64) -> Result<Arc<T>> {
    let taken = TABLE.remove_if(&handle, |_, resource| resource.is::<T>());
    taken.and_then(|(_, resource)| resource.downcast().ok()).ok_or_else(closed::<T>)
}

pub fn closed<T: Resource>() -> Error {
    Error::new(ErrorKind::Closed, format!("the {} is closed", T::NAME))
}

/// Releasing twice is harmless. The resource is dropped outside the table's lock.
pub fn release(handle: u64) {
    drop(TABLE.remove(&handle));
}

pub fn count() -> usize {
    TABLE.len()
}
