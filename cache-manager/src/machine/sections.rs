//! A section's life, from the call that enters it to its commit.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use flecc_protocol::message::{Access, RequestId};
use flecc_protocol::{Change, Comparison, Error, ErrorKind, Image, PropertySet, Result, Time, Walk};

use super::backlog::Durable;
use super::link::Link;
use super::replica::Edits;
use super::view::{Phase, View};
use super::{CallId, Merge, Reply, Tally, closed};
use crate::{Commit, TriggerKind, Variables};

/// What [`start`](super::CacheManager::start) tells the caller to do.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Start {
    /// Run the section, after this merge if there is one.
    Run {
        merge: Option<Merge>,
        /// The items that the section may use.
        scope: Arc<PropertySet>,
        /// The items to extract after a write: the scope, or in checking mode the whole view.
        extract: Arc<PropertySet>,
    },
    /// There is something to merge: start again with the object locked exclusively.
    NeedsExclusive,
    /// The grant has gone since the section was admitted: enter again.
    Lapsed,
}

/// When a commit's call completes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// It has succeeded, so the caller need not wait to hear of it.
    Now,
    /// With the directory's answer.
    Later,
}

/// A section that has been asked for.
#[derive(Clone, Debug, Hash)]
pub(super) struct Waiting {
    pub access: Access,
    /// `None` is the whole view, whatever its properties are by the time it is admitted.
    pub scope: Option<Arc<PropertySet>>,
    pub deadline: Time,
    /// The request for a grant that it waits for.
    pub request: Option<RequestId>,
    /// The pull that makes the view fresh enough for it, if it was not when it was asked for.
    pub fresh_with: Option<u64>,
    /// In strong mode, the nearest earlier section that may still clash with it: at first itself.
    pub behind: CallId,
    /// For a loan, the walk that the view below has asked for.
    pub walk: Option<Box<Walk>>,
}

/// A section that has been admitted.
#[derive(Clone, Debug, Hash)]
pub(super) struct Admitted {
    pub access: Access,
    pub scope: Arc<PropertySet>,
    pub whole: bool,
    /// For a strong section, the generation of the lease that it runs under.
    pub lease: Option<u64>,
    /// Whether it has the object and may have changed it.
    pub running: bool,
}

#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Sections {
    pub waiting: BTreeMap<CallId, Waiting>,
    pub admitted: BTreeMap<CallId, Admitted>,
    /// Durable commits in flight, with their deadlines.
    pub committing: BTreeMap<CallId, Time>,
}

impl Sections {
    pub fn any_under_way(&self, wanted: impl Fn(Access, &PropertySet) -> bool) -> bool {
        self.admitted.values().any(|section| wanted(section.access, &section.scope))
    }

    pub fn awaited_requests(&self) -> BTreeSet<RequestId> {
        self.waiting.values().filter_map(|section| section.request).collect()
    }

    pub fn next_deadline(&self) -> Option<Time> {
        self.waiting.values().map(|section| section.deadline).chain(self.committing.values().copied()).min()
    }
}

impl View {
    pub fn enter(
        &mut self,
        link: &mut Link,
        call: CallId,
        access: Access,
        scope: Option<Arc<PropertySet>>,
        deadline: Time,
    ) {
        if let Some(Err(error)) = scope.as_ref().map(|scope| link.schema.check_set(scope)) {
            return link.complete(call, Err(error));
        }
        let fresh_with = self.pull_needed_for_freshness(link.now);
        self.sections
            .waiting
            .insert(call, Waiting { access, scope, deadline, request: None, fresh_with, behind: call, walk: None });
    }

    pub fn begin_write(
        &mut self,
        link: &mut Link,
        call: CallId,
        scope: Option<Arc<PropertySet>>,
        deadline: Time,
    ) -> Option<Arc<PropertySet>> {
        self.enter(link, call, Access::Write, scope, deadline);
        if self.phase != Phase::Open || self.is_proxy() || self.switches.holds_sections() {
            return None;
        }
        let decision = self.decide(link, call)?;
        // Starting as if the object were shared leaves any merge to the caller's next step.
        if decision.is_ok()
            && let Start::Run { extract, .. } = self.start(link, call, false)
        {
            return Some(extract);
        }
        link.complete(call, decision);
        None
    }

    pub fn start(&mut self, link: &Link, call: CallId, exclusive: bool) -> Start {
        let Entry::Occupied(mut entry) = self.sections.admitted.entry(call) else { return Start::Lapsed };
        let section = entry.get_mut();
        // Lease rule 1 once more: the caller may have slept, or waited for the object.
        if section.lease.is_some() && (section.lease != link.lease() || self.replica.is_missing(&*section.scope)) {
            entry.remove();
            return Start::Lapsed;
        }
        let scope = section.scope.clone();
        // In a bounded view every section merges all, which takes what was evicted out of the object.
        let within = (!section.whole && self.replica.residents.is_none()).then_some(&*scope);
        if !exclusive && within.map_or(self.replica.is_behind(), |scope| self.replica.is_behind_in(scope)) {
            return Start::NeedsExclusive;
        }
        let merge = self.replica.begin_merge(within);
        // A read takes effect here. From now on the object's lock keeps its items still.
        if section.access == Access::Write {
            section.running = true;
            self.replica.withdrawn.add(&scope);
        } else {
            entry.remove();
        }
        Start::Run { merge, extract: self.extracted(&scope).clone(), scope }
    }

