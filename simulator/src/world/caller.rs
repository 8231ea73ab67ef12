//! An application's threads: how their calls begin and return.

use std::time::Duration;

use flecc::machine::{Answer, CallId, Reply};
use flecc_protocol::{Result, Time};

use super::client::{Client, Gate, View};
use super::section::variables_of;
use super::{Bounds, Operation, Profile, Request, Surroundings};
use crate::data::{Contents, Items, Token};
use crate::journal::{Check, Milestone};

/// A thread among those of one client. It makes one call at a time.
pub type CallerId = usize;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Stage {
    /// It waits for the machine to complete its call.
    Waiting,
    /// It waits for the object's lock.
    Admitted { exclusive: bool },
    /// It has the object to itself, and the merge hook is running.
    Merging { succeeds: bool, then: Option<Box<Stage>> },
    /// It shares the object.
    Reading,
    /// It has the object to itself.
    Writing { scope: Items, extract: Items },
    /// It waits for its commit to end.
    Committing { durable: bool },
}

#[derive(Clone, Debug, Hash)]
pub struct Caller {
    pub request: Request,
    pub stage: Stage,
    pub(super) call: CallId,
    pub(super) deadline: Time,
    pub(super) bounds: Bounds,
    /// When a section under `max_staleness` was asked for.
    pub(super) asked_at: Option<Duration>,
    /// For a pull, the state that it must bring.
    version: usize,
    /// For a push, the writes that it must settle.
    pending: Vec<Token>,
}

impl Caller {
    pub fn can_cancel(&self) -> bool {
        matches!(self.request.operation, Operation::Section(..))
            && matches!(self.stage, Stage::Waiting | Stage::Admitted { .. } | Stage::Committing { .. })
    }

    /// The token of its write section, if that is running.
    fn writing(&self) -> Option<Token> {
        match (&self.stage, self.request.operation) {
            (Stage::Writing { .. }, Operation::Section(_, Some(write))) => Some(write.token),
            _ => None,
        }
    }
}

impl Client {
    pub fn call(&mut self, id: CallerId, mut request: Request, around: &mut Surroundings<'_>) {
        let (now, view) = (self.clock.read(around.now), request.view);
        let deadline = request.timeout.map_or(Time::NEVER, |timeout| now + timeout);
        let (mut stage, mut version, mut pending) = (Stage::Waiting, 0, Vec::new());
        let call = match request.operation {
            Operation::Open { name, profile, check_scopes } => {
                let variables = variables_of(&Contents::default());
                request.view = self.machine.open(profile.config(name, check_scopes), variables, deadline, now);
                self.views.insert(request.view, View::opening(name, profile));
                around.oracle.view_opened(self.key(request.view), around.setup.waives(name), profile.capacity);
                request.view
            }
            Operation::Invoke(invoke) => {
                let own = self.callers.values().filter(|caller| caller.request.view == view);
                around.oracle.call_starts(self.key(view), invoke, own.filter_map(Caller::writing));
                self.machine.invoke(view, invoke.invocation(), None, deadline, now)
            }
            Operation::Pull => {
                version = around.oracle.version();
                self.machine.pull(view, deadline, now)
            }
            Operation::Push => {
                pending = around.oracle.pending(self.key(view));
                self.machine.push(view, deadline, now)
            }
            Operation::Update(profile) => {
                self.expect_settings(view, profile, around);
                self.machine.update(view, profile.update(), deadline, now)
            }
            Operation::Close { force } => self.machine.close(view, force, deadline, now),
            Operation::CatchUp => {
                stage = Stage::Admitted { exclusive: true };
                0
            }
            Operation::Section(..) => 0,
        };
        let bounds = self.views[&request.view].bounds;
        let asked_at = bounds.max_staleness.map(|_| around.now);
        self.callers.insert(id, Caller { request, stage, call, deadline, bounds, asked_at, version, pending });
        match request.operation {
            Operation::Section(..) => self.ask_for_section(id, around),
            _ => self.follow_up(around),
        }
    }

