//! Sending groups, and what follows from their outcomes.

use std::collections::BTreeMap;

use flecc_protocol::message::{FromView, Outcome, Push, Resent};
use flecc_protocol::{Error, ErrorKind, PropertySet, Result, Time};

use super::backlog::{Departure, Group, GroupId};
use super::link::Link;
use super::view::View;
use super::{CallId, Effect, Reply, Tally};
use crate::{Event, Rejection, TriggerKind};

/// The most groups that a view has in flight, durable commits aside.
const WINDOW: usize = 1024;

/// The most gathers that a view remembers. Older ones have long passed their deadline.
pub(super) const GATHERS: usize = 4096;

#[derive(Clone, Debug, Hash)]
struct PushCall {
    through: GroupId,
    deadline: Time,
    tally: Tally,
}

#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Pushes {
    /// Groups up to this one are to be sent.
    flushed: GroupId,
    /// Groups up to this one were made under a lease that has ended, or under none.
    leftovers: GroupId,
    calls: BTreeMap<CallId, PushCall>,
    /// The outcomes of the groups up to this one, since a caller was told that they are unknown. The next
    /// push or close reports them, unless the application has written more.
    unreported: Option<(GroupId, Tally)>,
    /// What a caller was told when even the store could not tell how a group had ended, and the last group then.
    /// A push repeats it, unless the application has written more: success would say that the group was committed.
    lasting_doubt: Option<(GroupId, Error)>,
    /// The last group that each open gather waits for.
    gathers: BTreeMap<u64, GroupId>,
}

impl Pushes {
    pub fn next_deadline(&self) -> Option<Time> {
        self.calls.values().map(|call| call.deadline).min()
    }

    /// The application has taken the rejections so far. Groups that are still under way go on being counted.
    pub fn forget_unreported_failure(&mut self) {
        self.unreported.iter_mut().for_each(|(_, tally)| tally.forget_failure());
    }

    /// The application has asked for its rejections. A listener may have had them already.
    pub fn forget_lasting_doubt(&mut self) {
        self.lasting_doubt = None;
    }
}

fn message(link: &Link, sequence: u64, group: &Group, resent: Option<Resent>) -> FromView {
    let (fence, changes) = (group.durable.map(|durable| durable.lease), group.changes.values().cloned().collect());
    FromView::Push(Push { sequence, settled_below: link.settled_below(), fence, resent, changes, ..Push::default() })
}

impl View {
    /// Has every change made so far sent, as soon as it can be.
    pub fn flush(&mut self, link: &Link) {
        if self.has_unflushed() {
            self.triggers.ran(TriggerKind::Push, link.now);
        }
        self.pushes.flushed = self.replica.backlog.last_group();
    }

    pub fn has_unflushed(&self) -> bool {
        self.replica.backlog.last_unsent().is_some_and(|group| group > self.pushes.flushed)
    }

    pub fn has_flushed_changes(&self) -> bool {
        !self.replica.backlog.is_settled_through(self.pushes.flushed)
    }

    /// Such changes may lie over newer commits, so no strong section runs until they are settled.
    pub fn has_leftovers(&self) -> bool {
        !self.replica.backlog.is_settled_through(self.pushes.leftovers)
    }

    pub fn has_unsent_strong_changes(&self) -> bool {
        self.is_strong() && self.replica.backlog.last_unsent().is_some()
    }

    pub fn push(&mut self, link: &Link, call: CallId, deadline: Time) {
        self.flush(link);
        let mut tally = self.take_unreported();
        if let Some((through, error)) = &self.pushes.lasting_doubt
            && *through == self.replica.backlog.last_group()
        {
            tally.add(&Err(error.clone()));
        }
        self.pushes.calls.insert(call, PushCall { through: self.pushes.flushed, deadline, tally });
    }

    /// A caller has stopped waiting for the view's changes, and knows nothing of `tally` or of the rest.
    pub fn leave_unreported(&mut self, tally: Tally) {
        let mut earlier = self.take_unreported();
        earlier.join(tally);
        self.pushes.unreported = Some((self.replica.backlog.last_group(), earlier));
    }

    pub fn take_unreported(&mut self) -> Tally {
        let unreported = self.pushes.unreported.take();
        unreported.filter(|(through, _)| *through == self.replica.backlog.last_group()).unwrap_or_default().1
    }

    /// Tells everyone who waits for this group how it ended.
    fn count_outcome(&mut self, group: GroupId, outcome: &Result<()>) {
        let calls = self.pushes.calls.values_mut().map(|call| (call.through, &mut call.tally));
        let unreported = self.pushes.unreported.as_mut().map(|(through, tally)| (*through, tally));
        calls.chain(unreported).filter(|(through, _)| group <= *through).for_each(|(_, tally)| tally.add(outcome));
        self.switches.count_outcome(outcome);
    }

    pub fn gather(&mut self, link: &Link, gather: u64) {
        self.flush(link);
        self.pushes.gathers.insert(gather, self.pushes.flushed);
        if self.pushes.gathers.len() > GATHERS {
            self.pushes.gathers.pop_first();
        }
    }

    /// Groups leave in the order of their first sections.
    pub fn send_pushes(&mut self, link: &mut Link) {
        while link.is_up()
            && let Some((id, group)) = self.replica.backlog.next_to_send(self.pushes.flushed)
            && (group.durable.is_some() || self.replica.backlog.in_flight() < WINDOW)
        {
            let sequence = link.number_push();
            link.send(self.id, message(link, sequence, group, None));
            self.replica.backlog.mark_sent(id, sequence, Departure { epoch: link.epoch, at: link.now });
        }
    }

