//! Follows every change from its section to the disk, or back to the application.

use std::collections::BTreeSet;

use flecc::Rejection;
use flecc_directory::machine::{ConnectionId, ViewKey};
use flecc_protocol::message::{Outcome, Push, PushId, ViewId};
use flecc_protocol::{Error, ErrorKind};

use super::history::Version;
use super::releases::Ride;
use super::{Account, Hop, Oracle};
use crate::data::{Content, Contents, Items, Slot, Token, content_of, slot_of};
use crate::journal::{Check, Milestone};

/// What kind of section made a change.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    Weak,
    Deferred,
    /// It depends on the items that it `read` being as it has `seen` them.
    Durable {
        read: Items,
        seen: Contents,
    },
}

/// A write section that its cache manager has accepted.
pub struct Writing<'a> {
    pub view: ViewKey,
    pub token: Token,
    pub kind: Kind,
    pub before: &'a Contents,
    pub after: &'a Contents,
    /// The client's connection, if neither end has closed it.
    pub hop: Option<Hop>,
    pub max_pending: Option<usize>,
}

/// What one or more sections have done to an item since it was last pushed.
#[derive(Clone, Debug, Hash)]
pub(super) struct Edit {
    pub slot: Slot,
    pub before: Content,
    pub after: Content,
    pub kind: Kind,
    /// Unless it is empty, the way to the root. While that stands, no other view's strong read may miss the edit.
    pub protected_by: Vec<ConnectionId>,
    /// The release that has left with its push.
    pub ride: Option<Ride>,
    tokens: Vec<Token>,
    sequence: Option<u64>,
    /// Its caller has been told that the outcome is unknown.
    in_doubt: bool,
}

/// A push that has left its client.
#[derive(Clone, Hash)]
pub(super) struct Sent {
    pub view: ViewId,
    pub edits: Vec<Edit>,
    pub applied_as: Option<Version>,
    /// Somebody has been told that it was not committed.
    pub disowned: bool,
    /// The store or the directory has answered with a failure of any kind.
    pub refused: bool,
    resent_after_applied: bool,
}

impl Edit {
    pub fn is_sent(&self) -> bool {
        self.sequence.is_some()
    }
}

impl Account {
    pub(super) fn edited(&self) -> Items {
        self.edits.iter().map(|edit| edit.slot).collect()
    }

    pub(super) fn last_edit(&self, slot: Slot) -> Option<&Edit> {
        self.edits.iter().rfind(|edit| edit.slot == slot)
    }

    fn take_unsent(&mut self, slot: Slot) -> Option<Edit> {
        self.edits.extract_if(.., |edit| edit.slot == slot && edit.sequence.is_none()).next()
    }

    /// An edit that stays behind, though its section made one of `leaving` too.
    fn left_behind(&self, leaving: &[Edit]) -> Option<&Edit> {
        let leaves = |token| leaving.iter().any(|edit| edit.tokens.contains(token));
        self.edits.iter().find(|edit| edit.tokens.iter().any(leaves))
    }
}

impl Oracle {
    pub fn wrote(&mut self, Writing { view, token, kind, before, after, hop, max_pending }: Writing<'_>) {
        let path = hop.and_then(|hop| self.path_from(hop));
        let Some(account) = self.accounts.get_mut(&view) else { return };
        let kind = match kind {
            // Versions still guard the items that it changes.
            Kind::Durable { read, seen } if account.waived => {
                Kind::Durable { read: read.filter(|slot| before[slot] != after[slot]), seen }
            }
            kind => kind,
        };
        let protected_by = path.filter(|_| kind == Kind::Deferred && !account.waived).unwrap_or_default();
        for slot in Items::ALL.filter(|slot| before[slot] != after[slot]).slots() {
            let (before, mut tokens) = account
                .take_unsent(slot)
                .map_or((before[slot], Vec::new()), |earlier| (earlier.before, earlier.tokens));
            tokens.push(token);
            account.ahead = account.ahead | Items::from_iter([slot]);
            account.changed = account.changed | account.capacity.map(|_| slot).into_iter().collect();
            let (after, kind, sequence) = (after[slot], kind.clone(), None);
            if before == after {
                self.journal.reach(Milestone::CancelledOut);
                continue;
            }
            let edit = Edit {
                slot,
                before,
                after,
                kind,
                protected_by: protected_by.clone(),
                ride: None,
                tokens,
                sequence,
                in_doubt: false,
            };
            account.edits.push(edit);
        }
        if let (Some(most), Kind::Weak | Kind::Deferred) = (max_pending, kind) {
            let pending = account.edits.iter().flat_map(|edit| &edit.tokens).collect::<BTreeSet<_>>().len();
            self.journal.reach_if(pending == most, Milestone::PendingBound);
            if pending > most {
                self.journal
                    .fail(Check::Bounds, format!("{view:?} has {pending} sections pending, not {most} at most"));
            }
        }
    }

