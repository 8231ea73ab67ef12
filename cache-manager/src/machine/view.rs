//! One view: its parts, the messages that it takes, and the loop that lets its parts move.

use flecc_protocol::message::{Access, Delta, FromView, Mode, RequestId, ToView, ViewId};
use flecc_protocol::{Error, ErrorKind, Time};

use super::events::Events;
use super::grants::Grants;
use super::invocations::Invocations;
use super::lender::Lender;
use super::link::{Link, LinkEvent, is_refusal};
use super::loads::Loads;
use super::proxy::ProxyState;
use super::pulls::Pulls;
use super::pushes::Pushes;
use super::replica::Replica;
use super::sections::Sections;
use super::switch::Switches;
use super::triggers::{Counts, TriggerSet};
use super::{Config, Effect, Stripes};
use crate::{Event, Status, TriggerKind, Variables};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Phase {
    /// The directory has not accepted it yet.
    Opening,
    Open,
    Closed,
}

#[derive(Clone, Debug, Hash)]
pub(super) struct View {
    pub id: ViewId,
    pub phase: Phase,
    pub config: Config,
    pub replica: Replica,
    pub grants: Grants,
    pub sections: Sections,
    pub pulls: Pulls,
    pub loads: Loads,
    pub pushes: Pushes,
    pub invocations: Invocations,
    pub switches: Switches,
    pub triggers: TriggerSet,
    pub events: Events,
    pub proxy: ProxyState,
    pub lender: Lender,
    /// Its entry among the machine's timers.
    pub scheduled: Option<Time>,
    last_request: RequestId,
}

impl View {
    pub fn new(id: ViewId, config: Config, variables: Variables, now: Time) -> Self {
        Self {
            id,
            phase: Phase::Opening,
            replica: Replica::new(&config),
            config,
            grants: Grants::default(),
            sections: Sections::default(),
            pulls: Pulls::default(),
            loads: Loads::default(),
            pushes: Pushes::default(),
            invocations: Invocations::default(),
            switches: Switches::default(),
            triggers: TriggerSet::new(variables, now),
            events: Events::default(),
            proxy: ProxyState::default(),
            lender: Lender::default(),
            scheduled: None,
            last_request: 0,
        }
    }

    pub fn is_strong(&self) -> bool {
        self.config.mode == Mode::Strong
    }

    pub fn is_closed(&self) -> bool {
        self.phase == Phase::Closed
    }

    pub fn next_request(&mut self) -> RequestId {
        self.last_request += 1;
        self.last_request
    }

    pub fn receive(&mut self, link: &mut Link, message: ToView) {
        match message {
            ToView::Opened { request } => self.registered(link, request, Ok(())),
            ToView::Refused { request, error } => {
                // Request ids are distinct, so at most one of these takes it.
                let error = self.switches.refusal.clone().unwrap_or(error);
                self.pulled(link, request, Err(error.clone()));
                self.fetched(link, request, Err(error.clone()));
                self.loaded(link, request, Err(error.clone()));
                self.pulled_as_lender(link, request, Err(error.clone()));
                self.grant_refused(link, request, &error);
                self.registered(link, request, Err(error));
            }
            ToView::Pulled { request, delta, unanswered } if self.is_proxy() => {
                self.fetched(link, request, Ok((delta, unanswered)));
            }
            ToView::Pulled { request, delta, unanswered } if self.config.lends => {
                self.pulled_as_lender(link, request, Ok((delta, unanswered)));
            }
            ToView::Pulled { request, delta, unanswered } if self.is_load(request) => {
                self.note_unanswered(link, unanswered);
                self.loaded(link, request, Ok(delta));
            }
            ToView::Pulled { request, delta, unanswered } => {
                self.note_unanswered(link, unanswered);
                self.pulled(link, request, Ok((delta, unanswered)));
            }
            ToView::Granted { request, scope, access, number, unanswered, .. } if self.is_proxy() => {
                self.grant_gathered(unanswered);
                self.granted(link, request, &scope, access, number);
            }
            ToView::Granted { request, scope, access, number, delta, unanswered, waited } => {
                self.note_unanswered(link, unanswered);
                let linked = delta.as_ref().map(Delta::linked_scope).unwrap_or_default();
                match delta {
                    Some(delta) if self.config.lends => self.learn_as_lender(&delta, Time::ZERO),
                    Some(delta) => self.replica.learn(delta, &self.config.properties),
                    None => {}
                }
                self.granted(link, request, &scope, access, number);
                self.granted_linked(link, &linked);
                if access == Access::Write {
                    self.note_contention(&scope, waited);
                }
            }
            ToView::Outcome { sequence, outcome } if self.invocations.has_sent(sequence) => {
                self.invoked(link, sequence, outcome);
            }
            ToView::Outcome { sequence, outcome } if self.config.lends => self.passed(link, sequence, outcome),
            ToView::Outcome { sequence, outcome } if self.is_proxy() => self.submitted(link, sequence, outcome),
            ToView::Outcome { sequence, outcome } => self.outcome(link, sequence, outcome),
            ToView::Recall { recall, scope, keep_read } => self.recalled(recall, scope, keep_read),
            ToView::Gather { gather } if self.is_proxy() => self.relay_gather(link, gather),
            ToView::Gather { gather } => self.gather(link, gather),
            ToView::Relay(message) => self.hear_as_relay(link, message),
            ToView::Notice { unseen } => {
                self.pulls.unseen = unseen;
                self.triggers.stir_all();
            }
        }
    }

