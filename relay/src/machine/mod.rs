//! One component at a relay: a directory machine for the clients below, whose store is a cache
//! manager's view of the directory above. It performs no I/O and reads no clock.
//!
//! Feed it with the `handle_*` methods, then drain [`Relay::poll_effect`] and act on the effects in
//! order. Call [`Relay::handle_timeout`] at [`Relay::next_deadline`].

mod above;
mod below;
mod cutoff;

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use flecc::Variables;
use flecc::machine::{CacheManager, CallId, Config};
use flecc_directory::Settings;
use flecc_directory::machine::{ConnectionId, DirectoryManager, JobId};
use flecc_protocol::message::{Access, ClientId, FromView, ToClient, ToDirectory, ViewId};
use flecc_protocol::{Address, ComponentSpec, Error, ErrorKind, Name, PropertySet, Rights, Time, Walk};

use self::cutoff::Cutoff;
use crate::RelaySettings;

/// The name of a relay's view at the directory above.
pub const VIEW_NAME: &str = "flecc:relay";

/// What the driver must do.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Effect {
    /// Sends to a client. After [`ToClient::Closed`] the driver closes the connection.
    Send(ConnectionId, ToClient),
    /// Opens a connection to the directory above, whose inputs carry this generation.
    Connect(u64),
    /// Sends on the connection last opened.
    SendUp(ToDirectory),
    /// Closes that connection after what was sent.
    Disconnect,
    /// After [`Relay::drain`]: no client holds anything, and the relay has left the directory above.
    Drained,
}

/// What the result of one of the view's calls is for.
#[derive(Clone, Debug, Hash)]
enum Purpose {
    /// The gather above that comes before a loan.
    Gather {
        loan: JobId,
        scope: PropertySet,
        access: Access,
        walk: Option<Box<Walk>>,
    },
    Loan {
        loan: JobId,
        unanswered: u32,
    },
    Read(JobId),
    Pull(JobId),
    /// With the items that its changes name.
    Push(JobId, Vec<Address>),
}

/// A client's connection.
#[derive(Clone, Debug, Hash)]
enum Connection {
    /// It waits with its rights and its hello for the terms from above.
    Early(Option<Rights>, Option<ToDirectory>),
    Served,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Phase {
    Serving,
    Recalling,
    /// No client holds anything, and the last pushes are on their way.
    Passing,
    Gone,
}

/// One component's relay.
#[derive(Clone, Debug, Hash)]
pub struct Relay {
    settings: RelaySettings,
    phase: Phase,
    now: Time,
    above: CacheManager,
    /// The view, from the first client's hello on.
    view: Option<ViewId>,
    /// The directory, once its terms are known, with its settings.
    below: Option<(DirectoryManager, Settings)>,
    connections: BTreeMap<ConnectionId, Connection>,
    cutoff: Cutoff,
    calls: BTreeMap<CallId, Purpose>,
    /// The call that stands for each loan.
    loans: BTreeMap<JobId, CallId>,
    /// The tokens of the reclaims that are under way below.
    reclaims: BTreeSet<u64>,
    /// The gathers from above that are under way below, by a number that no connection repeats.
    gathers: BTreeMap<u64, u64>,
    last_gather: u64,
    effects: VecDeque<Effect>,
}

impl Relay {
    /// A machine that connects above when its first client says hello. `client` must be new at each
    /// start: the directory then keeps the grants of the last one until its lease ends, and with it
    /// every lease that it gave.
    pub fn new(client: ClientId, component: Name, settings: RelaySettings) -> Self {
        Self {
            settings,
            phase: Phase::Serving,
            now: Time::ZERO,
            above: CacheManager::new(client, component),
            view: None,
            below: None,
            connections: BTreeMap::new(),
            cutoff: Cutoff::default(),
            calls: BTreeMap::new(),
            loans: BTreeMap::new(),
            reclaims: BTreeSet::new(),
            gathers: BTreeMap::new(),
            last_gather: 0,
            effects: VecDeque::new(),
        }
    }