    pub(super) fn push_leaves(&mut self, view: ViewKey, push: &Push) {
        let id = PushId { client: view.client, sequence: push.sequence };
        if let Some(sent) = self.pushes.get_mut(&id) {
            sent.resent_after_applied |= sent.applied_as.is_some();
            return;
        }
        let Some(account) = self.accounts.get_mut(&view) else { return };
        let mut edits = Vec::new();
        for change in &push.changes {
            let after = content_of(change.value.as_ref());
            match account.take_unsent(slot_of(&change.address)).filter(|edit| edit.after == after) {
                Some(edit) => edits.push(Edit { sequence: Some(push.sequence), ..edit }),
                None => {
                    self.journal.fail(Check::ExactlyOnce, format!("{view:?} pushes {change:?}, which is not pending"))
                }
            }
        }
        if let Some(edit) = account.left_behind(&edits) {
            self.journal.fail(Check::Groups, format!("{id:?} leaves without {edit:?}"));
        }
        self.journal.reach_if(edits.iter().any(|edit| edit.tokens.len() > 1), Milestone::Folded);
        account.edits.extend(edits.iter().cloned());
        let (disowned, refused, resent_after_applied) = (false, false, false);
        self.pushes
            .insert(id, Sent { view: view.view, edits, applied_as: None, disowned, refused, resent_after_applied });
    }

    pub(super) fn outcome_leaves(&mut self, id: PushId, outcome: &Outcome) {
        let Some(sent) = self.pushes.get_mut(&id) else { return };
        match outcome {
            Outcome::Committed { version, .. } if sent.applied_as != Some(*version as Version) => {
                let detail = format!("{id:?} is acknowledged as commit {version}; the disk says {:?}", sent.applied_as);
                self.journal.fail(Check::ExactlyOnce, detail);
            }
            Outcome::Committed { .. } => self.journal.reach_if(sent.resent_after_applied, Milestone::Deduplicated),
            Outcome::Failed { error, .. } => {
                sent.refused = true;
                self.journal.reach_if(error.kind() == ErrorKind::LeaseLost, Milestone::Fenced);
            }
        }
    }

    pub(super) fn acknowledged(&mut self, view: ViewKey, sequence: u64, version: Version) {
        self.journal.reach(Milestone::Acknowledged);
        self.amend(view, |account| {
            for edit in account.edits.extract_if(.., |edit| edit.sequence == Some(sequence)) {
                account.floors[edit.slot] = account.floors[edit.slot].max(version);
            }
        });
    }

    /// A durable write section has returned.
    pub fn commit_returned(&mut self, view: ViewKey, token: Token, error: Option<&Error>) {
        let Some(account) = self.accounts.get_mut(&view) else { return };
        let is_own = |edit: &Edit| edit.tokens.contains(&token);
        let Some(error) = error else {
            if let Some(edit) = account.edits.iter().find(|edit| is_own(edit)) {
                self.journal
                    .fail(Check::ExactlyOnce, format!("{view:?} reports {edit:?} as committed, unacknowledged"));
            }
            return;
        };
        let unknown = error.is_outcome_unknown();
        account.edits.iter_mut().for_each(|edit| edit.in_doubt |= unknown && is_own(edit));
        // After an unknown outcome, the view must still commit the changes or hand them back.
        let edits: Vec<_> = account.edits.extract_if(.., |edit| is_own(edit) && !unknown).collect();
        self.returned(view, &edits, error);
    }

