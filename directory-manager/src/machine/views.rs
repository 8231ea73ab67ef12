//! The registered views, and who among them conflicts.

use std::collections::{BTreeMap, BTreeSet};

use flecc_protocol::message::{ClientId, Mode, Registration, Standing};
use flecc_protocol::{ComponentSpec, ConflictMatrices, Name, PropertySet, StaticConflict};

use super::index::Index;
use super::{ConnectionId, ViewKey};

#[derive(Clone, Debug, Hash)]
pub(super) struct View {
    pub registration: Registration,
    /// The connection that last opened it.
    pub connection: ConnectionId,
    /// How many grants it has been sent under its client's lease.
    pub grants_sent: u64,
    /// Commits by others since its last pull. Counted only while it watches.
    pub unseen: u64,
    /// Its place in the order of opening.
    pub serial: u64,
}

impl View {
    pub fn is_listed(&self) -> bool {
        self.registration.standing != Standing::Internal
    }

    /// Whether it could use a grant after the directory's process has ended.
    pub fn is_independent(&self) -> bool {
        matches!(self.registration.standing, Standing::Independent | Standing::Relay)
    }

    pub fn is_relay(&self) -> bool {
        self.registration.standing == Standing::Relay
    }
}

#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Views {
    views: BTreeMap<ViewKey, View>,
    by_name: BTreeMap<Name, BTreeSet<ViewKey>>,
    by_properties: Index,
    watchers: Index,
    opened: u64,
    weak_count: usize,
}

impl Views {
    pub fn len(&self) -> usize {
        self.views.len()
    }

    pub fn weak_count(&self) -> usize {
        self.weak_count
    }

    pub fn get(&self, key: ViewKey) -> Option<&View> {
        self.views.get(&key)
    }

    pub fn iter(&self) -> impl Iterator<Item = (ViewKey, &View)> {
        self.views.iter().map(|(key, view)| (*key, view))
    }

    pub fn get_mut(&mut self, key: ViewKey) -> Option<&mut View> {
        self.views.get_mut(&key)
    }

    pub fn name(&self, key: ViewKey) -> Option<&Name> {
        self.get(key).map(|view| &view.registration.name)
    }

    pub fn of_client(&self, client: ClientId) -> Vec<ViewKey> {
        let range = ViewKey { client, view: 0 }..=ViewKey { client, view: u64::MAX };
        self.views.range(range).map(|(key, _)| *key).collect()
    }

    /// Adds a view, or replaces its registration.
    pub fn register(&mut self, key: ViewKey, connection: ConnectionId, registration: Registration) {
        let earlier = self.remove(key);
        self.weak_count += usize::from(registration.mode == Mode::Weak);
        self.by_name.entry(registration.name.clone()).or_default().insert(key);
        self.by_properties.insert(key, registration.properties.ranges());
        if registration.watches {
            self.watchers.insert(key, registration.properties.ranges());
        }
        let view = match earlier {
            Some(earlier) => View { registration, connection, ..earlier },
            None => {
                self.opened += 1;
                View { registration, connection, grants_sent: 0, unseen: 0, serial: self.opened }
            }
        };
        self.views.insert(key, view);
    }

    pub fn remove(&mut self, key: ViewKey) -> Option<View> {
        let view = self.views.remove(&key)?;
        let Registration { name, properties, mode, .. } = &view.registration;
        self.weak_count -= usize::from(*mode == Mode::Weak);
        self.by_properties.remove(key, properties.ranges());
        self.watchers.remove(key, properties.ranges());
        if self.by_name.get_mut(name).is_some_and(|keys| keys.remove(&key) && keys.is_empty()) {
            self.by_name.remove(name);
        }
        Some(view)
    }

    pub fn watchers(&self) -> &Index {
        &self.watchers
    }

    /// The static map's word on two views. The owner, who is no view, goes by properties.
    pub fn static_entry(&self, spec: &ComponentSpec, a: Option<ViewKey>, b: Option<ViewKey>) -> StaticConflict {
        match (a, b) {
            (Some(a), Some(b)) if a == b => StaticConflict::Never,
            (Some(a), Some(b)) if spec.static_conflicts().next().is_some() => {
                self.name(a).zip(self.name(b)).map(|(a, b)| spec.static_entry(a, b)).unwrap_or_default()
            }
            _ => StaticConflict::ByProperties,
        }
    }

    /// Applies the static map to those whom `view` overlaps: drops the pairs that never conflict
    /// and adds those that always do.
    pub fn with_static_map(
        &self,
        spec: &ComponentSpec,
        view: Option<ViewKey>,
        mut overlapping: BTreeSet<ViewKey>,
    ) -> BTreeSet<ViewKey> {
        if let Some(name) = view.and_then(|view| self.name(view)) {
            let always = spec.static_conflicts().filter(|(.., entry)| *entry == StaticConflict::Always);
            let peers = always.filter_map(|(a, b, _)| (a == name).then_some(b).or((b == name).then_some(a)));
            overlapping.extend(peers.filter_map(|peer| self.by_name.get(peer)).flatten());
        }
        overlapping.retain(|other| self.static_entry(spec, view, Some(*other)) != StaticConflict::Never);
        overlapping
    }

    /// The views that conflict with `view` over `scope`.
    pub fn conflicting(&self, spec: &ComponentSpec, view: ViewKey, scope: &PropertySet) -> BTreeSet<ViewKey> {
        self.with_static_map(spec, Some(view), self.by_properties.overlapping(scope))
    }

    /// The views whose properties reach into `scope`.
    pub fn overlapping(&self, scope: &PropertySet) -> BTreeSet<ViewKey> {
        self.by_properties.overlapping(scope)
    }

    pub fn is_relay(&self, key: ViewKey) -> bool {
        self.get(key).is_some_and(View::is_relay)
    }

    /// The views that listings show, oldest first.
    pub fn listed(&self) -> Vec<(ViewKey, &View)> {
        let mut views: Vec<_> = self.iter().filter(|(_, view)| view.is_listed()).collect();
        views.sort_by_key(|(_, view)| view.serial);
        views
    }

    pub fn matrices(&self, spec: &ComponentSpec, keys: &[ViewKey]) -> ConflictMatrices {
        let views: Vec<_> = keys.iter().filter_map(|key| self.views.get_key_value(key)).collect();
        let mut matrices = ConflictMatrices::default();
        for &(&key, view) in &views {
            let conflicting = self.conflicting(spec, key, &view.registration.properties);
            let others = || views.iter().map(|(other, _)| **other);
            matrices.names.push(view.registration.name.clone());
            matrices.static_map.push(others().map(|other| self.static_entry(spec, Some(key), Some(other))).collect());
            matrices.effective.push(others().map(|other| conflicting.contains(&other)).collect());
        }
        matrices
    }
}
