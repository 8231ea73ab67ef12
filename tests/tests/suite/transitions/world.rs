//! Brings the machines into their states: two clients and a directory, on seeded walks.

use std::collections::VecDeque;
use std::time::Duration;

use flecc::machine::Effect;
use flecc_directory::machine::ConnectionId;
use flecc_directory::store::MemoryStorage;
use flecc_protocol::Time;
use flecc_protocol::message::{Access, ToClient, ToDirectory};

use super::client::{self, Call, Client, Kind};
use super::directory::{self, Command, Directory};
use super::table::Table;

const WALKS: u64 = 300;
const STEPS: usize = 120;

/// Two clients whose leases have lapsed can pass a grant back and forth until time passes.
const SETTLING_STEPS: usize = 100;

/// What happens next, to one client unless it concerns the directory alone.
#[derive(Clone, Copy)]
enum Step {
    Call(Call),
    Command(Command),
    Request,
    Reply,
    Job {
        fail: bool,
    },
    /// Everything on its way arrives.
    Settle,
    Time,
    /// Both ends see the socket close.
    Cut,
    /// Only the client does.
    Break,
    /// The node that forwards the connection is stopping.
    Part,
    Crash,
}

const WRITE: Step = Step::Call(Call::Enter(Access::Write));
const START: Step = Step::Call(Call::Start);
const OWN: Step = Step::Command(Command::Own);
const COMMIT: Step = Step::Call(Call::Commit);

/// How walks begin, so that the rarer states are not left to chance.
#[rustfmt::skip]
const OPENINGS: [&[Step]; 7] = {
    use Step::{Call as Do, Crash, Cut, Reply, Request, Settle, Time};
    [
        &[],
        &[Do(Call::Open(Kind::Durable)), Settle, WRITE, Settle],
        &[Do(Call::Open(Kind::Deferred)), Settle, WRITE, Settle, START, COMMIT],
        &[Do(Call::Open(Kind::Weak)), Settle, WRITE, START, COMMIT],
        &[Do(Call::Open(Kind::Proxy)), Settle, WRITE, Settle],
        &[Do(Call::Open(Kind::Durable)), Settle, WRITE, Settle, Crash, OWN, OWN],
        // A change on top of a push in flight cannot be sent, which keeps the client resuming.
        &[
            Do(Call::Open(Kind::Deferred)), Settle, WRITE, Settle, START, COMMIT,
            WRITE, START, Do(Call::Push), COMMIT, Cut, Time, Request, Reply,
        ],
    ]
};

/// Each step with its weight.
const MENU: &[(usize, Step)] = &[
    (40, Step::Request),
    (40, Step::Reply),
    (25, Step::Job { fail: false }),
    (2, Step::Job { fail: true }),
    (6, Step::Settle),
    (12, Step::Time),
    (2, Step::Cut),
    (1, Step::Break),
    (1, Step::Part),
    (1, Step::Crash),
    (10, WRITE),
    (12, START),
    (12, COMMIT),
    (6, Step::Call(Call::Enter(Access::Read))),
    (2, Step::Call(Call::Abort)),
    (2, Step::Call(Call::Pull)),
    (3, Step::Call(Call::Push)),
    (3, Step::Call(Call::Open(Kind::Durable))),
    (3, Step::Call(Call::Open(Kind::Deferred))),
    (3, Step::Call(Call::Open(Kind::Weak))),
    (1, Step::Call(Call::Open(Kind::Proxy))),
    (2, Step::Call(Call::Open(Kind::Unknown))),
    (1, Step::Call(Call::Update(Kind::Deferred))),
    (1, Step::Call(Call::Update(Kind::Weak))),
    (1, Step::Call(Call::Update(Kind::Wider))),
    (1, Step::Call(Call::Update(Kind::Unknown))),
    (1, Step::Call(Call::Close { force: false })),
    (1, Step::Call(Call::Leave)),
    (1, OWN),
    (1, Step::Command(Command::Redefine)),
];

struct Peer {
    client: Client,
    connection: Option<ConnectionId>,
    requests: VecDeque<(ConnectionId, ToDirectory)>,
    replies: VecDeque<ToClient>,
}

impl Peer {
    fn new(number: u8, now: Time) -> Self {
        Self { client: Client::new(number, now), connection: None, requests: VecDeque::new(), replies: VecDeque::new() }
    }
}

pub struct Tables {
    pub client: Table<Client>,
    pub directory: Table<Directory>,
}

struct World<'a> {
    tables: &'a mut Tables,
    directory: Directory,
    peers: [Peer; 2],
    now: Time,
}

