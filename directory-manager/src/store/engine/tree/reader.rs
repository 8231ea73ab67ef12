//! Reads the tree's rows, as they are now or as they were when a snapshot was taken.

use std::ops::{Bound, Range};
use std::sync::Arc;

use flecc_protocol::Result;
use lsm_tree::range::prefix_to_range;
use lsm_tree::{AbstractTree, BoxedIterator, SeqNo, Slice};

use super::Tree;

type Keys = (Bound<Slice>, Bound<Slice>);

/// Scans the memory and the tables that the tree had at one moment, and keeps just those alive.
/// lsm-tree's own snapshots would also keep every later one, for as long as a slow backup takes.
type Snapshot = Arc<dyn Fn(Keys) -> BoxedIterator<'static> + Send + Sync>;

#[derive(Clone)]
pub struct Reader {
    tree: Arc<Tree>,
    snapshot: Option<Snapshot>,
}

impl Reader {
    pub(in crate::store::engine) fn new(tree: Arc<Tree>) -> Self {
        Self { tree, snapshot: None }
    }

    /// A reader that goes on seeing the rows as they are now.
    pub fn snapshot(&self) -> Self {
        let _between_writes = self.tree.applying.lock();
        Self { tree: self.tree.clone(), snapshot: Some(self.scanner(self.tree.seqno.get())) }
    }

    /// Scans the rows that were written before `moment`.
    fn scanner(&self, moment: SeqNo) -> Snapshot {
        let version = self.tree.tree.get_version_history_lock().latest_version();
        Arc::new(move |keys| Box::new(lsm_tree::Tree::create_internal_range(version.clone(), &keys, moment, None)))
    }

    pub fn get(&self, key: &[u8]) -> Result<Option<Slice>> {
        if self.snapshot.is_none() {
            return self.tree.tree.get(key, SeqNo::MAX).map_err(|cause| self.tree.explain(cause));
        }
        let row = self.scan((Bound::Included(key.into()), Bound::Included(key.into()))).next().transpose()?;
        Ok(row.map(|(_, value)| value))
    }

    pub fn range(&self, keys: Range<Vec<u8>>) -> impl Iterator<Item = Result<(Slice, Slice)>> + use<> {
        self.scan((Bound::Included(keys.start.into()), Bound::Excluded(keys.end.into())))
    }

    pub fn prefix(&self, prefix: &[u8]) -> impl Iterator<Item = Result<(Slice, Slice)>> + use<> {
        self.scan(prefix_to_range(prefix))
    }

    fn scan(&self, keys: Keys) -> impl Iterator<Item = Result<(Slice, Slice)>> + use<> {
        let (scanner, tree) = (self.snapshot.clone().unwrap_or_else(|| self.scanner(SeqNo::MAX)), self.tree.clone());
        scanner(keys).map(move |row| row.map(|row| (row.key.user_key, row.value)).map_err(|cause| tree.explain(cause)))
    }
}
