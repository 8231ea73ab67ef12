//! A directory, relays, clients and the network between them, as one value that moves only by
//! [`Action`]s. It makes no choices: whoever drives it picks the order, the calls and the faults.

mod caller;
mod client;
mod directory;
mod ends;
mod heal;
mod network;
mod operation;
mod relay;
mod section;
mod setup;
mod shared;

use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::time::Duration;

use flecc_directory::machine::ConnectionId;
use flecc_directory::store::{Fault, MemoryStorage};

pub use self::caller::{CallerId, Stage};
use self::client::Client;
use self::directory::Directory;
pub use self::directory::Phase;
pub use self::network::End;
use self::network::Network;
pub use self::operation::{Bounds, Operation, Profile, Request, Write};
use self::relay::Relay;
pub use self::relay::RelayAction;
pub use self::section::Hooks;
pub use self::setup::{Clock, Peer, RelaySetup, Server, Setup};
use self::shared::Shared;
pub use self::shared::fingerprint;
use crate::journal::{Check, Journal, Milestone};
use crate::oracle::Oracle;

/// A client, by its place in the world. A process that crashes leaves the place to a new one.
pub type Host = usize;

/// The same for a relay.
pub type Place = usize;

/// One step of the world.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    /// Time passes until then.
    Advance(Duration),
    /// An application's thread makes a call.
    Call(Host, CallerId, Request),
    /// It takes the next step of its section.
    Proceed(Host, CallerId, Hooks),
    /// It abandons its section.
    Cancel(Host, CallerId),
    /// This end takes its next message, or learns that there are no more.
    Deliver(ConnectionId, End),
    /// A renewal on its way to this end moves to the front.
    Overtake(ConnectionId, End),
    /// This end finds the connection broken. What it has sent is still on its way.
    Reset(ConnectionId, End),
    /// All that is in flight is lost. Each end finds out in its own time.
    Sever(ConnectionId),
    /// The node that forwards it to the root is stopping.
    Part(ConnectionId),
    /// A client's timer fires.
    WakeClient(Host),
    /// The directory's timer fires.
    WakeDirectory,
    /// The store takes one step.
    Store(Option<Fault>),
    /// The directory takes the results of the store's oldest step.
    TakeResults,
    /// A client's process ends, and another starts.
    RestartClient {
        host: Host,
        goodbye: bool,
    },
    /// The directory is killed.
    Kill,
    /// It recalls everything, and then stops.
    Drain,
    /// It is killed if it runs, and starts from its disk.
    Restart,
    Relay(Place, RelayAction),
}

/// What lies outside one process.
pub struct Surroundings<'a> {
    now: Duration,
    setup: &'a Setup,
    network: &'a mut Network,
    oracle: &'a mut Oracle,
    must_succeed: bool,
}

#[derive(Clone)]
pub struct World {
    pub setup: Arc<Setup>,
    /// The true time.
    pub now: Duration,
    pub directory: Directory,
    pub clients: Vec<Shared<Client>>,
    pub relays: Vec<Shared<Relay>>,
    pub network: Network,
    oracle: Oracle,
    /// Whether a call that fails is a violation.
    must_succeed: bool,
}

impl Hash for World {
    fn hash<H: Hasher>(&self, state: &mut H) {
        let Self { setup: _, now, directory, clients, relays, network, oracle, must_succeed } = self;
        (now, directory, clients, relays, network, oracle, must_succeed).hash(state);
    }
}

impl World {
    pub fn new(setup: Setup, traced: bool) -> Self {
        let clients =
            setup.clocks.iter().enumerate().map(|(host, clock)| Client::new(host, Peer::Client(host).id(1), *clock));
        let relays = (0..setup.relays.len()).map(|place| Relay::new(place, Peer::Relay(place).id(1), &setup));
        let mut oracle = Oracle::new(&setup.spec);
        oracle.journal.trace = traced.then(Vec::new);
        Self {
            now: Duration::ZERO,
            directory: Directory::start(MemoryStorage::default(), &setup, Duration::ZERO),
            clients: clients.map(Shared::new).collect(),
            relays: relays.map(Shared::new).collect(),
            network: Network::default(),
            oracle,
            must_succeed: false,
            setup: Arc::new(setup),
        }
    }

    pub fn journal(&self) -> &Journal {
        &self.oracle.journal
    }

    pub fn journal_mut(&mut self) -> &mut Journal {
        &mut self.oracle.journal
    }

    pub fn commits(&self) -> usize {
        self.oracle.version()
    }

    pub fn has_failed(&self) -> bool {
        self.journal().violation.is_some()
    }

    /// Adds what can happen now without a new call, a fault or the passing of time.
    pub fn ready(&self, actions: &mut Vec<Action>) {
        let is_due = |deadline: Option<Duration>| deadline.is_some_and(|due| due <= self.now);
        for (host, client) in self.clients.iter().enumerate() {
            let runnable = client.callers.iter().filter(|(_, caller)| client.is_runnable(caller));
            actions.extend(runnable.map(|(id, _)| Action::Proceed(host, *id, Hooks::Work)));
            actions.extend(is_due(client.next_deadline()).then_some(Action::WakeClient(host)));
        }
        actions.extend(self.directory.has_results().then_some(Action::TakeResults));
        actions.extend(self.directory.has_jobs().then_some(Action::Store(None)));
        for (id, connection) in &self.network.connections {
            let ends = [End::Client, End::Directory].into_iter().filter(|end| connection.has_input_for(*end));
            actions.extend(ends.map(|end| Action::Deliver(*id, end)));
        }
        for (place, relay) in self.relays.iter().enumerate() {
            actions.extend(is_due(relay.next_deadline()).then_some(Action::Relay(place, RelayAction::Wake)));
        }
        actions.extend(is_due(self.directory.next_deadline()).then_some(Action::WakeDirectory));
    }

