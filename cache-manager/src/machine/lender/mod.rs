//! A relay's view of the directory above: a bounded strong view without an object, which *lends* its
//! grants and its copy to the directory machine below.
//!
//! - A loan is a section that is admitted and never started. Recalls and evictions wait for it.
//! - No grant goes back before the relay has *reclaimed* it from the views below.
//! - When the connection ends, all is reclaimed before the next one begins, since the directory takes
//!   a client's return to mean that its old grants are not in use.
//! - Pushes and pulls pass through, and the copy learns from their answers. So it is never older than
//!   anything that has been passed down.

mod copy;
mod pulls;
mod pushes;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use flecc_protocol::message::{Access, Delta, Fetch, FromView, Outcome, Push, Terms, ToRelay, ViewId};
use flecc_protocol::{AddressMap, Error, ErrorKind, PropertySet, Result, Time, Walk};

use super::link::{LONGEST_BACKOFF, Link, LinkEvent};
use super::view::View;
use super::{CacheManager, CallId};

/// For how many lease terms a pull that the copy cannot answer waits for a broken link. A takeover above
/// needs two. A loan waits for as long as its client does, but a client cannot withdraw a pull.
const PULL_PATIENCE_TERMS: u32 = 3;

/// What a relay's view has to tell, besides the effects. Act on these first.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Lending {
    /// The directory's terms, with its lease term.
    Terms(Terms, Duration),
    /// The component's history has changed. Every call has been dropped without an answer.
    NewEpoch,
    /// An attempt to connect has failed, for this reason.
    Unreachable(Error),
    /// The connection has ended, and every loan that had been made.
    Lost,
    /// Recall this from the views below, with `keep_read` only the right to write it. Pass on their
    /// pushes, then call [`CacheManager::reclaimed`].
    Reclaim { token: u64, scope: PropertySet, keep_read: bool },
    /// Gather from the views below, then call [`CacheManager::gathered_below`].
    Gather(u64, PropertySet),
    /// Where others have committed, each with how many times.
    Changed(Vec<(PropertySet, u64)>),
    /// Answers a read or a pull, with how many views missed its gather.
    Fetched(CallId, Result<(Delta, u32)>),
    /// Answers a push.
    Pushed(CallId, Outcome),
}

/// A view's state as a lender. Other views leave it empty.
#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Lender {
    /// When each part of the copy that is not held was last known to be current.
    current_at: AddressMap<Time>,
    /// The latest version heard of. What is held has every commit up to it.
    newest: u64,
    /// The data for grants below, which waits for the outcome of pushes on it.
    reads: BTreeMap<CallId, Fetch>,
    pulls: pulls::Pulls,
    pushes: pushes::Pushes,
    /// Since the connection ended: until when pulls wait for the next, and the token of the
    /// reclaim that it must wait for.
    patient_until: Option<Time>,
    reclaiming_all: Option<u64>,
    pub watches: bool,
}

impl Lender {
    pub fn forget(&mut self, scope: &PropertySet) {
        self.current_at.remove(scope);
    }

    pub fn has_leftover(&self, link: &Link, scope: &PropertySet) -> bool {
        self.pushes.has_leftover(link, scope)
    }

    pub fn next_deadline(&self) -> Option<Time> {
        self.patient_until.filter(|_| self.pulls.has_unsent())
    }
}

impl CacheManager {
    /// The next thing that a relay's view has to tell.
    pub fn poll_lending(&mut self) -> Option<Lending> {
        self.link.lendings.pop_front()
    }

    /// When the lease ends. Nothing may be lent for longer.
    pub fn lease_end(&self) -> Time {
        self.link.lease_end()
    }

    /// Why the relay above cannot reach the root, if it has said so.
    pub fn cutoff_above(&self) -> Option<&Error> {
        self.link.cutoff.as_ref()
    }

    /// Why the last connection ended, or the last attempt at one failed.
    pub fn last_failure(&self) -> Option<&Error> {
        self.link.last_failure()
    }

    /// Asks for a loan. The call completes when it is made, and [`abort`](Self::abort) ends it.
    pub fn lend(
        &mut self,
        view: ViewId,
        access: Access,
        scope: PropertySet,
        walk: Option<Box<Walk>>,
        now: Time,
    ) -> CallId {
        self.call(view, now, |view, link, call| {
            view.enter(link, call, access, Some(Arc::new(scope)), Time::NEVER);
            view.sections.waiting.entry(call).and_modify(|section| section.walk = walk);
        })
    }

    /// Reads what is on loan. The result is a [`Lending::Fetched`].
    pub fn read_lent(&mut self, view: ViewId, fetch: Fetch, now: Time) -> CallId {
        self.call(view, now, |view, _, call| _ = view.lender.reads.insert(call, fetch))
    }

