//! Connections: two queues each, whose ends close independently.

use std::collections::{BTreeMap, VecDeque};

use flecc_directory::machine::ConnectionId;
use flecc_protocol::message::{ClientId, ToClient, ToDirectory};

use super::{Peer, Server};

/// One end of a connection. A relay is a client on one, and the directory on others.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum End {
    Client,
    Directory,
}

/// One direction of a connection.
#[derive(Clone, Hash)]
pub struct Pipe<M> {
    messages: VecDeque<M>,
    /// Nothing more will enter. Its reader learns so after the last message.
    ended: bool,
    /// Nothing more will be read.
    abandoned: bool,
}

impl<M> Pipe<M> {
    fn new() -> Self {
        Self { messages: VecDeque::new(), ended: false, abandoned: false }
    }

    pub fn send(&mut self, message: M) {
        if !self.ended && !self.abandoned {
            self.messages.push_back(message);
        }
    }

    /// The next message, or `None` for the end of the connection.
    pub fn receive(&mut self) -> Option<M> {
        self.abandoned |= self.messages.is_empty();
        self.messages.pop_front()
    }

    pub fn end(&mut self) {
        self.ended = true;
    }

    pub fn abandon(&mut self) {
        *self = Self { messages: VecDeque::new(), ended: true, abandoned: true };
    }

    fn is_ready(&self) -> bool {
        !self.abandoned && (self.ended || !self.messages.is_empty())
    }

    /// Loses what is in flight, and all that would follow.
    fn sever(&mut self) {
        self.messages.clear();
        self.ended = true;
    }

    /// Moves the first renewal to the front.
    fn hasten(&mut self, is_renewal: fn(&M) -> bool) -> bool {
        let Some(index) = self.messages.iter().position(is_renewal).filter(|index| *index > 0) else { return false };
        self.messages.make_contiguous()[..=index].rotate_right(1);
        true
    }
}

#[derive(Clone, Hash)]
pub struct Connection {
    pub peer: Peer,
    pub server: Server,
    /// The relay's process that has taken it.
    pub lender: Option<ClientId>,
    pub client: ClientId,
    pub generation: u64,
    pub up: Pipe<ToDirectory>,
    pub down: Pipe<ToClient>,
}

impl Connection {
    /// Whether neither end has closed it.
    pub fn is_whole(&self) -> bool {
        !self.up.ended && !self.down.ended
    }

    pub fn has_input_for(&self, end: End) -> bool {
        match end {
            End::Client => self.down.is_ready(),
            End::Directory => self.up.is_ready(),
        }
    }

    pub fn part(&mut self) {
        self.up.send(ToDirectory::Part);
    }

    pub fn sever(&mut self) {
        self.up.sever();
        self.down.sever();
    }

    /// Lets a renewal or its answer overtake, though never the greeting that comes first.
    pub fn hasten_renewal(&mut self, toward: End) -> bool {
        match toward {
            End::Client => self.down.hasten(|message| matches!(message, ToClient::Renewed { .. })),
            End::Directory => self.up.hasten(|message| matches!(message, ToDirectory::Renew { .. })),
        }
    }
}

#[derive(Clone, Default, Hash)]
pub struct Network {
    pub connections: BTreeMap<ConnectionId, Connection>,
}

impl Network {
    /// The id is the client's number followed by three digits of generation, so it does not depend
    /// on the order in which clients connect.
    pub fn connect(&mut self, peer: Peer, server: Server, client: ClientId, generation: u64) -> ConnectionId {
        assert!(generation < 0x1000, "{client:?} reconnects without end");
        let id = (u128::from_be_bytes(client.0) as u64) << 12 | generation;
        let (up, down) = (Pipe::new(), Pipe::new());
        self.connections.insert(id, Connection { peer, server, lender: None, client, generation, up, down });
        id
    }

    /// The peer's connection, if neither end has closed it.
    pub fn whole_connection(&self, peer: Peer) -> Option<(ConnectionId, &Connection)> {
        let found = self.connections.iter().find(|(_, connection)| connection.peer == peer && connection.is_whole());
        found.map(|(id, connection)| (*id, connection))
    }

    pub fn forget_finished(&mut self) {
        self.connections.retain(|_, connection| !(connection.up.abandoned && connection.down.abandoned));
    }
}
