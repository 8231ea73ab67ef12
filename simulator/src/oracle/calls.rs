//! Follows every call of an operation from its caller to the store, and back.
//!
//! A call takes effect in the store's step, which lies between its start and its return. It is
//! strictly serializable if it follows from the state just then, with no earlier write still outside.

use std::time::Duration;

use flecc::machine::Answer;
use flecc_directory::machine::ViewKey;
use flecc_protocol::ErrorKind;
use flecc_protocol::message::Outcome;

use super::Oracle;
use super::history::Version;
use crate::data::{Items, Policy, Token};
use crate::invocation::{Invoke, Verdict, result_of};
use crate::journal::{Check, Milestone};

#[derive(Clone, Hash)]
pub(super) struct Called {
    view: ViewKey,
    invoke: Invoke,
    waived: bool,
    /// The view's own write sections that must go in first.
    earlier: Vec<Token>,
    run: Option<Run>,
    told: Option<Told>,
}

#[derive(Clone, Hash)]
struct Run {
    verdict: Verdict,
    version: Version,
    changed: Items,
}

/// What a caller that got no result has heard.
#[derive(Clone, Copy, PartialEq, Hash)]
enum Told {
    NotCommitted,
    Unknown,
}

/// Whether only a call that has run can fail so.
fn is_verdict(kind: ErrorKind) -> bool {
    matches!(kind, ErrorKind::Declined | ErrorKind::Rejected | ErrorKind::Script)
}

impl Oracle {
    /// `running` are the view's write sections that have started and not ended.
    pub fn call_starts(&mut self, view: ViewKey, invoke: Invoke, running: impl Iterator<Item = Token>) {
        let waived = self.accounts.get(&view).is_some_and(|account| account.waived);
        let earlier: Vec<_> = self.pending(view).into_iter().chain(running).collect();
        self.journal.reach_if(self.unstored(view, invoke.scope, &earlier).is_some(), Milestone::CallAfterOwnWrite);
        self.calls.insert(invoke.write.token, Called { view, invoke, waived, earlier, run: None, told: None });
    }

    pub(super) fn recall_meets_calls(&mut self, view: ViewKey, scope: Items) {
        for call in self.calls.values().filter(|call| call.run.is_none() && !(call.invoke.scope & scope).is_empty()) {
            let is_deferred = self.deferred_elsewhere(call.view, call.invoke.scope).is_some_and(|(own, _)| own == view);
            self.journal.reach_if(call.view == view, Milestone::CallerRecalled);
            self.journal.reach_if(is_deferred, Milestone::CallAfterDeferred);
        }
    }

    /// The store has given this outcome to a call, for the first time or again.
    pub(super) fn call_meets_store(&mut self, token: Token, outcome: &Outcome, policies: &[Policy], now: Duration) {
        let given = match outcome {
            Outcome::Committed { result, .. } => result.as_ref().map_or(Err(ErrorKind::Protocol), result_of),
            Outcome::Failed { error, .. } if is_verdict(error.kind()) => Err(error.kind()),
            Outcome::Failed { .. } => return,
        };
        match self.calls.get(&token).map(|call| &call.run) {
            None => self.journal.fail(Check::ExactlyOnce, format!("call {token} ran, and was never made")),
            Some(None) => self.run_call(token, &given, policies, now),
            Some(Some(first)) if first.verdict == given => self.journal.reach(Milestone::CallRepeated),
            Some(Some(Run { verdict, .. })) => {
                self.journal.fail(Check::ExactlyOnce, format!("call {token} gave {verdict:?}, and then {given:?}"));
            }
        }
    }

    fn run_call(&mut self, token: Token, given: &Verdict, policies: &[Policy], now: Duration) {
        let (Called { view, invoke, told, .. }, before) = (self.calls[&token].clone(), *self.latest());
        let (verdict, after) = invoke.expected(&before, policies);
        if verdict != *given {
            self.journal.fail(Check::Calls, format!("call {token} gave {given:?} on {before:?}, not {verdict:?}"));
        }
        self.check_turn(token);
        let changed = Items::ALL.filter(|slot| before[slot] != after[slot]);
        if told == Some(Told::NotCommitted) && verdict.is_ok() {
            self.journal.fail(Check::ExactlyOnce, format!("call {token} ran after it was reported as not committed"));
        }
        self.journal.reach_if(verdict == Err(ErrorKind::Declined), Milestone::CallDeclined);
        if !changed.is_empty() {
            self.journal.reach(Milestone::CallCommitted);
            self.journal.reach_if(told == Some(Told::Unknown), Milestone::CallOutlivedCaller);
            self.record_commit(after, (view.client, view.view), now);
        }
        let run = Run { verdict, version: self.version(), changed };
        self.calls.entry(token).and_modify(|call| call.run = Some(run));
    }

    fn check_turn(&mut self, token: Token) {
        let Called { view, invoke, waived, earlier, .. } = &self.calls[&token];
        let others = || self.deferred_elsewhere(*view, invoke.scope).filter(|_| !waived).map(|(_, edit)| edit);
        if let Some(edit) = self.unstored(*view, invoke.scope, earlier).or_else(others) {
            let detail = format!("call {token} of {view:?} ran ahead of {edit:?}");
            self.journal.fail(Check::Calls, detail);
        }
    }

    pub fn call_returned(&mut self, token: Token, answer: &Answer) {
        let Some(call) = self.calls.get_mut(&token) else { return };
        let heard = match answer {
            Answer::Returned(returned) => result_of(&returned.result),
            Answer::Failed(error, _) if error.is_outcome_unknown() => return call.told = Some(Told::Unknown),
            Answer::Failed(error, _) => Err(error.kind()),
            Answer::Page(_) | Answer::Committed(_) => Err(ErrorKind::Protocol),
        };
        match call.run.clone() {
            Some(Run { verdict, version, changed }) if verdict == heard => {
                let view = call.view;
                self.amend(view, |account| {
                    changed.slots().for_each(|slot| account.floors[slot] = account.floors[slot].max(version));
                });
            }
            None if heard.as_ref().is_err_and(|kind| !is_verdict(*kind)) => call.told = Some(Told::NotCommitted),
            run => {
                let verdict = run.map(|run| run.verdict);
                self.journal
                    .fail(Check::ExactlyOnce, format!("call {token} returns {heard:?}, having given {verdict:?}"));
            }
        }
    }

    /// Whether the view has been told of a call of its own that made what it shows of part of `scope`.
    pub(super) fn has_own_effect_in(&self, view: ViewKey, scope: Items) -> bool {
        let own = self.calls.values().filter(|call| call.view == view && call.told.is_none());
        let is_known = |run: &Run, slot| self.accounts[&view].floors[slot] == run.version;
        own.flat_map(|call| &call.run).any(|run| (run.changed & scope).slots().any(|slot| is_known(run, slot)))
    }
}