impl World<'_> {
    fn tell_client(&mut self, who: usize, event: client::Event) {
        let peer = &mut self.peers[who];
        self.tables.client.step(&mut peer.client, event);
        for effect in std::mem::take(&mut peer.client.outbox) {
            match effect {
                Effect::Send(message) => peer.requests.extend(peer.connection.map(|connection| (connection, message))),
                Effect::Connect(_) => {
                    peer.connection = Some(self.directory.owners.len() as ConnectionId);
                    self.directory.owners.push(peer.client.id);
                }
                _ => (peer.connection, peer.replies) = Default::default(),
            }
        }
    }

    fn tell_directory(&mut self, event: directory::Event) {
        self.tables.directory.step(&mut self.directory, event);
        for (connection, message) in std::mem::take(&mut self.directory.outbox) {
            let peer = self.peers.iter_mut().find(|peer| peer.connection == Some(connection));
            peer.into_iter().for_each(|peer| peer.replies.push_back(message.clone()));
        }
    }

    /// Makes only the calls that a driver would.
    fn call(&mut self, who: usize, call: Call) -> Option<()> {
        let client = &self.peers[who].client;
        let (call, section) = match call {
            Call::Open(_) if client.has_view() => return None,
            Call::Open(_) | Call::Leave => (call, None),
            Call::Start if client.is_proxy => (Call::Fetch, Some(client.section_in(&["Admitted"])?)),
            Call::Commit if client.is_proxy => (Call::Submit, Some(client.section_in(&["Admitted"])?)),
            Call::Start => (call, Some(client.section_in(&["Admitted"])?)),
            Call::Commit => (call, Some(client.section_in(&["Running"])?)),
            Call::Abort => (call, Some(client.section_in(&["Waiting", "Requesting", "Running"])?)),
            _ if !client.has_view() || client.is_busy() => return None,
            Call::Pull if client.is_proxy => (Call::Fetch, None),
            Call::Push if client.is_proxy => (Call::Submit, None),
            _ => (call, None),
        };
        self.tell_client(who, client::Event::Call(call, section));
        if call == Call::Leave {
            self.peers[who].client = Client::new(self.peers[who].client.id.0[0] + 2, self.now);
        }
        Some(())
    }

    fn pass_time(&mut self) {
        let clients = self.peers.iter().map(|peer| peer.client.next_deadline());
        let due = clients.chain([self.directory.next_deadline()]).flatten().min();
        self.now = due.unwrap_or(self.now + Duration::from_secs(1)).max(self.now);
        self.tell_directory(directory::Event::Time(self.now));
        (0..2).for_each(|who| self.tell_client(who, client::Event::Time(self.now)));
    }

    /// `None` if there was nothing to do.
    fn take(&mut self, who: usize, step: Step) -> Option<()> {
        let peer = &mut self.peers[who];
        match step {
            Step::Call(call) => self.call(who, call)?,
            Step::Command(command) => self.tell_directory(directory::Event::Command(command)),
            Step::Request => {
                let (connection, message) = peer.requests.pop_front()?;
                self.tell_directory(directory::Event::Message(connection, message));
            }
            Step::Reply => {
                let event = client::Event::Message(peer.client.generation, peer.replies.pop_front()?);
                self.tell_client(who, event);
            }
            Step::Job { fail } => self.directory.run_job(fail).map(|done| self.tell_directory(done))?,
            Step::Settle => {
                let steps = [Step::Request, Step::Job { fail: false }, Step::Reply];
                for _ in 0..SETTLING_STEPS {
                    (0..2).find_map(|who| steps.iter().find_map(|step| self.take(who, *step)))?;
                }
            }
            Step::Time => self.pass_time(),
            Step::Cut => {
                let connection = peer.connection?;
                peer.requests.clear();
                self.tell_directory(directory::Event::Disconnect(connection));
                self.tell_client(who, client::Event::Disconnect);
            }
            Step::Break => self.tell_client(who, client::Event::Disconnect),
            Step::Part => peer.requests.push_back((peer.connection?, ToDirectory::Part)),
            Step::Crash => {
                self.directory.restart();
                for who in 0..2 {
                    self.peers[who].requests.clear();
                    self.tell_client(who, client::Event::Disconnect);
                }
            }
        }
        Some(())
    }
}

fn walk(tables: &mut Tables, seed: u64) {
    let now = Time::ZERO;
    let directory = Directory::boot(MemoryStorage::default(), Vec::new(), now);
    let mut world = World { tables, directory, peers: [0, 1].map(|number| Peer::new(number, now)), now };
    // A generator of our own, so that the page does not change with a library's version.
    let mut state = seed.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let mut below = |bound: usize| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (state >> 33) as usize % bound
    };
    for who in 0..2 {
        OPENINGS[below(OPENINGS.len())].iter().for_each(|step| _ = world.take(who, *step));
    }
    let menu: Vec<_> = MENU.iter().flat_map(|(weight, step)| std::iter::repeat_n(*step, *weight)).collect();
    for _ in 0..STEPS {
        world.take(below(2), menu[below(menu.len())]);
    }
}

/// Walks, then probes every combination of states that was reached.
pub fn explore() -> Tables {
    let mut tables = Tables { client: Table::new(), directory: Table::new() };
    (0..WALKS).for_each(|seed| walk(&mut tables, seed));
    tables.client.probe();
    tables.directory.probe();
    tables
}
