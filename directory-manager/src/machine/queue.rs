//! The fair queue in which grants, weak pushes and the owner's sections wait their turn.
//!
//! A waiter holds nothing while it waits, and yields only to earlier waiters that it conflicts
//! with, so there is no deadlock and no starvation.

use std::collections::BTreeMap;

use flecc_protocol::message::{Access, ClientId, Delta, Fetch, Push, RequestId, ToView};
use flecc_protocol::{PropertySet, Result, StaticConflict};

use super::leases::Enrolment;
use super::views::View;
use super::{DirectoryManager, Job, Origin, Suspended, ViewKey};

/// A place in the queue.
pub(super) type Ticket = u64;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Purpose {
    Grant { request: RequestId, missing: PropertySet, since: u64, bare: bool, unanswered: u32 },
    Push(Push),
    Own { token: u64 },
    Drain,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Stage {
    /// Nothing is known yet of what stands in its way.
    Arrived,
    /// It conflicts with this earlier waiter, and perhaps with others before that one.
    Behind(Ticket),
    /// It is first in line, and these recalls have no answer yet.
    Recalling(Vec<(ViewKey, u64)>),
    /// The store is at work for it. It keeps its place, so that no recall can overtake its grant.
    Served,
}

#[derive(Clone, Debug, Hash)]
pub(super) struct Waiter {
    /// `None` for the directory's own side.
    pub origin: Option<Origin>,
    pub purpose: Purpose,
    scope: PropertySet,
    access: Access,
    pub stage: Stage,
}

impl Waiter {
    pub fn request(&self) -> Option<RequestId> {
        match self.purpose {
            Purpose::Grant { request, .. } => Some(request),
            Purpose::Push(_) | Purpose::Own { .. } | Purpose::Drain => None,
        }
    }

    fn view(&self) -> Option<ViewKey> {
        self.origin.map(|origin| origin.view)
    }
}

#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Queue {
    pub waiters: BTreeMap<Ticket, Waiter>,
    last_ticket: Ticket,
    /// The first waiter that may be able to move.
    stirred_from: Option<Ticket>,
}

impl Queue {
    pub fn len(&self) -> usize {
        self.waiters.len()
    }

    pub fn waits_since(&self, mark: &mut Ticket) -> usize {
        let first = std::mem::replace(mark, self.last_ticket) + 1;
        self.waiters.range(first..).filter(|(_, waiter)| waiter.stage != Stage::Served).count()
    }

    /// What each view waits for.
    pub fn wants(&self) -> impl Iterator<Item = (ViewKey, &PropertySet)> {
        self.waiters.values().filter_map(|waiter| Some((waiter.view()?, &waiter.scope)))
    }

    fn push(&mut self, waiter: Waiter) {
        self.last_ticket += 1;
        self.waiters.insert(self.last_ticket, waiter);
        self.stir(self.last_ticket);
    }

    fn remove(&mut self, ticket: Ticket) -> Option<Waiter> {
        self.stir(ticket);
        self.waiters.remove(&ticket)
    }

    fn set_stage(&mut self, ticket: Ticket, stage: Stage) {
        if let Some(waiter) = self.waiters.get_mut(&ticket) {
            waiter.stage = stage;
        }
    }

    pub fn has_push_named(&self, name: ClientId) -> bool {
        let is_named = |push: &Push| push.key.is_some_and(|key| key.name == name);
        self.waiters.values().any(|waiter| matches!(&waiter.purpose, Purpose::Push(push) if is_named(push)))
    }

    pub fn stir(&mut self, from: Ticket) {
        self.stirred_from = Some(self.stirred_from.map_or(from, |earlier| earlier.min(from)));
    }

    /// After a restart, changes made under the old grants go in before anyone reads. Nothing has
    /// moved during recovery, so the order is still free.
    pub fn put_pushes_first(&mut self) {
        let mut waiters: Vec<_> = std::mem::take(&mut self.waiters).into_values().collect();
        waiters.sort_by_key(|waiter| !matches!(waiter.purpose, Purpose::Push(_)));
        waiters.into_iter().for_each(|waiter| self.push(waiter));
    }
}

impl DirectoryManager {
    pub(super) fn enqueue(&mut self, origin: Option<Origin>, scope: PropertySet, access: Access, purpose: Purpose) {
        self.queue.push(Waiter { origin, purpose, scope, access, stage: Stage::Arrived });
    }

    /// A drain has one lease term in all, so it cannot wait its turn behind one section after another.
    /// Those who wanted a grant ask again on their next connection, as those behind the drain do.
    pub(super) fn start_drain(&mut self) {
        self.withdraw(|waiter| waiter.request().is_some());
        let everything = self.schema.everything();
        for view in self.grants.readers.overlapping(&everything) {
            self.recall(view, self.grants.readers.all_of(view), false);
        }
        self.enqueue(None, everything, Access::Write, Purpose::Drain);
    }

    /// Drops waiters without an answer, and says how many.
    pub(super) fn withdraw(&mut self, unwanted: impl Fn(&Waiter) -> bool) -> usize {
        let gone: Vec<_> = self.queue.waiters.extract_if(.., |_, waiter| unwanted(waiter)).collect();
        for (ticket, waiter) in &gone {
            self.queue.stir(*ticket);
            waiter.origin.into_iter().for_each(|origin| self.stop_waiting(origin));
        }
        gone.len()
    }

    /// One pass is enough, because a waiter that leaves frees only later ones.
    pub(super) fn advance_queue(&mut self) {
        if self.is_recovering() {
            return self.admit_pending_pushes();
        }
        let Some(mut next) = self.queue.stirred_from else { return };
        while let Some((&ticket, _)) = self.queue.waiters.range(next..).next() {
            self.advance(ticket);
            next = ticket + 1;
        }
        self.queue.stirred_from = None;
    }