    /// When the next timer that is not yet due will be.
    pub fn next_deadline(&self) -> Option<Duration> {
        let deadlines =
            self.clients.iter().map(|client| client.next_deadline()).chain([self.directory.next_deadline()]);
        deadlines
            .chain(self.relays.iter().map(|relay| relay.next_deadline()))
            .flatten()
            .filter(|due| *due > self.now)
            .min()
    }

    /// Takes one step, and has the oracle look at the result.
    pub fn apply(&mut self, action: Action) {
        if self.has_failed() {
            return;
        }
        self.oracle.journal.note(format_args!("{:>10.3} ms  {}", self.now.as_secs_f64() * 1e3, Described(action)));
        if matches!(action, Action::Advance(_)) {
            self.check_rest();
        }
        self.dispatch(action);
        self.network.forget_finished();
        let holders: Vec<_> = self.clients.iter().flat_map(|client| client.holders(self.now, &self.network)).collect();
        self.oracle.inspect(&holders, &self.setup.spec);
        self.oracle.inspect_loans(&holders, self.now);
    }

    /// Until a connection ends, nobody has a lease or a backoff to wait out. So a call that waits when
    /// nothing else can happen is in a deadlock, whether or not some deadline would break it.
    fn check_rest(&mut self) {
        let mut ready = Vec::new();
        self.ready(&mut ready);
        if !ready.is_empty() || self.oracle.is_disturbed() || !self.directory.is_healthy() {
            return;
        }
        self.oracle.journal.reach_if(!self.relays.is_empty() && self.commits() > 0, Milestone::Rested);
        if let Some(client) = self.clients.iter().find(|client| !client.callers.is_empty()) {
            let detail = format!("with no fault, only a timer could wake {:?} of {:?}", client.callers, client.id);
            self.oracle.journal.fail(Check::Progress, detail);
        }
    }

    fn dispatch(&mut self, action: Action) {
        let Self { setup, now, directory, clients, relays, network, oracle, must_succeed } = self;
        let around = &mut Surroundings { now: *now, setup, network, oracle, must_succeed: *must_succeed };
        let mut at = |host: Host, around: &mut _, act: &dyn Fn(&mut Client, &mut Surroundings<'_>)| {
            let client = clients[host].edit();
            act(client, around);
            client.forget_closed_views();
        };
        match action {
            Action::Advance(until) => *now = until.max(*now),
            Action::Call(host, id, request) => at(host, around, &|client, around| client.call(id, request, around)),
            Action::Proceed(host, id, hooks) => at(host, around, &|client, around| client.proceed(id, hooks, around)),
            Action::Cancel(host, id) => at(host, around, &|client, around| client.cancel(id, around)),
            Action::Deliver(id, End::Client) => match around.network.connections[&id].peer {
                Peer::Client(host) => at(host, around, &|client, around| client.receive(id, around)),
                Peer::Relay(place) => relays[place].edit().receive_from_above(id, around),
            },
            Action::Reset(id, End::Client) => match around.network.connections[&id].peer {
                Peer::Client(host) => at(host, around, &|client, around| client.disconnect(id, around)),
                Peer::Relay(place) => relays[place].edit().disconnect_above(id, around),
            },
            Action::WakeClient(host) => at(host, around, &Client::wake),
            Action::RestartClient { host, goodbye } => {
                at(host, around, &|client, around| client.restart(goodbye, around))
            }
            Action::Deliver(id, End::Directory) => match around.network.connections[&id].server {
                Server::Root => directory.receive(id, around),
                Server::Relay(place) => relays[place].edit().receive_from_below(id, around),
            },
            Action::Reset(id, End::Directory) => match around.network.connections[&id].server {
                Server::Root => directory.disconnect(id, around),
                Server::Relay(place) => relays[place].edit().disconnect_below(id, around),
            },
            Action::Relay(place, action) => relays[place].edit().act(action, around),
            Action::WakeDirectory => directory.wake(around),
            Action::Store(fault) => directory.work(fault, around),
            Action::TakeResults => directory.take_results(around),
            Action::Kill => directory.stop(around),
            Action::Drain => directory.drain(around),
            Action::Restart => directory.restart(around),
            Action::Overtake(id, end) => {
                let overtook = around.network.connections.get_mut(&id).is_some_and(|own| own.hasten_renewal(end));
                around.oracle.journal.reach_if(overtook, Milestone::Overtaken);
            }
            Action::Part(id) => {
                around.network.connections.entry(id).and_modify(|connection| connection.part());
                around.oracle.connection_parts(id);
            }
            Action::Sever(id) => {
                around.network.connections.entry(id).and_modify(|connection| connection.sever());
                around.oracle.connection_ended(id);
            }
        }
    }
}

/// An action in a trace, where connections are in hexadecimal like the clients that they belong to.
struct Described(Action);

impl std::fmt::Display for Described {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.0 {
            action @ (Action::Deliver(..)
            | Action::Overtake(..)
            | Action::Reset(..)
            | Action::Sever(_)
            | Action::Part(_)) => {
                write!(f, "{action:x?}")
            }
            action => write!(f, "{action:?}"),
        }
    }
}
