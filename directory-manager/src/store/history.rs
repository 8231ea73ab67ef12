//! What changed when: the recent changes and the retained deletions, from which deltas are made.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use flecc_protocol::message::{Delta, Fetch};
use flecc_protocol::{Address, Item, PropertySet, Result, Versioned, Walk};

use super::Head;

/// How many changes are remembered, so that a delta need not scan its scope.
const RECENT_CHANGES: usize = 1 << 16;

/// About how many recent changes can be sifted in the time of one look-up in storage.
const CHANGES_PER_LOOKUP: usize = 8;

/// Entries of the table of deletions to write, or with `None` to remove.
pub type DeletionChanges = BTreeMap<Address, Option<u64>>;

#[derive(Clone, Debug, Hash)]
pub struct History {
    head: Head,
    recent: VecDeque<(u64, Address)>,
    /// `recent` has every change after this version.
    recent_since: u64,
    deletions: BTreeMap<Address, u64>,
    deletions_by_age: BTreeSet<(u64, Address)>,
    retained_deletions: usize,
}

impl History {
    pub fn new(head: Head, deletions: BTreeMap<Address, u64>, retained_deletions: usize) -> Self {
        let deletions_by_age = deletions.iter().map(|(address, version)| (*version, address.clone())).collect();
        let recent = VecDeque::new();
        Self { head, recent, recent_since: head.version, deletions, deletions_by_age, retained_deletions }
    }

    /// Forgets all that is not in these, as a restart would.
    pub fn reset(&mut self, head: Head, deletions: BTreeMap<Address, u64>) {
        *self = Self::new(head, deletions, self.retained_deletions);
    }

    pub fn head(&self) -> Head {
        self.head
    }

    /// An item as it is now. One that is absent is so as of the latest commit.
    pub fn item(&self, address: &Address, current: Option<Versioned>) -> Item {
        let version = current.as_ref().map_or(self.head.version, |current| current.version);
        Item::new(address.clone(), version, current.map(|current| current.value))
    }

    /// Whether an item was deleted after version `seen`, or that is too long ago to tell.
    pub fn may_have_deleted(&self, address: &Address, seen: u64) -> bool {
        self.deletions.get(address).copied().unwrap_or(self.head.floor) > seen
    }

    /// Notes a commit of these items, each with whether it exists afterwards, and numbers it.
    pub fn commit<'a>(
        &mut self,
        items: impl IntoIterator<Item = (&'a Address, bool)>,
        written: &mut DeletionChanges,
    ) -> u64 {
        self.head.version += 1;
        let version = self.head.version;
        for (address, exists) in items {
            if self.recent.len() == RECENT_CHANGES {
                self.recent_since = self.recent.pop_front().map_or(version, |(forgotten, _)| forgotten);
            }
            self.recent.push_back((version, address.clone()));
            if let Some(earlier) = self.deletions.remove(address) {
                self.deletions_by_age.remove(&(earlier, address.clone()));
                written.insert(address.clone(), None);
            }
            if !exists {
                self.deletions.insert(address.clone(), version);
                self.deletions_by_age.insert((version, address.clone()));
                written.insert(address.clone(), Some(version));
            }
        }
        self.forget_old_deletions(written);
        version
    }

    fn forget_old_deletions(&mut self, written: &mut DeletionChanges) {
        while self.deletions.len() > self.retained_deletions
            && let Some((version, address)) = self.deletions_by_age.pop_first()
        {
            self.head.floor = version;
            self.deletions.remove(&address);
            written.insert(address, None);
        }
    }

    /// Answers a fetch. `scan` gives the items that exist in a scope and are newer than a version,
    /// in order, and may stop after the first for which the fetch's limit has no room.
    pub fn delta(&self, fetch: Fetch, mut scan: impl FnMut(&PropertySet, u64) -> Result<Vec<Item>>) -> Result<Delta> {
        let Fetch { scope, missing, since, limit, walk, .. } = fetch;
        let usable = (self.head.floor..=self.head.version).contains(&since);
        let complete = if usable { missing } else { scope.clone() };
        let changed = self.narrow(scope.difference(&complete), since);
        let mut items = Vec::new();
        for (part, since) in [(&complete, 0), (&changed, since)] {
            if !part.is_empty() {
                items.append(&mut scan(part, since)?);
            }
        }
        let deleted = changed.select(&self.deletions).filter(|(_, version)| **version > since);
        items.extend(deleted.map(|(address, version)| Item::new(address.clone(), *version, None)));
        items.sort_by(|a, b| a.address.cmp(&b.address));
        let mut delta = Delta { scope, complete, items, version: self.head.version, ..Delta::default() };
        // A scan that stopped has filled the page by itself, so the cut is before what it left out.
        delta.cut(limit);
        if let Some(walk) = walk {
            delta.linked = self.walk(&walk, &delta, scan)?;
        }
        Ok(delta)
    }

    /// Starts from the delta's items, or from its one item even if that has not changed.
    fn walk(
        &self,
        walk: &Walk,
        delta: &Delta,
        mut scan: impl FnMut(&PropertySet, u64) -> Result<Vec<Item>>,
    ) -> Result<Vec<Item>> {
        let is_unchanged = delta.items.is_empty() && delta.complete.is_empty() && delta.scope.only_item().is_some();
        let unchanged = is_unchanged.then(|| scan(&delta.scope, 0)).transpose()?;
        walk.run(unchanged.as_ref().unwrap_or(&delta.items), &delta.scope, |addresses| {
            let found = scan(&PropertySet::of_addresses(addresses), 0)?;
            let mut found: BTreeMap<_, _> = found.into_iter().map(|item| (item.address.clone(), item)).collect();
            Ok(addresses
                .iter()
                .map(|address| found.remove(address).unwrap_or_else(|| self.item(address, None)))
                .collect())
        })
    }

    /// Cuts `scope` down to what changed after `since`, where that is known and worth the while.
    fn narrow(&self, scope: PropertySet, since: u64) -> PropertySet {
        if since < self.recent_since || scope.is_empty() {
            return scope;
        }
        let changes = self.recent.range(self.recent.partition_point(|(version, _)| *version <= since)..);
        let few = changes.len() / CHANGES_PER_LOOKUP;
        if scope.iter().all(|(_, domain)| domain.keys(few).is_some()) {
            return scope;
        }
        PropertySet::of_addresses(changes.map(|(_, address)| address).filter(|address| scope.has(address)))
    }
}
