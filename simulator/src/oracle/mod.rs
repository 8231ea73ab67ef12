//! Holds the machines to the guarantees. The oracle sees what applications do, what crosses the
//! wire and what is on the disk, and keeps its own account of each. It shares no logic with them.

mod gathers;
mod grants;
mod history;
mod reads;
mod writes;

use std::collections::BTreeMap;

use flecc_directory::machine::{ConnectionId, ViewKey};
use flecc_protocol::message::{ClientId, FromView, Outcome, PushId, RequestId, ToView};

pub use self::grants::Holder;
use self::history::{History, Version};
pub use self::reads::Reading;
use self::writes::{Edit, Sent};
pub use self::writes::{Kind, Writing};
use crate::data::{Contents, ITEMS, Items, Token};
use crate::journal::{Journal, Milestone};

/// The oracle's account of one view.
#[derive(Clone, Default, Hash)]
struct Account {
    /// Its changes that are neither acknowledged nor handed back, oldest first.
    edits: Vec<Edit>,
    /// For each item, the oldest state that it may still show.
    floors: [Version; ITEMS],
    /// The items that may be newer than its last pull.
    ahead: Items,
    /// What it has been granted for writing, and has not given back.
    writable: Items,
    /// A static `0` names it, so it has waived fresh reads.
    waived: bool,
    /// If the directory knows that it can have unpushed changes: on which items, and its connection.
    gathered_from: Option<(Items, ConnectionId)>,
    /// For each of its requests that gather, the other views' writes that must go in first.
    gathers: BTreeMap<RequestId, Vec<(ViewKey, Token)>>,
}

#[derive(Clone, Default, Hash)]
pub struct Oracle {
    pub journal: Journal,
    history: History,
    accounts: BTreeMap<ViewKey, Account>,
    pushes: BTreeMap<PushId, Sent>,
}

impl Oracle {
    pub fn version(&self) -> Version {
        self.history.version()
    }

    pub fn latest(&self) -> &Contents {
        self.history.latest()
    }

    pub fn view_opened(&mut self, view: ViewKey, waived: bool) {
        self.accounts.insert(view, Account { waived, ..Account::default() });
    }

    /// Its unpushed changes are lost, as the manual warns. Those that it sent may yet be applied.
    pub fn client_crashed(&mut self, client: ClientId) {
        self.accounts.retain(|view, _| view.client != client);
    }

    /// The client knows that its connection has ended.
    pub fn client_disconnected(&mut self, client: ClientId) {
        let accounts = self.accounts.iter_mut().filter(|(view, _)| view.client == client);
        accounts.for_each(|(_, account)| account.writable = Items::NONE);
    }

    /// One end has closed the connection, so others may come to pass over changes deferred under it.
    pub fn connection_ended(&mut self, connection: ConnectionId) {
        for account in self.accounts.values_mut() {
            account.gathered_from.take_if(|(_, own)| *own == connection);
            account.edits.iter_mut().for_each(|edit| _ = edit.protected_by.take_if(|own| *own == connection));
        }
    }

    pub fn view_sends(&mut self, view: ViewKey, message: &FromView) {
        match message {
            FromView::Push(push) => self.push_leaves(view, push),
            FromView::Release { scope, recall, .. } => {
                self.journal.reach_if(recall.is_some(), Milestone::Recalled);
                self.amend(view, |account| account.writable = account.writable - Items::within(scope));
            }
            _ => {}
        }
    }

    pub fn directory_receives(&mut self, view: ViewKey, connection: ConnectionId, message: &FromView) {
        match message {
            FromView::Open { registration, .. } => self.amend(view, |account| {
                let items = Items::within(&registration.properties);
                account.gathered_from = registration.defers.then_some((items, connection));
            }),
            FromView::Pull { request, fetch, gather: true }
            | FromView::Acquire { request, fetch, gather: true, .. } => {
                self.gather_starts(view, *request, Items::within(&fetch.scope));
            }
            _ => {}
        }
    }

    pub fn directory_sends(&mut self, view: ViewKey, message: &ToView) {
        match message {
            ToView::Outcome { sequence, outcome } => {
                self.outcome_leaves(PushId { client: view.client, sequence: *sequence }, outcome);
            }
            ToView::Pulled { request, unanswered, .. } | ToView::Granted { request, unanswered, .. } => {
                self.gather_ends(view, *request, *unanswered);
            }
            _ => {}
        }
    }

    /// A message arrives on the connection that the view's client takes for its present one.
    pub fn view_receives(&mut self, view: ViewKey, message: &ToView) {
        match message {
            ToView::Outcome { sequence, outcome: Outcome::Committed { version, .. } } => {
                self.acknowledged(view, *sequence, *version as Version);
            }
            ToView::Outcome { sequence, outcome: Outcome::Failed { .. } } => self.failure_arrives(view, *sequence),
            ToView::Granted { scope, access, .. } => self.granted(view, Items::within(scope), *access),
            ToView::Pulled { delta, .. } => self.amend(view, |account| {
                account.ahead = (account.ahead - Items::within(&delta.scope)) | account.edited();
            }),
            ToView::Notice { .. } => self.journal.reach(Milestone::Noticed),
            _ => {}
        }
    }

    fn amend(&mut self, view: ViewKey, change: impl FnMut(&mut Account)) {
        self.accounts.get_mut(&view).into_iter().for_each(change);
    }
}
