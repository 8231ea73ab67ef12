//! A client's process: what the cache manager's driver does around its machine.

use std::collections::BTreeMap;
use std::time::Duration;

use flecc::machine::{CacheManager, Effect, Scope, Touched};
use flecc::{Commit, Event, Mode};
use flecc_directory::machine::{ConnectionId, ViewKey};
use flecc_protocol::message::{ClientId, ToClient, ToDirectory, ViewId};
use flecc_protocol::{Error, ErrorKind, Time};

use super::caller::{Caller, CallerId};
use super::network::Network;
use super::setup::successor;
use super::{Bounds, Clock, Host, Peer, Profile, Surroundings};
use crate::data::{Contents, Items, address_of};
use crate::journal::Milestone;
use crate::oracle::Holder;

/// What the driver last published for a view's readers.
#[derive(Clone, Copy, Default, Hash)]
pub struct Gate {
    pub until: Time,
    pub whole: bool,
    pub items: Items,
    pub strong: bool,
    pub defers: bool,
    /// What its map entries may remember: each item that has been readable, and not been withdrawn since.
    pub readable: Items,
}

/// A view as its application knows it.
#[derive(Clone, Hash)]
pub struct View {
    pub name: &'static str,
    pub capacity: Option<usize>,
    pub object: Contents,
    pub gate: Gate,
    /// The settings last asked for, and whether they are known to be in force.
    pub profile: Profile,
    pub is_confirmed: bool,
    /// What holds whichever of the unconfirmed settings are in force.
    pub bounds: Bounds,
    pub is_opened: bool,
    pub is_closed: bool,
}

#[derive(Clone, Hash)]
pub struct Client {
    pub id: ClientId,
    pub views: BTreeMap<ViewId, View>,
    pub callers: BTreeMap<CallerId, Caller>,
    pub connection: Option<ConnectionId>,
    pub(super) machine: CacheManager,
    pub(super) clock: Clock,
    pub(super) host: Host,
}

impl Client {
    pub fn new(host: Host, id: ClientId, clock: Clock) -> Self {
        let (views, callers) = (BTreeMap::new(), BTreeMap::new());
        Self { id, views, callers, connection: None, machine: CacheManager::new(id, "c".into()), clock, host }
    }

    pub fn key(&self, view: ViewId) -> ViewKey {
        ViewKey { client: self.id, view }
    }

    /// The views that the application has a handle on, and that have not closed.
    pub fn open_views(&self) -> impl Iterator<Item = (ViewId, &View)> {
        self.views.iter().filter(|(_, view)| view.is_opened && !view.is_closed).map(|(id, view)| (*id, view))
    }

    pub fn next_deadline(&self) -> Option<Duration> {
        self.machine.next_deadline().filter(|due| *due != Time::NEVER).map(|due| self.clock.reaches(due))
    }

