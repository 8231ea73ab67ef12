//! Who holds what.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use flecc_protocol::message::{Access, ClientId};
use flecc_protocol::{AddressMap, Bound, Name, PropertySet};

use super::ViewKey;
use super::index::Index;

/// The holders of one right. Each stretch carries the number of the grant that gave it.
#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Holders {
    by_view: BTreeMap<ViewKey, AddressMap<u64>>,
    index: Index,
}

impl Holders {
    pub fn overlapping(&self, scope: &PropertySet) -> BTreeSet<ViewKey> {
        self.index.overlapping(scope)
    }

    pub fn all_of(&self, view: ViewKey) -> PropertySet {
        self.by_view.get(&view).map(AddressMap::addresses).unwrap_or_default()
    }

    /// Those who hold anything.
    pub fn views(&self) -> impl Iterator<Item = ViewKey> {
        self.by_view.keys().copied()
    }

    /// A view's stretches that reach into `scope`, one at a time.
    pub fn stretches<'a>(
        &'a self,
        view: ViewKey,
        scope: &'a PropertySet,
    ) -> impl Iterator<Item = (&'a Name, &'a Range<Bound>)> {
        self.by_view.get(&view).into_iter().flat_map(|held| held.stretches(scope)).map(|(name, range, _)| (name, range))
    }

    pub fn within(&self, view: ViewKey, scope: &PropertySet) -> PropertySet {
        self.by_view.get(&view).map(|held| held.within(scope)).unwrap_or_default()
    }

    pub fn covers(&self, view: ViewKey, scope: &PropertySet) -> bool {
        self.by_view.get(&view).is_some_and(|held| held.covers(scope))
    }

    pub fn has_client(&self, client: ClientId) -> bool {
        self.by_view.range(ViewKey { client, view: 0 }..).next().is_some_and(|(view, _)| view.client == client)
    }

    fn release(&mut self, view: ViewKey, scope: &PropertySet, grants_seen: u64) {
        let Some(held) = self.by_view.get(&view) else { return };
        let released = held.select(scope, |number| *number <= grants_seen);
        self.change(view, &released, None);
    }

    /// Sets or clears `scope`, and indexes anew the stretches that this cuts. A grant's number is
    /// new, so no stretch joins a neighbour.
    fn change(&mut self, view: ViewKey, scope: &PropertySet, number: Option<u64>) {
        let held = self.by_view.entry(view).or_default();
        let cut = PropertySet::from_ranges(held.stretches(scope).map(|(name, range, _)| (name, range.clone())));
        self.index.remove(view, held.stretches(scope).map(|(name, range, _)| (name, range)));
        match number {
            Some(number) => held.set(scope, number),
            None => held.remove(scope),
        }
        for area in [&cut, scope] {
            self.index.insert(view, held.stretches(area).map(|(name, range, _)| (name, range)));
        }
        if held.is_empty() {
            self.by_view.remove(&view);
        }
    }
}

/// Every grant in force. A writer is among the readers too.
#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Grants {
    pub readers: Holders,
    pub writers: Holders,
}

impl Grants {
    /// Those who stand in the way of `access`.
    pub fn opposing(&self, access: Access) -> &Holders {
        match access {
            Access::Read => &self.writers,
            Access::Write => &self.readers,
        }
    }

    /// `linked` is given for reading.
    pub fn grant(&mut self, view: ViewKey, scope: &PropertySet, linked: &PropertySet, access: Access, number: u64) {
        let both = (!linked.is_empty()).then(|| scope.union(linked));
        self.readers.change(view, both.as_ref().unwrap_or(scope), Some(number));
        if access == Access::Write {
            self.writers.change(view, scope, Some(number));
        }
    }

    /// Only grants that the view had seen are released. Otherwise:
    ///
    /// 1. The view releases an item.
    /// 2. Before that arrives, the directory grants it a scope with that item.
    /// 3. The release arrives and frees the item, which the view now believes it holds.
    pub fn release(&mut self, view: ViewKey, scope: &PropertySet, keep_read: bool, grants_seen: u64) {
        self.writers.release(view, scope, grants_seen);
        if !keep_read {
            self.readers.release(view, scope, grants_seen);
        }
    }

    pub fn release_all(&mut self, view: ViewKey) {
        self.release(view, &self.readers.all_of(view), false, u64::MAX);
    }
}
