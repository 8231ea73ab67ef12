//! The rows, in an LSM tree: the latest writes are in memory, and the rest in sorted files, *tables*.
//!
//! lsm-tree has no log and no threads of its own. Whatever is only in memory is also in Flecc's log,
//! and [`maintenance`](super::maintenance) decides when to flush and to compact.

pub mod blocks;
pub mod manifest;
mod reader;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use flecc_protocol::{Error, ErrorKind, Result};
use lsm_tree::compaction::Leveled;
use lsm_tree::config::{BloomConstructionPolicy, CompressionPolicy, FilterPolicy, FilterPolicyEntry};
use lsm_tree::{AbstractTree, AnyTree, Cache, CompressionType, Config, DescriptorTable, SequenceNumberCounter};
use parking_lot::Mutex;

use self::manifest::{CURRENT, TABLES};
pub use self::reader::Reader;
use super::files::{self, Damage, cannot};
use super::part_of_memory;
use super::rows::Rows;

/// How many tables stay open for reads.
const OPEN_TABLES: usize = 48;

/// Each flush adds a run of tables that every read must look in, until a compaction merges them.
const MOST_RUNS: usize = 20;

pub struct Tree {
    tree: AnyTree,
    folder: PathBuf,
    /// Numbers each change to a row, and each change to the set of tables.
    seqno: SequenceNumberCounter,
    /// Held while rows change, so that no snapshot has half of a write.
    applying: Mutex<()>,
    /// After a flush or a compaction has failed: the first table that it may have left behind.
    leftovers: Mutex<Option<u64>>,
    damage: OnceLock<Damage>,
}

impl Tree {
    /// Opens a tree that has been [verified](manifest::verify), or creates one. Files that the manifest
    /// does not list are removed.
    pub fn open(folder: &Path) -> Result<Self> {
        use CompressionType::{Lz4, None as Plain};
        // A process that was killed may have left a `current` that a power cut would undo.
        files::sync_folder(folder)?;
        let seqno = SequenceNumberCounter::default();
        let filters = [BloomConstructionPolicy::FalsePositiveRate(0.0001), BloomConstructionPolicy::BitsPerKey(10.0)];
        let config = Config::new(folder, seqno.clone(), SequenceNumberCounter::default())
            .use_cache(Arc::new(Cache::with_capacity_bytes(part_of_memory(16))))
            .use_descriptor_table(Some(Arc::new(DescriptorTable::new(OPEN_TABLES))))
            .filter_policy(FilterPolicy::new(filters.map(FilterPolicyEntry::Bloom)))
            .data_block_compression_policy(CompressionPolicy::new([Plain, Plain, Lz4]));
        let tree = config.open().map_err(|cause| cannot("open", folder)(as_io(cause)))?;
        seqno.set(tree.get_highest_persisted_seqno().unwrap_or(0) + 1);
        // lsm-tree writes `current` under such a name first.
        let names = files::names(folder)?;
        names.iter().filter(|name| name.starts_with(".tmp")).try_for_each(|name| files::remove(&folder.join(name)))?;
        let (applying, leftovers, damage) = Default::default();
        Ok(Self { tree, folder: folder.into(), seqno, applying, leftovers, damage })
    }

    /// Without its files, the commits in the log would be of little use to the next start.
    pub fn check_present(&self) -> Result<()> {
        let current = self.folder.join(CURRENT);
        std::fs::metadata(&current).map(drop).map_err(cannot("find", &current))
    }

    /// Changes rows in memory.
    pub fn apply(&self, rows: &Rows) {
        let _applying = self.applying.lock();
        for (key, value) in rows.iter() {
            match value {
                Some(value) => self.tree.insert(key, value, self.seqno.next()),
                None => self.tree.remove(key, self.seqno.next()),
            };
        }
    }

    /// Sets the rows that are in memory aside for [`flush`](Self::flush).
    pub fn seal(&self) {
        self.tree.rotate_memtable();
    }

