//! The fair queue in which grants, weak pushes, calls and the owner's sections wait their turn.
//!
//! A waiter holds nothing while it waits, and yields only to earlier waiters that it conflicts
//! with, so there is no deadlock and no starvation.

use std::collections::BTreeMap;

use flecc_protocol::message::{Access, ClientId, Delta, Fetch, Push, RequestId, ToView};
use flecc_protocol::{PropertySet, Result, StaticConflict, Walk};

use super::leases::Enrolment;
use super::{DirectoryManager, Job, JobId, Origin, Suspended, ViewKey};

/// A place in the queue.
pub(super) type Ticket = u64;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Purpose {
    Grant {
        request: RequestId,
        missing: PropertySet,
        since: u64,
        bare: bool,
        unanswered: u32,
        walk: Option<Box<Walk>>,
    },
    Push(Push),
    /// Unlike a push, it reads, and so waits for a recovery to end. And its view does not know what
    /// it will change, so that view's own grants and requests conflict with it like any other's.
    Call(Push),
    Own {
        token: u64,
    },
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
    pub scope: PropertySet,
    pub access: Access,
    /// In a relay, what keeps the scope borrowed from above.
    pub loan: Option<JobId>,
    pub stage: Stage,
    /// Whether anything has stood in its way.
    waited: bool,
}

impl Waiter {
    pub fn new(origin: Option<Origin>, scope: PropertySet, access: Access, purpose: Purpose) -> Self {
        Self { origin, purpose, scope, access, loan: None, stage: Stage::Arrived, waited: false }
    }

    pub fn anew(self) -> Self {
        Self { stage: Stage::Arrived, ..self }
    }

    pub fn request(&self) -> Option<RequestId> {
        match self.purpose {
            Purpose::Grant { request, .. } => Some(request),
            Purpose::Push(_) | Purpose::Call(_) | Purpose::Own { .. } | Purpose::Drain => None,
        }
    }

    /// Whether its own view's grants and requests are in its way, like any other's.
    fn is_foreign(&self) -> bool {
        matches!(self.purpose, Purpose::Call(_) | Purpose::Push(Push { relayed: Some(_), .. }))
    }

    pub fn view(&self) -> Option<ViewKey> {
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

    /// The scopes of those who wait for this access.
    pub fn wanted_for(&self, access: Access) -> impl Iterator<Item = &PropertySet> {
        self.waiters.values().filter(move |waiter| waiter.access == access).map(|waiter| &waiter.scope)
    }

    pub fn take_all(&mut self, wanted: impl Fn(&Waiter) -> bool) -> Vec<Waiter> {
        let gone: Vec<_> = self.waiters.extract_if(.., |_, waiter| wanted(waiter)).collect();
        gone.first().into_iter().for_each(|(ticket, _)| self.stir(*ticket));
        gone.into_iter().map(|(_, waiter)| waiter).collect()
    }

    pub fn push(&mut self, waiter: Waiter) {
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
            waiter.waited |= stage != Stage::Served;
            waiter.stage = stage;
        }
    }

    pub fn has_push_named(&self, name: ClientId) -> bool {
        let is_named = |push: &Push| push.key.is_some_and(|key| key.name == name);
        self.waiters
            .values()
            .any(|waiter| matches!(&waiter.purpose, Purpose::Push(push) | Purpose::Call(push) if is_named(push)))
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
        self.queue.push(Waiter::new(origin, scope, access, purpose));
    }

    /// A drain has one lease term in all, so it cannot wait its turn behind one section after another.
    /// Those who wanted a grant ask again on their next connection, as those behind the drain do.
    pub(super) fn start_drain(&mut self) {
        self.relayed.iter_mut().for_each(|relayed| relayed.is_draining = true);
        self.withdraw(|waiter| waiter.request().is_some());
        let everything = self.schema.everything();
        for view in self.grants.readers.overlapping(&everything) {
            self.recall(view, self.grants.readers.all_of(view), false);
        }
        self.enqueue(None, everything, Access::Write, Purpose::Drain);
    }

