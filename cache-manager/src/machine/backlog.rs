//! A view's changes that have no outcome yet, in groups.
//!
//! An item is in at most one unsent and one sent group. The unsent one was written on top of the
//! sent one, waits for its outcome, and falls with it.

use std::collections::{BTreeMap, BTreeSet};

use flecc_protocol::message::Resent;
use flecc_protocol::{Address, Change, Comparison, PropertySet, Time, milliseconds};

use super::{CallId, Scope};

/// Groups are numbered in the order of their first section.
pub(super) type GroupId = u64;

/// A strong section that waits for its commit.
#[derive(Clone, Copy, Debug, Hash)]
pub(super) struct Durable {
    pub call: CallId,
    pub lease: u64,
}

/// When a group first left.
#[derive(Clone, Copy, Debug, Hash)]
pub(super) struct Departure {
    pub epoch: u64,
    pub at: Time,
}

impl Departure {
    pub fn resent(self, now: Time) -> Resent {
        Resent { epoch: self.epoch, age_ms: milliseconds(now - self.at) }
    }
}

#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Group {
    pub changes: BTreeMap<Address, Change>,
    pub durable: Option<Durable>,
    sections: usize,
    bytes: usize,
}

/// A section's changes, ready to be added.
pub(super) struct Fold {
    pub changes: Vec<Change>,
    /// At most the size of the group that they will be in.
    pub bytes: usize,
    /// The unsent groups that they join, in order.
    groups: Vec<GroupId>,
}

#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Backlog {
    groups: BTreeMap<GroupId, Group>,
    unsent: BTreeSet<GroupId>,
    /// By push sequence.
    sent: BTreeMap<u64, (GroupId, Departure)>,
    unsent_items: BTreeMap<Address, GroupId>,
    sent_items: BTreeMap<Address, GroupId>,
    last_group: GroupId,
    sections: usize,
    bytes: usize,
}

impl Backlog {
    pub fn last_group(&self) -> GroupId {
        self.last_group
    }

    pub fn sections(&self) -> usize {
        self.sections
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn is_empty(&self) -> bool {
        self.groups.is_empty()
    }

    /// Whether every group up to `group` has its outcome.
    pub fn is_settled_through(&self, group: GroupId) -> bool {
        self.groups.first_key_value().is_none_or(|(first, _)| *first > group)
    }

    pub fn first_unsent(&self) -> Option<GroupId> {
        self.unsent.first().copied()
    }

    pub fn last_unsent(&self) -> Option<GroupId> {
        self.unsent.last().copied()
    }

    pub fn in_flight(&self) -> usize {
        self.sent.len()
    }

    pub fn unsent_in(&self, scope: &impl Scope) -> bool {
        scope.meets_keys(&self.unsent_items)
    }

    pub fn sent_in(&self, scope: &impl Scope) -> bool {
        scope.meets_keys(&self.sent_items)
    }

    pub fn addresses_in<'a>(&'a self, scope: &'a PropertySet) -> impl Iterator<Item = &'a Address> {
        scope.select(&self.unsent_items).chain(scope.select(&self.sent_items)).map(|(address, _)| address)
    }

    /// The view's latest change to an item.
    pub fn latest(&self, address: &Address) -> Option<&Change> {
        let group = self.unsent_items.get(address).or_else(|| self.sent_items.get(address))?;
        self.groups.get(group)?.changes.get(address)
    }

    fn unsent_groups_with<'a>(&self, addresses: impl IntoIterator<Item = &'a Address>) -> BTreeSet<GroupId> {
        addresses.into_iter().filter_map(|address| self.unsent_items.get(address).copied()).collect()
    }

    /// Finds the unsent groups that one section's changes join: those that have one of their items,
    /// or an item in `read`.
    pub fn fold(&self, changes: Vec<Change>, read: Option<&PropertySet>) -> Fold {
        let mut groups: Vec<_> = match read.filter(|read| read.plain_item().is_none()) {
            // It covers the changes, so a single item adds nothing to them.
            Some(read) => read.select(&self.unsent_items).map(|(_, group)| *group).collect(),
            None => changes.iter().filter_map(|change| self.unsent_items.get(&change.address).copied()).collect(),
        };
        groups.sort_unstable();
        groups.dedup();
        let earlier: usize = groups.iter().filter_map(|id| self.groups.get(id)).map(|group| group.bytes).sum();
        Fold { bytes: earlier + changes.iter().map(Change::bytes).sum::<usize>(), changes, groups }
    }

