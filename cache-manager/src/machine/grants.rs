//! The grants that a view holds, asks for and gives back.

use std::collections::BTreeMap;
use std::sync::Arc;

use flecc_protocol::message::{Access, Fetch, FetchLimit, FromView, RequestId};
use flecc_protocol::{AddressMap, Error, PropertySet};

use super::bounces::Bounces;
use super::link::Link;
use super::proxy::Kept;
use super::view::View;
use super::{CallId, Lending, Scope};

#[derive(Clone, Debug, Hash)]
struct Recall {
    /// `None` if the view itself wants to be rid of the grants.
    id: Option<u64>,
    scope: PropertySet,
    keep_read: bool,
    below: Below,
}

/// How far a lender has got with taking a grant back from the views below it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Below {
    Lent,
    Reclaiming(u64),
    Reclaimed,
}

impl Recall {
    fn new(id: Option<u64>, scope: PropertySet, keep_read: bool) -> Self {
        Self { id, scope, keep_read, below: Below::Lent }
    }

    fn stops(&self, access: Access, scope: &PropertySet) -> bool {
        (access == Access::Write || !self.keep_read) && self.scope.overlaps(scope)
    }
}

/// All of this belongs to one connection, and ends with it.
#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Grants {
    readable: AddressMap<()>,
    writable: AddressMap<()>,
    /// Whether `readable` covers the view's properties.
    pub holds_all: bool,
    /// What a proxy knows of the items that it holds.
    pub kept: Kept,
    bounces: Bounces,
    /// What the view will give back unasked, once the sections that waited for it are in.
    surplus: Vec<Recall>,
    /// The number of the last grant received.
    seen: u64,
    requests: BTreeMap<RequestId, (Access, Arc<PropertySet>)>,
    recalls: Vec<Recall>,
}

impl Grants {
    pub fn holds(&self, access: Access, scope: &impl Scope) -> bool {
        scope.is_in(if access == Access::Write { &self.writable } else { &self.readable })
    }

    pub fn is_recalled(&self, access: Access, scope: &PropertySet) -> bool {
        self.recalls.iter().any(|recall| recall.stops(access, scope))
    }

    pub fn holds_any(&self, scope: &PropertySet) -> bool {
        scope.meets_map(&self.readable)
    }

    pub fn held_in(&self, scope: &PropertySet) -> PropertySet {
        self.readable.within(scope)
    }

    pub fn reclaimed(&mut self, token: u64) {
        if let Some(recall) = self.recalls.iter_mut().find(|recall| recall.below == Below::Reclaiming(token)) {
            recall.below = Below::Reclaimed;
        }
    }

    pub fn is_requested(&self, request: RequestId) -> bool {
        self.requests.contains_key(&request)
    }
}

impl View {
    /// Asks for a grant, unless a request that would do is on its way.
    pub fn request_grant(
        &mut self,
        link: &mut Link,
        section: CallId,
        access: Access,
        scope: &Arc<PropertySet>,
    ) -> RequestId {
        if let Some((request, _)) =
            self.grants.requests.iter().find(|(_, (asked, set))| *asked >= access && set.covers(scope))
        {
            return *request;
        }
        let (request, gather) = (self.next_request(), self.needs_gather(link));
        self.grants.requests.insert(request, (access, scope.clone()));
        // A proxy's section fetches its items once it is admitted.
        let fetch = Fetch {
            limit: self.is_proxy().then(FetchLimit::default),
            walk: self.walk_for(section),
            ..self.replica.fetch(scope)
        };
        link.send(self.id, FromView::Acquire { request, fetch, gather, access });
        request
    }

    /// Withdraws the requests that no section waits for, so that they hold up nobody.
    pub fn cancel_idle_requests(&mut self, link: &mut Link) {
        let awaited = self.sections.awaited_requests();
        for (request, _) in self.grants.requests.extract_if(.., |request, _| !awaited.contains(request)) {
            link.send(self.id, FromView::Cancel { request });
        }
    }

    pub fn granted(&mut self, link: &mut Link, request: RequestId, scope: &PropertySet, access: Access, number: u64) {
        self.grants.requests.remove(&request);
        self.grants.seen = number;
        self.grants.readable.set(scope, ());
        if access == Access::Write {
            self.grants.writable.set(scope, ());
        }
        // The view may have gone weak, or narrowed, since it asked.
        self.release_unwanted(link, scope);
        // Or it may have evicted what the grant, for that reason, comes without.
        if self.is_bounded() {
            self.give_back(&self.replica.missing.within(scope));
        }
        self.replica.merge_cursors(&self.config.properties);
        // Grants on absent items would otherwise pile up for ever, here and at the directory.
        if self.replica.is_crowded_by(self.grants.readable.stretch_count()) && !self.is_proxy() {
            self.grants.surplus.push(Recall::new(None, (*self.config.properties).clone(), false));
        }
    }

    /// The linked items that came with a grant are held for reading.
    pub fn granted_linked(&mut self, link: &mut Link, linked: &PropertySet) {
        if !linked.is_empty() {
            self.grants.readable.set(linked, ());
            self.release_unwanted(link, linked);
        }
    }

