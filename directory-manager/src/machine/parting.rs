//! Ending a connection between its client's sections, because the node that forwards it is stopping.
//!
//! A connection that just broke would fail the write section that was running. So the client's grants
//! are recalled first. What it has asked for and not got, it asks for again on its next connection.

use flecc_protocol::message::ClientId;
use flecc_protocol::{Error, ErrorKind};

use super::DirectoryManager;

impl DirectoryManager {
    pub(super) fn part(&mut self, client: ClientId) {
        self.parting.insert(client);
        self.withdraw(|waiter| {
            waiter.request().is_some() && waiter.origin.is_some_and(|own| own.view.client == client)
        });
        for view in self.views.of_client(client) {
            let held = self.grants.readers.all_of(view);
            if !held.is_empty() {
                self.recall(view, held, false);
            }
        }
    }

    pub(super) fn finish_partings(&mut self) {
        while let Some(&client) = self.parting.iter().find(|client| !self.grants.readers.has_client(**client)) {
            self.parting.remove(&client);
            self.cut_off(client, Error::new(ErrorKind::Disconnected, "the node is stopping"));
        }
    }
}
