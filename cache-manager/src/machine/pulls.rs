//! Pulls: one at a time, each serving everyone who asked before it left.

use std::collections::BTreeMap;
use std::time::Duration;

use flecc_protocol::message::{Delta, Fetch, FromView, RequestId, Tolerance};
use flecc_protocol::{Error, PropertySet, Result, Time, milliseconds};

use super::link::{Link, less_drift};
use super::view::View;
use super::{CallId, Effect};
use crate::{Event, Pulled, TriggerKind};

#[derive(Clone, Copy, Debug, Hash)]
struct InFlight {
    request: RequestId,
    sent: Time,
    /// How fresh it leaves the view at best. Loads that it overlaps with may bring older items.
    fresh_at: Time,
    /// Whether a caller or a trigger has asked for it.
    is_demanded: bool,
    /// The version of the oldest load that has come in since it left, and so is not in its scope.
    oldest_load: Option<u64>,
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
    /// The same for the last pull that was demanded, or the end of the last connection.
    /// Nothing older may come in after it.
    demanded_at: Option<Time>,
    /// The same for the first pull.
    opened_at: Option<Time>,
    /// The first pull that will do for each caller, and its deadline.
    calls: BTreeMap<CallId, (u64, Time)>,
    /// No pull leaves before the loads up to this one are in. They left before a caller asked, so what
    /// they bring may be older than it must see, and a relay may answer them after the pull.
    after_load: RequestId,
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

    /// A load has brought items of this version, which were current at `as_of`.
    pub fn has_items_of(&mut self, version: u64, as_of: Time) {
        if let Some(pull) = &mut self.in_flight {
            pull.oldest_load = Some(pull.oldest_load.map_or(version, |oldest| oldest.min(version)));
        }
        let times = self.fresh_at.iter_mut().chain(self.in_flight.as_mut().map(|pull| &mut pull.fresh_at));
        times.for_each(|time| *time = as_of.min(*time));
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

    /// The next connection may go to another relay, whose copy lacks commits that the view has seen.
    pub fn take_nothing_before(&mut self, now: Time) {
        self.demanded_at = Some(now);
    }

    pub fn next_deadline(&self) -> Option<Time> {
        self.calls.values().map(|(_, deadline)| *deadline).min()
    }
}

impl View {
    pub fn pull(&mut self, call: CallId, deadline: Time) {
        let pull = self.pulls.want_next();
        self.pulls.calls.insert(call, (pull, deadline));
        self.pulls.after_load = self.loads.last_request();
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
        let in_flight_will_do = self.pulls.in_flight.is_some_and(|pull| now < pull.fresh_at + less_drift(bound));
        Some(self.pulls.started + u64::from(!in_flight_will_do))
    }

    /// Holds the sections that wait for `scope`, or all, to the bound anew: what has just arrived is
    /// older than the pull that they were waiting for.
    pub fn recheck_freshness(&mut self, now: Time, scope: Option<&PropertySet>) {
        let fresh_with = self.pull_needed_for_freshness(now);
        let is_concerned = |own: Option<&PropertySet>| own.zip(scope).is_none_or(|(own, scope)| own.overlaps(scope));
        for section in self.sections.waiting.values_mut().filter(|section| is_concerned(section.scope.as_deref())) {
            section.fresh_with = section.fresh_with.max(fresh_with);
        }
    }

    /// How old a relay's copy may be, for a fetch that nobody has demanded. Without a bound on
    /// staleness the view takes what is as fresh as the rest of it, or when cut off whatever there is.
    /// While a caller waits for a pull, only what is current will do.
    pub fn tolerance(&self, now: Time) -> Tolerance {
        if !self.pulls.calls.is_empty() {
            return Tolerance::default();
        }
        let since = |time: Time| less_drift(now - time);
        let bound = self.config.max_staleness;
        let most =
            bound.map(|bound| less_drift(less_drift(bound))).into_iter().chain(self.pulls.demanded_at.map(since)).min();
        let most = most.unwrap_or(Duration::MAX);
        let usual = bound.map_or(self.pulls.opened_at.map(since).unwrap_or_default(), |bound| bound / 2).min(most);
        let [usual_ms, most_ms] = [usual, most].map(milliseconds);
        Tolerance { usual_ms, most_ms }.at(now)
    }

    /// A bounded view pulls only what it has.
    fn fetch_for_pull(&self) -> Fetch {
        let (replica, properties) = (&self.replica, &self.config.properties);
        if !self.is_bounded() {
            return replica.fetch(properties);
        }
        // No section reads an item that is in doubt without a load, but the object still has it.
        let in_doubt: Vec<_> = replica.items_in(&replica.missing.within(properties)).map(|item| item.address).collect();
        let scope = replica.known_in(properties).union(&PropertySet::of_addresses(&in_doubt));
        Fetch { is_whole: true, ..replica.fetch(&scope) }
    }

    pub fn send_pull(&mut self, link: &mut Link) {
        if !self.pulls.wanted || self.pulls.in_flight.is_some() || !link.is_up() || self.switches.is_registering() {
            return;
        }
        if self.loads.has_any_through(self.pulls.after_load) {
            return;
        }
        let (request, gather) = (self.next_request(), self.needs_gather(link));
        self.pulls.wanted = false;
        self.pulls.started += 1;
        let is_triggered = self.config.triggers.pull.is_some() || self.watches();
        let tolerance = match self.tolerance(link.now) {
            _ if gather => Tolerance::default(),
            tolerance if is_triggered => Tolerance { usual_ms: 0, ..tolerance },
            tolerance => tolerance,
        };
        let is_demanded = gather || is_triggered || !self.pulls.calls.is_empty();
        let fresh_at = self.loads.first_sent().unwrap_or(link.now);
        self.pulls.in_flight = Some(InFlight { request, sent: link.now, fresh_at, is_demanded, oldest_load: None });
        self.triggers.ran(TriggerKind::Pull, link.now);
        link.send(self.id, FromView::Pull { request, fetch: Fetch { tolerance, ..self.fetch_for_pull() }, gather });
    }

    pub fn pulled(&mut self, link: &mut Link, request: RequestId, reply: Result<(Delta, u32)>) {
        let Some(pull) = self.pulls.in_flight.take_if(|pull| pull.request == request) else { return };
        let result = reply.map(|(delta, unanswered)| {
            let pulled = Pulled { items: delta.items.len(), unanswered: unanswered as usize };
            let as_of = delta.as_of(pull.sent);
            if pull.oldest_load.is_some_and(|version| version < delta.version) {
                // Those commits no longer count as unseen, so no trigger would ask for them.
                self.pulls.wanted |= self.watches();
            }
            self.replica.learn(delta, &self.config.properties);
            (self.pulls.done, self.pulls.unseen) = (self.pulls.started, 0);
            self.pulls.fresh_at = Some(as_of.min(pull.fresh_at));
            self.pulls.opened_at.get_or_insert(as_of);
            self.pulls.demanded_at = self.pulls.demanded_at.max(pull.is_demanded.then_some(as_of));
            // A load that is still on its way holds `fresh_at` back too, but is checked when it arrives.
            if as_of < pull.sent && self.config.max_staleness.is_some_and(|bound| as_of + less_drift(bound) <= link.now)
            {
                self.recheck_freshness(link.now, None);
            }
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
        let loaded = self.replica.is_loaded() || self.is_bounded();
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