    /// Drops waiters without an answer, and says how many.
    pub(super) fn withdraw(&mut self, unwanted: impl Fn(&Waiter) -> bool) -> usize {
        let mut gone = self.queue.take_all(&unwanted);
        if let Some(relayed) = &mut self.relayed {
            gone.extend(relayed.borrowing.extract_if(.., |_, waiter| unwanted(waiter)).map(|(_, waiter)| waiter));
        }
        for waiter in &gone {
            self.return_loan(waiter.loan);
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

    /// A client that has had its welcome uses no old grant, but resumes only when its last push is sent,
    /// which may wait for an earlier one's outcome. So once all have spoken, pushes go in.
    fn admit_pending_pushes(&mut self) {
        if !self.all_have_spoken() {
            return;
        }
        let pushes = self.queue.waiters.extract_if(.., |_, waiter| matches!(waiter.purpose, Purpose::Push(_)));
        for (_, waiter) in pushes.collect::<Vec<_>>() {
            if let Waiter { purpose: Purpose::Push(push), origin: Some(origin), scope, .. } = waiter {
                self.commit(origin, push, scope, None);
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
            // A ceiling stirs the queue when it rises.
            let may_be_served = waiter.view().is_none_or(|view| self.is_under_ceiling(view.client));
            return if may_be_served { self.serve(ticket) } else { self.queue.set_stage(ticket, Stage::Arrived) };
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
                StaticConflict::Never => {
                    a.view() == b.view() && (a.is_foreign() || b.is_foreign()) && a.scope.overlaps(&b.scope)
                }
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
        let own = waiter.view().filter(|_| waiter.is_foreign()).map(|view| (view, holders.within(view, &waiter.scope)));
        holdings.chain(own).filter(|(_, scope)| !scope.is_empty()).collect()
    }

    /// Nothing stands in the waiter's way. A push, a call or an owner's section is exclusive only for this
    /// instant: the store keeps the order, so whoever comes next reads after it.
    fn serve(&mut self, ticket: Ticket) {
        self.queue.set_stage(ticket, Stage::Served);
        let waiter = &self.queue.waiters[&ticket];
        match (&waiter.purpose, waiter.origin) {
            (Purpose::Grant { missing, since, bare, walk, .. }, Some(Origin { view, .. })) => {
                // What the view holds, nobody else has changed.
                let scope = waiter.scope.difference(&self.grants.readers.within(view, &waiter.scope)).union(missing);
                let (scope, missing) = if *bare { Default::default() } else { (scope, missing.clone()) };
                let enrols = (*bare || !scope.is_empty()) && self.may_outlast(view);
                let fetch = Fetch { scope, missing, since: *since, walk: walk.clone(), ..Fetch::default() };
                let enrol = if enrols { self.enrolment_for(view.client) } else { None };
                if fetch.scope.is_empty() && enrol.is_none() {
                    return self.finish_grant(ticket, Ok(None));
                }
                self.start_job(Job::Read { fetch, enrol }, Suspended::Grant(ticket));
            }
            (Purpose::Drain, _) => self.dismiss_all(),
            _ => match self.queue.remove(ticket) {
                Some(Waiter {
                    purpose: Purpose::Push(push) | Purpose::Call(push),
                    origin: Some(origin),
                    scope,
                    ..
                }) => self.commit(origin, push, scope, None),
                Some(Waiter { purpose: Purpose::Own { token }, scope, .. }) => {
                    self.start_job(Job::Own { token, scope: scope.clone() }, Suspended::Own(scope));
                }
                _ => {}
            },
        }
    }

    /// Gives the grant, unless its waiter was withdrawn while the store was reading.
    pub(super) fn finish_grant(&mut self, ticket: Ticket, delta: Result<Option<Delta>>) {
        if self
            .queue
            .waiters
            .get(&ticket)
            .and_then(Waiter::view)
            .is_some_and(|view| !self.is_under_ceiling(view.client))
        {
            return self.queue.set_stage(ticket, Stage::Arrived);
        }
        let Some(waiter) = self.queue.remove(ticket) else { return };
        self.return_loan(waiter.loan);
        let Waiter { origin, purpose, scope, access, waited, .. } = waiter;
        let (Some(origin), Purpose::Grant { request, unanswered, .. }) = (origin, purpose) else { return };
        let mut delta = match delta {
            Ok(delta) => delta,
            Err(error) => return self.answer(origin, ToView::Refused { request, error }),
        };
        delta.iter_mut().for_each(|delta| self.sift_linked(origin.view, delta));
        let is_enrolled = delta.is_some() && self.may_outlast(origin.view);
        let (Some(view), Some(client)) = (self.views.get_mut(origin.view), self.clients.get_mut(&origin.view.client))
        else {
            return;
        };
        if is_enrolled {
            client.enrolment = Enrolment::Durable;
        }
        view.grants_sent += 1;
        let number = view.grants_sent;
        let linked = delta.as_ref().map(Delta::linked_scope).unwrap_or_default();
        self.grants.grant(origin.view, &scope, &linked, access, number);
        self.answer(origin, ToView::Granted { request, scope, access, number, delta, unanswered, waited });
    }
}
