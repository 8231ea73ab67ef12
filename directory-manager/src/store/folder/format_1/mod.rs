//! Reads a folder of format 1, and migrates it.
//!
//! Format 1 is a fjall 3 database in `store/`. Its tables are lsm-tree's and its rows are the same as
//! today's, so a migration takes the tables over as they are, and adds the rows of fjall's journal.
//! fjall itself is not used: it changes the files that it opens, and drops what it cannot read.

mod journal;

use std::collections::BTreeMap;
use std::fs::File;
use std::path::{Path, PathBuf};

use flecc_protocol::{Name, Result};
use lsm_tree::SeqNo;

use self::journal::Piece;
use super::lock::Held;
use super::{copies, format};
use crate::store::Head;
use crate::store::disk::{head_in, is_outcome};
use crate::store::engine::files::{self, Damage};
use crate::store::engine::log::Entry;
use crate::store::engine::tree::blocks;
use crate::store::engine::tree::manifest::{self, TreeFiles};
use crate::store::engine::{Builder, Rows, Sizes};

pub const STORE: &str = "store";

/// The release made its database under this name, and then renamed it.
const UNFINISHED_STORE: &str = "store.new";

/// fjall starts a new journal before a flush, if the present one is longer than this.
const JOURNAL_BYTES: usize = 64_000_000;

pub struct Store {
    path: PathBuf,
    pub tree: TreeFiles,
    /// The latest write that the tables have.
    flushed: Option<SeqNo>,
    heads: BTreeMap<Name, Head>,
}

impl Store {
    /// Verifies the tables. `None` if the release was killed while it created the folder.
    pub fn read(folder: &Path) -> Result<Option<Self>> {
        let path = folder.join(STORE);
        if !path.exists() && folder.join(UNFINISHED_STORE).exists() {
            return Ok(None);
        }
        let tree = manifest::verify(&path.join("keyspaces").join("1"))?;
        let mut heads = BTreeMap::new();
        let scanned = blocks::read_rows(&tree.tables, |key, value| {
            heads.extend(head_in(key, value));
            Ok(())
        })?;
        Ok(Some(Self { path, tree, flushed: scanned.highest_seqno, heads }))
    }

    /// Returns how many of the journals' writes the tables lack, and all damage to either.
    pub fn verify(&self) -> Result<(u64, Vec<Damage>)> {
        let (mut records, mut damage) = (0, self.tree.damage.clone());
        self.replay(&mut |entry| {
            match entry {
                Entry::Record(_) => records += 1,
                Entry::Hole(hole) => damage.push(hole),
            }
            Ok(())
        })?;
        Ok((records, damage))
    }