    /// Has what the view holds of `scope` released.
    pub fn give_back(&mut self, scope: &PropertySet) {
        let held = self.grants.held_in(scope);
        self.grants.surplus.extend((!held.is_empty()).then(|| Recall::new(None, held, false)));
    }

    /// Lets the release of an exclusive grant that bounces ride on its section's commit. A deferred
    /// section keeps it, since its point is to send nothing.
    pub fn note_contention(&mut self, scope: &PropertySet, waited: bool) {
        let contended = waited || self.replica.is_behind_in(scope);
        if let Some(keep_read) = self.grants.bounces.granted(scope, contended).filter(|_| !self.defers()) {
            self.grants.surplus.push(Recall::new(None, scope.clone(), keep_read));
        }
    }

    /// This comes after admission, so that a grant is used before it goes back.
    pub fn shed_grants(&mut self, link: &mut Link) {
        if !self.grants.surplus.is_empty() {
            self.grants.recalls.append(&mut self.grants.surplus);
            self.answer_recalls(link);
        }
    }

    pub fn grant_refused(&mut self, link: &mut Link, request: RequestId, error: &Error) {
        if self.grants.requests.remove(&request).is_some() {
            self.fail_sections_awaiting(link, request, error);
        }
    }

    /// Gives back what the view holds of `scope` and has no use for.
    pub fn release_unwanted(&mut self, link: &mut Link, scope: &PropertySet) {
        let unwanted = if self.is_strong() { scope.difference(&self.config.properties) } else { scope.clone() };
        let held = self.grants.readable.within(&unwanted);
        if !held.is_empty() {
            self.release(link, held, false, None);
        }
        // Each range of the properties needs a stretch of its own, which is quicker to rule out.
        let (readable, properties) = (&self.grants.readable, &self.config.properties);
        let ranges: usize = properties.iter().map(|(_, domain)| domain.ranges().len()).sum();
        self.grants.holds_all = readable.stretch_count() >= ranges && readable.covers(properties);
    }

    pub fn recalled(&mut self, id: u64, scope: PropertySet, keep_read: bool) {
        let written = self.grants.writable.within(&scope);
        if !written.is_empty() && !self.is_proxy() && !self.config.lends {
            self.grants.bounces.recalled(&written, keep_read);
        }
        // One release serves for both.
        self.grants
            .recalls
            .retain(|own| own.id.is_some() || (keep_read && !own.keep_read) || !scope.covers(&own.scope));
        self.grants.recalls.push(Recall::new(Some(id), scope, keep_read));
    }

    /// A recall waits for the sections under way in its scope, and for deferred changes to be sent.
    /// It need not wait for their outcome: the directory takes the push before the release.
    pub fn answer_recalls(&mut self, link: &mut Link) {
        for mut recall in std::mem::take(&mut self.grants.recalls) {
            // It has crossed a release. Changes made since then need no grant, and their pushes may
            // be queued behind whoever waits for this answer.
            if !recall.scope.meets_map(&self.grants.readable) {
                self.release(link, recall.scope, recall.keep_read, recall.id);
                continue;
            }
            let busy = self.sections.any_under_way(|access, scope| recall.stops(access, scope));
            if !busy && self.replica.backlog.unsent_in(&recall.scope) {
                // All of them, since those in the scope may have been computed from the others.
                self.flush(link);
                self.send_pushes(link);
            }
            if busy || self.replica.backlog.unsent_in(&recall.scope) || self.is_lent(link, &mut recall) {
                self.grants.recalls.push(recall);
            } else {
                self.release(link, recall.scope, recall.keep_read, recall.id);
            }
        }
    }

    /// Whether views below a lender may still hold what is recalled, which they are then asked for.
    fn is_lent(&mut self, link: &mut Link, recall: &mut Recall) -> bool {
        if self.config.lends && recall.below == Below::Lent {
            let (token, scope, keep_read) = (self.next_request(), recall.scope.clone(), recall.keep_read);
            recall.below = Below::Reclaiming(token);
            link.lendings.push_back(Lending::Reclaim { token, scope, keep_read });
        }
        matches!(recall.below, Below::Reclaiming(_))
    }

    pub fn release(&mut self, link: &mut Link, scope: PropertySet, keep_read: bool, recall: Option<u64>) {
        if self.config.lends && !keep_read {
            self.note_release(link.now.min(link.lease_end()), &scope);
        }
        self.grants.writable.remove(&scope);
        if !keep_read {
            self.grants.readable.remove(&scope);
            self.replica.withdrawn.add(&scope);
            let leaving: Vec<_> = scope.select(&self.grants.kept).map(|(address, _)| address.clone()).collect();
            leaving.iter().for_each(|address| _ = self.grants.kept.remove(address));
            self.grants.holds_all &= !scope.overlaps(&self.config.properties);
        }
        link.send(self.id, FromView::Release { scope, keep_read, grants_seen: self.grants.seen, recall });
    }
}
