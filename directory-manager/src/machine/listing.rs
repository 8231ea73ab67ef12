//! The open views and what each holds or waits for, as an operator sees them.

use std::collections::BTreeMap;

use flecc_protocol::message::Mode;
use flecc_protocol::{Name, PropertySet};

use super::views::View;
use super::{DirectoryManager, ViewKey};

/// One open view at one moment.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ViewReport {
    /// Its place in the order of opening, from 1. A restart or a restore counts anew.
    pub number: u64,
    /// Its name, which other views may share.
    pub name: Name,
    /// Its mode.
    pub mode: Mode,
    /// The items that it covers.
    pub properties: PropertySet,
    /// False if its connection has ended, and its lease has not.
    pub connected: bool,
    /// What it holds a shared grant on.
    pub shared: PropertySet,
    /// What it holds an exclusive grant on.
    pub exclusive: PropertySet,
    /// What it has been asked to give back, and has not.
    pub recalled: PropertySet,
    /// What its requests for grants and its pushes wait for.
    pub waiting: PropertySet,
}

/// A page of a component's open views, and how many there are in all.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ViewListing {
    /// The views on this page, oldest first.
    pub views: Vec<ViewReport>,
    /// Whether more follow.
    pub more: bool,
    /// The strong views, on all pages.
    pub strong: usize,
    /// The weak views, on all pages.
    pub weak: usize,
}

impl DirectoryManager {
    /// The first `limit` views whose number is past `after`.
    pub fn list_views(&self, after: u64, limit: usize) -> ViewListing {
        let (mut listing, mut page) = (ViewListing::default(), BTreeMap::new());
        for (key, view) in self.views.iter().filter(|(_, view)| view.is_listed()) {
            match view.registration.mode {
                Mode::Strong => listing.strong += 1,
                Mode::Weak => listing.weak += 1,
            }
            if view.serial > after {
                page.insert(view.serial, (key, view));
            }
            if page.len() > limit {
                page.pop_last();
                listing.more = true;
            }
        }
        let mut reports: BTreeMap<_, _> = page.into_values().map(|(key, view)| (key, self.report(key, view))).collect();
        for (key, scope) in self.queue.wants() {
            if let Some(report) = reports.get_mut(&key) {
                report.waiting = report.waiting.union(scope);
            }
        }
        listing.views.extend(reports.into_values());
        listing.views.sort_by_key(|report| report.number);
        listing
    }

    fn report(&self, key: ViewKey, view: &View) -> ViewReport {
        let exclusive = self.grants.writers.all_of(key);
        ViewReport {
            number: view.serial,
            name: view.registration.name.clone(),
            mode: view.registration.mode,
            properties: view.registration.properties.clone(),
            connected: self.reach(key).is_some(),
            shared: self.grants.readers.all_of(key).difference(&exclusive),
            exclusive,
            recalled: self.recalls.owed_by(key),
            waiting: PropertySet::new(),
        }
    }
}
