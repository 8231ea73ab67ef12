//! Telling the views that watch how many commits they have not seen.

use std::collections::{BTreeMap, BTreeSet};

use flecc_protocol::message::{ToRelay, ToView};
use flecc_protocol::{Address, PropertySet, Time};

use super::{DirectoryManager, Origin, Timer, ViewKey};

/// How many ranges of changed items are kept for a relay, before they count as changes to everything.
const RANGES: usize = 1024;

#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Notices {
    /// Views whose count has grown since they were last told.
    owed: BTreeSet<ViewKey>,
    /// For each relay among them, where the commits were.
    changes: BTreeMap<ViewKey, (Vec<(PropertySet, u64)>, usize)>,
    /// The first commit after a quiet spell is told at once; those that follow wait until this.
    quiet_until: Time,
}

impl DirectoryManager {
    pub(super) fn count_unseen(&mut self, author: Option<ViewKey>, changed: &[Address]) {
        if self.has_watchers() {
            self.count_unseen_in(author, &PropertySet::of_addresses(changed), 1);
        }
    }

    pub(super) fn count_unseen_in(&mut self, author: Option<ViewKey>, scope: &PropertySet, commits: u64) {
        for key in self.views.watchers().overlapping(scope) {
            let Some(view) = self.views.get_mut(key).filter(|_| Some(key) != author) else { continue };
            self.notices.owed.insert(key);
            if !view.is_relay() {
                view.unseen = view.unseen.saturating_add(commits);
                continue;
            }
            let (changes, ranges) = self.notices.changes.entry(key).or_default();
            changes.push((scope.clone(), commits));
            *ranges += scope.ranges().count();
            if *ranges > RANGES {
                let commits = changes.iter().fold(0, |sum: u64, (_, commits)| sum.saturating_add(*commits));
                (*changes, *ranges) = (vec![(self.schema.everything(), commits)], 0);
            }
        }
        if self.notices.owed.is_empty() {
            return;
        }
        if self.notices.quiet_until <= self.now {
            self.send_notices();
        } else {
            self.timers.insert((self.notices.quiet_until, Timer::Notices));
        }
    }

    /// The store answers in order of effect, so a pull of the whole view has every commit counted so far.
    pub(super) fn reset_unseen(&mut self, origin: Origin) {
        if let Some(view) =
            self.views.get_mut(origin.view).filter(|view| view.connection == origin.connection && !view.is_relay())
        {
            view.unseen = 0;
            self.notices.owed.remove(&origin.view);
        }
    }

    pub(super) fn send_notices(&mut self) {
        self.notices.quiet_until = self.now + self.settings.notice_interval;
        for key in std::mem::take(&mut self.notices.owed) {
            self.tell_changes(key);
            if let (Some(to), Some(view)) = (self.reach(key), self.views.get(key).filter(|view| !view.is_relay())) {
                self.tell(to, ToView::Notice { unseen: view.unseen });
            }
        }
    }

    /// A relay is also told before each pull's answer, which would otherwise be counted as unseen.
    pub(super) fn tell_changes(&mut self, relay: ViewKey) {
        if let (Some((changes, _)), Some(to)) = (self.notices.changes.remove(&relay), self.reach(relay)) {
            self.tell(to, ToView::Relay(ToRelay::Changed(changes)));
        }
    }
}