    fn extracted<'a>(&'a self, scope: &'a Arc<PropertySet>) -> &'a Arc<PropertySet> {
        if self.config.check_scopes { &self.config.properties } else { scope }
    }

    pub fn commit(
        &mut self,
        link: &mut Link,
        call: CallId,
        image: Image,
        variables: Variables,
        deadline: Time,
    ) -> Result<Ending> {
        let section = match self.sections.admitted.entry(call) {
            Entry::Occupied(entry) if entry.get().running => entry.remove(),
            _ => return Err(closed()),
        };
        let durable = self.record(link, call, &section, image).inspect_err(|_| self.roll_back(&section))?;
        self.triggers.set_variables(variables);
        self.triggers.stir(TriggerKind::Push);
        if durable.is_some() {
            self.sections.committing.insert(call, deadline);
            return Ok(Ending::Later);
        }
        link.complete(call, Ok(Reply::default()));
        Ok(Ending::Now)
    }

    /// Adds the section's changes to the backlog, and says whether its caller must wait for them.
    fn record(&mut self, link: &mut Link, call: CallId, section: &Admitted, image: Image) -> Result<Option<Durable>> {
        let comparison = image.comparison();
        let Edits { changes, partial } =
            self.replica.changes(image, self.extracted(&section.scope), &section.scope, &link.schema)?;
        let durable = if changes.is_empty() { None } else { self.write(link, call, section, changes, comparison)? };
        self.replica.complete_later(partial);
        Ok(durable)
    }

    fn write(
        &mut self,
        link: &mut Link,
        call: CallId,
        section: &Admitted,
        changes: Vec<Change>,
        comparison: Comparison,
    ) -> Result<Option<Durable>> {
        if section.lease.is_some() && section.lease != link.lease() {
            return Err(Error::new(ErrorKind::LeaseLost, "the lease ended while the section ran"));
        }
        // A strong section may have read anything in its scope, and must fall with what it read.
        let read = section.lease.map(|_| &*section.scope);
        let fold = self.replica.backlog.fold(changes, read);
        let (limits, bytes) = (&link.schema.limits, fold.bytes);
        limits.check_request("the group of changes, with the unpushed ones that it joins,", bytes)?;
        let durable =
            section.lease.filter(|_| self.config.commit == Commit::Durable).map(|lease| Durable { call, lease });
        self.replica.write(fold, comparison, durable);
        // A group that keeps growing leaves while it still fits in a push.
        if durable.is_some() || bytes > limits.request_bytes / 2 {
            self.flush(link);
        }
        Ok(durable)
    }

    fn roll_back(&mut self, section: &Admitted) {
        let touched = self.extracted(&section.scope).clone();
        self.replica.suspect(&touched);
    }

    pub fn abort(&mut self, link: &mut Link, call: CallId) {
        if let Some(section) = self.sections.admitted.remove(&call).filter(|section| section.running) {
            self.roll_back(&section);
        }
        // Should a commit in flight be rejected, it now goes back as an event.
        if self.sections.committing.remove(&call).is_some() {
            self.leave_unreported(Tally::default());
        }
        if self.sections.waiting.remove(&call).is_some() {
            self.cancel_idle_requests(link);
        }
    }

    pub fn fail_sections(&mut self, link: &mut Link, cutoff: Time, reason: Option<&Error>) {
        let late: Vec<_> = self.sections.waiting.extract_if(.., |_, section| section.deadline <= cutoff).collect();
        for (call, section) in &late {
            let error = reason.cloned().unwrap_or_else(|| link.timed_out(&self.obstacle(section)));
            link.complete(*call, Err(error));
        }
        if !late.is_empty() {
            self.cancel_idle_requests(link);
        }
        for (call, _) in self.sections.committing.extract_if(.., |_, deadline| *deadline <= cutoff).collect::<Vec<_>>()
        {
            self.leave_unreported(Tally::default());
            let cause = link.timed_out("waiting for the acknowledgement");
            link.complete(
                call,
                Err(Error::new(ErrorKind::OutcomeUnknown, format!("the commit's outcome is unknown: {cause}"))),
            );
        }
    }

    pub fn fail_sections_awaiting(&mut self, link: &mut Link, request: RequestId, error: &Error) {
        for (call, _) in self.sections.waiting.extract_if(.., |_, section| section.request == Some(request)) {
            link.complete(call, Err(error.clone()));
        }
    }
}
