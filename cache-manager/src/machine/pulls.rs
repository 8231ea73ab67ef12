//! Pulls: one at a time, each serving everyone who asked before it left.

use std::collections::BTreeMap;

use flecc_protocol::message::{Delta, FromView, RequestId};
use flecc_protocol::{Error, Result, Time};

use super::link::{Link, less_drift};
use super::view::View;
use super::{CallId, Effect};
use crate::{Event, Pulled, TriggerKind};

#[derive(Clone, Copy, Debug, Hash)]
struct InFlight {
    request: RequestId,
    sent: Time,
}

/// Pulls are numbered from 1 as they leave.
#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Pulls {
    /// Whether another pull should leave when it can.
    pub wanted: bool,
    pub unseen: u64,
    in_flight: Option<InFlight>,
    started: u64,
    done: u64,
    /// The view has everything committed before this: when its last finished pull was sent.
    fresh_at: Option<Time>,
    /// The first pull that will do for each caller, and its deadline.
    calls: BTreeMap<CallId, (u64, Time)>,
}

impl Pulls {
    /// Asks for a pull that has not left yet, and returns its number.
    pub fn want_next(&mut self) -> u64 {
        self.wanted = true;
        self.started + 1
    }

    /// Makes sure that some pull is under way.
    pub fn keep_going(&mut self) {
        self.wanted |= self.in_flight.is_none();
    }

    pub fn has_done(&self, pull: u64) -> bool {
        self.done >= pull
    }

    pub fn is_idle(&self) -> bool {
        self.in_flight.is_none() && !self.wanted
    }

    pub fn connection_lost(&mut self) {
        self.wanted |= self.in_flight.take().is_some();
    }

    pub fn next_deadline(&self) -> Option<Time> {
        self.calls.values().map(|(_, deadline)| *deadline).min()
    }
}

impl View {
    pub fn pull(&mut self, call: CallId, deadline: Time) {
        let pull = self.pulls.want_next();
        self.pulls.calls.insert(call, (pull, deadline));
    }

    pub fn fresh_until(&self) -> Time {
        self.config
            .max_staleness
            .map_or(Time::NEVER, |bound| self.pulls.fresh_at.map_or(Time::ZERO, |at| at + less_drift(bound)))
    }

    /// The bound counts back from when a section is asked for, so a pull that leaves after that is
    /// good enough however long it takes.
    pub fn pull_needed_for_freshness(&self, now: Time) -> Option<u64> {
        let bound = self.config.max_staleness.filter(|_| now >= self.fresh_until())?;
        let in_flight_will_do = self.pulls.in_flight.is_some_and(|pull| now < pull.sent + less_drift(bound));
        Some(self.pulls.started + u64::from(!in_flight_will_do))
    }

    pub fn send_pull(&mut self, link: &mut Link) {
        if !self.pulls.wanted || self.pulls.in_flight.is_some() || !link.is_up() || self.switches.is_registering() {
            return;
        }
        let (request, gather) = (self.next_request(), self.needs_gather(link));
        self.pulls.wanted = false;
        self.pulls.started += 1;
        self.pulls.in_flight = Some(InFlight { request, sent: link.now });
        self.triggers.ran(TriggerKind::Pull, link.now);
        link.send(self.id, FromView::Pull { request, fetch: self.replica.fetch(&self.config.properties), gather });
    }

    pub fn pulled(&mut self, link: &mut Link, request: RequestId, reply: Result<(Delta, u32)>) {
        let Some(InFlight { sent, .. }) = self.pulls.in_flight.take_if(|pull| pull.request == request) else { return };
        let result = reply.map(|(delta, unanswered)| {
            let pulled = Pulled { items: delta.items.len(), unanswered: unanswered as usize };
            self.replica.learn(delta, &self.config.properties);
            (self.pulls.done, self.pulls.fresh_at, self.pulls.unseen) = (self.pulls.started, Some(sent), 0);
            pulled
        });
        let started = self.pulls.started;
        let served: Vec<_> = self.pulls.calls.extract_if(.., |_, (pull, _)| *pull <= started).collect();
        served.iter().for_each(|(call, _)| link.complete(*call, result.clone()));
        let awaited = !served.is_empty() || self.switches.is_loading();
        match result {
            Ok(_) if !awaited && self.replica.is_behind() => link.effects.push_back(Effect::Attention(self.id)),
            Ok(_) => {}
            Err(error) => {
                self.fail_weak_sections(link, &error);
                self.loading_failed(link, &error);
                if !awaited {
                    self.report(link, Event::PullFailed(error));
                }
            }
        }
    }

    /// Those that were waiting for data would otherwise ask again and again.
    fn fail_weak_sections(&mut self, link: &mut Link, error: &Error) {
        if self.is_strong() {
            return;
        }
        let loaded = self.replica.is_loaded();
        for (call, _) in self.sections.waiting.extract_if(.., |_, section| section.fresh_with.is_some() || !loaded) {
            link.complete(call, Err(error.clone()));
        }
    }

    pub fn fail_pulls(&mut self, link: &mut Link, cutoff: Time, reason: Option<&Error>) {
        for (call, _) in self.pulls.calls.extract_if(.., |_, (_, deadline)| *deadline <= cutoff) {
            link.complete(call, Err(reason.cloned().unwrap_or_else(|| link.timed_out("pulling"))));
        }
    }
}