    /// From now until the update returns, either the old settings or the new may be in force.
    fn expect_settings(&mut self, id: u64, profile: Profile, around: &mut Surroundings<'_>) {
        let Some(view) = self.views.get_mut(&id) else { return };
        around.oracle.journal.reach_if(view.profile.mode != profile.mode, Milestone::Switched);
        around.oracle.journal.reach_if(view.profile.items != profile.items, Milestone::Rescoped);
        (view.profile, view.is_confirmed) = (profile, false);
        view.bounds.loosen(profile.bounds);
        let callers = self.callers.values_mut().filter(|caller| caller.request.view == id);
        callers.for_each(|caller| caller.bounds.loosen(profile.bounds));
    }

    pub(super) fn complete(&mut self, call: CallId, result: Result<Reply>, around: &mut Surroundings<'_>) {
        let waits = |caller: &Caller| matches!(caller.stage, Stage::Waiting | Stage::Committing { .. });
        let Some((&id, caller)) = self.callers.iter().find(|(_, caller)| caller.call == call && waits(caller)) else {
            return;
        };
        let (view, key) = (caller.request.view, self.key(caller.request.view));
        match (caller.request.operation, &caller.stage, &result) {
            (Operation::Section(_, write), Stage::Waiting, Ok(_)) => {
                return self.set_stage(id, Stage::Admitted { exclusive: write.is_some() });
            }
            (Operation::Section(_, Some(write)), Stage::Committing { durable: true }, _) => {
                around.oracle.commit_returned(key, write.token, result.as_ref().err());
            }
            (Operation::Pull, _, Ok(_)) => around.oracle.pulled(key, caller.version),
            (Operation::Push, _, Ok(_)) => around.oracle.pushed(key, &caller.pending),
            (Operation::Open { profile, .. } | Operation::Update(profile), _, Ok(_)) => self.confirm(id, view, profile),
            _ => {}
        }
        self.finish(id, result.map(drop), around);
    }

    pub(super) fn answer(&mut self, call: CallId, answer: Answer, around: &mut Surroundings<'_>) {
        let found = self.callers.iter().find_map(|(id, caller)| match caller.request.operation {
            Operation::Invoke(invoke) if caller.call == call => Some((*id, invoke.write.token)),
            _ => None,
        });
        let Some((id, token)) = found else {
            return around.oracle.journal.fail(Check::ExactlyOnce, format!("nobody waits for {answer:?}"));
        };
        around.oracle.call_returned(token, &answer);
        self.finish(id, if let Answer::Failed(error, _) = answer { Err(error) } else { Ok(()) }, around);
    }

    fn confirm(&mut self, caller: CallerId, id: u64, profile: Profile) {
        let mut others = self.callers.iter().filter(|(other, own)| **other != caller && own.request.view == id);
        let is_last = !others.any(|(_, other)| matches!(other.request.operation, Operation::Update(_)));
        let Some(view) = self.views.get_mut(&id) else { return };
        view.is_opened = true;
        if is_last && view.profile == profile {
            (view.bounds, view.is_confirmed) = (profile.bounds, true);
        }
    }

    pub(super) fn set_stage(&mut self, id: CallerId, stage: Stage) {
        self.callers.entry(id).and_modify(|caller| caller.stage = stage);
    }

    pub(super) fn finish(&mut self, id: CallerId, result: Result<()>, around: &mut Surroundings<'_>) {
        let Some(Caller { request, .. }) = self.callers.remove(&id) else { return };
        around.oracle.journal.note(format_args!("    caller {id} of {:?} gets {result:?}", self.id));
        if let (Err(error), true) = (result, around.must_succeed) {
            let detail =
                format!("with no fault left, {:?} of {:?} fails: {error:?}", request.operation, self.key(request.view));
            around.oracle.journal.fail(Check::Progress, detail);
        }
    }

    /// A closed view lasts while a section still has its object.
    pub fn forget_closed_views(&mut self) {
        self.views.retain(|id, view| !view.is_closed || self.callers.values().any(|caller| caller.request.view == *id));
    }
}

impl View {
    fn opening(name: &'static str, profile: Profile) -> Self {
        let (object, gate, bounds) = (Contents::default(), Gate::default(), profile.bounds);
        Self {
            name,
            capacity: profile.capacity,
            object,
            gate,
            profile,
            is_confirmed: false,
            bounds,
            is_opened: false,
            is_closed: false,
        }
    }
}