    /// Writes the sealed rows to tables, and syncs them.
    pub fn flush(&self) -> Result<()> {
        while self.tree.l0_run_count() >= MOST_RUNS && self.compact()? {}
        self.write_tables(|| self.tree.flush(&self.tree.get_flush_lock(), self.seqno.get()).map(drop))
    }

    /// Merges some tables, if that is due. Returns whether it was.
    pub fn compact(&self) -> Result<bool> {
        let before = self.tree.current_version().id();
        self.write_tables(|| self.tree.compact(Arc::new(Leveled::default()), self.seqno.get()))?;
        Ok(self.tree.current_version().id() != before)
    }

    /// Frees the memory and the tables that flushes and compactions have replaced.
    pub fn collect_garbage(&self) {
        if let Err(cause) = self.tree.get_version_history_lock().maintenance(&self.folder, self.seqno.get()) {
            tracing::debug!(%cause, "unused tables are not removed yet");
        }
    }

    fn write_tables(&self, write: impl FnOnce() -> lsm_tree::Result<()>) -> Result<()> {
        let mut leftovers = self.leftovers.lock();
        self.remove_leftovers(&mut leftovers)?;
        let first_table = self.tree.next_table_id();
        write().map_err(|cause| {
            *leftovers = Some(first_table);
            let _ = self.remove_leftovers(&mut leftovers);
            self.explain(cause)
        })
    }

    /// Undoes a flush or a compaction that has failed, whose half-written tables may be filling the disk.
    fn remove_leftovers(&self, leftovers: &mut Option<u64>) -> Result<()> {
        let Some(first_table) = *leftovers else { return Ok(()) };
        // If only its last sync failed, `current` already points at a manifest that lists those tables.
        let (version, current) = (self.tree.current_version(), self.folder.join(CURRENT));
        let path = manifest::manifest_path(&self.folder, version.id());
        let pointer = manifest::pointer_to(version.id(), &std::fs::read(&path).map_err(cannot("read", &path))?);
        if files::read(&current)?.as_ref() != Some(&pointer) {
            lsm_tree::file::rewrite_atomic(&current, &pointer).map_err(cannot("write", &current))?;
        }
        files::sync_folder(&self.folder)?;
        for number in first_table..self.tree.next_table_id() {
            if version.iter_tables().all(|table| table.id() != number) {
                files::remove(&self.folder.join(TABLES).join(number.to_string()))?;
            }
        }
        *leftovers = None;
        Ok(())
    }

    /// lsm-tree's errors name no file. If one may come from a damaged table, this finds the table.
    fn explain(&self, cause: lsm_tree::Error) -> Error {
        use io::ErrorKind::{InvalidData, NotFound, UnexpectedEof};
        let cause = as_io(cause);
        if matches!(cause.kind(), InvalidData | NotFound | UnexpectedEof) && self.damage.get().is_none() {
            let version = self.tree.current_version();
            let verify = |table: &lsm_tree::Table| manifest::verify_table(&table.path, table.checksum().into_u128());
            // A table that cannot be found may be back with its folder, so only its absence is not remembered.
            match version.iter_tables().find_map(|table| verify(table).ok().flatten()) {
                Some(damage) if cause.kind() == NotFound => return Error::new(ErrorKind::Storage, damage),
                Some(damage) => {
                    tracing::error!(%damage, "stop the server, and run `flecc check` on its data folder");
                    let _ = self.damage.set(damage);
                }
                None => {}
            }
        }
        match self.damage.get().filter(|_| matches!(cause.kind(), InvalidData | UnexpectedEof)) {
            Some(damage) => Error::new(ErrorKind::Storage, damage),
            None => cannot("use the tables in", &self.folder)(cause),
        }
    }
}

fn as_io(cause: lsm_tree::Error) -> io::Error {
    match cause {
        lsm_tree::Error::Io(cause) => cause,
        cause => io::Error::new(io::ErrorKind::InvalidData, cause),
    }
}

fn failed(cause: lsm_tree::Error) -> Error {
    Error::new(ErrorKind::Storage, as_io(cause))
}