    fn note_unanswered(&mut self, link: &mut Link, unanswered: u32) {
        if unanswered > 0 {
            self.report(link, Event::GatherIncomplete(unanswered as usize));
        }
    }

    pub fn link_changed(&mut self, link: &mut Link, event: &LinkEvent) {
        if self.config.lends {
            self.lender_link_changed(link, event);
        }
        match event {
            LinkEvent::Renewed => {}
            LinkEvent::Welcomed { .. } if self.phase == Phase::Opening => {}
            LinkEvent::Welcomed { new_epoch } => {
                if *new_epoch && !self.is_proxy() {
                    self.replica.start_epoch(&self.config.properties);
                }
                self.register(link);
                self.resend_pushes(link);
                self.resend_submissions(link);
                self.resend_passing(link);
                self.resend_invocations(link);
                // Notices were missed, and the data may have been restored from a backup.
                self.pulls.wanted |= !self.is_strong() || self.watches();
                self.report(link, Event::Reconnected);
            }
            LinkEvent::Lost { reason, was_up } => {
                // Lease rule 6.
                self.grants = Grants::default();
                self.pulls.connection_lost();
                self.loads = Loads::default();
                self.proxy_lost_connection();
                self.pushes_lost_connection(link);
                self.switch_lost_connection(link, reason);
                self.replica.withdrawn = Stripes::ALL;
                if is_refusal(reason) {
                    self.fail_calls(link, Time::NEVER, None);
                }
                if *was_up {
                    self.pulls.take_nothing_before(link.now);
                    self.report(link, Event::Disconnected(reason.clone()));
                }
            }
        }
    }

    /// Lets everything move that can. Each step may unblock a later one; an earlier one is
    /// unblocked only by a finished switch.
    pub fn settle(&mut self, link: &mut Link) {
        loop {
            if let (Phase::Open, Some(proxy)) = (self.phase, self.config.proxy) {
                self.settle_proxy(link, &proxy);
            } else if self.phase == Phase::Open && self.config.lends {
                self.settle_lender(link);
            } else if self.phase == Phase::Open {
                self.run_triggers(link);
                self.send_pushes(link);
                self.answer_recalls(link);
                self.admit_sections(link);
                self.evict(link);
                self.shed_grants(link);
                self.send_invocations(link);
                self.send_pushes(link);
                self.finish_pushes(link);
                self.send_pull(link);
            }
            if !self.advance_switch(link) {
                return;
            }
        }
    }

    fn run_triggers(&mut self, link: &mut Link) {
        for kind in [TriggerKind::Push, TriggerKind::Pull] {
            if self.is_due_and_fires(link, kind) {
                match kind {
                    TriggerKind::Push => self.flush(link),
                    _ => self.pulls.wanted = true,
                }
            }
        }
    }

