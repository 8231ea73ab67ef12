//! The two real state machines and the in-memory store, on a network and a clock that a script runs.

use std::collections::{BTreeMap, VecDeque};
use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use flecc::machine::{Config, Effect};
use flecc::{Address, Commit, ComponentSpec, Error, ErrorKind, KeyType};
use flecc_directory::Settings;
use flecc_directory::machine::{self as directory, ConnectionId, DirectoryManager};
use flecc_directory::store::{Ledger, MemoryStorage, Storage};
use flecc_protocol::Time;
use flecc_protocol::message::{ClientId, ToClient, ToDirectory};

use super::application::{Application, PROPERTY, Report, keys};
use super::words;

pub type Name = &'static str;

/// What is wrong with one client.
#[derive(Clone, Copy, Default)]
pub struct Faults {
    pub requests_held: bool,
    pub replies_held: bool,
    pub cannot_connect: bool,
    /// Its timers do not run.
    pub frozen: bool,
}

struct Peer {
    application: Application,
    faults: Faults,
    connection: ConnectionId,
    requests: VecDeque<(ConnectionId, ToDirectory)>,
    /// Each with the generation of its connection.
    replies: VecDeque<(u64, ToClient)>,
}

pub struct Stage {
    pub shows_renewals: bool,
    now: Time,
    ledger: Ledger<MemoryStorage>,
    directory: DirectoryManager,
    peers: BTreeMap<Name, Peer>,
    /// Every connection ever made: whose it is, and its generation.
    connections: Vec<(Name, u64)>,
    lines: Vec<String>,
}

pub fn boot(storage: MemoryStorage, now: Time) -> (Ledger<MemoryStorage>, DirectoryManager) {
    let spec = ComponentSpec::new().property(PROPERTY, KeyType::String);
    let mut settings = Settings::default();
    (settings.lease, settings.recall_deadline) = (Duration::from_millis(900), Duration::from_secs(2));
    let ledger = Ledger::open(storage, &spec, &settings, 1).unwrap();
    let directory = DirectoryManager::new(settings, spec, ledger.head().epoch, &ledger.roster().unwrap(), now);
    (ledger, directory)
}

pub fn broken() -> Error {
    Error::new(ErrorKind::Disconnected, "the socket broke")
}

impl Stage {
    /// A component in which x, y and z are 0.
    pub fn new() -> Self {
        let (now, (ledger, directory)) = (Time::ZERO, boot(MemoryStorage::default(), Time::ZERO));
        let (peers, connections, lines) = Default::default();
        let mut stage = Self { shows_renewals: false, now, ledger, directory, peers, connections, lines };
        stage.open("loader", "xyz", Commit::Durable);
        ["x", "y", "z"].into_iter().for_each(|key| stage.write("loader", key, 0));
        stage.act("loader", "leaves", |application, now| application.machine.leave(now));
        stage.peers.clear();
        stage.lines.clear();
        stage
    }

    /// Drops the transcript so far, for a line that sums it up.
    pub fn given(&mut self, summary: &str) {
        self.lines = vec![format!("# {summary}")];
    }

    pub fn note(&mut self, note: &str) {
        self.lines.extend([String::new(), format!("# {note}")]);
    }

    pub fn transcript(&self) -> String {
        self.lines.join("\n").trim_start().to_owned() + "\n"
    }

    fn log(&mut self, who: &str, what: impl Display) {
        self.lines.push(format!("{:>5}  {who:<8} {what}", (self.now - Time::ZERO).as_millis()));
    }

    fn peer(&mut self, name: Name) -> &mut Peer {
        self.peers.get_mut(name).unwrap()
    }

    fn act(&mut self, name: Name, what: impl Display, action: impl FnOnce(&mut Application, Time)) {
        self.log(name, what);
        let now = self.now;
        action(&mut self.peer(name).application, now);
        self.settle();
    }

    pub fn open(&mut self, name: Name, letters: &str, commit: Commit) {
        let mut id = ClientId([0; 16]);
        id.0[15] = self.connections.len() as u8;
        let config = Config { name: name.into(), properties: Arc::new(keys(letters)), commit, ..Config::default() };
        let (application, (faults, requests, replies)) = (Application::open(id, config, self.now), Default::default());
        self.peers.insert(name, Peer { application, faults, connection: 0, requests, replies });
        self.act(name, "opens its view", |_, _| {});
    }

    pub fn read(&mut self, name: Name, letters: &'static str) {
        self.act(name, format!("asks to read {}", keys(letters)), |application, now| application.read(letters, now));
    }

    pub fn write(&mut self, name: Name, key: &'static str, value: i64) {
        self.write_with(name, key, value, false, Time::NEVER);
    }

    /// With `pause`, the section runs until [`end_write`](Self::end_write).
    pub fn write_with(&mut self, name: Name, key: &'static str, value: i64, pause: bool, deadline: Time) {
        let write = |application: &mut Application, now| application.write(key, value, pause, deadline, now);
        self.act(name, format!("asks to write {}", keys(key)), write);
    }

    pub fn end_write(&mut self, name: Name) {
        let mut ended = Ok(());
        self.act(name, "ends its section", |application, now| ended = application.end_write(now));
        ended.unwrap_or_else(|error| self.log(name, format!("FAILS: {error}")));
    }

    pub fn close(&mut self, name: Name) {
        self.act(name, "closes its view", Application::close);
    }

    pub fn set_faults(&mut self, name: Name, faults: Faults) {
        self.peer(name).faults = faults;
        self.settle();
    }