    /// A client that has said hello uses no old grant, but resumes only when its last push is sent,
    /// which may wait for an earlier one's outcome. So once all have said hello, pushes go in.
    fn admit_pending_pushes(&mut self) {
        if !self.all_have_said_hello() {
            return;
        }
        let pushes = self.queue.waiters.extract_if(.., |_, waiter| matches!(waiter.purpose, Purpose::Push(_)));
        for (_, waiter) in pushes.collect::<Vec<_>>() {
            if let Waiter { purpose: Purpose::Push(push), origin: Some(origin), .. } = waiter {
                self.commit(origin, push, None);
            }
        }
    }

    fn advance(&mut self, ticket: Ticket) {
        let Some(waiter) = self.queue.waiters.get_mut(&ticket) else { return };
        let before = match &mut waiter.stage {
            Stage::Served => return,
            Stage::Recalling(recalls) => {
                while recalls.pop_if(|recall| !self.recalls.is_open(*recall)).is_some() {}
                if !recalls.is_empty() {
                    return;
                }
                0
            }
            Stage::Behind(earlier) => *earlier,
            Stage::Arrived => ticket,
        };
        if before != ticket && self.queue.waiters.contains_key(&before) {
            return;
        }
        let waiter = &self.queue.waiters[&ticket];
        if let Some((&earlier, _)) = self.queue.waiters.range(..before).rfind(|(_, other)| self.conflict(waiter, other))
        {
            return self.queue.set_stage(ticket, Stage::Behind(earlier));
        }
        let (access, holdings) = (waiter.access, self.holdings_in_the_way(waiter));
        if holdings.is_empty() {
            return self.serve(ticket);
        }
        let recalls =
            holdings.into_iter().map(|(view, scope)| (view, self.recall(view, scope, access == Access::Read)));
        let stage = Stage::Recalling(recalls.collect());
        self.queue.set_stage(ticket, stage);
    }

    fn conflict(&self, a: &Waiter, b: &Waiter) -> bool {
        (a.access == Access::Write || b.access == Access::Write)
            && match self.views.static_entry(&self.spec, a.view(), b.view()) {
                StaticConflict::Always => true,
                StaticConflict::Never => false,
                StaticConflict::ByProperties => a.scope.overlaps(&b.scope),
            }
    }

    /// What each conflicting holder must give up: the overlap, or all if they always conflict.
    fn holdings_in_the_way(&self, waiter: &Waiter) -> Vec<(ViewKey, PropertySet)> {
        let holders = self.grants.opposing(waiter.access);
        let views = self.views.with_static_map(&self.spec, waiter.view(), holders.overlapping(&waiter.scope));
        let holdings =
            views.into_iter().map(|view| match self.views.static_entry(&self.spec, waiter.view(), Some(view)) {
                StaticConflict::Always => (view, holders.all_of(view)),
                _ => (view, holders.within(view, &waiter.scope)),
            });
        holdings.filter(|(_, scope)| !scope.is_empty()).collect()
    }

    /// Nothing stands in the waiter's way. A push or an owner's section is exclusive only for this
    /// instant: the store keeps the order, so whoever comes next reads after it.
    fn serve(&mut self, ticket: Ticket) {
        self.queue.set_stage(ticket, Stage::Served);
        let waiter = &self.queue.waiters[&ticket];
        match (&waiter.purpose, waiter.origin) {
            (Purpose::Grant { missing, since, bare, .. }, Some(Origin { view, .. })) => {
                // What the view holds, nobody else has changed.
                let scope = waiter.scope.difference(&self.grants.readers.within(view, &waiter.scope)).union(missing);
                let (scope, missing) = if *bare { Default::default() } else { (scope, missing.clone()) };
                let enrols = (*bare || !scope.is_empty()) && self.views.get(view).is_some_and(View::is_independent);
                let fetch = Fetch { scope, missing, since: *since, limit: None };
                let enrol = if enrols { self.enrolment_for(view.client) } else { None };
                if fetch.scope.is_empty() && enrol.is_none() {
                    return self.finish_grant(ticket, Ok(None));
                }
                self.start_job(Job::Read { fetch, enrol }, Suspended::Grant(ticket));
            }
            (Purpose::Drain, _) => self.dismiss_all(),
            _ => match self.queue.remove(ticket) {
                Some(Waiter { purpose: Purpose::Push(push), origin: Some(origin), .. }) => {
                    self.commit(origin, push, None)
                }
                Some(Waiter { purpose: Purpose::Own { token }, scope, .. }) => {
                    self.start_job(Job::Own { token, scope }, Suspended::Own);
                }
                _ => {}
            },
        }
    }

    /// Gives the grant, unless its waiter was withdrawn while the store was reading.
    pub(super) fn finish_grant(&mut self, ticket: Ticket, delta: Result<Option<Delta>>) {
        let Some(waiter) = self.queue.remove(ticket) else { return };
        let Waiter { origin: Some(origin), purpose: Purpose::Grant { request, unanswered, .. }, scope, access, .. } =
            waiter
        else {
            return;
        };
        let delta = match delta {
            Ok(delta) => delta,
            Err(error) => return self.answer(origin, ToView::Refused { request, error }),
        };
        let (Some(view), Some(client)) = (self.views.get_mut(origin.view), self.clients.get_mut(&origin.view.client))
        else {
            return;
        };
        if delta.is_some() && view.is_independent() {
            client.enrolment = Enrolment::Durable;
        }
        view.grants_sent += 1;
        let number = view.grants_sent;
        self.grants.grant(origin.view, &scope, access, number);
        self.answer(origin, ToView::Granted { request, scope, access, number, delta, unanswered });
    }
}
