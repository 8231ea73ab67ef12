//! Makes a new engine's files, with the rows that it starts with.

use std::fs;
use std::path::{Path, PathBuf};

use flecc_protocol::Result;

use super::files::{self, cannot};
use super::log::{Checkpoint, Log};
use super::recovery::{LOG, TREE, checkpoint_rows};
use super::tree::Tree;
use super::tree::manifest::{TABLES, TreeFiles};
use super::{Rows, Sizes};
use crate::store::fresh_epoch;

/// Rows go straight into tables, and none is durable before [`finish`](Self::finish).
pub struct Builder {
    folder: PathBuf,
    sizes: Sizes,
    tree: Tree,
    unflushed_bytes: u64,
}

impl Builder {
    /// Starts with the rows of `earlier`, a verified tree, which stays as it is.
    pub fn start(folder: &Path, sizes: Sizes, earlier: Option<&TreeFiles>) -> Result<Self> {
        let (tree, tables) = (folder.join(TREE), folder.join(TREE).join(TABLES));
        files::create_folder(&tables)?;
        let place = |file: &Path, folder: &Path| folder.join(file.file_name().unwrap_or_default());
        // A table never changes, so it can have two names. That takes neither time nor space.
        for table in earlier.iter().flat_map(|earlier| &earlier.tables) {
            fs::hard_link(table, place(table, &tables)).or_else(|_| copy(table, &place(table, &tables)))?;
        }
        for file in earlier.iter().flat_map(|earlier| &earlier.manifest) {
            copy(file, &place(file, &tree))?;
        }
        files::sync_folder(&tables)?;
        Ok(Self { folder: folder.into(), sizes, tree: Tree::open(&tree)?, unflushed_bytes: 0 })
    }

    pub fn add(&mut self, rows: &Rows) -> Result<()> {
        self.tree.apply(rows);
        self.unflushed_bytes += rows.as_bytes().len() as u64;
        if self.unflushed_bytes >= self.sizes.checkpoint_bytes { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> Result<()> {
        self.unflushed_bytes = 0;
        self.tree.seal();
        self.tree.flush().map(|()| self.tree.collect_garbage())
    }

    pub fn finish(mut self) -> Result<()> {
        let start = Checkpoint { log_id: fresh_epoch(), segment_bytes: self.sizes.segment_bytes, position: 0 };
        Log::create(&self.folder.join(LOG), start)?;
        self.tree.apply(&checkpoint_rows(start));
        self.flush()?;
        files::sync_folder(&self.folder)
    }
}

fn copy(from: &Path, to: &Path) -> Result<()> {
    files::write(to, &fs::read(from).map_err(cannot("read", from))?)
}