    /// Limits a connection, before its hello. One that is not limited may do everything.
    pub fn restrict(&mut self, connection: ConnectionId, rights: Rights) {
        self.connections.insert(connection, Connection::Early(Some(rights), None));
    }

    /// Takes a client's message. The driver has checked the protocol version and the component of a
    /// hello, and sees to [`ToDirectory::Ask`] itself.
    pub fn handle_message(&mut self, connection: ConnectionId, message: ToDirectory, now: Time) {
        self.step(now, |this| match (this.connections.get_mut(&connection), message) {
            (Some(Connection::Served), message) => this.serve(connection, message),
            (
                Some(Connection::Early(_, hello @ None)),
                message @ ToDirectory::Hello { generation, hears_cutoff, .. },
            ) => {
                *hello = Some(message);
                if this.greet(connection, generation, hears_cutoff) {
                    this.admit(connection);
                }
            }
            (None, message @ ToDirectory::Hello { generation, hears_cutoff, .. }) => {
                this.connections.insert(connection, Connection::Early(None, Some(message)));
                if this.greet(connection, generation, hears_cutoff) {
                    this.admit(connection);
                }
            }
            (Some(Connection::Early(..)), _) => {
                this.close(connection, Error::new(ErrorKind::Protocol, "the connection has not been welcomed"));
            }
            // The connection has been closed, and this was on its way.
            (None, _) => {}
        });
    }

    /// A client's connection has ended.
    pub fn handle_disconnect(&mut self, connection: ConnectionId, now: Time) {
        self.step(now, |this| this.forget(connection));
    }

    /// Takes a message from above, or [`ToClient::Closed`] if that connection has failed or ended.
    pub fn handle_from_above(&mut self, generation: u64, message: ToClient, now: Time) {
        self.step(now, |this| this.above.handle_message(generation, message, now));
    }

    /// Lets time pass.
    pub fn handle_timeout(&mut self, now: Time) {
        self.step(now, |this| {
            this.above.handle_timeout(now);
            // The directory must know of a loss before its own timers let a waiter move.
            this.settle();
            this.with_directory(|directory, now| directory.handle_timeout(now));
        });
    }

    /// Recalls everything from the clients, passes on their last pushes, and gives up the lease.
    /// [`Effect::Drained`] follows. A relay that cannot wait for it must just stop: to say goodbye
    /// above would free what a client below may still be using.
    pub fn drain(&mut self, now: Time) {
        self.step(now, |this| {
            if this.phase == Phase::Serving {
                this.phase = if this.below.is_some() { Phase::Recalling } else { Phase::Passing };
                this.with_directory(DirectoryManager::drain);
            }
        });
    }

