//! The steps of a section and its hooks, as in the cache manager's `object.rs`. Wherever that lets
//! go of the machine's lock for a hook or for the application's code, a step ends here.

use flecc::Variables;
use flecc::machine::{Merge, Start};
use flecc_protocol::message::{Access, ViewId};
use flecc_protocol::{Error, ErrorKind, Image, Item, Time};

use super::caller::{Caller, CallerId, Stage};
use super::client::Client;
use super::{Operation, Peer, Surroundings, Write};
use crate::data::{Contents, Items, address_of, content_of, slot_of};
use crate::journal::Milestone;
use crate::oracle::{Kind, Reading, Writing};

/// How the application's code behaves in one step.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Hooks {
    Work,
    /// The first to run fails half way.
    FailOnce,
    /// So does the rollback after it.
    Fail,
}

pub(super) fn variables_of(object: &Contents) -> Variables {
    let mut variables = Variables::default();
    variables.set("present", object.iter().flatten().count());
    variables
}

fn extract(object: &Contents, scope: Items) -> Image {
    let mut image = Image::new();
    for (slot, record) in scope.slots().filter_map(|slot| Some((slot, object[slot]?))) {
        image.put(&address_of(slot).property, &address_of(slot).key, &record);
    }
    image.mark_complete();
    image
}

fn merge_into(object: &mut Contents, items: &[Item]) {
    items.iter().for_each(|item| object[slot_of(&item.address)] = content_of(item.value.as_ref()));
}

fn hook_error() -> Error {
    Error::new(ErrorKind::Hook, "the hook was made to fail")
}

impl Client {
    /// Whether the caller can take its next step.
    pub fn is_runnable(&self, caller: &Caller) -> bool {
        match caller.stage {
            Stage::Waiting | Stage::Committing { .. } => false,
            Stage::Admitted { exclusive } => self.can_lock(caller.request.view, exclusive),
            Stage::Merging { .. } | Stage::Reading | Stage::Writing { .. } => true,
        }
    }

    fn can_lock(&self, view: ViewId, exclusive: bool) -> bool {
        !self.callers.values().filter(|caller| caller.request.view == view).any(|caller| match caller.stage {
            Stage::Merging { .. } | Stage::Writing { .. } => true,
            Stage::Reading => exclusive,
            _ => false,
        })
    }

    /// A read tries the gate first, then the machine, and only then asks for a section. A write that
    /// finds the object free tries to start at once.
    pub(super) fn ask_for_section(&mut self, id: CallerId, around: &mut Surroundings<'_>) {
        let (request, now) = (self.callers[&id].request, self.clock.read(around.now));
        let gate = self.views[&request.view].gate;
        if let Operation::Section(scope, None) = request.operation
            && self.can_lock(request.view, false)
            && match scope {
                None => gate.whole && now < gate.until,
                Some(scope) if scope.slots().count() == 1 && (scope - gate.readable).is_empty() => now < gate.until,
                Some(scope) => self.machine.may_read(request.view, &*scope.property_set(), now),
            }
        {
            around.oracle.journal.reach(Milestone::FastRead);
            scope.into_iter().for_each(|scope| self.machine.note_read(request.view, &*scope.property_set()));
            self.observe(id, scope.unwrap_or(gate.items), around);
            return self.set_stage(id, Stage::Reading);
        }
        match request.operation {
            Operation::Section(scope, Some(_)) if self.can_lock(request.view, true) => {
                self.begin_write(id, scope, around);
            }
            _ => self.enter(id, around),
        }
    }

    fn begin_write(&mut self, id: CallerId, scope: Option<Items>, around: &mut Surroundings<'_>) {
        let Some(caller) = self.callers.get_mut(&id) else { return };
        let (view, now) = (caller.request.view, self.clock.read(around.now));
        let (call, extract) = self.machine.begin_write(view, scope.map(Items::property_set), caller.deadline, now);
        caller.call = call;
        if let Some(extract) = extract {
            let scope = scope.unwrap_or(self.views[&view].gate.items);
            caller.stage = Stage::Writing { scope, extract: Items::within(&extract) };
            around.oracle.journal.reach(Milestone::FastWrite);
            self.observe(id, scope, around);
        }
        self.follow_up(around);
    }

