//! The ground truth: every state that has been durable, worked out anew and compared with the disk.

use std::time::Duration;

use flecc_directory::store::{MemoryStorage, Storage};
use flecc_protocol::message::{ClientId, Outcome, PushId};

use super::{Kind, Oracle};
use crate::data::{Contents, ITEMS, Policy, Token, address_of, content_of, property_of};
use crate::journal::{Check, Milestone};

/// How many commits there have been.
pub type Version = usize;

#[derive(Clone, Hash)]
struct Commit {
    contents: Contents,
    author: (ClientId, u64),
    at: Duration,
}

#[derive(Clone, Default, Hash)]
pub struct History(Vec<Commit>);

impl History {
    pub fn version(&self) -> Version {
        self.0.len()
    }

    pub fn at(&self, version: Version) -> &Contents {
        version.checked_sub(1).map_or(&[None; ITEMS], |index| &self.0[index].contents)
    }

    pub fn latest(&self) -> &Contents {
        self.at(self.version())
    }

    pub fn last_author(&self) -> Option<(ClientId, u64)> {
        self.0.last().map(|commit| commit.author)
    }

    /// The state with all that was committed before `time`.
    pub fn before(&self, time: Duration) -> Version {
        self.0.partition_point(|commit| commit.at < time)
    }
}

/// What the store says that it has done with a push or a call.
pub struct Stored<'a> {
    pub id: PushId,
    pub call: Option<Token>,
    pub outcome: &'a Outcome,
    pub has_changed: bool,
}

impl Oracle {
    /// The store has taken a step, in which it says that it ran these. Pushes count only if
    /// the disk has moved, and the disk must hold exactly what they and the calls give.
    pub fn store_stepped(&mut self, ran: &[Stored<'_>], disk: &MemoryStorage, policies: &[Policy], now: Duration) {
        let version = disk.head().ok().flatten().map_or(0, |head| head.version as Version);
        let has_moved = version != self.version();
        for Stored { id, call, outcome, has_changed } in ran {
            match (call, outcome) {
                (Some(token), _) => self.call_meets_store(*token, outcome, policies, now),
                (None, Outcome::Failed { .. }) => _ = self.pushes.entry(*id).and_modify(|sent| sent.refused = true),
                (None, _) if *has_changed && has_moved => self.apply(*id, policies, now),
                (None, _) => {}
            }
        }
        let stored: Contents = std::array::from_fn(|slot| {
            content_of(disk.get(address_of(slot)).ok().flatten().as_ref().map(|item| &item.value))
        });
        let (expected_version, expected) = (self.version(), *self.latest());
        if (version, stored) != (expected_version, expected) {
            let detail = format!("the disk has {stored:?} at {version}, and not {expected:?} at {expected_version}");
            self.journal.fail(Check::Groups, detail);
        }
    }

    fn apply(&mut self, id: PushId, policies: &[Policy], now: Duration) {
        let (journal, mut contents) = (&mut self.journal, *self.history.latest());
        let Some(push) = self.pushes.get_mut(&id) else {
            return journal.fail(Check::ExactlyOnce, format!("{id:?} was applied, and never sent"));
        };
        if let Some(first) = push.applied_as.replace(self.history.version() + 1) {
            journal.fail(Check::ExactlyOnce, format!("{id:?} was applied again, having been commit {first}"));
        }
        if push.disowned {
            journal.fail(Check::ExactlyOnce, format!("{id:?} was applied after it was reported as not committed"));
        }
        for edit in &push.edits {
            if let Kind::Durable { read, seen } = &edit.kind {
                let stale = read.filter(|slot| seen[slot] != self.history.latest()[slot]);
                if !stale.is_empty() {
                    journal.fail(Check::StrongCommit, format!("{id:?} was applied, though {stale:?} had changed"));
                }
                journal.reach(Milestone::StrongCommit);
            }
            let current = contents[edit.slot];
            match policies[property_of(edit.slot)].merge(edit.before, current, edit.after) {
                Some(merged) => contents[edit.slot] = merged,
                None => {
                    journal.fail(Check::Groups, format!("{edit:?} was applied over {current:?}, against the policy"))
                }
            }
            journal.reach_if(contents[edit.slot] != edit.after, Milestone::Merged);
            journal.reach_if(edit.kind == Kind::Deferred, Milestone::DeferredCommit);
        }
        journal.reach_if(push.edits.len() > 1, Milestone::GroupCommit);
        let author = (id.client, push.view);
        self.record_commit(contents, author, now);
    }

    pub(super) fn record_commit(&mut self, contents: Contents, author: (ClientId, u64), at: Duration) {
        self.history.0.push(Commit { contents, author, at });
        self.journal.note(format_args!("    commit {} is durable: {contents:?}", self.history.version()));
    }
}
