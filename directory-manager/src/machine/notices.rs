//! Telling the views that watch how many commits they have not seen.

use std::collections::BTreeSet;

use flecc_protocol::message::ToView;
use flecc_protocol::{Address, PropertySet, Time};

use super::{DirectoryManager, Origin, Timer, ViewKey};

#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Notices {
    /// Views whose count has grown since they were last told.
    owed: BTreeSet<ViewKey>,
    /// The first commit after a quiet spell is told at once; those that follow wait until this.
    quiet_until: Time,
}

impl DirectoryManager {
    pub(super) fn count_unseen(&mut self, author: Option<ViewKey>, changed: &[Address]) {
        if self.views.watchers().is_empty() {
            return;
        }
        for key in self.views.watchers().overlapping(&PropertySet::of_addresses(changed)) {
            if let Some(view) = self.views.get_mut(key).filter(|_| Some(key) != author) {
                view.unseen += 1;
                self.notices.owed.insert(key);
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
        if let Some(view) = self.views.get_mut(origin.view).filter(|view| view.connection == origin.connection) {
            view.unseen = 0;
            self.notices.owed.remove(&origin.view);
        }
    }

    pub(super) fn send_notices(&mut self) {
        self.notices.quiet_until = self.now + self.settings.notice_interval;
        for key in std::mem::take(&mut self.notices.owed) {
            if let (Some(to), Some(view)) = (self.reach(key), self.views.get(key)) {
                self.tell(to, ToView::Notice { unseen: view.unseen });
            }
        }
    }
}
