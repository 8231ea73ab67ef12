//! What a gather must have collected, when it says that every view has answered.

use flecc_directory::machine::ViewKey;
use flecc_protocol::message::RequestId;

use super::{Account, Oracle};
use crate::data::Items;
use crate::journal::{Check, Milestone};

impl Oracle {
    pub(super) fn gather_starts(&mut self, view: ViewKey, request: RequestId, scope: Items) {
        let is_asked = |account: &Account| {
            !account.waived && account.gathered_from.is_some_and(|(items, _)| !(items & scope).is_empty())
        };
        let asked = self.accounts.iter().filter(|(other, account)| **other != view && is_asked(account));
        let writes = asked.flat_map(|(other, _)| self.pending(*other).into_iter().map(|token| (*other, token)));
        let writes: Vec<_> = writes.collect();
        if let Some(account) = self.accounts.get_mut(&view).filter(|_| !writes.is_empty()) {
            account.gathers.insert(request, writes);
        }
    }

    pub(super) fn gather_ends(&mut self, view: ViewKey, request: RequestId, unanswered: u32) {
        let writes = self.accounts.get_mut(&view).and_then(|account| account.gathers.remove(&request));
        for (author, token) in writes.filter(|_| unanswered == 0).unwrap_or_default() {
            self.journal.reach(Milestone::Gathered);
            if self.pending(author).contains(&token) {
                self.journal.fail(Check::Gathers, format!("a gather for {view:?} missed write {token} of {author:?}"));
            }
        }
    }
}
