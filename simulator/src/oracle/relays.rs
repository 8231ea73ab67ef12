//! What each relay holds, by what crosses its far link, and so what it may lend.

use std::time::Duration;

use flecc_directory::machine::{ConnectionId, ViewKey};
use flecc_protocol::message::{Access, ClientId, FromView, Outcome, Push, PushId, ToDirectory, ToView};

use super::{Holder, Oracle, linked_in};
use crate::data::Items;
use crate::journal::{Check, Milestone};
use crate::world::{Place, Server};

/// One connection on the way to the root.
#[derive(Clone, Copy, Hash)]
pub struct Hop {
    pub connection: ConnectionId,
    pub server: Server,
}

/// The grants of a relay or of a view. A relay's outlast its connection and its process, as they do
/// above, until it says hello again or goodbye.
#[derive(Clone, Copy, Debug, Default, Hash)]
pub(super) struct Tenure {
    held: Items,
    writable: Items,
    /// In true time.
    until: Duration,
    /// The relay that they are from.
    lender: Option<ClientId>,
}

impl Tenure {
    fn is_in_force(&self, now: Duration) -> bool {
        now < self.until && !self.held.is_empty()
    }

    fn covers(&self, loan: &Self) -> bool {
        (loan.held - self.held).is_empty() && (loan.writable - self.writable).is_empty() && loan.until <= self.until
    }
}

impl Oracle {
    /// A relay's message arrives on a connection that neither end has closed.
    pub fn relay_is_heard(&mut self, place: Place, hop: Hop, message: &FromView) {
        if matches!(message, FromView::Open { .. }) {
            self.uplinks.insert(place, hop);
        }
    }

    /// The connections from this one up to the root, unless a relay on the way is cut off.
    pub(super) fn path_from(&self, mut hop: Hop) -> Option<Vec<ConnectionId>> {
        let mut path = vec![hop.connection];
        while let Server::Relay(place) = hop.server {
            hop = *self.uplinks.get(&place)?;
            path.push(hop.connection);
        }
        Some(path)
    }

    pub fn relay_is_leased(&mut self, relay: ClientId, lender: Option<ClientId>, until: Duration) {
        let tenure = self.tenures.entry(relay).or_default();
        (tenure.lender, tenure.until) = (lender, tenure.until.max(until));
    }

    pub fn relay_receives(&mut self, relay: ClientId, message: &ToView) {
        let tenure = self.tenures.entry(relay).or_default();
        match message {
            ToView::Granted { scope, access, delta, .. } => {
                tenure.held = tenure.held | Items::within(scope) | delta.as_ref().map_or(Items::NONE, linked_in);
                tenure.writable = tenure.writable | Items::within(scope).filter(|_| *access == Access::Write);
            }
            ToView::Recall { scope, .. } => {
                let recalled = tenure.held & Items::within(scope);
                let is_lent = self.accounts.values().any(|account| !(account.held & recalled).is_empty());
                self.journal.reach_if(is_lent, Milestone::RecallPassedDown);
            }
            _ => {}
        }
    }

    pub fn relay_sends(&mut self, relay: ClientId, message: &ToDirectory) {
        let tenure = self.tenures.entry(relay).or_default();
        match message {
            ToDirectory::Hello { .. } | ToDirectory::Goodbye => *tenure = Tenure::default(),
            ToDirectory::View(_, FromView::Release { scope, keep_read, recall, .. }) => {
                tenure.writable = tenure.writable - Items::within(scope);
                tenure.held = tenure.held - Items::within(scope).filter(|_| !keep_read);
                self.journal.reach_if(recall.is_none(), Milestone::RelayEvicted);
            }
            _ => {}
        }
    }

    /// A relay takes a message from below.
    pub fn relay_is_asked(&mut self, relay: ClientId, message: &ToDirectory) {
        if let ToDirectory::View(_, FromView::Push(push @ Push { relayed: Some(_), resent: Some(_), .. })) = message {
            let held = self.tenure_of(relay).writable & Items::within(&push.scope());
            self.journal.reach_if(!held.is_empty(), Milestone::ResentToHolder);
        }
    }

    pub fn relay_restarts(&mut self, relay: ClientId, now: Duration) {
        self.journal.reach_if(self.tenure_of(relay).is_in_force(now), Milestone::RelayRestarted);
    }

    fn tenure_of(&self, relay: ClientId) -> Tenure {
        self.tenures.get(&relay).copied().unwrap_or_default()
    }

    /// The items that exist, and on which the relay holds a grant.
    pub fn present_under_relay(&self, relay: ClientId) -> Items {
        self.tenure_of(relay).held & Items::present_in(self.latest())
    }

    pub fn inspect_loans(&mut self, holders: &[Holder<'_>], now: Duration) {
        let views = holders.iter().filter_map(|&Holder { view, readable, lender, until, .. }| {
            let account = self.accounts.get(&view)?;
            let loan = Tenure { held: account.held | readable, writable: account.writable, until, lender };
            Some((view.client, loan, Milestone::Lent))
        });
        let relays = self.tenures.iter().map(|(relay, loan)| (*relay, *loan, Milestone::LentOn));
        for (borrower, loan, milestone) in views.chain(relays).filter(|(_, loan, _)| loan.is_in_force(now)) {
            let Some(lender) = loan.lender else { continue };
            let own = self.tenures.get(&lender).copied().unwrap_or_default();
            self.journal.reach(milestone);
            if !own.covers(&loan) {
                self.journal.fail(Check::Loans, format!("{borrower:?} has {loan:?}, and its relay only {own:?}"));
            }
        }
    }

    /// Notes what a relay tells an application's view.
    pub(super) fn notice_relaying(&mut self, view: ViewKey, server: Server, message: &ToView) {
        match message {
            _ if server == Server::Root || !self.accounts.contains_key(&view) => {}
            ToView::Pulled { delta, .. } => self.journal.reach_if(delta.age_ms > 0, Milestone::AgedAnswer),
            ToView::Outcome { sequence, outcome: Outcome::Committed { result, repeated, .. } } => {
                self.journal.reach(if result.is_some() { Milestone::CallRelayed } else { Milestone::CommitRelayed });
                let sent = self.pushes.get(&PushId { client: view.client, sequence: *sequence });
                let mut edits = sent.into_iter().flat_map(|sent| &sent.edits);
                let is_deleted = edits.any(|edit| edit.after.is_some() && self.latest()[edit.slot].is_none());
                self.journal.reach_if(*repeated, Milestone::RepeatRelayed);
                self.journal.reach_if(*repeated && is_deleted, Milestone::RepeatAfterDeletion);
            }
            _ => {}
        }
    }
}