    /// Answers a pull from the copy, or passes it on. The result is a [`Lending::Fetched`].
    pub fn pass_pull(&mut self, view: ViewId, fetch: Fetch, gather: bool, now: Time) -> CallId {
        self.call(view, now, |view, _, call| view.lender.pulls.add(call, fetch, gather))
    }

    /// Passes on a push that has its [`Relayed`](flecc_protocol::message::Relayed) part, for as long
    /// as that takes. The result is a [`Lending::Pushed`].
    pub fn pass_push(&mut self, view: ViewId, push: Push, now: Time) -> CallId {
        self.call(view, now, |view, link, call| view.pass_push(link, call, push))
    }

    /// How much has been passed on, or waits to be, and has no outcome.
    pub fn passing_bytes(&self, view: ViewId) -> usize {
        self.views.get(&view).map_or(0, |view| view.lender.pushes.bytes)
    }

    /// Answers a [`Lending::Reclaim`].
    pub fn reclaimed(&mut self, view: ViewId, token: u64, now: Time) {
        self.with_view(view, now, |view, link| {
            if view.lender.reclaiming_all.take_if(|own| *own == token).is_some() {
                link.stays_away = false;
            }
            view.grants.reclaimed(token);
        });
    }

    /// Answers a [`Lending::Gather`] of the present connection.
    pub fn gathered_below(&mut self, view: ViewId, gather: u64, unanswered: u32) {
        self.link.send(view, FromView::Gathered { gather, unanswered });
    }

    /// Says whether any view below wants notices.
    pub fn set_watching(&mut self, view: ViewId, watches: bool, now: Time) {
        if self.views.get(&view).is_some_and(|view| view.lender.watches != watches) {
            self.with_view(view, now, |view, link| {
                view.lender.watches = watches;
                view.register(link);
            });
        }
    }
}

impl View {
    /// Lets everything in a lender move that can.
    pub fn settle_lender(&mut self, link: &mut Link) {
        self.answer_recalls(link);
        self.admit_sections(link);
        self.answer_reads(link);
        self.serve_pulls(link);
        self.evict(link);
        self.shed_grants(link);
    }

    pub fn hear_as_relay(&mut self, link: &mut Link, message: ToRelay) {
        let lending = match message {
            _ if !self.config.lends => return,
            ToRelay::Terms(terms) => {
                let everything = link.schema.everything();
                self.replica.doubt(&everything.difference(&self.config.properties));
                self.replica.forget(&self.config.properties.difference(&everything));
                self.config.properties = Arc::new(everything);
                Lending::Terms(terms, link.term())
            }
            ToRelay::Gather(gather, scope) => Lending::Gather(gather, scope),
            ToRelay::Changed(changes) => Lending::Changed(changes),
        };
        link.lendings.push_back(lending);
    }

    /// Comes before what any view does about the event.
    pub fn lender_link_changed(&mut self, link: &mut Link, event: &LinkEvent) {
        match event {
            LinkEvent::Renewed => {}
            LinkEvent::Welcomed { new_epoch } => {
                if *new_epoch {
                    self.lender.pushes.drop_all(link);
                    self.lender = Lender { watches: self.lender.watches, ..Lender::default() };
                    self.sections.waiting.clear();
                    link.lendings.push_back(Lending::NewEpoch);
                }
                self.lender.patient_until = None;
                // Notices were missed.
                link.lendings.push_back(Lending::Changed(vec![((*self.config.properties).clone(), 1)]));
            }
            LinkEvent::Lost { reason, was_up: false } => link.lendings.push_back(Lending::Unreachable(reason.clone())),
            LinkEvent::Lost { was_up: true, .. } => self.lose_loans(link),
        }
    }

    fn lose_loans(&mut self, link: &mut Link) {
        let everything = (*self.config.properties).clone();
        self.note_release(link.now.min(link.former_lease_end), &everything);
        self.lender.patient_until = Some(link.now + link.term() * PULL_PATIENCE_TERMS + LONGEST_BACKOFF);
        self.sections.admitted.clear();
        self.lender.pulls.connection_lost();
        let token = self.next_request();
        (self.lender.reclaiming_all, link.stays_away) = (Some(token), true);
        link.lendings.extend([Lending::Lost, Lending::Reclaim { token, scope: everything, keep_read: false }]);
    }

    fn answer_reads(&mut self, link: &mut Link) {
        let pushes = &self.lender.pushes;
        let ready =
            self.lender.reads.extract_if(.., |_, fetch| !link.is_up() || pushes.first_granted(&fetch.scope).is_none());
        for (call, fetch) in ready.collect::<Vec<_>>() {
            let result = match self.grants.holds(Access::Read, &fetch.scope) && !self.replica.is_missing(&fetch.scope) {
                true => Ok((self.held_delta(&fetch), 0)),
                false => Err(Error::new(ErrorKind::Disconnected, "the relay has lost its own copy of the items")),
            };
            link.lendings.push_back(Lending::Fetched(call, result));
        }
    }
}
