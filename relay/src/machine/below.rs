//! What the directory machine asks of its store, passed on to the relay's view.

use flecc_directory::machine::{Done, Effect as DirectoryEffect, Errand, Job, JobId};
use flecc_protocol::message::{Access, Fetch, FetchLimit, ToClient, ViewId};
use flecc_protocol::{PropertySet, Walk};

use super::{Effect, Phase, Purpose, Relay};

impl Relay {
    /// Acts on one thing, and says whether there was any.
    pub(super) fn hear_below(&mut self) -> bool {
        let (Some((directory, _)), Some(view)) = (&mut self.below, self.view) else { return false };
        // Before a watcher's first pull goes up, so that no commit after that pull goes untold.
        self.above.set_watching(view, directory.has_watchers(), self.now);
        match directory.poll_effect() {
            Some(DirectoryEffect::Send(connection, message)) => {
                if matches!(message, ToClient::Closed(_)) {
                    self.connections.remove(&connection);
                    self.cutoff.forget(connection);
                }
                self.cutoff.note_reply(connection, &message);
                self.effects.push_back(Effect::Send(connection, message));
            }
            Some(DirectoryEffect::Store(id, job)) => self.do_job(view, id, job),
            Some(DirectoryEffect::Drained) => self.phase = Phase::Passing,
            None => match directory.poll_errand() {
                Some(errand) => self.run_errand(view, errand),
                None => return false,
            },
        }
        true
    }

    fn do_job(&mut self, view: ViewId, id: JobId, job: Job) {
        let done = match job {
            // There is no roster: the directory above waits for the relay's lease in its place.
            Job::Read { fetch, .. } => {
                self.calls.insert(self.above.read_lent(view, fetch, self.now), Purpose::Read(id));
                return;
            }
            Job::Dismiss(_) => Done::Dismiss,
            Job::Commit { mut push, refusal, .. } => {
                push.relayed.iter_mut().for_each(|relayed| relayed.refusal.clone_from(&refusal));
                // A refused push changes nothing now, and its changes are unchecked.
                let named =
                    push.changes.iter().filter(|_| refusal.is_none()).map(|change| change.address.clone()).collect();
                self.calls.insert(self.above.pass_push(view, push, self.now), Purpose::Push(id, named));
                return;
            }
            // Jobs come in order, so the pushes that the recalls brought have been passed on.
            Job::Own { token, .. } => {
                self.reclaims.remove(&token);
                self.above.reclaimed(view, token, self.now);
                Done::Own { changed: Vec::new() }
            }
        };
        self.with_directory(|directory, now| directory.handle_done(id, done, now));
    }

    fn run_errand(&mut self, view: ViewId, errand: Errand) {
        match errand {
            Errand::Borrow { loan, scope, access, gather: false, walk } => self.lend(loan, scope, access, walk, 0),
            // The relay may hold the grant already, so a pull for the smallest page carries the gather.
            Errand::Borrow { loan, scope, access, gather: true, walk } => {
                let fetch = Fetch { scope: scope.clone(), limit: Some(FetchLimit::default()), ..Fetch::default() };
                let call = self.above.pass_pull(view, fetch, true, self.now);
                self.calls.insert(call, Purpose::Gather { loan, scope, access, walk });
                self.loans.insert(loan, call);
            }
            Errand::Return(loan) => {
                if let Some(call) = self.loans.remove(&loan) {
                    self.calls.remove(&call);
                    self.above.abort(view, call, self.now);
                }
            }
            Errand::Pull { job, fetch, gather } => {
                self.calls.insert(self.above.pass_pull(view, fetch, gather, self.now), Purpose::Pull(job));
            }
            Errand::Gathered { gather, unanswered } => {
                if let Some(gather) = self.gathers.remove(&gather) {
                    self.above.gathered_below(view, gather, unanswered);
                }
            }
        }
    }

    pub(super) fn lend(
        &mut self,
        loan: JobId,
        scope: PropertySet,
        access: Access,
        walk: Option<Box<Walk>>,
        unanswered: u32,
    ) {
        let Some(view) = self.view else { return };
        let call = self.above.lend(view, access, scope, walk, self.now);
        self.calls.insert(call, Purpose::Loan { loan, unanswered });
        self.loans.insert(loan, call);
    }
}
