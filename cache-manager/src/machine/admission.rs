//! When a section may begin, and when a read may skip the queue.

use std::sync::Arc;

use flecc_protocol::message::Access;
use flecc_protocol::{Error, ErrorKind, PropertySet, Result, Time};

use super::link::Link;
use super::sections::{Admitted, Waiting};
use super::view::{Phase, View};
use super::{CallId, Reply, Scope};
use crate::Commit;

enum Verdict {
    Admit,
    Wait,
    Refuse(Error),
}

impl View {
    pub fn admit_sections(&mut self, link: &mut Link) {
        if self.sections.waiting.is_empty() || self.switches.holds_sections() {
            return;
        }
        let mut next = 0;
        while let Some((&call, _)) = self.sections.waiting.range(next..).next() {
            next = call + 1;
            if let Some(decision) = self.decide(link, call) {
                link.complete(call, decision);
            }
        }
    }

    /// Admits or refuses a waiting section, unless it must go on waiting. Its caller is yet to be told.
    pub fn decide(&mut self, link: &mut Link, call: CallId) -> Option<Result<Reply>> {
        let section = self.sections.waiting.get(&call)?;
        if section.request.is_some_and(|request| self.grants.is_requested(request) || self.is_load(request)) {
            return None;
        }
        let (access, whole) = (section.access, section.scope.is_none());
        let scope = self.scope_of(section).clone();
        let decision = match self.judge(link, call, access, &scope) {
            Verdict::Wait => return None,
            Verdict::Refuse(error) => Err(error),
            Verdict::Admit => {
                self.replica.residents.iter_mut().for_each(|residents| residents.touch_all(&scope));
                let lease = link.lease().filter(|_| self.is_strong());
                self.sections.admitted.insert(call, Admitted { access, scope, whole, lease, running: false });
                Ok(Reply::default())
            }
        };
        self.sections.waiting.remove(&call);
        Some(decision)
    }

    pub fn scope_of<'a>(&'a self, section: &'a Waiting) -> &'a Arc<PropertySet> {
        section.scope.as_ref().unwrap_or(&self.config.properties)
    }

    /// Decides on one section, and sets in motion whatever it must wait for.
    fn judge(&mut self, link: &mut Link, call: CallId, access: Access, scope: &Arc<PropertySet>) -> Verdict {
        let properties = &self.config.properties;
        if !Arc::ptr_eq(properties, scope) && !properties.covers(scope) {
            let message = format!("{} is outside the view's properties, {properties}", scope.difference(properties));
            return Verdict::Refuse(Error::new(ErrorKind::OutOfScope, message));
        }
        if access == Access::Write && link.schema.read_only {
            return Verdict::Refuse(Error::new(
                ErrorKind::Forbidden,
                "the token may read this component, but not write",
            ));
        }
        let clashes =
            |other: Access, theirs: &PropertySet| access.max(other) == Access::Write && theirs.overlaps(scope);
        if self.sections.any_under_way(clashes) {
            return Verdict::Wait;
        }
        if self.is_strong() && !(link.is_active() && self.is_next(call, clashes)) {
            return Verdict::Wait;
        }
        if access == Access::Write && self.defers() {
            let limit = link.schema.limits.backlog_bytes;
            if self.events.rejected_bytes() >= limit {
                let message = format!("{limit} bytes of rejected changes are waiting for the application to take them");
                return Verdict::Refuse(Error::new(ErrorKind::Overloaded, message));
            }
            if self.is_at_max_pending() || self.replica.backlog.bytes() + self.events.rejected_bytes() >= limit {
                self.flush(link);
                return Verdict::Wait;
            }
        }
        let ready = if self.is_strong() {
            self.strong_is_ready(link, call, access, scope)
        } else {
            self.weak_is_ready(link, call, scope)
        };
        if ready { Verdict::Admit } else { Verdict::Wait }
    }

    /// Strong sections take turns, so that a stream of small ones cannot starve a wide one. Each
    /// looks at an earlier one only once.
    fn is_next(&mut self, call: CallId, clashes: impl Fn(Access, &PropertySet) -> bool) -> bool {
        let waiting = &self.sections.waiting;
        if waiting.len() == 1 {
            return true;
        }
        let Some(behind) = waiting.get(&call).map(|section| section.behind) else { return false };
        if behind != call && waiting.contains_key(&behind) {
            return false;
        }
        let earlier = waiting.range(..behind).rfind(|(_, other)| clashes(other.access, self.scope_of(other)));
        let behind = earlier.map_or(0, |(earlier, _)| *earlier);
        self.sections.waiting.entry(call).and_modify(|section| section.behind = behind);
        behind == 0
    }

