//! Groups that the far end has made, from their checks to their outcomes.

use std::collections::BTreeMap;

use flecc_protocol::message::{Access, FromView, Outcome, Push, PushKey};
use flecc_protocol::{Change, Error, ErrorKind, Item, PropertySet, Result, Schema, Time};

use super::holds::section_ended;
use super::{Answer, Under, answer};
use crate::machine::CallId;
use crate::machine::backlog::Departure;
use crate::machine::link::Link;
use crate::machine::view::View;

/// Connections count from 1, so the directory refuses this fence and only consults its records.
const NO_LEASE: u64 = 0;

#[derive(Clone, Debug, Hash)]
struct Submission {
    push: Push,
    /// The call and its deadline, until it is answered.
    caller: Option<(CallId, Time)>,
    departure: Option<Departure>,
}

/// By push sequence.
#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Submissions {
    unsettled: BTreeMap<u64, Submission>,
    bytes: usize,
}

impl Submissions {
    pub fn next_deadline(&self) -> Option<Time> {
        self.unsettled.values().filter_map(|submission| Some(submission.caller?.1)).min()
    }

    /// The latest that has no outcome, or zero.
    pub fn last(&self) -> u64 {
        self.unsettled.last_key_value().map_or(0, |(sequence, _)| *sequence)
    }

    pub fn is_settled_through(&self, sequence: u64) -> bool {
        self.unsettled.first_key_value().is_none_or(|(first, _)| *first > sequence)
    }
}

impl Submission {
    fn send(&mut self, link: &mut Link, view: u64) {
        if link.is_up() {
            let resent = self.departure.map(|departure| departure.resent(link.now));
            self.departure.get_or_insert(Departure { epoch: link.epoch, at: link.now });
            link.send(view, FromView::Push(Push { settled_below: link.settled_below(), resent, ..self.push.clone() }));
        }
    }
}

fn bytes_of(changes: &[Change]) -> usize {
    changes.iter().map(Change::bytes).sum()
}

/// Checks changes that are in order of address.
fn check(changes: &[Change], scope: &PropertySet, whose: &str, schema: &Schema) -> Result<()> {
    schema.limits.check_request("the group of changes", bytes_of(changes))?;
    for Change { address, base, value, .. } in changes {
        schema.check_address(address)?;
        if !scope.has(address) {
            return Err(Error::new(ErrorKind::OutOfScope, format!("{address} is outside {whose}, {scope}")));
        }
        let mut values = base.iter().map(|base| &base.value).chain(value);
        values.try_for_each(|value| schema.limits.check_value(address, value))?;
    }
    match changes.windows(2).find(|pair| pair[0].address == pair[1].address) {
        Some(pair) => Err(Error::new(ErrorKind::InvalidInput, format!("the changes list {} twice", pair[0].address))),
        None => Ok(()),
    }
}

impl View {
    pub(super) fn submit(
        &mut self,
        link: &mut Link,
        call: CallId,
        under: Under,
        mut changes: Vec<Change>,
        key: Option<PushKey>,
        deadline: Time,
    ) -> Result<()> {
        changes.sort_by(|a, b| a.address.cmp(&b.address));
        let (fence, as_of) = match under {
            Under::Section(section) => self.end_section(link, section, &changes)?,
            Under::Record if key.is_none() || changes.is_empty() => return Err(section_ended()),
            Under::Record | Under::Nothing => {
                check(&changes, &self.config.properties, "the view's properties", &link.schema)?;
                self.check_room(link)?;
                ((under == Under::Record).then_some(NO_LEASE), None)
            }
        };
        if changes.is_empty() {
            answer(link, call, Answer::Committed(Vec::new()));
        } else {
            changes.iter().for_each(|change| _ = self.grants.kept.remove(&change.address));
            self.proxy.submissions.bytes += bytes_of(&changes);
            let sequence = link.number_push();
            let push = Push { sequence, settled_below: 0, fence, resent: None, changes, key, as_of, ..Push::default() };
            let mut submission = Submission { push, caller: Some((call, deadline)), departure: None };
            submission.send(link, self.id);
            self.proxy.submissions.unsettled.insert(sequence, submission);
        }
        if under == Under::Nothing {
            self.far_end_pushed(link);
        }
        Ok(())
    }

    /// Callers that give up leave their pushes behind, so it is not callers that bound them.
    fn check_room(&self, link: &Link) -> Result<()> {
        let limit = link.schema.limits.backlog_bytes;
        if self.proxy.submissions.bytes < limit {
            return Ok(());
        }
        Err(Error::new(ErrorKind::Overloaded, format!("{limit} bytes of the view's pushes are waiting already")))
    }

    /// Returns the commit's fence, and the version that the section saw. The release of its grant
    /// follows the commit on the connection.
    fn end_section(&mut self, link: &Link, call: CallId, changes: &[Change]) -> Result<(Option<u64>, Option<u64>)> {
        let section = self.sections.admitted.get(&call).filter(|_| self.proxy.holds.is_open(call, link.now));
        let section = section.ok_or_else(section_ended)?;
        if section.access == Access::Read && !changes.is_empty() {
            return Err(Error::new(ErrorKind::InvalidInput, "a section with read access cannot commit changes"));
        }
        check(changes, &section.scope, "the section's scope", &link.schema)?;
        let fence = section.lease;
        self.sections.admitted.remove(&call);
        Ok((fence, self.proxy.holds.as_of(call)))
    }

    pub fn resend_submissions(&mut self, link: &mut Link) {
        self.proxy.submissions.unsettled.values_mut().for_each(|submission| submission.send(link, self.id));
    }

    pub fn submitted(&mut self, link: &mut Link, sequence: u64, outcome: Outcome) {
        let Some(Submission { push, caller, .. }) = self.proxy.submissions.unsettled.remove(&sequence) else { return };
        link.settle_push(sequence);
        self.proxy.submissions.bytes -= bytes_of(&push.changes);
        let Some((call, _)) = caller else { return };
        let (version, altered) = match outcome {
            Outcome::Committed { version, altered, .. } => (version, altered),
            Outcome::Failed { error, current } => return answer(link, call, Answer::Failed(error, current)),
        };
        let mut altered: BTreeMap<_, _> = altered.into_iter().map(|item| (item.address.clone(), item)).collect();
        let merged =
            |Change { address, value, .. }| altered.remove(&address).unwrap_or(Item::new(address, version, value));
        answer(link, call, Answer::Committed(push.changes.into_iter().map(merged).collect()));
    }

    /// A push whose caller's time is up goes on. With a `reason` the view is ending, and drops it.
    pub(super) fn fail_submissions(&mut self, link: &mut Link, cutoff: Time, reason: Option<&Error>) {
        for submission in self.proxy.submissions.unsettled.values_mut() {
            if let Some((call, _)) = submission.caller.take_if(|(_, deadline)| *deadline <= cutoff) {
                let cause = reason.cloned().unwrap_or_else(|| link.timed_out("waiting for the acknowledgement"));
                answer(
                    link,
                    call,
                    Error::new(ErrorKind::OutcomeUnknown, format!("the changes may be committed: {cause}")),
                );
            }
        }
        if reason.is_some() {
            std::mem::take(&mut self.proxy.submissions)
                .unsettled
                .into_keys()
                .for_each(|sequence| link.settle_push(sequence));
        }
    }
}