    pub fn resend_pushes(&mut self, link: &mut Link) {
        for (sequence, departure, group) in self.replica.backlog.sent() {
            link.send(self.id, message(link, sequence, group, Some(departure.resent(link.now))));
        }
    }

    pub fn pushes_lost_connection(&mut self, link: &Link) {
        self.pushes.gathers.clear();
        if self.is_strong() {
            self.flush(link);
            self.pushes.leftovers = self.pushes.flushed;
        }
    }

    /// Answers the callers and the gathers whose groups all have their outcome.
    pub fn finish_pushes(&mut self, link: &mut Link) {
        let backlog = &self.replica.backlog;
        let finished = self.pushes.calls.extract_if(.., |_, call| backlog.is_settled_through(call.through));
        for (call, PushCall { tally, .. }) in finished.collect::<Vec<_>>() {
            self.answer(link, call, tally.result());
        }
        let backlog = &self.replica.backlog;
        for (gather, _) in self.pushes.gathers.extract_if(.., |_, through| backlog.is_settled_through(*through)) {
            link.send(self.id, FromView::Gathered { gather, unanswered: 0 });
        }
    }

    /// Tells a caller how its groups have ended.
    fn answer(&mut self, link: &mut Link, call: CallId, result: Result<()>) {
        if let Err(error) = &result
            && error.is_outcome_unknown()
        {
            self.pushes.lasting_doubt = Some((self.replica.backlog.last_group(), error.clone()));
        }
        link.complete(call, result.map(|()| Reply::default()));
    }

    pub fn outcome(&mut self, link: &mut Link, sequence: u64, outcome: Outcome) {
        let Some((id, group)) = self.replica.backlog.take_sent(sequence) else { return };
        link.settle_push(sequence);
        match outcome {
            Outcome::Committed { version, altered, .. } => {
                self.count_outcome(id, &Ok(()));
                if let Some(call) = self.take_committer(&group) {
                    link.complete(call, Ok(Reply::default()));
                }
                group.changes.keys().for_each(|address| self.invocations.note_version(address, version));
                let changed_by_merge = !altered.is_empty();
                self.replica.committed(group, version, altered);
                if changed_by_merge {
                    link.effects.push_back(Effect::Attention(self.id));
                }
            }
            Outcome::Failed { error, current } => {
                if error.is_outcome_unknown() {
                    self.replica.doubt(&PropertySet::of_addresses(group.changes.keys()));
                    self.pulls.wanted |= !self.is_strong();
                }
                self.count_outcome(id, &Err(error.clone()));
                let followers = self.replica.backlog.take_followers(&group);
                let groups: Vec<_> = std::iter::once(group).chain(followers).collect();
                current.iter().for_each(|item| self.invocations.note_version(&item.address, item.version));
                self.replica.rolled_back(&groups, current);
                let followed = Error::new(
                    ErrorKind::Conflict,
                    format!("an earlier change that this one builds on failed: {error}"),
                );
                for (index, group) in groups.into_iter().enumerate() {
                    self.hand_back(link, group, if index == 0 { &error } else { &followed });
                }
            }
        }
    }

    /// The caller who still waits for this group's durable commit.
    fn take_committer(&mut self, group: &Group) -> Option<CallId> {
        group.durable.map(|durable| durable.call).filter(|call| self.sections.committing.remove(call).is_some())
    }

    fn hand_back(&mut self, link: &mut Link, group: Group, error: &Error) {
        let committer = self.take_committer(&group);
        let rejection = Rejection { error: error.clone(), changes: group.changes.into_values().collect() };
        // An unknown outcome does not tell its caller that the view has dropped the changes, so a rejection does.
        // But a program with only durable writes may never take any, and they must not pile up.
        let has_room = self.events.rejected_bytes() < link.schema.limits.backlog_bytes / 2;
        match committer {
            Some(call) if !(error.is_outcome_unknown() && has_room) => _ = link.failed_commits.insert(call, rejection),
            _ => self.report(link, Event::Rejected(rejection)),
        }
        if let Some(call) = committer {
            self.answer(link, call, Err(error.clone()));
        }
    }

    /// Hands every group back, as the view ends.
    pub fn give_up_pushes(&mut self, link: &mut Link, if_sent: &Error, if_unsent: &Error) {
        for sequence in self.replica.backlog.sent().map(|(sequence, ..)| sequence).collect::<Vec<_>>() {
            link.settle_push(sequence);
            if let Some((id, group)) = self.replica.backlog.take_sent(sequence) {
                self.count_outcome(id, &Err(if_sent.clone()));
                self.hand_back(link, group, if_sent);
            }
        }
        if let Some(first) = self.replica.backlog.first_unsent() {
            self.count_outcome(first, &Err(if_unsent.clone()));
        }
        for group in self.replica.backlog.take_all_unsent() {
            self.hand_back(link, group, if_unsent);
        }
        self.finish_pushes(link);
    }

    /// The error for a wait on pushes that ran out. Even changes that have not left yet will be sent
    /// once there is a connection, so the caller must not make them again.
    pub fn push_timed_out(&mut self, link: &Link, so_far: Tally) -> Error {
        self.leave_unreported(so_far);
        link.timed_out("pushing").in_doubt("the view keeps the changes and goes on trying, so do not make them again")
    }

    pub fn fail_pushes(&mut self, link: &mut Link, cutoff: Time) {
        for (call, late) in self.pushes.calls.extract_if(.., |_, call| call.deadline <= cutoff).collect::<Vec<_>>() {
            let error = self.push_timed_out(link, late.tally);
            link.complete(call, Err(error));
        }
    }
}
