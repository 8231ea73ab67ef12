//! An interval tree with wide nodes, so that a search of a large one misses the cache only a few times.
//!
//! It is a B-tree of entries in order of their start. A branch knows how far the entries under each
//! child reach, so a search skips the children that end too early as well as those that start too late.

use std::ops::Range;

const MOST_PER_NODE: usize = 32;
/// Except in the root.
const LEAST_PER_NODE: usize = MOST_PER_NODE / 4;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Entry<K, V> {
    pub start: K,
    pub end: K,
    pub value: V,
}

/// A set of entries, each a non-empty range with a value.
#[derive(Clone, Debug)]
pub(super) enum Tree<K, V> {
    Leaf(Vec<Entry<K, V>>),
    Branch(Vec<Child<K, V>>),
}

/// A subtree, which is never empty.
#[derive(Clone, Debug)]
pub(super) struct Child<K, V> {
    first: Entry<K, V>,
    /// The greatest end in it.
    reach: K,
    tree: Tree<K, V>,
}

impl<K, V> Default for Tree<K, V> {
    fn default() -> Self {
        Self::Leaf(Vec::new())
    }
}

impl<K: Ord + Clone, V: Ord + Clone> Tree<K, V> {
    pub fn is_empty(&self) -> bool {
        self.width() == 0
    }

    pub fn insert(&mut self, entry: Entry<K, V>) {
        self.change(&entry, |entries| {
            if let Err(place) = entries.binary_search(&entry) {
                entries.insert(place, entry.clone());
            }
        });
        if self.width() > MOST_PER_NODE {
            *self = Self::Branch(std::mem::take(self).into_children().collect());
        }
    }

    pub fn remove(&mut self, entry: &Entry<K, V>) {
        self.change(entry, |entries| {
            if let Ok(place) = entries.binary_search(entry) {
                entries.remove(place);
            }
        });
        if let Self::Branch(children) = self
            && let [only] = &mut children[..]
        {
            *self = std::mem::take(&mut only.tree);
        }
    }

    /// Gives `found` the value of each entry that overlaps `range`.
    pub fn search(&self, range: &Range<K>, found: &mut impl FnMut(&V)) {
        match self {
            Self::Leaf(entries) => {
                let early_enough = entries.iter().take_while(|entry| entry.start < range.end);
                early_enough.filter(|entry| entry.end > range.start).for_each(|entry| found(&entry.value));
            }
            Self::Branch(children) => {
                let early_enough = children.iter().take_while(|child| child.first.start < range.end);
                early_enough
                    .filter(|child| child.reach > range.start)
                    .for_each(|child| child.tree.search(range, found));
            }
        }
    }

    fn width(&self) -> usize {
        match self {
            Self::Leaf(entries) => entries.len(),
            Self::Branch(children) => children.len(),
        }
    }

    /// Edits the leaf where `entry` belongs, and mends the nodes between it and this one.
    fn change(&mut self, entry: &Entry<K, V>, edit: impl FnOnce(&mut Vec<Entry<K, V>>)) {
        let children = match self {
            Self::Leaf(entries) => return edit(entries),
            Self::Branch(children) => children,
        };
        let place = children.partition_point(|child| child.first <= *entry).saturating_sub(1);
        let child = &mut children[place];
        child.tree.change(entry, edit);
        let replaced = match child.tree.width() {
            LEAST_PER_NODE..=MOST_PER_NODE => return child.refresh(entry),
            // It joins a neighbour, which exists since even the root has two children.
            ..LEAST_PER_NODE => place.saturating_sub(1)..place.max(1) + 1,
            _ => place..place + 1,
        };
        let at = replaced.start..replaced.start;
        let joined = children.drain(replaced).map(|child| child.tree).reduce(Self::join);
        children.splice(at, joined.into_iter().flat_map(Self::into_children));
    }

    fn join(self, next: Self) -> Self {
        match (self, next) {
            (Self::Leaf(left), Self::Leaf(right)) => Self::Leaf(left.into_iter().chain(right).collect()),
            (Self::Branch(left), Self::Branch(right)) => Self::Branch(left.into_iter().chain(right).collect()),
            _ => unreachable!("every leaf is at the same depth"),
        }
    }