    /// Both ends see the socket close, and what was on its way is lost.
    pub fn cut(&mut self, name: Name) {
        let peer = self.peer(name);
        peer.requests.clear();
        peer.replies.clear();
        let connection = peer.connection;
        self.directory.handle_disconnect(connection, self.now);
        self.break_at_client(name);
    }

    /// Only the client sees the socket close.
    pub fn break_at_client(&mut self, name: Name) {
        let generation = self.connections[self.peers[name].connection as usize].1;
        self.act(name, "loses its connection", |application, now| {
            application.machine.handle_disconnect(generation, broken(), now);
        });
    }

    /// The directory starts again from what is stored. No client is told.
    pub fn crash(&mut self) {
        self.log("C", "crashes and restarts");
        (self.ledger, self.directory) = boot(self.ledger.storage().clone(), self.now);
    }

    /// The node that forwards the client's connection is stopping.
    pub fn part(&mut self, name: Name) {
        let peer = self.peer(name);
        peer.requests.push_back((peer.connection, ToDirectory::Part));
        self.settle();
    }

    /// From now on the directory is a component's owner among several nodes.
    pub fn make_owner(&mut self) {
        self.directory = self.directory.clone().owned();
    }

    pub fn set_ceiling(&mut self, time_ms: u64) {
        self.log("C", format!("has its own lease until {time_ms}"));
        self.directory.set_ceiling(Time::ZERO + Duration::from_millis(time_ms), self.now);
        self.settle();
    }

    pub fn wait_until(&mut self, time_ms: u64) {
        let end = Time::ZERO + Duration::from_millis(time_ms);
        while self.now < end {
            let running = self.peers.values_mut().filter(|peer| !peer.faults.frozen);
            let mut machines: Vec<_> = running.map(|peer| &mut peer.application.machine).collect();
            let deadlines =
                machines.iter().map(|machine| machine.next_deadline()).chain([self.directory.next_deadline()]);
            self.now = deadlines.flatten().fold(end, Time::min).max(self.now);
            self.directory.handle_timeout(self.now);
            machines.iter_mut().for_each(|machine| machine.handle_timeout(self.now));
            self.settle();
        }
    }

    /// Carries out every effect, and delivers every message that is not held.
    fn settle(&mut self) {
        let names: Vec<_> = self.peers.keys().copied().collect();
        while self.run_directory()
            || names.iter().any(|name| self.run_client(name))
            || names.iter().any(|name| self.deliver_request(name))
            || names.iter().any(|name| self.deliver_reply(name))
        {}
    }

    fn run_directory(&mut self) -> bool {
        match self.directory.poll_effect() {
            Some(directory::Effect::Send(connection, message)) => {
                let (name, generation) = self.connections[connection as usize];
                self.peer(name).replies.push_back((generation, message));
            }
            Some(directory::Effect::Store(id, job)) => {
                for (id, done) in self.ledger.execute([(id, job)], 0) {
                    self.directory.handle_done(id, done, self.now);
                }
            }
            Some(directory::Effect::Drained) | None => return false,
        }
        true
    }

    fn run_client(&mut self, name: Name) -> bool {
        let (now, peer) = (self.now, self.peers.get_mut(name).unwrap());
        match peer.application.machine.poll_effect() {
            Some(Effect::Connect(generation)) => {
                peer.connection = self.connections.len() as ConnectionId;
                self.connections.push((name, generation));
                if peer.faults.cannot_connect {
                    peer.application.machine.handle_disconnect(generation, broken(), now);
                }
            }
            Some(Effect::Send(ToDirectory::Hello { .. })) if peer.faults.cannot_connect => {}
            Some(Effect::Send(message)) => peer.requests.push_back((peer.connection, message)),
            Some(Effect::Complete(call, result)) => {
                let Report(line, seen) = peer.application.complete(call, result.map(drop), now);
                self.log(name, line);
                seen.into_iter().for_each(|(key, value)| self.assert_is_stored(&key, value));
            }
            Some(Effect::Disconnect | Effect::Answer(..) | Effect::Attention(_) | Effect::Closed(..)) => {}
            None => return false,
        }
        true
    }

    /// Holds whatever the expected transcript says, so that no stale read is ever accepted into one.
    fn assert_is_stored(&self, key: &str, value: i64) {
        let stored = self.ledger.storage().get(&Address::new(PROPERTY, key)).unwrap().unwrap();
        assert_eq!(stored.value.decode(), Ok(value), "a stale read:\n{}", self.transcript());
    }

    fn deliver_request(&mut self, name: Name) -> bool {
        let peer = self.peer(name);
        let Some((connection, message)) = peer.requests.pop_front_if(|_| !peer.faults.requests_held) else {
            return false;
        };
        if self.shows_renewals || !matches!(message, ToDirectory::Renew { .. }) {
            self.log(&format!("{name} -> C"), words::request(&message));
        }
        self.directory.handle_message(connection, message, self.now);
        true
    }

    fn deliver_reply(&mut self, name: Name) -> bool {
        let (now, peer) = (self.now, self.peers.get_mut(name).unwrap());
        let Some((generation, message)) = peer.replies.pop_front_if(|_| !peer.faults.replies_held) else {
            return false;
        };
        let former = generation != self.connections[peer.connection as usize].1;
        peer.application.machine.handle_message(generation, message.clone(), now);
        if self.shows_renewals || !matches!(message, ToClient::Renewed { .. }) {
            let aside = if former { " (on the former connection)" } else { "" };
            self.log(&format!("{name} <- C"), words::reply(&message) + aside);
        }
        true
    }
}