    fn enter(&mut self, id: CallerId, around: &mut Surroundings<'_>) {
        let Some(caller) = self.callers.get_mut(&id) else { return };
        let Operation::Section(scope, write) = caller.request.operation else { return };
        let (access, now) = (write.map_or(Access::Read, |_| Access::Write), self.clock.read(around.now));
        caller.call =
            self.machine.enter(caller.request.view, access, scope.map(Items::property_set), caller.deadline, now);
        caller.stage = Stage::Waiting;
        self.follow_up(around);
    }

    pub fn proceed(&mut self, id: CallerId, hooks: Hooks, around: &mut Surroundings<'_>) {
        let Caller { request, stage, .. } = self.callers[&id].clone();
        match (stage, request.operation) {
            (Stage::Admitted { exclusive }, Operation::Section(..)) => self.start(id, exclusive, hooks, around),
            (Stage::Admitted { .. }, _) => self.catch_up(id, hooks, around),
            (Stage::Merging { succeeds, then }, _) => self.end_merge(id, succeeds, then.map(|then| *then), around),
            (Stage::Writing { scope, extract }, Operation::Section(_, Some(write))) => {
                self.write(id, write, (scope, extract), hooks, around);
            }
            (Stage::Reading, _) => self.finish(id, Ok(()), around),
            (stage, _) => unreachable!("a caller cannot proceed while {stage:?}"),
        }
    }

    /// The caller drops its future, or gives up on the object's lock.
    pub fn cancel(&mut self, id: CallerId, around: &mut Surroundings<'_>) {
        let Some(Caller { request, call, .. }) = self.callers.remove(&id) else { return };
        around.oracle.journal.reach(Milestone::Cancelled);
        self.step(around, |machine, now| machine.abort(request.view, call, now));
    }

    fn start(&mut self, id: CallerId, exclusive: bool, hooks: Hooks, around: &mut Surroundings<'_>) {
        let Caller { request, call, .. } = self.callers[&id];
        // The section takes effect before anything that follows from its start.
        match self.machine.start(request.view, call, exclusive, self.clock.read(around.now)) {
            Err(error) => self.finish(id, Err(error), around),
            Ok(Start::Lapsed) => self.enter(id, around),
            Ok(Start::NeedsExclusive) => self.set_stage(id, Stage::Admitted { exclusive: true }),
            Ok(Start::Run { merge, scope, extract }) => {
                let (scope, extract) = (Items::within(&scope), Items::within(&extract));
                let then = match request.operation {
                    Operation::Section(_, Some(_)) => Stage::Writing { scope, extract },
                    _ => Stage::Reading,
                };
                if self.merge(id, merge, hooks, Some(then), around) {
                    self.observe(id, scope, around);
                }
            }
        }
        self.follow_up(around);
    }

    fn observe(&self, id: CallerId, scope: Items, around: &mut Surroundings<'_>) {
        let Caller { request, bounds, asked_at, .. } = self.callers[&id];
        let view = &self.views[&request.view];
        let horizon = asked_at.zip(bounds.max_staleness).map(|(asked_at, bound)| asked_at.saturating_sub(bound));
        let (strong, defers, object) = (view.gate.strong, view.gate.defers, &view.object);
        around.oracle.read(Reading { view: self.key(request.view), strong, defers, scope, object, horizon });
    }

    fn catch_up(&mut self, id: CallerId, hooks: Hooks, around: &mut Surroundings<'_>) {
        let view = self.callers[&id].request.view;
        let merge = self.machine.begin_merge(view, self.clock.read(around.now));
        self.merge(id, merge, hooks, None, around);
        self.follow_up(around);
    }