    /// Whether a write section returns before its changes are committed.
    pub fn defers(&self) -> bool {
        !self.is_strong() || self.config.commit == Commit::Deferred
    }

    fn is_at_max_pending(&self) -> bool {
        self.config.max_pending.is_some_and(|most| {
            let writing = self.sections.admitted.values().filter(|section| section.access == Access::Write).count();
            self.replica.backlog.sections() + writing >= most
        })
    }

    fn strong_is_ready(&mut self, link: &mut Link, call: CallId, access: Access, scope: &Arc<PropertySet>) -> bool {
        // A deferred write must not build on a push in flight, which may yet be rejected.
        let in_flight = (access == Access::Write || !self.defers()) && self.replica.backlog.sent_in(&**scope);
        if in_flight
            || self.has_leftovers()
            || self.lender.has_leftover(link, scope)
            || self.grants.is_recalled(access, scope)
        {
            return false;
        }
        if self.grants.holds(access, &**scope) && !self.replica.is_missing(&**scope) {
            return link.lease().is_some();
        }
        // Two views whose leases have lapsed would pass a grant that neither can use back and forth.
        let request = link.lease().map(|_| self.request_grant(link, call, access, scope));
        self.sections.waiting.entry(call).and_modify(|section| section.request = request);
        false
    }

    fn weak_is_ready(&mut self, link: &mut Link, call: CallId, scope: &Arc<PropertySet>) -> bool {
        let fresh_with = self.sections.waiting.get(&call).and_then(|section| section.fresh_with);
        let (is_fresh, is_missing) =
            (fresh_with.is_none_or(|pull| self.pulls.has_done(pull)), self.replica.is_missing(&**scope));
        if is_missing && self.is_bounded() {
            self.load(link, call, scope);
        } else if is_missing || !is_fresh {
            self.pulls.keep_going();
        }
        is_fresh && !is_missing
    }

    /// Nobody may see a durable commit's values before its acknowledgement.
    fn is_committing(&self, scope: &impl Scope) -> bool {
        !self.defers() && self.replica.backlog.sent_in(scope)
    }

    /// What a section that ran out of time was waiting for.
    pub fn obstacle(&self, section: &Waiting) -> String {
        let scope = self.scope_of(section);
        if self.switches.holds_sections() {
            "waiting for a change of the view's settings".into()
        } else if section.access == Access::Write && self.defers() && self.has_flushed_changes() {
            "pushing earlier changes to stay within max_pending and the backlog limit".into()
        } else if self.is_strong() {
            format!("waiting for a grant on {scope}")
        } else if section.fresh_with.is_some() {
            "pulling to stay within max_staleness".into()
        } else {
            format!("waiting for {scope}")
        }
    }

    /// When local reads must stop: at the end of the lease, or of the staleness bound.
    pub fn readable_until(&self, link: &Link) -> Time {
        match self.phase {
            Phase::Open if self.is_strong() => link.lease_end(),
            Phase::Open => self.fresh_until(),
            Phase::Opening | Phase::Closed => Time::ZERO,
        }
    }

    /// Whether the object's `scope` is fit to read as it is, time aside. Whatever turns this false for
    /// an item must add it to `replica.withdrawn`. A merge need not: it changes no item that was readable.
    pub fn shows(&self, link: &Link, scope: &impl Scope) -> bool {
        scope.fits(&link.schema, &self.config.properties)
            && !(self.replica.is_merging() || self.replica.is_behind_in(scope) || self.replica.is_missing(scope))
            && !self.sections.admitted.values().any(|section| section.running && scope.meets(&section.scope))
            && (!self.is_strong()
                || (self.grants.holds(Access::Read, scope) && !self.has_leftovers() && !self.is_committing(scope)))
    }

    /// [`shows`](Self::shows) for the whole view, in time that does not follow its size.
    pub fn shows_all(&self) -> bool {
        let is_writing = || self.sections.admitted.values().any(|section| section.running);
        // A bounded view must hear of reads.
        self.replica.is_loaded()
            && !(self.is_bounded() || self.replica.is_merging() || self.replica.is_behind() || is_writing())
            && (!self.is_strong()
                || (self.grants.holds_all
                    && !self.has_leftovers()
                    && (self.defers() || self.replica.backlog.is_empty())))
    }
}
