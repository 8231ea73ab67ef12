//! Holds a release to its place behind the commit, and notices those that ride on one.

use flecc_directory::machine::ViewKey;

use super::writes::Edit;
use super::{Kind, Oracle};
use crate::data::Items;
use crate::journal::{Check, Milestone};

/// A release that has followed a commit unasked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Ride {
    Release,
    Downgrade,
}

impl Oracle {
    /// A commit behind its release would be fenced, which is safe, so that no other check would mind.
    pub(super) fn release_leaves(&mut self, view: ViewKey, scope: Items, keep_read: bool, is_asked: bool) {
        self.journal.reach_if(is_asked, Milestone::Recalled);
        let Some(account) = self.accounts.get_mut(&view) else { return };
        let given_up = account.writable & scope;
        account.writable = account.writable - scope;
        account.held = account.held - scope.filter(|_| !keep_read);
        let is_under_it = |edit: &&mut Edit| given_up.has(edit.slot) && matches!(edit.kind, Kind::Durable { .. });
        for edit in account.edits.iter_mut().filter(is_under_it) {
            if !edit.is_sent() {
                self.journal.fail(Check::Releases, format!("{view:?} releases {scope:?} ahead of {edit:?}"));
            } else if !is_asked {
                edit.ride = Some(if keep_read { Ride::Downgrade } else { Ride::Release });
                self.journal.reach(if keep_read { Milestone::DowngradeRode } else { Milestone::ReleaseRode });
            }
        }
    }

    pub(super) fn recall_arrives(&mut self, view: ViewKey, scope: Items) {
        let mut edits = self.accounts.get(&view).into_iter().flat_map(|account| &account.edits);
        let crossed = edits.any(|edit| edit.ride == Some(Ride::Release) && scope.has(edit.slot));
        self.journal.reach_if(crossed, Milestone::RideCrossedRecall);
        self.recall_meets_calls(view, scope);
    }
}