    pub fn is_due_and_fires(&mut self, link: &mut Link, kind: TriggerKind) -> bool {
        self.trigger_due(kind).is_some_and(|due| due <= link.now) && self.fires(link, kind)
    }

    /// A trigger rests while its action would do nothing, or is under way.
    fn trigger_due(&self, kind: TriggerKind) -> Option<Time> {
        self.triggers.due(kind).filter(|_| {
            self.phase == Phase::Open
                && match kind {
                    _ if self.is_proxy() => self.far_end_awaits(kind),
                    TriggerKind::Push => self.has_unflushed(),
                    _ => !self.is_strong() && self.pulls.is_idle(),
                }
        })
    }

    /// A failing validity trigger counts as fired, since a gather can only make the data fresher.
    fn fires(&mut self, link: &mut Link, kind: TriggerKind) -> bool {
        let counts = Counts { pending: self.pending(), unseen: self.pulls.unseen };
        self.triggers.evaluate(kind, counts, link.now).unwrap_or_else(|news| {
            news.into_iter().for_each(|error| self.report(link, Event::TriggerFailed(kind, error)));
            kind == TriggerKind::Validity
        })
    }

    /// Evaluates the validity trigger for a request that is about to leave.
    pub fn needs_gather(&mut self, link: &mut Link) -> bool {
        let gather = self.fires(link, TriggerKind::Validity);
        if gather {
            self.triggers.ran(TriggerKind::Validity, link.now);
        }
        gather
    }

    pub fn watches(&self) -> bool {
        self.triggers.compiled().watches(self.config.mode)
    }

    pub fn report(&mut self, link: &mut Link, event: Event) {
        self.events.add(event);
        link.effects.push_back(Effect::Attention(self.id));
    }

    pub fn next_deadline(&self) -> Option<Time> {
        let calls = [
            self.sections.next_deadline(),
            self.pulls.next_deadline(),
            self.pushes.next_deadline(),
            self.invocations.next_deadline(),
            self.switches.next_deadline(),
            self.proxy.next_deadline(),
            self.lender.next_deadline(),
        ];
        calls
            .into_iter()
            .chain([TriggerKind::Push, TriggerKind::Pull].map(|kind| self.trigger_due(kind)))
            .flatten()
            .min()
    }

    /// Fails the calls whose time is up.
    pub fn expire_calls(&mut self, link: &mut Link) {
        self.fail_calls(link, link.now, None);
    }

    /// Fails the calls that are due by `cutoff`, with `reason` or else as timed out.
    fn fail_calls(&mut self, link: &mut Link, cutoff: Time, reason: Option<&Error>) {
        self.fail_sections(link, cutoff, reason);
        self.fail_pulls(link, cutoff, reason);
        self.fail_pushes(link, cutoff);
        self.fail_invocations(link, cutoff, reason);
        self.fail_proxy_calls(link, cutoff, reason);
        self.fail_switches(link, cutoff, reason);
    }

    /// Ends the view now. Its calls fail, and its changes go back to the application.
    pub fn finish(&mut self, link: &mut Link, reason: &Error) {
        if std::mem::replace(&mut self.phase, Phase::Closed) == Phase::Closed {
            return;
        }
        let unknown =
            Error::new(ErrorKind::OutcomeUnknown, format!("the changes were sent but have no outcome: {reason}"));
        let unsent = Error::new(reason.kind(), format!("the changes were never pushed: {reason}"));
        self.give_up_pushes(link, &unknown, &unsent);
        self.fail_calls(link, Time::NEVER, Some(reason));
        self.grants = Grants::default();
        link.send(self.id, FromView::Close);
    }

    pub fn status(&self, link: &Link) -> Status {
        Status {
            mode: self.config.mode,
            commit: self.config.commit,
            properties: self.config.properties.clone(),
            connected: link.is_up(),
            items: self.replica.item_count(),
            pending: self.pending(),
            unseen: self.watches().then_some(self.pulls.unseen),
        }
    }
}