    pub fn handed_back(&mut self, view: ViewKey, rejection: &Rejection) {
        let Some(account) = self.accounts.get_mut(&view) else { return };
        let mut edits = Vec::new();
        for change in &rejection.changes {
            let (slot, after) = (slot_of(&change.address), content_of(change.value.as_ref()));
            match account.edits.iter().position(|edit| (edit.slot, edit.after) == (slot, after)) {
                Some(index) => edits.push(account.edits.remove(index)),
                None => self.journal.fail(Check::ExactlyOnce, format!("{view:?} hands back {change:?}, not pending")),
            }
        }
        if let Some(edit) = account.left_behind(&edits) {
            self.journal.fail(Check::Groups, format!("{view:?} hands back a group without {edit:?}"));
        }
        self.returned(view, &edits, &rejection.error);
    }

    fn returned(&mut self, view: ViewKey, edits: &[Edit], error: &Error) {
        if error.is_outcome_unknown() {
            let doubted: Items = edits.iter().map(|edit| edit.slot).collect();
            self.amend(view, |account| account.doubted = account.doubted | (doubted & account.changed));
            return self.journal.reach(Milestone::OutcomeUnknown);
        }
        self.journal.reach(Milestone::HandedBack);
        for id in edits.iter().filter_map(|edit| Some(PushId { client: view.client, sequence: edit.sequence? })) {
            let Some(sent) = self.pushes.get_mut(&id) else { continue };
            sent.disowned = true;
            if let Some(version) = sent.applied_as {
                self.journal.fail(Check::ExactlyOnce, format!("{id:?} is commit {version}, but reported as {error:?}"));
            }
        }
    }

    /// The sections whose changes are neither acknowledged nor handed back.
    pub fn pending(&self, view: ViewKey) -> Vec<Token> {
        self.pending_in(view, Items::ALL)
    }

    pub(super) fn pending_in(&self, view: ViewKey, scope: Items) -> Vec<Token> {
        let edits = self.accounts.get(&view).into_iter().flat_map(|account| &account.edits);
        edits.filter(|edit| scope.has(edit.slot)).flat_map(|edit| edit.tokens.iter().copied()).collect()
    }

    /// A push that was asked for while `tokens` were pending has succeeded.
    pub fn pushed(&mut self, view: ViewKey, tokens: &[Token]) {
        if let Some(token) = self.pending(view).iter().find(|token| tokens.contains(token)) {
            self.journal.fail(Check::NothingDropped, format!("{view:?} has pushed, but not write {token}"));
        }
    }

    pub fn view_closed(&mut self, view: ViewKey) {
        self.journal.reach(Milestone::Closed);
        let edits = self.accounts.remove(&view).map(|account| account.edits).unwrap_or_default();
        if let Some(edit) = edits.iter().find(|edit| !edit.in_doubt) {
            self.journal.fail(Check::NothingDropped, format!("{view:?} has closed without a word of {edit:?}"));
        }
    }

    /// A change within `scope` that another strong view has made, and that is yet to meet the store.
    pub(super) fn deferred_elsewhere(&self, reader: ViewKey, scope: Items) -> Option<(ViewKey, &Edit)> {
        let others = self.accounts.iter().filter(|(view, _)| **view != reader);
        others.flat_map(|(view, account)| account.edits.iter().map(|edit| (*view, edit))).find(|(view, edit)| {
            !edit.protected_by.is_empty() && scope.has(edit.slot) && !self.has_met_store(*view, edit)
        })
    }

    /// A change within `scope` that one of these sections has made, and that is yet to meet the store.
    pub(super) fn unstored(&self, view: ViewKey, scope: Items, tokens: &[Token]) -> Option<&Edit> {
        let is_theirs = |edit: &Edit| edit.tokens.iter().any(|token| tokens.contains(token));
        let mut edits = self.accounts.get(&view)?.edits.iter();
        edits.find(|edit| scope.has(edit.slot) && is_theirs(edit) && !self.has_met_store(view, edit))
    }

    fn has_met_store(&self, view: ViewKey, edit: &Edit) -> bool {
        let sent = edit.sequence.and_then(|sequence| self.pushes.get(&PushId { client: view.client, sequence }));
        sent.is_some_and(|sent| sent.applied_as.is_some() || sent.refused)
    }
}
