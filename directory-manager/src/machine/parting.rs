//! Ending a connection between its client's sections, because the node that forwards it is stopping.
//!
//! A connection that just broke would fail the write section that was running. So the client's grants
//! are recalled first. What it has asked for and not got, it asks for again on its next connection.

use flecc_protocol::message::ClientId;
use flecc_protocol::{Error, ErrorKind};

use super::{DirectoryManager, Suspended};

impl DirectoryManager {
    pub(super) fn part(&mut self, client: ClientId) {
        self.parting.insert(client, None);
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

    /// A release may overtake the outcome of the section's commit, so that is waited for. Later pushes
    /// are not, or a busy client would never part.
    pub(super) fn finish_partings(&mut self) {
        let mut parted = Vec::new();
        for (&client, last_job) in &mut self.parting {
            if !self.grants.readers.has_client(client) {
                let mut jobs = self.jobs.range(..=*last_job.get_or_insert(self.last_job));
                if !jobs.any(|(_, job)| matches!(job, Suspended::Push { origin, .. } if origin.view.client == client)) {
                    parted.push(client);
                }
            }
        }
        for client in parted {
            self.parting.remove(&client);
            self.cut_off(client, Error::new(ErrorKind::Disconnected, "the node is stopping"));
        }
    }
}
