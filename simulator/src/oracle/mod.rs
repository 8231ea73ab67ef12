//! Holds the machines to the guarantees. The oracle sees what applications do, what crosses the
//! wire and what is on the disk, and keeps its own account of each. It shares no logic with them.

mod calls;
mod evictions;
mod gathers;
mod grants;
mod history;
mod prefetch;
mod reads;
mod relays;
mod releases;
mod writes;

use std::collections::BTreeMap;

use flecc_directory::machine::{ConnectionId, ViewKey};
use flecc_protocol::ComponentSpec;
use flecc_protocol::message::{ClientId, Delta, FromView, Outcome, PushId, RequestId, ToView};

use self::calls::Called;
use self::gathers::Owed;
pub use self::grants::Holder;
pub use self::history::Stored;
use self::history::{History, Version};
use self::prefetch::Requests;
pub use self::reads::Reading;
pub use self::relays::Hop;
use self::relays::Tenure;
use self::writes::{Edit, Sent};
pub use self::writes::{Kind, Writing};
use crate::data::{Contents, ITEMS, Items, Token, address_of, slot_of};
use crate::journal::{Journal, Milestone};
use crate::world::Place;

/// The oracle's account of one view.
#[derive(Clone, Default, Hash)]
struct Account {
    /// Its changes that are neither acknowledged nor handed back, oldest first.
    edits: Vec<Edit>,
    /// For each item, the oldest state that it may still show.
    floors: [Version; ITEMS],
    /// The items that may be newer than its last pull.
    ahead: Items,
    /// What it has been granted and has not given back, and the part of that for writing.
    held: Items,
    writable: Items,
    capacity: Option<usize>,
    /// If it is bounded, what it has changed and not evicted since.
    changed: Items,
    /// And what it has rolled back for an unknown outcome, which looks like an eviction if the item was new.
    doubted: Items,
    /// A static `0` names it, so it has waived fresh reads.
    waived: bool,
    /// If its server knows that it can have unpushed changes: on which items, and its connection.
    gathered_from: Option<(Items, Hop)>,
    /// For each of its requests that gather, the other views' writes that must go in first.
    gathers: BTreeMap<RequestId, Vec<Owed>>,
}

#[derive(Clone, Default, Hash)]
pub struct Oracle {
    pub journal: Journal,
    history: History,
    accounts: BTreeMap<ViewKey, Account>,
    pushes: BTreeMap<PushId, Sent>,
    calls: BTreeMap<Token, Called>,
    /// For each process that has been a relay, what it holds.
    tenures: BTreeMap<ClientId, Tenure>,
    /// The connections on which relays' views are open, and that neither end has closed.
    uplinks: BTreeMap<Place, Hop>,
    /// Kept only if the component has links.
    requests: Option<Requests>,
    is_disturbed: bool,
}

impl Oracle {
    pub fn new(spec: &ComponentSpec) -> Self {
        Self { requests: spec.links().next().map(|_| Requests::new(spec)), ..Self::default() }
    }

    /// A server has begun to drain, or a connection has ended.
    pub fn disturb(&mut self) {
        self.is_disturbed = true;
    }

    pub fn is_disturbed(&self) -> bool {
        self.is_disturbed
    }

    pub fn version(&self) -> Version {
        self.history.version()
    }

    pub fn latest(&self) -> &Contents {
        self.history.latest()
    }

    pub fn view_opened(&mut self, view: ViewKey, waived: bool, capacity: Option<usize>) {
        self.accounts.insert(view, Account { waived, capacity, ..Account::default() });
    }

    /// Its unpushed changes are lost, as the manual warns. Those that it sent may yet be applied.
    pub fn client_crashed(&mut self, client: ClientId) {
        self.accounts.retain(|view, _| view.client != client);
    }

    /// The client knows that its connection has ended.
    pub fn client_disconnected(&mut self, client: ClientId) {
        for (_, account) in self.accounts.iter_mut().filter(|(view, _)| view.client == client) {
            (account.held, account.writable) = (Items::NONE, Items::NONE);
            self.journal.reach_if(account.edits.iter().any(|edit| edit.ride.is_some()), Milestone::RideBroken);
        }
    }

    /// One end has closed the connection, so others may come to pass over changes deferred under it.
    pub fn connection_ended(&mut self, connection: ConnectionId) {
        self.disturb();
        self.uplinks.retain(|_, hop| hop.connection != connection);
        for account in self.accounts.values_mut() {
            account.gathered_from.take_if(|(_, hop)| hop.connection == connection);
            let exposed = account.edits.iter_mut().filter(|edit| edit.protected_by.contains(&connection));
            exposed.for_each(|edit| edit.protected_by.clear());
            account.gathers.values_mut().for_each(|owed| owed.retain(|owed| !owed.path.contains(&connection)));
        }
    }

    pub fn view_sends(&mut self, view: ViewKey, message: &FromView) {
        match message {
            FromView::Push(push) if push.call.is_none() => self.push_leaves(view, push),
            FromView::Release { scope, keep_read, recall, .. } => {
                self.release_leaves(view, Items::within(scope), *keep_read, recall.is_some());
            }
            _ => {}
        }
    }

    /// The root or a relay takes a message. A relay's own view has no account, so on the way up only
    /// the first server's word on an application's view counts.
    pub fn server_receives(&mut self, view: ViewKey, hop: Hop, message: &FromView) {
        self.requests.iter_mut().for_each(|requests| requests.note(view.view, hop, message));
        match message {
            FromView::Open { registration, .. } => self.amend(view, |account| {
                let items = Items::within(&registration.properties);
                account.gathered_from = registration.defers.then_some((items, hop));
            }),
            FromView::Pull { request, fetch, gather: true }
            | FromView::Acquire { request, fetch, gather: true, .. } => {
                self.gather_starts(view, hop.server, *request, Items::within(&fetch.scope));
            }
            _ => {}
        }
    }

    pub fn server_sends(&mut self, view: ViewKey, hop: Hop, message: &ToView) {
        self.check_prefetch(view, hop, message);
        self.notice_relaying(view, hop.server, message);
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
            ToView::Outcome { outcome: Outcome::Committed { altered, result: Some(_), .. }, .. } => {
                let changed: Items = altered.iter().map(|item| slot_of(&item.address)).collect();
                self.amend(view, |account| account.ahead = account.ahead | changed);
            }
            ToView::Outcome { sequence, outcome: Outcome::Committed { version, .. } } => {
                self.acknowledged(view, *sequence, *version as Version);
            }
            ToView::Granted { scope, access, delta, .. } => {
                self.granted(view, Items::within(scope), delta.as_ref().map_or(Items::NONE, linked_in), *access);
            }
            ToView::Pulled { delta, .. } => self.amend(view, |account| {
                // A bounded view's other items have come at other times.
                let ahead = if account.capacity.is_some() { Items::ALL } else { account.ahead };
                account.ahead = (ahead - Items::within(&delta.scope) - linked_in(delta)) | account.edited();
            }),
            ToView::Recall { scope, .. } => self.recall_arrives(view, Items::within(scope)),
            ToView::Notice { .. } => self.journal.reach(Milestone::Noticed),
            _ => {}
        }
    }

    fn amend(&mut self, view: ViewKey, change: impl FnMut(&mut Account)) {
        self.accounts.get_mut(&view).into_iter().for_each(change);
    }
}

fn linked_in(delta: &Delta) -> Items {
    Items::ALL.filter(|slot| delta.linked.iter().any(|item| item.address == *address_of(slot)))
}