    /// Gives `visit` the writes that the tables lack. Returns the journal whose last write is incomplete, if one is.
    pub fn replay(&self, visit: &mut dyn FnMut(Entry) -> Result<()>) -> Result<Option<PathBuf>> {
        let journal_path = |number: u64| self.path.join(format!("{number}.jnl"));
        let numbers = files::numbers(&self.path, ".jnl")?;
        let (Some(&first), Some(&last)) = (numbers.first(), numbers.last()) else {
            return visit(Entry::Hole(Damage::missing(&self.path.join("*.jnl")))).map(|()| None);
        };
        // Without tables, no journal has been removed.
        let mut expected = if self.flushed.is_none() { 0 } else { first };
        let (mut latest, mut is_past_tables, mut heads) = (None, false, self.heads.clone());
        let mut torn = None;
        for number in numbers {
            if std::mem::replace(&mut expected, number.saturating_add(1)) < number {
                visit(Entry::Hole(Damage::missing(&journal_path(number - 1))))?;
            }
            let (path, mut flushed_bytes) = (journal_path(number), 0);
            let (bytes, mut has_batches) = (files::read(&path)?.unwrap_or_default(), false);
            for piece in journal::pieces(&bytes) {
                match piece {
                    Piece::Batch { seqno, rows, end } => {
                        // No checksum covers the number. One that is out of order is damaged, and may be a new one.
                        is_past_tables |= Some(seqno) > self.flushed || Some(seqno) <= latest;
                        (latest, has_batches) = (Some(seqno), true);
                        if !is_past_tables {
                            flushed_bytes = end;
                            continue;
                        }
                        if !follows(&mut heads, &rows) && first > 0 && self.tree.damage.is_empty() {
                            let problem = format!("is missing, or else {} is damaged", path.display());
                            visit(Entry::Hole(Damage::new(&journal_path(first - 1), problem)))?;
                        }
                        visit(Entry::Record(rows))?;
                    }
                    Piece::Unreadable { may_be_torn: true, .. } if number == last => torn = Some(path.clone()),
                    Piece::Unreadable { start, end, .. } => {
                        visit(Entry::Hole(Damage::new(&path, format!("is damaged between bytes {start} and {end}"))))?;
                    }
                }
            }
            // A journal is empty only if it has just taken over from a full one, or nothing was ever written.
            if !has_batches && (number < last || (number == 0 && self.flushed.is_some())) {
                visit(Entry::Hole(Damage::new(&path, "has lost all its writes")))?;
            }
            // Only the tables can show that the end of the journals is gone.
            let ends_before_tables = has_batches && !is_past_tables && latest < self.flushed;
            if number == last && (flushed_bytes > JOURNAL_BYTES || ends_before_tables) {
                let problem = format!("is missing, or else {} is cut short", path.display());
                visit(Entry::Hole(Damage::new(&journal_path(expected), problem)))?;
            }
        }
        Ok(torn)
    }
}

/// Notes a component's new head, and returns whether it can follow the one before. Each commit in the
/// rows has a row for its outcome, so there cannot be more new versions than those.
fn follows(heads: &mut BTreeMap<Name, Head>, rows: &Rows) -> bool {
    let Some((component, head)) = rows.iter().find_map(|(key, value)| head_in(key, value?)) else { return true };
    let outcomes = rows.iter().filter(|(key, _)| is_outcome(key)).count() as u64;
    // A new component and a restore each start with a head that no commit has made.
    heads.insert(component, head).map_or(outcomes == 0, |earlier| match earlier.epoch == head.epoch {
        true => head.version <= earlier.version + outcomes,
        false => outcomes == 0,
    })
}

/// Leaves `store/` as it is, so the release can still open the folder until the last step has been taken.
pub fn migrate(folder: &Path, sizes: Sizes) -> Result<()> {
    // The release holds this too, so it shows that one is running even if `flecc.lock` has been deleted.
    Held::if_possible(&folder.join(STORE).join("lock"), File::try_lock)?;
    let store = Store::read(folder)?;
    if let Some(store) = &store {
        files::require_sound(&store.verify()?.1)?;
    }
    tracing::info!(folder = %folder.display(), "migrating the data folder from format 1 to format 2");
    format::begin(folder)?;
    let build = || {
        let mut builder = Builder::start(folder, sizes, store.as_ref().map(|store| &store.tree))?;
        let mut add = |entry| match entry {
            Entry::Record(rows) => builder.add(&rows),
            Entry::Hole(damage) => files::require_sound(&[damage]),
        };
        if let Some(journal) = store.as_ref().map_or(Ok(None), |store| store.replay(&mut add))? {
            tracing::warn!(
                journal = %journal.display(),
                "the journal's last write is incomplete, and is dropped. After a crash or a power cut that is normal. \
                 Otherwise the file has lost its end, perhaps with commits, so the folder is treated as a copy"
            );
        } else if !copies::is_copy_of_format_1(folder) {
            builder.add(&copies::original(folder)?)?;
        }
        builder.finish()
    };
    build().inspect_err(|_| _ = format::abandon(folder))?;
    format::finish(folder)
}

/// Removes what a migration has left of format 1.
pub fn remove(folder: &Path) {
    for name in [STORE, UNFINISHED_STORE] {
        if let Err(error) = files::remove_folder(&folder.join(name)) {
            tracing::warn!(%error, "the files of format 1 stay until the next start");
        }
    }
}
