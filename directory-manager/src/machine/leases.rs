//! Clients, their connections and their leases: the directory's half of the lease rules.

use std::time::Duration;

use flecc_protocol::message::{ClientId, ToClient};
use flecc_protocol::{Error, ErrorKind, Time, milliseconds};

use super::{ConnectionId, DirectoryManager, Job, Phase, Suspended, Timer, ViewKey};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Link {
    /// It has said hello, and is reopening views and resending pushes.
    Resuming(ConnectionId),
    Active(ConnectionId),
    /// Its connection has ended. It may not know, so its grants stand until the lease ends.
    Detached,
}

/// Whether a restart would wait for the client.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Enrolment {
    Absent,
    /// It may be on the roster, but not surely and with the present term.
    Unsure,
    Durable,
}

#[derive(Clone, Debug, Hash)]
pub(super) struct Client {
    pub link: Link,
    pub enrolment: Enrolment,
    /// Its requests that have no answer yet.
    pub waiting: usize,
    /// The generation of its latest connection.
    pub generation: u64,
    /// Whether it has said more than hello there, and so has had its welcome. A hello alone shows
    /// nothing: a node may have held it up, or the client may send it again through another.
    pub has_spoken: bool,
    /// The generation under which its grants were given.
    granted_under: Option<u64>,
    pub expires: Time,
    /// While it resumes, when the grants from its former connection end.
    former_expires: Option<Time>,
}

impl Client {
    /// Lease rule 4. Lapsed leases are gone before any input is looked at.
    pub fn holds_lease_of(&self, generation: u64) -> bool {
        self.granted_under == Some(generation)
    }

    pub fn connection(&self) -> Option<ConnectionId> {
        match self.link {
            Link::Resuming(connection) | Link::Active(connection) => Some(connection),
            Link::Detached => None,
        }
    }
}

impl DirectoryManager {
    pub(super) fn hello(&mut self, connection: ConnectionId, id: ClientId, generation: u64) {
        if self.clients.get(&id).is_some_and(|own| (generation, false) < (own.generation, own.has_spoken)) {
            return self.turn_away(connection, "the client has opened a newer connection");
        }
        if self.is_owned() && self.is_short_of_time() {
            return self.turn_away(connection, "the node cannot renew its own lease at the database");
        }
        self.cut_off(id, Error::new(ErrorKind::Disconnected, "the client has opened a newer connection"));
        let awaited = matches!(&self.phase, Phase::Recovering { awaited } if awaited.contains(&id));
        let client = self.clients.entry(id).or_insert(Client {
            link: Link::Detached,
            enrolment: if awaited { Enrolment::Unsure } else { Enrolment::Absent },
            waiting: 0,
            generation,
            has_spoken: false,
            granted_under: None,
            expires: Time::ZERO,
            former_expires: None,
        });
        // The new lease does not prolong the old grants: they only cover the resent pushes.
        if client.granted_under.is_some() && client.former_expires.is_none() {
            client.former_expires = Some(client.expires);
            self.timers.insert((client.expires, Timer::FormerLease(id)));
        }
        client.link = Link::Resuming(connection);
        (client.generation, client.has_spoken) = (generation, false);
        self.connections.insert(connection, id);
        self.extend_lease(id);
        let term_ms = milliseconds(self.settings.lease);
        self.send(connection, ToClient::Welcome { epoch: self.epoch, term_ms, schema: self.schema_for(connection) });
    }

    fn turn_away(&mut self, connection: ConnectionId, reason: &str) {
        self.rights.remove(&connection);
        self.send(connection, ToClient::Closed(Error::new(ErrorKind::Disconnected, reason)));
    }

    /// The client's pending pushes are in. Its new lease starts with no grants (rules 3 and 7).
    pub(super) fn resume(&mut self, id: ClientId) {
        let Some(Link::Resuming(connection)) = self.clients.get(&id).map(|client| client.link) else {
            return self.cut_off(id, Error::new(ErrorKind::Protocol, "the connection has resumed already"));
        };
        self.end_former_lease(id);
        if let Some(client) = self.clients.get_mut(&id) {
            client.link = Link::Active(connection);
            client.granted_under = Some(client.generation);
        }
        for view in self.views.of_client(id) {
            if self.reach(view).is_none() {
                self.close_view(view);
            }
        }
        self.came_back(id);
    }

    pub(super) fn renew(&mut self, connection: ConnectionId, id: ClientId, sent: u64) {
        if self.postpones_renewal(id, sent) {
            return;
        }
        self.extend_lease(id);
        self.send(connection, ToClient::Renewed { sent });
    }

