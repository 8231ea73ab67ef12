//! Holds linked items to their view's properties, and every recall at the root to a request for its items.

use std::collections::BTreeMap;

use flecc_directory::machine::{ConnectionId, ViewKey};
use flecc_protocol::message::{Delta, FromView, RequestId, Standing, ToView, ViewId};
use flecc_protocol::{ComponentSpec, PropertySet, StaticConflict};

use super::{Hop, Oracle, linked_in};
use crate::data::{Items, targets_of};
use crate::journal::{Check, Milestone};
use crate::world::Server;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Id {
    Fetch(RequestId),
    Push(u64),
}

#[derive(Clone, Copy, Hash)]
struct Request {
    /// What the root may recall for it.
    claimed: Items,
    /// Where its walk may go.
    within: Items,
}

/// The requests that servers have taken and not answered.
#[derive(Clone, Default, Hash)]
pub(super) struct Requests {
    open: BTreeMap<(ConnectionId, ViewId, Id), Request>,
    properties: BTreeMap<(ConnectionId, ViewId), Items>,
    /// A drain and a static `1` recall what nobody has asked for.
    is_draining: bool,
    /// The connections that part, whose grants are recalled for nobody.
    parting: Vec<ConnectionId>,
    has_static_conflicts: bool,
}

impl Requests {
    pub fn new(spec: &ComponentSpec) -> Self {
        let has_static_conflicts = spec.static_conflicts().any(|(.., entry)| entry == StaticConflict::Always);
        Self { has_static_conflicts, ..Self::default() }
    }

    pub fn note(&mut self, view: ViewId, Hop { connection, server }: Hop, message: &FromView) {
        let properties = self.properties.entry((connection, view)).or_default();
        let (id, claimed, walks) = match message {
            FromView::Open { registration, .. } if registration.standing == Standing::Relay => {
                return *properties = Items::ALL;
            }
            FromView::Open { registration, .. } => return *properties = Items::within(&registration.properties),
            FromView::Cancel { request } => {
                self.open.remove(&(connection, view, Id::Fetch(*request)));
                return;
            }
            FromView::Pull { request, fetch, .. } => (Id::Fetch(*request), PropertySet::new(), fetch.walk.is_some()),
            FromView::Acquire { request, fetch, .. } => {
                (Id::Fetch(*request), fetch.scope.clone(), fetch.walk.is_some())
            }
            FromView::Push(push) => (Id::Push(push.sequence), push.scope(), false),
            _ => return,
        };
        let claimed = Items::within(&claimed).filter(|_| server == Server::Root);
        self.open.insert((connection, view, id), Request { claimed, within: properties.filter(|_| walks) });
    }

    fn forget(&mut self, connection: ConnectionId) {
        self.open.retain(|(own, ..), _| *own != connection);
        self.properties.retain(|(own, _), _| *own != connection);
    }

    fn unclaimed(&self, recalled: Items) -> Items {
        let recalled = recalled.filter(|_| !self.is_draining && !self.has_static_conflicts);
        self.open.values().fold(recalled, |rest, request| rest - request.claimed)
    }
}

impl Oracle {
    /// Until its server closes a connection too, the requests that came on it stand.
    pub fn server_closes(&mut self, connection: ConnectionId) {
        self.requests.iter_mut().for_each(|requests| requests.forget(connection));
        self.connection_ended(connection);
    }

    pub fn connection_parts(&mut self, connection: ConnectionId) {
        self.disturb();
        self.requests.iter_mut().for_each(|requests| requests.parting.push(connection));
    }

    pub fn root_drains(&mut self, drains: bool) {
        self.requests.iter_mut().for_each(|requests| requests.is_draining = drains);
    }

    pub(super) fn check_prefetch(&mut self, view: ViewKey, hop: Hop, message: &ToView) {
        let Some(requests) = &mut self.requests else { return };
        let (id, delta) = match message {
            ToView::Recall { scope, .. } if hop.server == Server::Root => {
                let unclaimed = requests.unclaimed(Items::within(scope));
                if !unclaimed.is_empty() && !requests.parting.contains(&hop.connection) {
                    self.journal.fail(Check::Prefetch, format!("{view:?} must give up {unclaimed:?}, for nobody"));
                }
                return;
            }
            ToView::Pulled { request, delta, .. } => (Id::Fetch(*request), Some(delta)),
            ToView::Granted { request, delta, .. } => (Id::Fetch(*request), delta.as_ref()),
            ToView::Refused { request, .. } => (Id::Fetch(*request), None),
            ToView::Outcome { sequence, .. } => (Id::Push(*sequence), None),
            _ => return,
        };
        if let Some((request, delta)) = requests.open.remove(&(hop.connection, view.view, id)).zip(delta) {
            self.check_linked(view, request, delta);
        }
    }

    fn check_linked(&mut self, view: ViewKey, Request { claimed, within }: Request, delta: &Delta) {
        let linked = linked_in(delta);
        if !(linked - within).is_empty() {
            self.journal.fail(Check::Prefetch, format!("{view:?} is sent {linked:?}, and may walk {within:?}"));
        }
        self.journal.reach_if(!linked.is_empty(), Milestone::Prefetched);
        let targets = claimed.slots().fold(Items::NONE, |all, slot| all | targets_of(slot, self.latest()[slot]));
        let left = (targets & within) - claimed - linked;
        let mut others = self.accounts.iter().filter(|(other, _)| **other != view);
        self.journal.reach_if(others.any(|(_, other)| !(other.writable & left).is_empty()), Milestone::PassedOver);
    }
}