    /// Adds one section's changes, and returns those that have cancelled an earlier one out.
    pub fn add(
        &mut self,
        Fold { changes, groups, .. }: Fold,
        comparison: Comparison,
        durable: Option<Durable>,
    ) -> Vec<Change> {
        self.last_group += 1;
        let id = groups.first().copied().unwrap_or(self.last_group);
        let others: Vec<_> = groups.iter().skip(1).filter_map(|other| self.detach(*other)).collect();
        let group = self.groups.entry(id).or_insert_with(|| {
            self.unsent.insert(id);
            Group::default()
        });
        self.sections -= group.sections;
        self.bytes -= group.bytes;
        for other in others {
            self.unsent_items.extend(other.changes.keys().map(|address| (address.clone(), id)));
            group.changes.extend(other.changes);
            group.sections += other.sections;
            group.bytes += other.bytes;
        }
        group.sections += 1;
        group.durable = durable;
        let mut cancelled = Vec::new();
        for change in changes {
            if let Some(own) = group.changes.get_mut(&change.address) {
                group.bytes -= own.bytes();
                own.value = change.value;
                if comparison.same(own.base.as_ref().map(|base| &base.value), own.value.as_ref()) {
                    self.unsent_items.remove(&change.address);
                    cancelled.extend(group.changes.remove(&change.address));
                } else {
                    group.bytes += own.bytes();
                }
            } else {
                group.bytes += change.bytes();
                self.unsent_items.insert(change.address.clone(), id);
                group.changes.insert(change.address.clone(), change);
            }
        }
        self.sections += group.sections;
        self.bytes += group.bytes;
        if group.changes.is_empty() {
            self.detach(id);
        }
        cancelled
    }

    /// Takes a group out, leaving the maps of items to the caller.
    fn detach(&mut self, id: GroupId) -> Option<Group> {
        let group = self.groups.remove(&id)?;
        self.unsent.remove(&id);
        self.sections -= group.sections;
        self.bytes -= group.bytes;
        Some(group)
    }

    /// The oldest unsent group up to `through`, unless it must wait for one that is in flight.
    pub fn next_to_send(&self, through: GroupId) -> Option<(GroupId, &Group)> {
        let id = *self.unsent.first().filter(|id| **id <= through)?;
        let group = self.groups.get(&id)?;
        let follows = if group.changes.len() < self.sent_items.len() {
            group.changes.keys().any(|address| self.sent_items.contains_key(address))
        } else {
            self.sent_items.keys().any(|address| group.changes.contains_key(address))
        };
        (!follows).then_some((id, group))
    }

    pub fn mark_sent(&mut self, id: GroupId, sequence: u64, departure: Departure) {
        self.unsent.remove(&id);
        self.sent.insert(sequence, (id, departure));
        for address in self.groups.get(&id).into_iter().flat_map(|group| group.changes.keys()) {
            self.sent_items.extend(self.unsent_items.remove_entry(address));
        }
    }

    /// The groups in flight, in the order sent.
    pub fn sent(&self) -> impl Iterator<Item = (u64, Departure, &Group)> {
        self.sent.iter().filter_map(|(sequence, (id, departure))| Some((*sequence, *departure, self.groups.get(id)?)))
    }

    pub fn take_sent(&mut self, sequence: u64) -> Option<(GroupId, Group)> {
        let (id, _) = self.sent.remove(&sequence)?;
        let group = self.detach(id)?;
        group.changes.keys().for_each(|address| _ = self.sent_items.remove(address));
        Some((id, group))
    }

    /// Takes the unsent groups that were written on top of `fallen`.
    pub fn take_followers(&mut self, fallen: &Group) -> Vec<Group> {
        self.take_unsent(self.unsent_groups_with(fallen.changes.keys()))
    }

    pub fn take_all_unsent(&mut self) -> Vec<Group> {
        self.take_unsent(self.unsent.clone())
    }

    fn take_unsent(&mut self, ids: BTreeSet<GroupId>) -> Vec<Group> {
        let groups: Vec<_> = ids.into_iter().filter_map(|id| self.detach(id)).collect();
        groups.iter().flat_map(|group| group.changes.keys()).for_each(|address| _ = self.unsent_items.remove(address));
        groups
    }

    /// The value under an unsent change has been committed, as it was, at `version`.
    pub fn rebase(&mut self, address: &Address, version: u64) {
        let group = self.unsent_items.get(address).and_then(|id| self.groups.get_mut(id));
        if let Some(base) = group.and_then(|group| group.changes.get_mut(address)?.base.as_mut()) {
            base.version = version;
        }
    }

    /// Versions of an earlier epoch mean nothing, so bases are to be compared by value.
    pub fn forget_versions(&mut self) {
        let changes = self.groups.values_mut().flat_map(|group| group.changes.values_mut());
        changes.filter_map(|change| change.base.as_mut()).for_each(|base| base.version = 0);
    }
}