    fn extend_lease(&mut self, id: ClientId) {
        let Some(client) = self.clients.get_mut(&id) else { return };
        self.timers.remove(&(client.expires, Timer::Lease(id)));
        client.expires = self.now + self.settings.lease;
        self.timers.insert((client.expires, Timer::Lease(id)));
    }

    /// Closes the client's connection, which also ends its renewals.
    pub(super) fn cut_off(&mut self, id: ClientId, reason: Error) {
        if let Some(connection) = self.detach(id) {
            self.send(connection, ToClient::Closed(reason));
        }
    }

    /// Forgets the client's connection and what was waiting on it. The client asks again.
    pub(super) fn detach(&mut self, id: ClientId) -> Option<ConnectionId> {
        let client = self.clients.get_mut(&id)?;
        let connection = client.connection()?;
        client.link = Link::Detached;
        client.waiting = 0;
        self.parting.remove(&id);
        self.connections.remove(&connection);
        self.rights.remove(&connection);
        self.withdraw(|waiter| waiter.origin.is_some_and(|origin| origin.connection == connection));
        self.leave_gathers(|view| view.client == id, true);
        Some(connection)
    }

    /// Frees all that the client has. Its connection ends too, so the lease cannot be renewed.
    pub(super) fn end_lease(&mut self, id: ClientId, reason: Error) {
        self.cut_off(id, reason);
        self.end_former_lease(id);
        for view in self.views.of_client(id) {
            self.close_view(view);
        }
        let Some(client) = self.clients.remove(&id) else { return };
        self.timers.remove(&(client.expires, Timer::Lease(id)));
        // One that said hello but never resumed stays on the roster for as long as it is awaited.
        let awaited = matches!(&self.phase, Phase::Recovering { awaited } if awaited.contains(&id));
        if client.enrolment != Enrolment::Absent && !awaited {
            self.start_job(Job::Dismiss(vec![id]), Suspended::Dismiss);
        }
    }

    /// Frees the grants that the client was given so far.
    pub(super) fn end_former_lease(&mut self, id: ClientId) {
        let Some(client) = self.clients.get_mut(&id) else { return };
        client.granted_under = None;
        if let Some(due) = client.former_expires.take() {
            self.timers.remove(&(due, Timer::FormerLease(id)));
        }
        for key in self.views.of_client(id) {
            self.free_grants(key);
            if let Some(view) = self.views.get_mut(key) {
                view.grants_sent = 0;
            }
        }
    }

    /// Whether the view could use a grant after this machine has stopped.
    pub(super) fn may_outlast(&self, view: ViewKey) -> bool {
        self.views.get(view).is_some_and(|view| view.is_independent() || self.is_owned())
    }

    /// What a read must put on the roster before the client may be granted anything.
    pub(super) fn enrolment_for(&mut self, id: ClientId) -> Option<(ClientId, Duration)> {
        let client = self.clients.get_mut(&id).filter(|client| client.enrolment != Enrolment::Durable)?;
        client.enrolment = Enrolment::Unsure;
        Some((id, self.settings.lease))
    }

    /// Empties the roster, once nobody holds anything.
    pub(super) fn dismiss_all(&mut self) {
        let enrolled = self.clients.iter_mut().filter(|(_, client)| client.enrolment != Enrolment::Absent);
        let dismissed = enrolled.map(|(id, client)| {
            client.enrolment = Enrolment::Absent;
            *id
        });
        let job = Job::Dismiss(dismissed.collect());
        self.start_job(job, Suspended::Drain);
    }

    /// The client has shown that it uses no grant from before the restart.
    pub(super) fn came_back(&mut self, id: ClientId) {
        if let Phase::Recovering { awaited } = &mut self.phase
            && awaited.remove(&id)
            && awaited.is_empty()
        {
            self.timers.retain(|(_, timer)| *timer != Timer::Recovery);
            self.finish_recovery();
        }
    }

    /// Notes a message that a client sends only after its welcome.
    pub(super) fn hear_from(&mut self, connection: ConnectionId) {
        if let Some(client) = self.connections.get(&connection).and_then(|id| self.clients.get_mut(id)) {
            client.has_spoken = true;
        }
    }

    pub(super) fn all_have_spoken(&self) -> bool {
        let has_spoken = |id| self.clients.get(id).is_some_and(|client| client.has_spoken);
        matches!(&self.phase, Phase::Recovering { awaited } if awaited.iter().all(has_spoken))
    }

    pub(super) fn finish_recovery(&mut self) {
        let Phase::Recovering { awaited } = std::mem::replace(&mut self.phase, Phase::Serving) else { return };
        let gone: Vec<_> = awaited.into_iter().filter(|id| !self.clients.contains_key(id)).collect();
        if !gone.is_empty() {
            self.start_job(Job::Dismiss(gone), Suspended::Dismiss);
        }
        self.queue.put_pushes_first();
    }
}
