//! What the relay's view has to say, passed on to the directory machine.

use std::time::Duration;

use flecc::machine::{CallId, Effect as ViewEffect, Lending};
use flecc_directory::machine::{DirectoryManager, Done, Roster};
use flecc_protocol::message::{Delta, Outcome, Terms};
use flecc_protocol::{Error, ErrorKind, Result};

use super::{Connection, Effect, Phase, Purpose, Relay};
use crate::settings::settings_below;

impl Relay {
    /// Acts on one thing, and says whether there was any.
    pub(super) fn hear_above(&mut self) -> bool {
        // Nobody reads the view's object, since it has none.
        while self.above.poll_touched().is_some() {}
        if let Some(lending) = self.above.poll_lending() {
            self.act_on(lending);
            return true;
        }
        let ceiling = self.above.lease_end();
        self.with_directory(|directory, now| directory.set_ceiling(ceiling, now));
        match self.above.poll_effect() {
            None => return false,
            Some(ViewEffect::Connect(generation)) => self.effects.push_back(Effect::Connect(generation)),
            Some(ViewEffect::Send(message)) => self.effects.push_back(Effect::SendUp(message)),
            Some(ViewEffect::Disconnect) => self.effects.push_back(Effect::Disconnect),
            Some(ViewEffect::Complete(call, result)) => self.completed(call, result.map(drop)),
            Some(ViewEffect::Answer(..) | ViewEffect::Attention(_) | ViewEffect::Closed(..)) => {}
        }
        true
    }

    fn act_on(&mut self, lending: Lending) {
        match lending {
            Lending::Terms(terms, term) => self.take_terms(terms, term),
            Lending::NewEpoch if self.below.is_some() => self.start_over("the component above has started anew"),
            Lending::NewEpoch => {}
            Lending::Unreachable(cause) => self.turn_away_early(&cause),
            Lending::Lost => {
                self.gathers.clear();
                self.with_directory(DirectoryManager::lose_loans);
            }
            Lending::Reclaim { token, scope, keep_read } => {
                self.reclaims.insert(token);
                self.with_directory(|directory, now| directory.request_reclaim(token, scope, keep_read, now));
            }
            Lending::Gather(gather, scope) => {
                self.last_gather += 1;
                let own = self.last_gather;
                self.gathers.insert(own, gather);
                self.with_directory(|directory, now| directory.request_gather(own, &scope, now));
            }
            Lending::Changed(changes) => self.with_directory(|directory, now| {
                changes.iter().for_each(|(scope, commits)| directory.handle_changed(scope, *commits, now));
            }),
            Lending::Fetched(call, result) => self.fetched(call, result),
            Lending::Pushed(call, outcome) => self.pushed(call, outcome),
        }
    }

    /// Timings change only with the connection, and so when no client holds a grant.
    fn take_terms(&mut self, terms: Terms, term: Duration) {
        let settings = settings_below(&terms, term, &self.above.schema().limits);
        if self.settings_below().is_some_and(|earlier| *earlier != settings) {
            self.start_over("the settings of the directory above have changed");
        }
        match &mut self.below {
            Some((directory, _)) if *directory.spec() == terms.spec => {}
            Some((directory, _)) => directory.redefine(terms.spec, self.now),
            None => {
                let (epoch, roster) = (self.above.epoch(), Roster::new());
                let directory = DirectoryManager::new(settings.clone(), terms.spec, epoch, &roster, self.now).relayed();
                self.below = Some((directory, settings));
                self.connections.keys().copied().collect::<Vec<_>>().into_iter().for_each(|early| self.admit(early));
            }
        }
    }

    fn start_over(&mut self, why: &str) {
        self.close_all(&Error::new(ErrorKind::Disconnected, why));
        if self.phase == Phase::Recalling {
            self.phase = Phase::Passing;
        }
    }

    /// Whether the relay's own token is good is nothing that a client's token could mend.
    fn turn_away_early(&mut self, cause: &Error) {
        let kind = match cause.kind() {
            kind @ (ErrorKind::UnknownComponent | ErrorKind::InvalidInput | ErrorKind::LimitExceeded) => kind,
            _ => ErrorKind::Disconnected,
        };
        let reason = Error::new(kind, format!("the relay cannot use the directory above: {cause}"));
        let early =
            self.connections.iter().filter(|(_, connection)| matches!(connection, Connection::Early(_, Some(_))));
        early.map(|(id, _)| *id).collect::<Vec<_>>().into_iter().for_each(|id| self.close(id, reason.clone()));
    }

    fn completed(&mut self, call: CallId, result: Result<()>) {
        match (self.calls.remove(&call), result) {
            (Some(Purpose::Loan { loan, unanswered }), result) => {
                self.with_directory(|directory, now| directory.handle_borrowed(loan, result.map(|()| unanswered), now));
            }
            // The view could not open. The next hello tries again.
            (None, Err(cause)) if self.view == Some(call) => {
                self.view = None;
                self.turn_away_early(&cause);
            }
            _ => {}
        }
    }

    fn fetched(&mut self, call: CallId, result: Result<(Delta, u32)>) {
        match (self.calls.remove(&call), result) {
            (Some(Purpose::Gather { loan, scope, access, walk }), Ok((_, unanswered))) => {
                self.lend(loan, scope, access, walk, unanswered);
            }
            (Some(Purpose::Gather { loan, .. }), Err(error)) => {
                self.with_directory(|directory, now| directory.handle_borrowed(loan, Err(error), now));
            }
            (Some(Purpose::Read(job)), result) => {
                let done = Done::Read(result.map(|(delta, _)| delta));
                self.with_directory(|directory, now| directory.handle_done(job, done, now));
            }
            (Some(Purpose::Pull(job)), result) => {
                self.with_directory(|directory, now| directory.handle_pulled(job, result, now));
            }
            _ => {}
        }
    }

    fn pushed(&mut self, call: CallId, outcome: Outcome) {
        let Some(Purpose::Push(job, named)) = self.calls.remove(&call) else { return };
        let changed = match &outcome {
            Outcome::Committed { altered, .. } if named.is_empty() => {
                altered.iter().map(|item| item.address.clone()).collect()
            }
            Outcome::Failed { error, .. } if !error.is_outcome_unknown() => Vec::new(),
            _ => named,
        };
        self.with_directory(|directory, now| directory.handle_done(job, Done::Commit { outcome, changed }, now));
    }
}