    pub fn holders(&self, now: Duration, network: &Network) -> impl Iterator<Item = Holder<'_>> {
        let (now, lender) = (self.clock.read(now), self.connection.and_then(|id| network.connections.get(&id)?.lender));
        self.views.iter().filter(move |(_, view)| view.gate.strong && now < view.gate.until).map(move |(id, view)| {
            let (View { name, object, gate, .. }, until) = (view, self.clock.reaches(view.gate.until));
            Holder { view: self.key(*id), name, defers: gate.defers, readable: gate.readable, object, lender, until }
        })
    }

    pub fn wake(&mut self, around: &mut Surroundings<'_>) {
        self.step(around, CacheManager::handle_timeout);
    }

    /// The process ends, having said goodbye or not, and a new one starts in its place.
    pub fn restart(&mut self, goodbye: bool, around: &mut Surroundings<'_>) {
        if goodbye {
            self.step(around, CacheManager::leave);
        }
        self.hang_up(around);
        around.stop_reading(Peer::Client(self.host));
        around.oracle.client_crashed(self.id);
        *self = Self::new(self.host, successor(self.id), self.clock);
    }

    pub fn receive(&mut self, id: ConnectionId, around: &mut Surroundings<'_>) {
        let Some(connection) = around.network.connections.get_mut(&id) else { return };
        let (generation, is_present) = (connection.generation, self.connection == Some(id));
        let Some(message) = connection.down.receive() else { return self.disconnect(id, around) };
        around.oracle.journal.note(format_args!("    {message:?}"));
        around.oracle.journal.reach_if(!is_present, Milestone::LateMessage);
        if let (ToClient::View(view, message), true) = (&message, is_present) {
            around.oracle.view_receives(self.key(*view), message);
        }
        let is_cut_off = is_present && matches!(message, ToClient::CutOff(Some(_)));
        self.step(around, |machine, now| machine.handle_message(generation, message, now));
        around.oracle.journal.reach_if(is_cut_off, Milestone::ToldOfCutoff);
        // The real connector first makes sure that the other server is healthy. No promise depends on that.
        let [here, next] = [generation, generation + 1].map(|own| around.setup.server_of(Peer::Client(self.host), own));
        if is_cut_off && here != next {
            around.oracle.journal.reach(Milestone::LeftCutOffRelay);
            self.disconnect(id, around);
        }
    }

    pub fn disconnect(&mut self, id: ConnectionId, around: &mut Surroundings<'_>) {
        let Some(generation) = around.network.connections.get(&id).map(|connection| connection.generation) else {
            return;
        };
        let reason = Error::new(ErrorKind::Disconnected, "the connection broke");
        self.step(around, |machine, now| machine.handle_disconnect(generation, reason, now));
    }

    /// Gives the machine an input, and carries out what follows.
    pub(super) fn step<T>(
        &mut self,
        around: &mut Surroundings<'_>,
        input: impl FnOnce(&mut CacheManager, Time) -> T,
    ) -> T {
        let result = input(&mut self.machine, self.clock.read(around.now));
        self.follow_up(around);
        result
    }

    pub(super) fn follow_up(&mut self, around: &mut Surroundings<'_>) {
        let now = self.clock.read(around.now);
        loop {
            while let Some(touched) = self.machine.poll_touched() {
                self.publish(touched, now);
            }
            let Some(effect) = self.machine.poll_effect() else { break };
            self.carry_out(effect, now, around);
        }
    }

    fn publish(&mut self, Touched { view: id, until, whole, withdrawn }: Touched, now: Time) {
        let Some(view) = self.views.get_mut(&id) else { return };
        let Some(status) = self.machine.status(id) else {
            view.gate = Gate::default();
            return;
        };
        let (items, strong) = (Items::within(&status.properties), status.mode == Mode::Strong);
        let is_withdrawn = |slot| withdrawn.iter().any(|stripe| address_of(slot).stripe() == Some(stripe));
        let readable = view.gate.readable.filter(|slot| !is_withdrawn(slot))
            | items.filter(|slot| whole || self.machine.may_read(id, address_of(slot), now));
        view.gate =
            Gate { until, whole, items, strong, defers: !strong || status.commit == Commit::Deferred, readable };
    }

    fn carry_out(&mut self, effect: Effect, now: Time, around: &mut Surroundings<'_>) {
        match effect {
            Effect::Connect(generation) => {
                self.connection = Some(around.connect(Peer::Client(self.host), self.id, generation))
            }
            Effect::Send(message) => {
                if let ToDirectory::View(view, message) = &message {
                    around.oracle.view_sends(self.key(*view), message);
                }
                around.send_up(self.connection, message);
            }
            Effect::Disconnect => self.hang_up(around),
            Effect::Complete(call, result) => self.complete(call, result, around),
            Effect::Answer(call, answer) => self.answer(call, answer, around),
            Effect::Attention(view) => {
                let events = self.machine.take_events(view, true, now);
                self.hear(view, events, around);
            }
            Effect::Closed(view, events) => {
                self.hear(view, events, around);
                around.oracle.view_closed(self.key(view));
                self.views.entry(view).and_modify(|view| view.is_closed = true);
            }
        }
    }

    fn hear(&self, view: ViewId, events: Vec<Event>, around: &mut Surroundings<'_>) {
        for event in events {
            around.oracle.journal.note(format_args!("    {:?} reports {event:?}", self.key(view)));
            match event {
                Event::Rejected(rejection) => around.oracle.handed_back(self.key(view), &rejection),
                Event::Reconnected => around.oracle.journal.reach(Milestone::Reconnected),
                _ => {}
            }
        }
    }

    fn hang_up(&mut self, around: &mut Surroundings<'_>) {
        let Some(id) = self.connection.take() else { return };
        around.oracle.client_disconnected(self.id);
        around.hang_up(id);
    }
}
