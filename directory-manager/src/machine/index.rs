//! Finds who has an address range, in time that follows the number found.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{Hash, Hasher};
use std::ops::Range;

use flecc_protocol::{Bound, Name, PropertySet};
use interavl::IntervalTree;

use super::ViewKey;

/// An interval tree for each property.
#[derive(Clone, Debug, Default)]
pub(super) struct Index {
    trees: BTreeMap<Name, IntervalTree<Bound, BTreeSet<ViewKey>>>,
}

impl Index {
    pub fn insert<'a>(&mut self, view: ViewKey, ranges: impl IntoIterator<Item = (&'a Name, &'a Range<Bound>)>) {
        for (name, range) in ranges {
            self.trees.entry(name.clone()).or_default().entry(range.clone()).or_default().insert(view);
        }
    }

    /// Removes ranges exactly as they were inserted.
    pub fn remove<'a>(&mut self, view: ViewKey, ranges: impl IntoIterator<Item = (&'a Name, &'a Range<Bound>)>) {
        for (name, range) in ranges {
            let Some(tree) = self.trees.get_mut(name) else { continue };
            let Some(views) = tree.get_mut(range) else { continue };
            views.remove(&view);
            if views.is_empty() {
                tree.remove(range);
            }
        }
    }

    pub fn is_empty(&self) -> bool {
        self.trees.values().all(|tree| tree.max_interval_end().is_none())
    }

    pub fn overlapping(&self, scope: &PropertySet) -> BTreeSet<ViewKey> {
        let trees = scope.ranges().filter_map(|(name, range)| Some((self.trees.get(name)?, range)));
        trees.flat_map(|(tree, range)| tree.iter_overlaps(range)).flat_map(|(_, views)| views).copied().collect()
    }
}

/// An index only repeats what its owner holds, so it adds nothing to the owner's hash.
impl Hash for Index {
    fn hash<H: Hasher>(&self, _: &mut H) {}
}
