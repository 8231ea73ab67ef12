//! The end of every run: the faults stop, and then everything must come right.

use std::time::Duration;

use flecc::Mode;
use flecc_protocol::message::ViewId;

use super::client::View;
use super::{Action, CallerId, Host, Operation, Request, World, Write};
use crate::data::{Items, Token};
use crate::journal::{Check, Milestone};

/// Longer than a lease, a recall's short deadline, a failed attempt to connect and the backoff together.
const PATIENCE: Duration = Duration::from_secs(30);

/// Far more steps than can follow from one another without the passing of time.
const STEPS_AT_ONE_INSTANT: usize = 100_000;

/// No workload has these tokens. Every eighth from this on is one that no merge script minds.
const FIRST_TOKEN: Token = 1_000_001;

const CALLER: CallerId = 0;

impl World {
    /// Demands that every waiter finishes, that triggers do their work, that every view can read
    /// and write again, and that all end up with what is on the disk.
    pub fn heal(&mut self) {
        self.oracle.journal.note(format_args!("the faults end"));
        if !self.directory.is_healthy() {
            self.apply(Action::Restart);
        }
        self.finish_calls();
        self.run_until("the triggers have moved every change", Self::have_triggers_finished);
        self.views().into_iter().for_each(|view| self.perform(view, Operation::Push));
        self.run_until("every client has a connection that works", Self::are_all_connected);
        self.must_succeed = true;
        for (view, token) in self.views().into_iter().zip((FIRST_TOKEN..).step_by(8)) {
            let set = self.view(view).gate.items.slots().take(1).collect();
            self.perform(view, Operation::Pull);
            self.perform(view, Operation::Section(Some(set), Some(Write { token, set, delete: Items::NONE })));
            self.perform(view, Operation::Push);
        }
        self.views().into_iter().for_each(|view| self.demand_convergence(view));
        self.oracle.journal.reach(Milestone::Converged);
    }

    /// Makes a call, and runs the world without faults until it returns.
    pub fn perform(&mut self, (host, view): (Host, ViewId), operation: Operation) {
        self.apply(Action::Call(host, CALLER, Request { view, operation, timeout: None }));
        self.finish_calls();
    }

    fn finish_calls(&mut self) {
        self.run_until("every call has returned", |world| world.clients.iter().all(|client| client.callers.is_empty()));
    }

    fn demand_convergence(&mut self, id: (Host, ViewId)) {
        let view = self.view(id);
        if !view.gate.strong || self.setup.waives(view.name) {
            self.perform(id, Operation::Pull);
        }
        self.perform(id, Operation::Section(None, None));
        let (view, key) = (self.view(id), self.clients[id.0].key(id.1));
        let settings = (view.gate.items, view.gate.strong);
        let is_as_asked = !view.is_confirmed || settings == (view.profile.items, view.profile.mode == Mode::Strong);
        if !self.has_converged(view) || !is_as_asked || !self.oracle.pending(key).is_empty() {
            let detail = format!("{key:?} ends with {:?} on {settings:?}, not {:?}", view.object, self.oracle.latest());
            self.oracle.journal.fail(Check::Progress, detail);
        }
    }

    /// Whether the object has the latest of the view's items, and nothing else.
    fn has_converged(&self, view: &View) -> bool {
        Items::ALL
            .slots()
            .all(|slot| view.object[slot] == self.oracle.latest()[slot].filter(|_| view.gate.items.has(slot)))
    }

    fn have_triggers_finished(&mut self) -> bool {
        self.views().into_iter().all(|id| {
            let View { profile, is_confirmed, .. } = *self.view(id);
            let is_pending = !self.oracle.pending(self.clients[id.0].key(id.1)).is_empty();
            if !is_confirmed || is_pending {
                return !is_confirmed || profile.push.is_none();
            }
            if profile.pull.is_none() || profile.mode == Mode::Strong {
                return true;
            }
            if self.clients[id.0].machine.is_behind(id.1) {
                self.perform(id, Operation::CatchUp);
            }
            self.has_converged(self.view(id))
        })
    }

    /// Nothing is in flight when this is asked, so both ends know where they stand.
    fn are_all_connected(&mut self) -> bool {
        self.clients.iter().all(|client| {
            let is_connected = |id| client.machine.status(id).is_some_and(|status| status.connected);
            client.open_views().all(|(id, _)| is_connected(id))
        })
    }

    fn views(&self) -> Vec<(Host, ViewId)> {
        let clients = self.clients.iter().enumerate();
        clients.flat_map(|(host, client)| client.open_views().map(move |(id, _)| (host, id))).collect()
    }

    fn view(&self, (host, view): (Host, ViewId)) -> &View {
        &self.clients[host].views[&view]
    }

    /// Time passes only when nothing else can happen.
    fn run_until(&mut self, goal: &str, is_reached: impl Fn(&mut Self) -> bool) {
        let limit = self.now + PATIENCE;
        loop {
            self.come_to_rest();
            if self.has_failed() || is_reached(self) {
                return;
            }
            let Some(due) = self.next_deadline().filter(|due| *due <= limit) else {
                let waiting: Vec<_> = self.clients.iter().map(|client| (client.id, &client.callers)).collect();
                return self.oracle.journal.fail(Check::Progress, format!("it never came that {goal}: {waiting:?}"));
            };
            self.apply(Action::Advance(due));
        }
    }

    fn come_to_rest(&mut self) {
        let mut ready = Vec::new();
        for _ in 0..STEPS_AT_ONE_INSTANT {
            ready.clear();
            self.ready(&mut ready);
            match ready.first().filter(|_| !self.has_failed()) {
                Some(action) => self.apply(*action),
                None => return,
            }
        }
        self.oracle.journal.fail(Check::Progress, "messages go round without end".into());
    }
}
