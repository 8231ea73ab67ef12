//! Verifying an engine's files, and opening them. Nothing is opened that is not verified.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use flecc_protocol::Result;
use flecc_protocol::wire::to_bytes;
use parking_lot::{Condvar, Mutex};

use super::files::{self, Damage};
use super::health::Health;
use super::log::{self, Checkpoint, Entry, Log};
use super::tree::{Tree, blocks, manifest};
use super::{Engine, Rows, Sizes};

/// The engine's two folders.
pub const LOG: &str = "log";
pub const TREE: &str = "tree";

/// The least key and the greatest, which both hold the checkpoint. A start needs to read only the first
/// row of each table. If that is damaged, a salvage still finds the last.
pub const CHECKPOINT_KEYS: [&[u8]; 2] = [&[0], &[255]];

pub(super) fn checkpoint_rows(checkpoint: Checkpoint) -> Rows {
    let mut rows = Rows::default();
    CHECKPOINT_KEYS.into_iter().for_each(|key| rows.set(key, Some(&to_bytes(&checkpoint))));
    rows
}

fn find_checkpoint(tables: &[PathBuf]) -> Result<Option<Checkpoint>> {
    Ok(blocks::first_row(tables, CHECKPOINT_KEYS[0])?.and_then(|row| minicbor::decode(&row).ok()))
}

/// What a folder was found to hold.
pub struct Verified {
    folder: PathBuf,
    checkpoint: Option<Checkpoint>,
    pub tables: usize,
    /// The log's records after the checkpoint.
    pub records: u64,
    pub damage: Vec<Damage>,
}

/// Reads every table, and all of the log that the tables lack. It changes nothing.
pub fn verify(folder: &Path) -> Result<Verified> {
    let tree = manifest::verify(&folder.join(TREE))?;
    let (checkpoint, mut damage, mut records) = (find_checkpoint(&tree.tables)?, tree.damage, 0);
    // A damaged table may hide the latest checkpoint, and the log no longer has what follows an earlier one.
    match checkpoint.filter(|_| damage.is_empty()) {
        Some(checkpoint) => drop(log::read(&folder.join(LOG), checkpoint, &mut |entry| {
            match entry {
                Entry::Record(_) => records += 1,
                Entry::Hole(hole) => damage.push(hole),
            }
            Ok(())
        })?),
        None if damage.is_empty() => damage.push(Damage::new(&folder.join(TREE), "has no checkpoint in its tables")),
        None => {}
    }
    damage.extend(manifest::strangers(&folder.join(TREE))?);
    damage.dedup();
    Ok(Verified { folder: folder.into(), checkpoint, tables: tree.tables.len(), records, damage })
}

impl Verified {
    /// Replays the log, unless something is damaged.
    pub fn open(self, sizes: Sizes) -> Result<Engine> {
        files::require_sound(&self.damage)?;
        let Some(checkpoint) = self.checkpoint else { unreachable!("a missing checkpoint counts as damage") };
        let (tree, log_folder) = (Tree::open(&self.folder.join(TREE))?, self.folder.join(LOG));
        let tail = log::read(&log_folder, checkpoint, &mut |entry| match entry {
            Entry::Record(rows) => {
                tree.apply(&rows);
                Ok(())
            }
            Entry::Hole(damage) => files::require_sound(&[damage]),
        })?;
        Ok(Engine {
            tree: Arc::new(tree),
            health: Health::new(sizes.checkpoint_bytes, checkpoint.position, tail.position),
            log: Mutex::new(Log::open(&log_folder, checkpoint, tail)?),
            queue: Mutex::default(),
            group_written: Condvar::new(),
            sealed_at: Mutex::default(),
        })
    }
}