    /// Runs the merge hook, if there is anything to merge, and says whether the object is fit to use.
    /// The object is locked until the merge ends, so nobody can tell that it changes at once.
    fn merge(
        &mut self,
        id: CallerId,
        merge: Option<Merge>,
        hooks: Hooks,
        then: Option<Stage>,
        around: &mut Surroundings<'_>,
    ) -> bool {
        let Some(Merge { items, suspect, evicted }) = merge else {
            self.move_on(id, then, around);
            return true;
        };
        let (view, mut succeeds) = (self.callers[&id].request.view, hooks == Hooks::Work);
        let (key, in_use) = (self.key(view), self.admitted_scopes(view));
        let object = &mut self.views.get_mut(&view).expect("a view outlasts its callers").object;
        around.oracle.evicted(key, evicted.iter().map(slot_of).collect::<Items>() & Items::present_in(object), in_use);
        merge_into(object, &items[..if succeeds { items.len() } else { items.len().div_ceil(2) }]);
        if succeeds && !suspect.is_empty() {
            let strays = self.machine.strays(view, &suspect, extract(object, Items::within(&suspect)));
            succeeds = strays.map(|strays| merge_into(object, &strays)).is_ok();
        }
        around.oracle.journal.reach_if(!succeeds, Milestone::HookFailed);
        self.set_stage(id, Stage::Merging { succeeds, then: then.map(Box::new) });
        succeeds
    }

    /// The items of the view's sections that have been let in, and have yet to look at them.
    fn admitted_scopes(&self, view: ViewId) -> Items {
        let own = self.callers.values().filter(|caller| caller.request.view == view);
        own.fold(Items::NONE, |all, caller| match (&caller.stage, caller.request.operation) {
            (Stage::Admitted { .. }, Operation::Section(scope, _)) => {
                all | scope.unwrap_or(self.views[&view].gate.items)
            }
            _ => all,
        })
    }

    fn move_on(&mut self, id: CallerId, then: Option<Stage>, around: &mut Surroundings<'_>) {
        match (then, self.callers[&id].request.operation) {
            (Some(stage), _) => self.set_stage(id, stage),
            (None, Operation::CatchUp) => self.finish(id, Ok(()), around),
            (None, _) => self.finish(id, Err(Error::new(ErrorKind::Other, "the section was rolled back")), around),
        }
    }

    fn end_merge(&mut self, id: CallerId, succeeds: bool, then: Option<Stage>, around: &mut Surroundings<'_>) {
        let Caller { request, call, .. } = self.callers[&id];
        let variables = succeeds.then(|| variables_of(&self.views[&request.view].object));
        self.step(around, |machine, now| machine.end_merge(request.view, variables, now));
        if succeeds {
            return self.move_on(id, then, around);
        }
        if matches!(then, Some(Stage::Writing { .. })) {
            self.step(around, |machine, now| machine.abort(request.view, call, now));
        }
        self.finish(id, Err(hook_error()), around);
    }

    fn write(
        &mut self,
        id: CallerId,
        write: Write,
        (scope, extracted): (Items, Items),
        hooks: Hooks,
        around: &mut Surroundings<'_>,
    ) {
        let Caller { request, call, bounds, .. } = self.callers[&id];
        let (key, now) = (self.key(request.view), self.clock.read(around.now));
        let view = self.views.get_mut(&request.view).expect("a view outlasts its callers");
        let before = view.object;
        write.apply(scope, &mut view.object);
        let (after, gate) = (view.object, view.gate);
        if hooks != Hooks::Work {
            around.oracle.journal.reach(Milestone::HookFailed);
            self.step(around, |machine, now| machine.abort(request.view, call, now));
            return self.catch_up(id, if hooks == Hooks::Fail { hooks } else { Hooks::Work }, around);
        }
        let (image, deadline) =
            (extract(&after, extracted), request.timeout.map_or(Time::NEVER, |timeout| now + timeout));
        if let Err(error) = self.machine.commit(request.view, call, image, variables_of(&after), deadline, now) {
            around.oracle.journal.note(format_args!("    the commit is refused: {error:?}"));
            self.follow_up(around);
            return self.catch_up(id, Hooks::Work, around);
        }
        let kind = match (gate.strong, gate.defers) {
            (false, _) => Kind::Weak,
            (true, true) => Kind::Deferred,
            (true, false) => Kind::Durable { read: scope, seen: before },
        };
        let hop = around.network.whole_connection(Peer::Client(self.host)).map(|(id, connection)| connection.hop(id));
        let max_pending = bounds.max_pending.filter(|_| before != after);
        let (token, before, after) = (write.token, &before, &after);
        around.oracle.wrote(Writing { view: key, token, kind, before, after, hop, max_pending });
        self.set_stage(id, Stage::Committing { durable: !gate.defers });
        self.follow_up(around);
    }
}
