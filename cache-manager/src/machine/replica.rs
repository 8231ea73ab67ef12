//! The cache manager's copy of a view's items, and what the application's object lacks of it.
//!
//! The view *shows* its own latest change to an item, or else the last synchronised value. The
//! object holds exactly that, except for the items that are `behind` or `suspect`.

use std::collections::{BTreeMap, BTreeSet};

use flecc_protocol::message::{Delta, Fetch};
use flecc_protocol::{
    Address, AddressMap, Change, Comparison, Error, ErrorKind, Image, Item, PropertySet, Result, Schema, Value,
    Versioned,
};

use super::backlog::{Backlog, Durable, Fold, Group};
use super::residents::Residents;
use super::{Config, Scope, Stripes};

/// How many stretches of grants or of cursors a view may keep for items that do not exist.
const SPARE_STRETCHES: usize = 50_000;

/// Work for the hooks: merge `items`; then, if `suspect` is not empty, extract it and merge the
/// deletions that [`strays`](super::CacheManager::strays) finds.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Merge {
    pub items: Vec<Item>,
    pub suspect: PropertySet,
    /// Those of `items` that look deleted only because a bounded view has evicted them, in order.
    pub evicted: Vec<Address>,
}

impl Merge {
    /// Takes the evicted items out of `items`.
    pub fn take_evicted(&mut self) -> Vec<Item> {
        let evicted = std::mem::take(&mut self.evicted);
        self.items.extract_if(.., |item| evicted.binary_search(&item.address).is_ok()).collect()
    }
}

/// What a write section did.
#[derive(Default)]
pub(super) struct Edits {
    pub changes: Vec<Change>,
    /// Items of which the object gave only some fields.
    pub partial: Vec<Address>,
}

/// What the object has in place of what the view shows. A write section that was running when the
/// item changed has worked from this.
#[derive(Clone, Debug, Hash)]
struct Outdated {
    value: Option<Versioned>,
    /// The value is the view's own, and was rejected.
    rejected: bool,
}

#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Replica {
    pub backlog: Backlog,
    /// Set in a bounded view.
    pub residents: Option<Residents>,
    /// A relay's view has no object that could fall behind.
    has_no_object: bool,
    /// What has stopped being readable since the view's readers were last told.
    pub withdrawn: Stripes,
    synced: BTreeMap<Address, Versioned>,
    /// The version up to which `synced` has every commit.
    cursors: AddressMap<u64>,
    /// The part of the view's properties that has no cursor.
    pub missing: AddressMap<()>,
    behind: BTreeMap<Address, Outdated>,
    /// Where a failed section may have left anything at all.
    suspect: PropertySet,
    /// What the running merge took from `behind` and `suspect`, to be put back if it fails.
    merging: Option<(Vec<(Address, Outdated)>, PropertySet)>,
}

fn value_of(item: Option<&Versioned>) -> Option<&Value> {
    item.map(|item| &item.value)
}

impl Replica {
    pub fn new(config: &Config) -> Self {
        Self { residents: config.capacity.map(Residents::new), has_no_object: config.lends, ..Self::default() }
    }

