//! Recalls that have no answer yet.

use std::collections::BTreeMap;

use flecc_protocol::message::ToView;
use flecc_protocol::{Error, ErrorKind, PropertySet, Time};

use super::leases::Link;
use super::{DirectoryManager, Origin, Timer, ViewKey};

#[derive(Clone, Debug, Hash)]
struct Recall {
    scope: PropertySet,
    keep_read: bool,
    due: Time,
}

#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Recalls {
    open: BTreeMap<(ViewKey, u64), Recall>,
    last: u64,
}

impl Recalls {
    pub fn is_open(&self, recall: (ViewKey, u64)) -> bool {
        self.open.contains_key(&recall)
    }

    /// What the view has been asked for and has not given back.
    pub fn owed_by(&self, view: ViewKey) -> PropertySet {
        self.scopes(view).fold(PropertySet::new(), |owed, scope| owed.union(scope))
    }

    pub fn scopes(&self, view: ViewKey) -> impl Iterator<Item = &PropertySet> {
        self.of(view).map(|(_, recall)| &recall.scope)
    }

    /// The view of each recall.
    pub fn debtors(&self) -> impl Iterator<Item = ViewKey> {
        self.open.keys().map(|(view, _)| *view)
    }

    fn of(&self, view: ViewKey) -> impl Iterator<Item = (u64, &Recall)> {
        self.open.range((view, 0)..=(view, u64::MAX)).map(|((_, id), recall)| (*id, recall))
    }
}

impl DirectoryManager {
    /// Recalls `scope`, unless an open recall does so already. One for a client that is away is
    /// never sent: it ends with the grants.
    pub(super) fn recall(&mut self, view: ViewKey, scope: PropertySet, keep_read: bool) -> u64 {
        let enough = |open: &Recall| (keep_read || !open.keep_read) && open.scope.covers(&scope);
        if let Some((recall, _)) = self.recalls.of(view).find(|(_, open)| enough(open)) {
            return recall;
        }
        self.recalls.last += 1;
        let (recall, due) = (self.recalls.last, self.now + self.settings.recall_deadline);
        if let Some(connection) = self.active_connection(view) {
            self.tell(Origin { connection, view }, ToView::Recall { recall, scope: scope.clone(), keep_read });
            self.timers.insert((due, Timer::Recall(view, recall)));
        }
        self.recalls.open.insert((view, recall), Recall { scope, keep_read, due });
        recall
    }

    pub(super) fn settle_recall(&mut self, view: ViewKey, recall: u64) {
        if let Some(Recall { due, .. }) = self.recalls.open.remove(&(view, recall)) {
            self.timers.remove(&(due, Timer::Recall(view, recall)));
            self.queue.stir(0);
        }
    }

    /// The holder gets no more renewals. Its grants stand until its lease ends or it comes back.
    pub(super) fn recall_overdue(&mut self, view: ViewKey) {
        if self.active_connection(view).is_some() {
            let message = format!("a recall went unanswered for {:?}", self.settings.recall_deadline);
            self.cut_off(view.client, Error::new(ErrorKind::LeaseLost, message));
        }
    }

    pub(super) fn free_grants(&mut self, view: ViewKey) {
        self.grants.release_all(view);
        for recall in self.recalls.of(view).map(|(recall, _)| recall).collect::<Vec<_>>() {
            self.settle_recall(view, recall);
        }
    }

    fn active_connection(&self, view: ViewKey) -> Option<u64> {
        match self.clients.get(&view.client)?.link {
            Link::Active(connection) => Some(connection),
            Link::Resuming(_) | Link::Detached => None,
        }
    }
}
