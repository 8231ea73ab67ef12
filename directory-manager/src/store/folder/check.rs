//! Verifies a data folder as a start would, without changing it.

use std::path::Path;

use flecc_protocol::Result;

use super::format::Format;
use super::lock::Lock;
use super::{FORMAT_VERSION, failed_to, format_1};
use crate::store::engine::{self, files::Damage};

/// What [`check`] has found.
#[derive(Debug)]
pub struct Checked {
    pub format: u32,
    pub tables: usize,
    /// How many writes are only in the log.
    pub records: u64,
    /// Empty if a directory would start on the folder.
    pub damage: Vec<Damage>,
}

/// Reads every file of a folder that is not in use.
pub fn check(path: &Path) -> Result<Checked> {
    verify(path).map_err(failed_to("check", path))
}

fn verify(path: &Path) -> Result<Checked> {
    let _lock = Lock::share(path)?;
    let (format, damage) = Format::of_existing(path)?;
    let mut checked = Checked { format: 1, tables: 0, records: 0, damage: Vec::from_iter(damage) };
    if format == Format::Two {
        let verified = engine::verify(path)?;
        (checked.format, checked.tables, checked.records) = (FORMAT_VERSION, verified.tables, verified.records);
        checked.damage.extend(verified.damage);
    } else if let Some(store) = format_1::Store::read(path)? {
        let (records, damage) = store.verify()?;
        (checked.tables, checked.records) = (store.tree.tables.len(), records);
        checked.damage.extend(damage);
    }
    Ok(checked)
}