    /// This node as one child, or as two if it is too wide.
    fn into_children(mut self) -> impl Iterator<Item = Child<K, V>> {
        let width = self.width();
        let second = (width > MOST_PER_NODE).then(|| match &mut self {
            Self::Leaf(entries) => Self::Leaf(second_half(entries)),
            Self::Branch(children) => Self::Branch(second_half(children)),
        });
        [self].into_iter().chain(second).map(|tree| Child {
            first: tree.first().clone(),
            reach: tree.reach().clone(),
            tree,
        })
    }

    fn first(&self) -> &Entry<K, V> {
        match self {
            Self::Leaf(entries) => &entries[0],
            Self::Branch(children) => &children[0].first,
        }
    }

    fn reach(&self) -> &K {
        let end = &self.first().end;
        match self {
            Self::Leaf(entries) => entries.iter().map(|entry| &entry.end).fold(end, Ord::max),
            Self::Branch(children) => children.iter().map(|child| &child.reach).fold(end, Ord::max),
        }
    }
}

impl<K: Ord + Clone, V: Ord + Clone> Child<K, V> {
    /// Catches up after `changed` has entered the subtree or left it.
    fn refresh(&mut self, changed: &Entry<K, V>) {
        if *changed <= self.first {
            self.first = self.tree.first().clone();
        }
        if changed.end >= self.reach {
            self.reach = self.tree.reach().clone();
        }
    }
}

fn second_half<T>(all: &mut Vec<T>) -> Vec<T> {
    let second = all.split_off(all.len() / 2);
    all.shrink_to(MOST_PER_NODE);
    second
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;
    use std::cmp::Ordering;
    use std::collections::BTreeSet;

    use super::*;

    fn search<K: Ord + Clone>(tree: &Tree<K, u32>, range: Range<K>) -> Vec<u32> {
        let mut found = Vec::new();
        tree.search(&range, &mut |value| found.push(*value));
        found
    }

    #[test]
    fn it_finds_what_a_scan_finds_as_it_grows_to_three_levels_and_shrinks_to_nothing() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut entry = || {
            let (start, longest) = (random.u32(..3000), if random.u8(..50) == 0 { 1000 } else { 3 });
            Entry { start, end: start + random.u32(1..=longest), value: random.u32(..2) }
        };
        let mut entries: Vec<_> = (0..3000).map(|_| entry()).collect();
        let (mut tree, mut model) = (Tree::default(), BTreeSet::new());
        // Some entries come twice, so some insertions and removals change nothing.
        for inserts in [true, false] {
            for changed in &entries {
                if inserts {
                    tree.insert(changed.clone());
                    model.insert(changed.clone());
                } else {
                    tree.remove(changed);
                    model.remove(changed);
                }
                for Entry { start, end, .. } in [changed, &entry()] {
                    let scanned = model.iter().filter(|entry| entry.start < *end && entry.end > *start);
                    assert_eq!(search(&tree, *start..*end), scanned.map(|entry| entry.value).collect::<Vec<_>>());
                }
            }
            assert_eq!(tree.is_empty(), !inserts);
            fastrand::Rng::with_seed(2).shuffle(&mut entries);
        }
    }

    thread_local!(static COMPARISONS: Cell<usize> = const { Cell::new(0) });

    #[derive(Clone, PartialEq, Eq)]
    struct Counted(u32);

    impl Ord for Counted {
        fn cmp(&self, other: &Self) -> Ordering {
            COMPARISONS.set(COMPARISONS.get() + 1);
            self.0.cmp(&other.0)
        }
    }

    impl PartialOrd for Counted {
        fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
            Some(self.cmp(other))
        }
    }

    #[test]
    fn a_search_looks_at_few_entries_even_beside_one_that_spans_them_all() {
        let entry = |start, end| Entry { start: Counted(start), end: Counted(end), value: start };
        let mut tree = Tree::default();
        (1..20_000).for_each(|start| tree.insert(entry(start, start + 1)));
        tree.insert(entry(0, 20_000));
        for start in [1, 10_000, 19_999] {
            COMPARISONS.set(0);
            assert_eq!(search(&tree, Counted(start)..Counted(start + 1)), [0, start]);
            assert!(COMPARISONS.get() < 400, "{} comparisons", COMPARISONS.get());
        }
    }
}
