//! The machine inside a relay, whose store is the directory above.
//!
//! - A request for a grant first *borrows* its scope from above, and joins the queue only then. The
//!   loan keeps the relay from giving the scope back until the request leaves the queue. So no waiter
//!   ever waits for the directory above, and a recall from there can take its turn behind them.
//! - It serves under a [ceiling](super::ceiling), where the relay's own lease ends.
//! - A push that no grant covers goes straight up. It takes its turn at the root, which recalls the
//!   relay's grants for it like any other's.

use std::collections::{BTreeMap, VecDeque};

use flecc_protocol::message::{Access, Delta, Fetch, Registration, ToView};
use flecc_protocol::{Error, ErrorKind, PropertySet, Result, StaticConflict, Time, Walk};

use super::queue::{Purpose, Waiter};
use super::{ConnectionId, DirectoryManager, JobId, Suspended};

/// What a relay must get from above, or tell it. Act on these after the effects of the same input.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Errand {
    /// Hold a grant on `scope` and all its items, then call [`DirectoryManager::handle_borrowed`].
    Borrow { loan: JobId, scope: PropertySet, access: Access, gather: bool, walk: Option<Box<Walk>> },
    /// The loan is not needed any more, whether or not it was made.
    Return(JobId),
    /// The result goes to [`DirectoryManager::handle_pulled`].
    Pull { job: JobId, fetch: Fetch, gather: bool },
    /// Answers [`DirectoryManager::request_gather`].
    Gathered { gather: u64, unanswered: u32 },
}

#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Relayed {
    /// A loan for a request that will never be served would hold up the recalls from above.
    pub is_draining: bool,
    pub borrowing: BTreeMap<JobId, Waiter>,
    errands: VecDeque<Errand>,
}

impl DirectoryManager {
    /// Makes a new machine a relay's. It grants nothing until it has a ceiling.
    #[must_use]
    pub fn relayed(self) -> Self {
        Self { relayed: Some(Box::default()), ceiling: Some(Box::default()), ..self }
    }

    /// The next thing to do above.
    pub fn poll_errand(&mut self) -> Option<Errand> {
        self.relayed.as_mut()?.errands.pop_front()
    }

    /// Takes the answer to an [`Errand::Borrow`]: how many views above missed its gather.
    pub fn handle_borrowed(&mut self, loan: JobId, result: Result<u32>, now: Time) {
        self.step(now, |this| {
            let Some(mut waiter) = this.relayed.as_mut().and_then(|relayed| relayed.borrowing.remove(&loan)) else {
                return;
            };
            let (Some(origin), Purpose::Grant { request, unanswered, .. }) = (waiter.origin, &mut waiter.purpose)
            else {
                return;
            };
            match result {
                Ok(above) => {
                    *unanswered = unanswered.saturating_add(above);
                    this.queue.push(waiter);
                }
                Err(error) => {
                    this.answer(origin, ToView::Refused { request: *request, error });
                    this.return_loan(waiter.loan);
                }
            }
        });
    }

    /// Takes the answer to an [`Errand::Pull`], with how many views above missed its gather.
    pub fn handle_pulled(&mut self, job: JobId, result: Result<(Delta, u32)>, now: Time) {
        if let (Some(Suspended::Pull { unanswered, .. }), Ok((_, above))) = (self.jobs.get_mut(&job), &result) {
            *unanswered = unanswered.saturating_add(*above);
        }
        self.handle_done(job, super::Done::Read(result.map(|(delta, _)| delta)), now);
    }

    /// The relay's lease has ended, and every loan with it. Their requests borrow anew.
    pub fn lose_loans(&mut self, now: Time) {
        self.set_ceiling(Time::ZERO, now);
        self.step(now, |this| {
            for waiter in this.queue.take_all(|waiter| waiter.loan.is_some()) {
                this.return_loan(waiter.loan);
                this.borrow(waiter.anew(), false);
            }
        });
    }

    /// Recalls `scope` from every view, with `keep_read` only the right to write it. [`Job::Own`](super::Job::Own)
    /// then follows their last pushes, with this `token`.
    pub fn request_reclaim(&mut self, token: u64, scope: PropertySet, keep_read: bool, now: Time) {
        let access = if keep_read { Access::Read } else { Access::Write };
        self.step(now, |this| this.enqueue(None, scope, access, Purpose::Own { token }));
    }

    /// Counts commits that were made above, for the views that watch.
    pub fn handle_changed(&mut self, scope: &PropertySet, commits: u64, now: Time) {
        self.step(now, |this| this.count_unseen_in(None, scope, commits));
    }

    /// Whether any view wants notices.
    pub fn has_watchers(&self) -> bool {
        !self.views.watchers().is_empty()
    }

    /// Whether a connection has requests without an answer.
    pub fn is_waiting(&self, connection: ConnectionId) -> bool {
        self.connections.get(&connection).and_then(|id| self.clients.get(id)).is_some_and(|client| client.waiting > 0)
    }

    /// Sends a request for a grant above, before its turn in the queue.
    pub(super) fn borrow(&mut self, mut waiter: Waiter, gather: bool) {
        let (Some(relayed), Purpose::Grant { walk, .. }) = (&mut self.relayed, &waiter.purpose) else { return };
        self.last_job += 1;
        let (loan, scope, access) = (self.last_job, waiter.scope.clone(), waiter.access);
        if !relayed.is_draining {
            relayed.errands.push_back(Errand::Borrow { loan, scope, access, gather, walk: walk.clone() });
        }
        waiter.loan = Some(loan);
        relayed.borrowing.insert(loan, waiter);
    }

    pub(super) fn return_loan(&mut self, loan: Option<JobId>) {
        loan.into_iter().for_each(|loan| self.run_errand(Errand::Return(loan)));
    }

    pub(super) fn run_errand(&mut self, errand: Errand) {
        self.relayed.iter_mut().for_each(|relayed| relayed.errands.push_back(errand.clone()));
    }

    /// The directory above knows all of a relay's views as one, so it could not keep them apart from
    /// those that they always conflict with.
    pub(super) fn check_relayable(&self, Registration { name, .. }: &Registration) -> Result<()> {
        let mut entries = self.spec.static_conflicts().filter(|_| self.relayed.is_some());
        if entries.any(|(a, b, entry)| entry == StaticConflict::Always && (a == name || b == name)) {
            let message =
                format!("the static map has a 1 for {name:?}, so that view must connect to the root, not a relay");
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
        Ok(())
    }
}
