//! What a gather must have collected, when it says that every view has answered.

use flecc_directory::machine::{ConnectionId, ViewKey};
use flecc_protocol::message::RequestId;

use super::Oracle;
use crate::data::{Items, Token};
use crate::journal::{Check, Milestone};
use crate::world::Server;

/// A write that a gather must collect.
#[derive(Clone, Hash)]
pub(super) struct Owed {
    author: ViewKey,
    token: Token,
    scope: Items,
    /// A gather through a relay takes time to reach the author, who may have been given up for lost
    /// by then. So the write is owed only while these connections stand.
    pub path: Vec<ConnectionId>,
}

impl Oracle {
    pub(super) fn gather_starts(&mut self, view: ViewKey, server: Server, request: RequestId, scope: Items) {
        let mut owed = Vec::new();
        for (&author, account) in self.accounts.iter().filter(|(other, account)| **other != view && !account.waived) {
            let Some((_, hop)) = account.gathered_from.filter(|(items, _)| !(*items & scope).is_empty()) else {
                continue;
            };
            let (scope, path) = match ((server, hop.server), self.path_from(hop)) {
                ((Server::Root, Server::Root), _) => (Items::ALL, Vec::new()),
                (_, Some(path)) => (scope, path),
                (_, None) => continue,
            };
            let tokens = self.pending_in(author, scope).into_iter();
            owed.extend(tokens.map(|token| Owed { author, token, scope, path: path.clone() }));
        }
        if let Some(account) = self.accounts.get_mut(&view).filter(|_| !owed.is_empty()) {
            account.gathers.insert(request, owed);
        }
    }

    pub(super) fn gather_ends(&mut self, view: ViewKey, request: RequestId, unanswered: u32) {
        let owed = self.accounts.get_mut(&view).and_then(|account| account.gathers.remove(&request));
        for Owed { author, token, scope, path } in owed.unwrap_or_default() {
            let is_missed = self.pending_in(author, scope).contains(&token);
            if unanswered > 0 {
                self.journal.reach_if(is_missed && !path.is_empty(), Milestone::GatherCutShort);
            } else if is_missed {
                self.journal.fail(Check::Gathers, format!("a gather for {view:?} missed write {token} of {author:?}"));
            } else {
                self.journal.reach(if path.is_empty() { Milestone::Gathered } else { Milestone::GatheredThrough });
            }
        }
    }
}
