//! The end of every run: the faults stop, and then everything must come right.

use std::time::Duration;

use flecc::Mode;
use flecc_protocol::message::ViewId;

use super::client::View;
use super::{Action, CallerId, Host, Operation, Phase, RelayAction, Request, World, Write};
use crate::data::{Items, Token};
use crate::invocation::Invoke;
use crate::journal::{Check, Milestone};

/// Longer than a lease, a recall's short deadline, a failed attempt to connect and the backoff together.
const PATIENCE: Duration = Duration::from_secs(30);

/// Far more steps than can follow from one another without the passing of time.
const STEPS_AT_ONE_INSTANT: usize = 100_000;

/// No workload has these tokens. No merge script minds every eighth from this on, or the second after each.
const FIRST_TOKEN: Token = 1_000_001;

const CALLER: CallerId = 0;

impl World {
    /// Demands that every waiter finishes, that triggers do their work, that every view can read,
    /// write and call again, and that all end up with what is on the disk.
    pub fn heal(&mut self) {
        self.oracle.journal.note(format_args!("the faults end"));
        if !self.directory.is_healthy() {
            self.apply(Action::Restart);
        }
        for place in 0..self.relays.len() {
            if self.relays[place].phase != Phase::Serving {
                self.apply(Action::Relay(place, RelayAction::Restart));
            }
        }
        self.finish_calls();
        self.demand_room();
        self.run_until("the triggers have moved every change", Self::have_triggers_finished);
        self.views().into_iter().for_each(|view| self.perform(view, Operation::Push));
        self.run_until("every client has a connection that works", Self::are_all_connected);
        if !self.relays.is_empty() {
            // A relay that waits for a dead client's lease may miss a recall's deadline, and be cut off.
            let end = self.now + self.setup.settings.lease;
            self.run_until("a lease has passed", |world| world.next_deadline().is_none_or(|due| due > end));
            self.run_until("every relay has a connection that works", Self::are_all_connected);
        }
        // A call whose caller has given up may still wait for a dead client's lease, and then change an item.
        self.run_until("no request waits at the directory", |world| !world.directory.has_waiters());
        self.must_succeed = true;
        for (view, token) in self.views().into_iter().zip((FIRST_TOKEN..).step_by(8)) {
            let set = self.view(view).gate.items.slots().take(1).collect();
            self.perform(view, Operation::Pull);
            self.perform(view, Operation::Section(Some(set), Some(Write::setting(token, set))));
            self.perform(view, Operation::Push);
            if self.setup.has_operations() {
                let write = Write::setting(token + 2, set);
                self.perform(view, Operation::Invoke(Invoke { scope: set, needed: set, write }));
            }
        }
        self.views().into_iter().for_each(|view| self.demand_convergence(view));
        self.demand_room();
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

    /// Every bounded view and relay must shed its excess unasked, changed items too.
    fn demand_room(&mut self) {
        if !self.runs_until(|world| world.overflow().is_none()) {
            let detail = self.overflow().unwrap_or_default();
            self.oracle.journal.fail(Check::Capacity, detail);
        }
    }

    fn overflow(&mut self) -> Option<String> {
        for id in self.views() {
            let Some(capacity) = self.view(id).capacity else { continue };
            self.catch_up(id);
            let (key, kept) = (self.clients[id.0].key(id.1), Items::present_in(&self.view(id).object));
            let held = self.oracle.present_under_grants(key);
            if kept.count() > capacity || !(held - kept - self.oracle.edited(key)).is_empty() {
                return Some(format!("{key:?} has room for {capacity}, keeps {kept:?} and holds grants on {held:?}"));
            }
        }
        self.relays.iter().zip(&self.setup.relays).find_map(|(relay, setup)| {
            let (held, capacity) = (self.oracle.present_under_relay(relay.id), setup.settings.capacity);
            (held.count() > capacity)
                .then(|| format!("relay {:?} has room for {capacity}, and holds {held:?}", relay.id))
        })
    }

    fn catch_up(&mut self, id: (Host, ViewId)) {
        if self.clients[id.0].machine.is_behind(id.1) {
            self.perform(id, Operation::CatchUp);
        }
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

    /// Whether the object has the latest of the view's items, and nothing else. A bounded view may lack any.
    fn has_converged(&self, view: &View) -> bool {
        let kept = if view.capacity.is_some() { Items::present_in(&view.object) } else { Items::ALL };
        kept.slots().all(|slot| view.object[slot] == self.oracle.latest()[slot].filter(|_| view.gate.items.has(slot)))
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
            self.catch_up(id);
            self.has_converged(self.view(id))
        })
    }

    /// Nothing is in flight when this is asked, so both ends know where they stand.
    fn are_all_connected(&mut self) -> bool {
        self.relays.iter().all(|relay| relay.is_connected(self.now))
            && self.clients.iter().all(|client| {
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

    fn run_until(&mut self, goal: &str, is_reached: impl Fn(&mut Self) -> bool) {
        if !self.runs_until(is_reached) {
            let waiting: Vec<_> = self.clients.iter().map(|client| (client.id, &client.callers)).collect();
            self.oracle.journal.fail(Check::Progress, format!("it never came that {goal}: {waiting:?}"));
        }
    }

    /// Time passes only when nothing else can happen. False if patience runs out.
    fn runs_until(&mut self, is_reached: impl Fn(&mut Self) -> bool) -> bool {
        let limit = self.now + PATIENCE;
        loop {
            self.come_to_rest();
            if self.has_failed() || is_reached(self) {
                return true;
            }
            let Some(due) = self.next_deadline().filter(|due| *due <= limit) else { return false };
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
