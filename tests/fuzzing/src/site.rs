//! Frames from clients, through the decoder into a real directory and its store.

use std::sync::LazyLock;
use std::time::Duration;

use flecc_directory::Settings;
use flecc_directory::machine::{ConnectionId, DirectoryManager, Effect};
use flecc_directory::store::{Ledger, MemoryStorage};
use flecc_protocol::message::{Question, ToClient, ToDirectory};
use flecc_protocol::wire::Inbox;
use flecc_protocol::{ComponentSpec, KeyType, MergePolicy, StaticConflict, Time};

use crate::frames::{MESSAGE_BYTES, assert_round_trip, records};

/// The control byte's low bits pick one of this many sockets, and the rest what happens first.
const SOCKETS: u8 = 4;

/// Every kind of key, of merge policy and of entry in the static map.
pub fn spec() -> ComponentSpec {
    ComponentSpec::new()
        .property("s", KeyType::String)
        .property_with_merge("n", KeyType::Integer, MergePolicy::Fields)
        .property_with_merge("r", KeyType::Integer, MergePolicy::Replace)
        .property_with_merge("m", KeyType::Integer, MergePolicy::Script("incoming".into()))
        .static_conflict("a", "b", StaticConflict::Always)
        .static_conflict("a", "c", StaticConflict::Never)
}

fn settings() -> Settings {
    let mut settings = Settings::default();
    (settings.retained_deletions, settings.limits.waiting_requests, settings.limits.views) = (1, 4, 4);
    settings.limits.script_operations = 1000;
    settings
}

/// A directory with its store.
pub struct Site {
    directory: DirectoryManager,
    ledger: Ledger<MemoryStorage>,
    now: Time,
}

impl Site {
    pub fn new() -> Self {
        static EMPTY: LazyLock<Ledger<MemoryStorage>> =
            LazyLock::new(|| Ledger::open(MemoryStorage::default(), &spec(), &settings(), 1).unwrap());
        Self::over(EMPTY.clone(), spec(), Time::ZERO)
    }

    fn over(ledger: Ledger<MemoryStorage>, spec: ComponentSpec, now: Time) -> Self {
        let directory = DirectoryManager::new(settings(), spec, ledger.head().epoch, &ledger.roster().unwrap(), now);
        Self { directory, ledger, now }
    }

    fn restart(&mut self) {
        let spec = self.directory.spec().clone();
        let ledger = Ledger::open(self.ledger.storage().clone(), &spec, &settings(), 2).unwrap();
        *self = Self::over(ledger, spec, self.now);
    }

    fn wait(&mut self, time_ms: u64) {
        self.now = self.now + Duration::from_millis(time_ms);
        self.directory.handle_timeout(self.now);
    }

    pub fn receive(&mut self, connection: ConnectionId, message: ToDirectory) {
        match message {
            ToDirectory::Ask { question: Question::Define(_, spec), .. } => {
                let checked = spec.check(Some(self.directory.spec()), &settings().limits);
                if checked.and_then(|()| self.ledger.redefine(&spec)).is_ok() {
                    self.directory.redefine(spec, self.now);
                }
            }
            ToDirectory::Ask { question: Question::Conflicts(_), .. } => _ = self.directory.conflict_matrices(),
            message => self.directory.handle_message(connection, message, self.now),
        }
    }

    /// Runs the store's jobs, and returns what the directory sends.
    pub fn run(&mut self) -> Vec<(ConnectionId, ToClient)> {
        let mut replies = Vec::new();
        while let Some(effect) = self.directory.poll_effect() {
            match effect {
                Effect::Send(connection, reply) => replies.push((connection, reply)),
                Effect::Store(id, job) => {
                    for (id, done) in self.ledger.execute([(id, job)], self.now.0 / 1_000_000) {
                        self.directory.handle_done(id, done, self.now);
                    }
                }
                Effect::Drained => {}
            }
        }
        replies
    }
}

struct Socket {
    connection: ConnectionId,
    inbox: Inbox<ToDirectory>,
}

impl Socket {
    fn new(connection: ConnectionId) -> Self {
        Self { connection, inbox: Inbox::new(MESSAGE_BYTES) }
    }

    fn reconnect(&mut self, site: &mut Site) {
        site.directory.handle_disconnect(self.connection, site.now);
        *self = Self::new(self.connection + u64::from(SOCKETS));
    }
}

/// What clients send: nothing may panic, and every message, the directory's replies included, must
/// come through the wire unchanged.
pub fn requests(input: &[u8]) -> usize {
    let (mut site, mut count) = (Site::new(), 0);
    let mut sockets: Vec<_> = (0..SOCKETS.into()).map(Socket::new).collect();
    for (control, frame) in records(input) {
        let socket = &mut sockets[usize::from(control % SOCKETS)];
        match control / SOCKETS {
            1 => socket.reconnect(&mut site),
            2 => site.wait(1_500),
            3 => site.wait(4_000),
            4 => site.restart(),
            _ => {}
        }
        let messages = socket.inbox.receive(frame).inspect_err(|_| socket.reconnect(&mut site));
        for message in messages.unwrap_or_default() {
            assert_round_trip(&message);
            site.receive(socket.connection, message);
            count += 1;
        }
        for (connection, reply) in site.run() {
            assert_round_trip(&reply);
            let socket = sockets.iter_mut().find(|socket| socket.connection == connection);
            if let (ToClient::Closed(_), Some(socket)) = (reply, socket) {
                socket.reconnect(&mut site);
            }
        }
    }
    count
}