    /// The synchronised items in `scope`, in order.
    pub fn items_in<'a>(&'a self, scope: &'a PropertySet) -> impl Iterator<Item = Item> {
        scope
            .select(&self.synced)
            .map(|(address, item)| Item::new(address.clone(), item.version, Some(item.value.clone())))
    }

    /// How many items the view has in hand.
    pub fn item_count(&self) -> usize {
        self.residents.as_ref().map_or(self.synced.len(), Residents::len)
    }

    /// The part of `scope` of which the view has a copy.
    pub fn known_in(&self, scope: &PropertySet) -> PropertySet {
        self.cursors.within(scope)
    }

    pub fn cursors_in<'a>(&'a self, scope: &'a PropertySet) -> impl Iterator<Item = u64> {
        self.cursors.stretches(scope).map(|(.., version)| *version)
    }

    /// The copy of `scope`, which is known, has every commit up to `version`.
    pub fn vouch(&mut self, scope: &PropertySet, version: u64) {
        self.cursors.set(&self.cursors.select(scope, |cursor| *cursor < version), version);
    }

    fn take_up_room(&mut self, address: &Address) {
        self.residents.iter_mut().for_each(|residents| residents.enter(address));
    }

    fn shown(&self, address: &Address) -> Option<Versioned> {
        match self.backlog.latest(address) {
            Some(change) => change.value.clone().map(|value| Versioned { version: 0, value }),
            None => self.synced.get(address).cloned(),
        }
    }

    fn shown_item(&self, address: &Address) -> Item {
        let shown = self.shown(address);
        Item::new(address.clone(), shown.as_ref().map_or(0, |item| item.version), shown.map(|item| item.value))
    }

    /// Every address in `scope` at which the view or the object may have something.
    fn addresses_in<'a>(&'a self, scope: &'a PropertySet) -> impl Iterator<Item = &'a Address> {
        let synced = scope.select(&self.synced).map(|(address, _)| address);
        synced.chain(self.backlog.addresses_in(scope)).chain(scope.select(&self.behind).map(|(address, _)| address))
    }

    /// Notes that the object has `value`, if the view now shows something else.
    fn object_has(&mut self, address: Address, value: Option<Versioned>, rejected: bool) {
        if !self.has_no_object && value_of(self.shown(&address).as_ref()) != value_of(value.as_ref()) {
            self.fall_behind(address, Outdated { value, rejected });
        }
    }

    fn fall_behind(&mut self, address: Address, outdated: Outdated) {
        self.withdrawn.add_key(&address.key);
        self.behind.entry(address).or_insert(outdated);
    }

    fn store(&mut self, address: Address, item: Option<Versioned>) {
        let earlier = match item {
            Some(item) => {
                self.take_up_room(&address);
                self.synced.insert(address.clone(), item)
            }
            None => self.synced.remove(&address),
        };
        if self.backlog.latest(&address).is_none() {
            self.object_has(address, earlier, false);
        }
    }

    pub fn is_missing(&self, scope: &impl Scope) -> bool {
        scope.meets_map(&self.missing)
    }

    pub fn is_loaded(&self) -> bool {
        self.missing.is_empty()
    }

    pub fn is_behind(&self) -> bool {
        !self.behind.is_empty() || !self.suspect.is_empty()
    }

    pub fn is_behind_in(&self, scope: &impl Scope) -> bool {
        self.is_behind() && (scope.meets_keys(&self.behind) || scope.meets(&self.suspect))
    }

    pub fn is_merging(&self) -> bool {
        self.merging.is_some()
    }

    pub fn fetch(&self, scope: &PropertySet) -> Fetch {
        let since = self.cursors_in(scope).min().unwrap_or(0);
        Fetch { scope: scope.clone(), missing: self.missing.within(scope), since, ..Fetch::default() }
    }

    /// Takes in the part of a delta that is still within `properties`. Deltas arrive in the order
    /// in which the store made them, so none is older than what the view has.
    pub fn learn(&mut self, mut delta: Delta, properties: &PropertySet) {
        // The farthest of the linked items come in first, and so are the first to leave.
        for item in std::mem::take(&mut delta.linked).into_iter().rev() {
            let scope = PropertySet::of_addresses([&item.address]);
            let (complete, items) = (scope.clone(), vec![item]);
            self.learn(Delta { scope, complete, items, version: delta.version, ..Delta::default() }, properties);
        }
        // What entered the view, or was put in doubt, after the fetch was made is not in a delta.
        let scope = delta.scope.intersection(properties);
        let scope = scope.difference(&self.missing.within(&scope).difference(&delta.complete));
        let complete = delta.complete.intersection(&scope);
        let mut absent: BTreeSet<_> = complete.select(&self.synced).map(|(address, _)| address.clone()).collect();
        for Item { address, version, value, .. } in delta.items {
            if scope.has(&address) {
                absent.remove(&address);
                self.store(address, value.map(|value| Versioned { version, value }));
            }
        }
        absent.into_iter().for_each(|address| self.store(address, None));
        if let Some(residents) = &mut self.residents {
            residents.enter_scope(&self.missing.within(&scope));
        }
        self.cursors.set(&scope, delta.version);
        self.missing.remove(&scope);
    }

    /// Takes in an item from an outcome, which for a repeated push may be older than the copy.
    fn learn_if_newer(&mut self, Item { address, version, value, .. }: Item) {
        let cursor = self.cursors.get(&address.property, &address.key).copied().unwrap_or(0);
        if version > cursor && self.synced.get(&address).is_none_or(|own| version > own.version) {
            self.take_up_room(&address);
            match value {
                Some(value) => self.synced.insert(address, Versioned { version, value }),
                None => self.synced.remove(&address),
            };
        }
    }

    /// Takes in an item that one of the view's calls has changed.
    pub fn learn_effect(&mut self, item: Item) {
        let (address, earlier) = (item.address.clone(), self.synced.get(&item.address).cloned());
        self.learn_if_newer(item);
        if self.backlog.latest(&address).is_none() {
            self.object_has(address, earlier, false);
        }
    }

    /// The copy of `scope` can no longer be trusted, and must be fetched whole.
    pub fn doubt(&mut self, scope: &PropertySet) {
        self.cursors.remove(scope);
        self.missing.set(scope, ());
        self.withdrawn.add(scope);
    }

    pub fn start_epoch(&mut self, properties: &PropertySet) {
        self.doubt(properties);
        self.backlog.forget_versions();
        let outdated = self.behind.values_mut().filter_map(|outdated| outdated.value.as_mut());
        self.synced.values_mut().chain(outdated).for_each(|item| item.version = 0);
    }

    /// These items leave the view, and so the object.
    pub fn forget(&mut self, scope: &PropertySet) {
        let leaving: Vec<_> = scope.select(&self.synced).map(|(address, _)| address.clone()).collect();
        leaving.into_iter().for_each(|address| self.store(address, None));
        self.residents.iter_mut().for_each(|residents| residents.remove_all(scope));
        self.cursors.remove(scope);
        self.missing.remove(scope);
    }

    /// A group that has left the backlog was committed at `version`.
    pub fn committed(&mut self, group: Group, version: u64, altered: Vec<Item>) {
        let mut altered: BTreeMap<_, _> = altered.into_iter().map(|item| (item.address.clone(), item)).collect();
        for (address, change) in group.changes {
            let stored = altered.remove(&address).unwrap_or_else(|| {
                self.backlog.rebase(&address, version);
                Item::new(address.clone(), version, change.value.clone())
            });
            self.learn_if_newer(stored);
            if self.backlog.latest(&address).is_none() {
                self.object_has(address, change.value.map(|value| Versioned { version: 0, value }), false);
            }
        }
    }

    /// Groups that have left the backlog, oldest first, were not committed.
    pub fn rolled_back(&mut self, groups: &[Group], current: Vec<Item>) {
        let is_own = |item: &Item| groups.iter().any(|group| group.changes.contains_key(&item.address));
        current.into_iter().filter(is_own).for_each(|item| self.learn_if_newer(item));
        let written: BTreeMap<_, _> = groups.iter().flat_map(|group| &group.changes).collect();
        for (address, change) in written {
            self.object_has(address.clone(), change.value.clone().map(|value| Versioned { version: 0, value }), true);
        }
    }

    pub fn suspect(&mut self, scope: &PropertySet) {
        self.suspect = self.suspect.union(scope);
        self.withdrawn.add(scope);
    }

    /// What the object lacks in `scope`, or anywhere.
    pub fn begin_merge(&mut self, scope: Option<&PropertySet>) -> Option<Merge> {
        let (taken, suspect): (Vec<_>, _) = match scope {
            None if self.is_behind() => {
                (std::mem::take(&mut self.behind).into_iter().collect(), std::mem::take(&mut self.suspect))
            }
            Some(scope) if self.is_behind_in(scope) => {
                let addresses: Vec<_> = scope.select(&self.behind).map(|(address, _)| address.clone()).collect();
                let suspect = self.suspect.intersection(scope);
                self.suspect = self.suspect.difference(scope);
                (addresses.iter().filter_map(|address| self.behind.remove_entry(address)).collect(), suspect)
            }
            _ => return None,
        };
        let mut addresses: Vec<_> =
            taken.iter().map(|(address, _)| address).chain(self.addresses_in(&suspect)).collect();
        addresses.sort();
        addresses.dedup();
        // One that left before it was ever merged is no deletion either.
        let is_evicted = |(address, _): &&(Address, Outdated)| {
            self.residents.is_some() && self.is_missing(address) && self.shown(address).is_none()
        };
        let merge = Merge {
            evicted: taken.iter().filter(is_evicted).map(|(address, _)| address.clone()).collect(),
            items: addresses.into_iter().map(|address| self.shown_item(address)).collect(),
            suspect: suspect.clone(),
        };
        self.merging = Some((taken, suspect));
        Some(merge)
    }

    pub fn strays(&self, suspect: &PropertySet, image: Image) -> Vec<Item> {
        let present = image
            .into_entries()
            .into_iter()
            .filter(|(address, value)| suspect.has(address) && !matches!(value, Ok(None)));
        let strays = present.filter(|(address, _)| self.in_object(address).is_none());
        strays.map(|(address, _)| Item::new(address, 0, None)).collect()
    }

    pub fn end_merge(&mut self, merged: bool) {
        if let Some((taken, suspect)) = self.merging.take().filter(|_| !merged) {
            self.behind.extend(taken);
            self.suspect(&suspect);
        }
    }

    fn in_object(&self, address: &Address) -> Option<Versioned> {
        self.behind.get(address).map_or_else(|| self.shown(address), |outdated| outdated.value.clone())
    }

    /// How an image differs, within `extracted`, from what the object was given. A difference
    /// outside `scope` is an error.
    pub fn changes(
        &self,
        image: Image,
        extracted: &PropertySet,
        scope: &PropertySet,
        schema: &Schema,
    ) -> Result<Edits> {
        let (mut values, comparison) = (Vec::new(), image.comparison());
        if image.is_complete() {
            values.extend(self.addresses_in(extracted).map(|address| (address.clone(), None)));
        }
        for (address, value) in image.into_entries() {
            // Checked even outside the scope: a misspelt property must not pass for a deletion.
            schema.check_address(&address)?;
            if extracted.has(&address) {
                let value = value.map_err(|error| address.blame(&error))?;
                values.push((address, value));
            }
        }
        // Of two entries for one address, the later counts.
        values.reverse();
        values.sort_by(|a, b| a.0.cmp(&b.0));
        values.dedup_by(|a, b| a.0 == b.0);
        let mut edits = Edits::default();
        for (address, given) in values {
            let base = self.in_object(&address);
            if comparison.same(value_of(base.as_ref()), given.as_ref()) {
                continue;
            }
            let value = schema.written(&address.property, value_of(base.as_ref()), given.clone());
            if value != given {
                edits.partial.push(address.clone());
                if comparison.same(value_of(base.as_ref()), value.as_ref()) {
                    continue;
                }
            }
            if !scope.has(&address) {
                if self.is_behind_in(&address) {
                    continue;
                }
                return Err(Error::new(ErrorKind::OutOfScope, format!("the section on {scope} changed {address}")));
            }
            if self.behind.get(&address).is_some_and(|outdated| outdated.rejected) {
                return Err(Error::new(
                    ErrorKind::Conflict,
                    format!("{address} was rolled back while the section ran"),
                ));
            }
            value.iter().try_for_each(|value| schema.limits.check_value(&address, value))?;
            edits.changes.push(Change::new(address, base, value));
        }
        Ok(edits)
    }

    /// Has the next merge give the object these items whole, in case it has dropped fields.
    pub fn complete_later(&mut self, partial: Vec<Address>) {
        for address in partial {
            let value = self.shown(&address);
            self.fall_behind(address, Outdated { value, rejected: false });
        }
    }

    /// Look-ups of absent items leave cursors too. Once those dominate, one cursor serves for all.
    /// A lower cursor only makes a delta repeat items, but weakens `learn_if_newer`.
    pub fn merge_cursors(&mut self, properties: &PropertySet) {
        if self.is_crowded_by(self.cursors.stretch_count()) && self.backlog.is_empty() {
            let Fetch { scope, missing, since, .. } = self.fetch(properties);
            self.cursors.set(&scope.difference(&missing), since);
        }
    }

    /// Whether this many stretches are far more than the view's items account for. Eviction bounds
    /// those of a bounded view.
    pub fn is_crowded_by(&self, stretches: usize) -> bool {
        self.residents.is_none() && stretches > 2 * self.synced.len() + SPARE_STRETCHES
    }

    /// Records a section's changes, which the object already has.
    pub fn write(&mut self, fold: Fold, comparison: Comparison, durable: Option<Durable>) {
        for Change { address, .. } in &fold.changes {
            self.behind.remove(address);
            self.take_up_room(address);
        }
        // A change that cancelled out may uncover a newer value.
        for Change { address, value, .. } in self.backlog.add(fold, comparison, durable) {
            self.object_has(address, value.map(|value| Versioned { version: 0, value }), false);
        }
    }
}