    /// The next thing to do.
    pub fn poll_effect(&mut self) -> Option<Effect> {
        self.effects.pop_front()
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due.
    pub fn next_deadline(&self) -> Option<Time> {
        let below = self.directory().and_then(DirectoryManager::next_deadline);
        [below, self.above.next_deadline(), self.cutoff_deadline()].into_iter().flatten().min()
    }

    /// The machine that serves the clients, once the directory above has been reached.
    pub fn directory(&self) -> Option<&DirectoryManager> {
        self.below.as_ref().map(|(directory, _)| directory)
    }

    /// The timings and limits that the clients are served under.
    pub fn settings_below(&self) -> Option<&Settings> {
        self.below.as_ref().map(|(_, settings)| settings)
    }

    /// The component's declaration, as last heard.
    pub fn spec(&self) -> Option<&ComponentSpec> {
        self.directory().map(DirectoryManager::spec)
    }

    /// Whether the relay has a lease from above.
    pub fn is_connected(&self, now: Time) -> bool {
        now < self.above.lease_end()
    }

    /// Whether it has no client and no view above, as after the component proved not to exist.
    pub fn is_unused(&self) -> bool {
        self.view.is_none() && self.connections.is_empty()
    }

    fn step(&mut self, now: Time, input: impl FnOnce(&mut Self)) {
        self.now = self.now.max(now);
        input(self);
        self.settle();
    }

    /// Passes everything between the two machines, until neither has more to say.
    fn settle(&mut self) {
        while self.hear_above()
            || self.hear_below()
            || self.finish_reclaim()
            || self.finish_drain()
            || self.watch_cutoff()
        {}
    }

    /// With no directory, or one that is drained and so serves its queue no more, nobody holds anything.
    fn finish_reclaim(&mut self) -> bool {
        let is_empty = self.below.is_none() || self.phase == Phase::Passing;
        let reclaim = self.view.filter(|_| is_empty).and_then(|view| Some((view, self.reclaims.pop_first()?)));
        reclaim.inspect(|(view, token)| self.above.reclaimed(*view, *token, self.now)).is_some()
    }

    fn finish_drain(&mut self) -> bool {
        let is_done = self.phase == Phase::Passing && self.view.is_none_or(|view| self.above.passing_bytes(view) == 0);
        if is_done {
            self.phase = Phase::Gone;
            self.close_all(&Error::new(ErrorKind::Disconnected, "the relay has shut down"));
            self.above.leave(self.now);
            while self.hear_above() {}
            self.effects.push_back(Effect::Drained);
        }
        is_done
    }

    fn with_directory(&mut self, input: impl FnOnce(&mut DirectoryManager, Time)) {
        if let Some((directory, _)) = &mut self.below {
            input(directory, self.now);
        }
    }

    /// Hands an early connection to the directory, or else sees that there will be one.
    fn admit(&mut self, connection: ConnectionId) {
        if matches!(self.phase, Phase::Passing | Phase::Gone) {
            return self.close(connection, Error::new(ErrorKind::Disconnected, "the relay is shutting down"));
        }
        let Some((directory, _)) = &mut self.below else { return self.open_view() };
        if let Some(Connection::Early(rights, Some(hello))) = self.connections.get(&connection).cloned() {
            self.connections.insert(connection, Connection::Served);
            rights.into_iter().for_each(|rights| directory.restrict(connection, rights));
            directory.handle_message(connection, hello, self.now);
        }
    }

    fn open_view(&mut self) {
        if self.view.is_none() {
            let RelaySettings { capacity, prefetch } = self.settings;
            let config =
                Config { name: VIEW_NAME.into(), capacity: Some(capacity), prefetch, lends: true, ..Config::default() };
            self.view = Some(self.above.open(config, Variables::default(), Time::NEVER, self.now));
        }
    }

    fn serve(&mut self, connection: ConnectionId, message: ToDirectory) {
        let is_full =
            self.view.is_some_and(|view| self.above.passing_bytes(view) > self.above.schema().limits.outbox_bytes);
        if is_full && matches!(message, ToDirectory::View(_, FromView::Push(_))) {
            let error = Error::new(ErrorKind::Overloaded, "pushes arrive faster than the relay can pass them on");
            return self.close(connection, error);
        }
        self.cutoff.note_request(connection, &message);
        self.with_directory(|directory, now| directory.handle_message(connection, message, now));
    }

    fn forget(&mut self, connection: ConnectionId) {
        self.connections.remove(&connection);
        self.cutoff.forget(connection);
        self.with_directory(|directory, now| directory.handle_disconnect(connection, now));
    }

    fn close(&mut self, connection: ConnectionId, reason: Error) {
        self.forget(connection);
        self.effects.push_back(Effect::Send(connection, ToClient::Closed(reason)));
    }

    /// Ends the directory below. No client holds a grant, or none that outlasts the relay's last lease.
    fn close_all(&mut self, reason: &Error) {
        self.below = None;
        self.calls.clear();
        self.gathers.clear();
        for (view, call) in self.view.into_iter().cycle().zip(std::mem::take(&mut self.loans).into_values()) {
            self.above.abort(view, call, self.now);
        }
        for connection in std::mem::take(&mut self.connections).into_keys() {
            self.cutoff.forget(connection);
            self.effects.push_back(Effect::Send(connection, ToClient::Closed(reason.clone())));
        }
    }
}
