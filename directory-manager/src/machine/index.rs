//! Finds who has an address range, in time that follows the number found.

mod tree;

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{Hash, Hasher};
use std::ops::Range;

use flecc_protocol::{Bound, Name, PropertySet};

use self::tree::{Entry, Tree};
use super::ViewKey;

/// An interval tree for each property.
#[derive(Clone, Debug, Default)]
pub(super) struct Index {
    trees: BTreeMap<Name, Tree<Bound, ViewKey>>,
}

fn entry(range: &Range<Bound>, view: ViewKey) -> Entry<Bound, ViewKey> {
    Entry { start: range.start.clone(), end: range.end.clone(), value: view }
}

impl Index {
    pub fn insert<'a>(&mut self, view: ViewKey, ranges: impl IntoIterator<Item = (&'a Name, &'a Range<Bound>)>) {
        for (name, range) in ranges {
            self.trees.entry(name.clone()).or_default().insert(entry(range, view));
        }
    }

    /// Removes ranges exactly as they were inserted.
    pub fn remove<'a>(&mut self, view: ViewKey, ranges: impl IntoIterator<Item = (&'a Name, &'a Range<Bound>)>) {
        for (name, range) in ranges {
            if let Some(tree) = self.trees.get_mut(name) {
                tree.remove(&entry(range, view));
            }
        }
    }

    pub fn is_empty(&self) -> bool {
        self.trees.values().all(Tree::is_empty)
    }

    pub fn overlapping(&self, scope: &PropertySet) -> BTreeSet<ViewKey> {
        let mut found = Vec::new();
        for (tree, range) in scope.ranges().filter_map(|(name, range)| Some((self.trees.get(name)?, range))) {
            tree.search(range, &mut |view| found.push(*view));
        }
        found.into_iter().collect()
    }
}

/// An index only repeats what its owner holds, so it adds nothing to the owner's hash.
impl Hash for Index {
    fn hash<H: Hasher>(&self, _: &mut H) {}
}
