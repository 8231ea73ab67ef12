//! What a process does at its end of a connection, and what the oracle hears of that.

use flecc_directory::machine::{ConnectionId, ViewKey};
use flecc_protocol::ErrorKind;
use flecc_protocol::message::{ClientId, ToClient, ToDirectory};

use super::{Peer, Server, Surroundings};
use crate::journal::Milestone;
use crate::oracle::Hop;

impl Surroundings<'_> {
    pub(super) fn connect(&mut self, peer: Peer, id: ClientId, generation: u64) -> ConnectionId {
        self.network.connect(peer, self.setup.server_of(peer, generation), id, generation)
    }

    pub(super) fn send_up(&mut self, id: Option<ConnectionId>, message: ToDirectory) {
        if let Some(connection) = id.and_then(|id| self.network.connections.get_mut(&id)) {
            connection.up.send(message);
        }
    }

    /// The peer closes its end.
    pub(super) fn hang_up(&mut self, id: ConnectionId) {
        self.oracle.connection_ended(id);
        if let Some(connection) = self.network.connections.get_mut(&id) {
            connection.up.end();
            if !self.setup.late_messages {
                connection.down.abandon();
            }
        }
    }

    /// The peer's process has ended. What it has sent is still on its way.
    pub(super) fn stop_reading(&mut self, peer: Peer) {
        let own = self.network.connections.values_mut().filter(|connection| connection.peer == peer);
        own.for_each(|connection| connection.down.abandon());
    }

    /// The server's machine is about to take this message.
    pub(super) fn arrives(&mut self, id: ConnectionId, message: &ToDirectory) {
        if let (Some(connection), ToDirectory::View(view, message)) = (self.network.connections.get(&id), message) {
            let (view, hop) = (ViewKey { client: connection.client, view: *view }, connection.hop(id));
            self.oracle.server_receives(view, hop, message);
            if let (Peer::Relay(place), true) = (connection.peer, connection.is_whole()) {
                self.oracle.relay_is_heard(place, hop, message);
            }
        }
    }

    pub(super) fn send_down(&mut self, id: ConnectionId, message: ToClient) {
        let Some(connection) = self.network.connections.get_mut(&id) else { return };
        let is_last = matches!(message, ToClient::Closed(_));
        match &message {
            ToClient::View(view, message) => {
                let view = ViewKey { client: connection.client, view: *view };
                self.oracle.server_sends(view, connection.hop(id), message);
            }
            ToClient::Closed(reason) => {
                self.oracle.journal.note(format_args!("    {:?} closes {id:x}: {reason}", connection.server));
                self.oracle.journal.reach_if(reason.kind() == ErrorKind::LeaseLost, Milestone::LeaseLapsed);
            }
            _ => {}
        }
        connection.down.send(message);
        if is_last {
            self.close(id);
        }
    }

    /// The server closes its end.
    pub(super) fn close(&mut self, id: ConnectionId) {
        if let Some(connection) = self.network.connections.get_mut(&id) {
            connection.up.abandon();
            connection.down.end();
        }
        self.oracle.server_closes(id);
    }

    pub(super) fn close_all(&mut self, server: Server) {
        let own = self.network.connections.iter().filter(|(_, connection)| connection.server == server);
        own.map(|(id, _)| *id).collect::<Vec<_>>().into_iter().for_each(|id| self.close(id));
    }
}

impl super::network::Connection {
    pub(super) fn hop(&self, connection: ConnectionId) -> Hop {
        Hop { connection, server: self.server }
    }
}
