//! A machine that serves under a lease of its own: a relay's from the directory above, or a node's
//! on the component. No client that holds a grant is promised a lease past the *ceiling*, where that ends.

use std::collections::BTreeMap;

use flecc_protocol::Time;
use flecc_protocol::message::ClientId;

use super::DirectoryManager;

#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Ceiling {
    until: Time,
    /// The latest renewal of each client that has had to wait for the ceiling to rise.
    postponed: BTreeMap<ClientId, u64>,
}

impl DirectoryManager {
    /// Makes a new machine that of a component's owner among several nodes. It welcomes nobody until
    /// it has a ceiling.
    #[must_use]
    pub fn owned(self) -> Self {
        Self { ceiling: Some(Box::default()), ..self }
    }

    /// Says until when the machine's own lease runs.
    pub fn set_ceiling(&mut self, until: Time, now: Time) {
        let Some(ceiling) = self.ceiling.as_mut().filter(|ceiling| ceiling.until != until) else { return };
        ceiling.until = until;
        let postponed = std::mem::take(&mut ceiling.postponed);
        self.step(now, |this| {
            this.queue.stir(0);
            for (client, sent) in postponed {
                if let Some(connection) = this.clients.get(&client).and_then(|client| client.connection()) {
                    this.renew(connection, client, sent);
                }
            }
        });
    }

    /// Whether another process may come to serve the component while this one lives.
    pub(super) fn is_owned(&self) -> bool {
        self.ceiling.is_some() && self.relayed.is_none()
    }

    /// Whether a lease that began now would end past the ceiling.
    pub(super) fn is_short_of_time(&self) -> bool {
        self.ceiling.as_ref().is_some_and(|ceiling| self.now + self.settings.lease > ceiling.until)
    }

    /// Whether what the client has been promised ends by the ceiling, as it must before any grant.
    pub(super) fn is_under_ceiling(&self, client: ClientId) -> bool {
        let Some(ceiling) = &self.ceiling else { return true };
        self.clients.get(&client).is_some_and(|client| client.expires <= ceiling.until)
    }

    /// Holds back a renewal that would pass the ceiling. The client counts its term from when it asked,
    /// so a late answer is as safe as a prompt one. A relay that is cut off still serves those without grants.
    pub(super) fn postpones_renewal(&mut self, client: ClientId, sent: u64) -> bool {
        let is_too_long = self.is_short_of_time() && (self.is_owned() || self.grants.readers.has_client(client));
        if let Some(ceiling) = self.ceiling.as_mut().filter(|_| is_too_long) {
            ceiling.postponed.insert(client, sent);
        }
        is_too_long
    }
}
