//! What the runtime asks of the machine that it drives: a directory's own, or a relay's.

use flecc_protocol::message::{ToClient, ToDirectory};
use flecc_protocol::{Result, Rights, Time};

use super::FarLink;
use crate::machine::{ConnectionId, DirectoryManager, Effect};

/// Reads a component's state, or hears why there is none. It must neither block nor call back.
pub type Look = Box<dyn FnOnce(Result<&DirectoryManager>) + Send>;

/// One component's state machine. A method without a word on it is as in [`DirectoryManager`].
pub trait Machine: Send {
    fn restrict(&mut self, connection: ConnectionId, rights: Rights);

    fn handle_message(&mut self, connection: ConnectionId, message: ToDirectory, now: Time);

    fn handle_disconnect(&mut self, connection: ConnectionId, now: Time);

    fn handle_timeout(&mut self, now: Time);

    fn drain(&mut self, now: Time);

    fn poll_effect(&mut self) -> Option<Effect>;

    fn next_deadline(&self) -> Option<Time>;

    /// What serves the clients. A relay has none until it has reached the directory above.
    fn directory(&self) -> Option<&DirectoryManager>;

    /// Runs `look` as soon as there is a [`directory`](Self::directory), or it is known that there is none.
    fn look(&mut self, look: Look, now: Time);

    /// The directory, if its store is the runtime's to run.
    fn storing(&mut self) -> Option<&mut DirectoryManager> {
        None
    }

    /// Takes what was given to an [`Inlet`](super::Inlet)'s sink of this generation.
    fn handle_from_above(&mut self, _generation: u64, _messages: Vec<ToClient>, _now: Time) {}

    /// A relay's figures, once it has reached the directory above.
    fn far_link(&self) -> Option<FarLink> {
        None
    }

    /// Whether nothing would be lost if it were dropped while it has no connection.
    fn is_dispensable(&self) -> bool {
        false
    }

    /// It gets no more inputs.
    fn stop(&mut self) {}
}

impl Machine for DirectoryManager {
    fn restrict(&mut self, connection: ConnectionId, rights: Rights) {
        DirectoryManager::restrict(self, connection, rights);
    }

    fn handle_message(&mut self, connection: ConnectionId, message: ToDirectory, now: Time) {
        DirectoryManager::handle_message(self, connection, message, now);
    }

    fn handle_disconnect(&mut self, connection: ConnectionId, now: Time) {
        DirectoryManager::handle_disconnect(self, connection, now);
    }

    fn handle_timeout(&mut self, now: Time) {
        DirectoryManager::handle_timeout(self, now);
    }

    fn drain(&mut self, now: Time) {
        DirectoryManager::drain(self, now);
    }

    fn poll_effect(&mut self) -> Option<Effect> {
        DirectoryManager::poll_effect(self)
    }

    fn next_deadline(&self) -> Option<Time> {
        DirectoryManager::next_deadline(self)
    }

    fn directory(&self) -> Option<&DirectoryManager> {
        Some(self)
    }

    fn look(&mut self, look: Look, _: Time) {
        look(Ok(self));
    }

    fn storing(&mut self) -> Option<&mut DirectoryManager> {
        Some(self)
    }
}
