//! Fits one component's machine into the directory's runtime, and carries out what it does above.

use std::sync::Arc;

use flecc_directory::machine::{ConnectionId, DirectoryManager, Effect as DirectoryEffect};
use flecc_directory::{FarLink, Inlet, Look, Machine};
use flecc_protocol::message::{ClientId, PROTOCOL_VERSION, ToClient, ToDirectory};
use flecc_protocol::transport::{Connector, Sink};
use flecc_protocol::{Error, ErrorKind, Name, Rights, Time};

use crate::machine::{Effect, Relay};
use crate::upstream::Shared;

pub(crate) struct Runner {
    relay: Relay,
    component: Name,
    shared: Arc<Shared>,
    /// Until it stops.
    inlet: Option<Inlet>,
    above: Option<Arc<dyn Sink<ToDirectory>>>,
    /// One step's messages travel together.
    outgoing: Vec<ToDirectory>,
    far_link: FarLink,
    has_served: bool,
    /// They wait for the answer to the hello of the latest *scout*: a client that only finds out
    /// whether the component can be served. Scouts count down, and so never meet real connections.
    looks: Vec<Look>,
    scout: ConnectionId,
}

fn new_client() -> ClientId {
    ClientId(uuid::Uuid::new_v4().into_bytes())
}

impl Runner {
    pub fn new(component: Name, shared: Arc<Shared>, inlet: Inlet) -> Self {
        Self {
            relay: Relay::new(new_client(), component.clone(), shared.settings.clone()),
            component,
            shared,
            inlet: Some(inlet),
            above: None,
            outgoing: Vec::new(),
            far_link: FarLink::default(),
            has_served: false,
            looks: Vec::new(),
            scout: ConnectionId::MAX,
        }
    }

    fn connect(&mut self, generation: u64) {
        self.far_link.connections += 1;
        self.above = self.inlet.as_ref().map(|inlet| self.shared.uplink.connect(inlet.sink(generation)));
    }

    fn send_outgoing(&mut self) {
        if let Some(above) = self.above.as_ref().filter(|_| !self.outgoing.is_empty()) {
            self.outgoing.iter().for_each(|message| self.far_link.count_sent(message));
            above.send(std::mem::take(&mut self.outgoing));
        }
        self.outgoing.clear();
    }

    fn disconnect(&mut self) {
        self.send_outgoing();
        if let Some(above) = self.above.take() {
            above.close(Error::new(ErrorKind::Closed, "the relay has disconnected"));
        }
    }

    fn hear_as_scout(&mut self, message: ToClient) {
        match (message, self.relay.directory()) {
            (ToClient::Welcome { .. }, Some(directory)) => {
                self.looks.drain(..).for_each(|look| look(Ok(directory)));
                self.relay.handle_message(self.scout, ToDirectory::Goodbye, Time::now());
            }
            (ToClient::Closed(reason), _) => self.looks.drain(..).for_each(|look| look(Err(reason.clone()))),
            _ => {}
        }
    }

    fn note_connection(&mut self, now: Time) {
        let (is_connected, component) = (self.relay.is_connected(now), &self.component);
        match (std::mem::replace(&mut self.far_link.is_connected, is_connected), is_connected) {
            (true, false) if self.has_served => tracing::warn!(?component, "cut off from the directory above"),
            (false, true) if self.has_served => tracing::info!(?component, "back in touch with the directory above"),
            _ => {}
        }
    }
}

impl Machine for Runner {
    fn restrict(&mut self, connection: ConnectionId, rights: Rights) {
        self.relay.restrict(connection, rights);
    }

    fn handle_message(&mut self, connection: ConnectionId, message: ToDirectory, now: Time) {
        self.relay.handle_message(connection, message, now);
    }

    fn handle_disconnect(&mut self, connection: ConnectionId, now: Time) {
        self.relay.handle_disconnect(connection, now);
    }

    fn handle_timeout(&mut self, now: Time) {
        self.relay.handle_timeout(now);
        self.note_connection(now);
    }

    fn drain(&mut self, now: Time) {
        self.relay.drain(now);
    }

    fn poll_effect(&mut self) -> Option<DirectoryEffect> {
        while let Some(effect) = self.relay.poll_effect() {
            if let (Effect::Send(_, ToClient::Closed(reason)), false) = (&effect, self.has_served) {
                self.shared.report_refusal(&self.component, reason);
            }
            match effect {
                Effect::Send(connection, message) if connection < self.scout => {
                    return Some(DirectoryEffect::Send(connection, message));
                }
                Effect::Send(connection, message) if connection == self.scout => self.hear_as_scout(message),
                Effect::Send(..) => {}
                Effect::Connect(generation) => self.connect(generation),
                Effect::SendUp(message) => self.outgoing.push(message),
                Effect::Disconnect => self.disconnect(),
                Effect::Drained => {
                    self.far_link.is_connected = false;
                    return Some(DirectoryEffect::Drained);
                }
            }
        }
        self.send_outgoing();
        None
    }

    fn next_deadline(&self) -> Option<Time> {
        self.relay.next_deadline()
    }

    fn directory(&self) -> Option<&DirectoryManager> {
        self.relay.directory()
    }

    fn look(&mut self, look: Look, now: Time) {
        if let Some(directory) = self.relay.directory() {
            return look(Ok(directory));
        }
        self.looks.push(look);
        if self.looks.len() == 1 {
            self.scout -= 1;
            let (component, client) = (self.component.clone(), new_client());
            let hello =
                ToDirectory::Hello { protocol: PROTOCOL_VERSION, component, client, generation: 1, hears_cutoff: true };
            self.relay.handle_message(self.scout, hello, now);
        }
    }

    fn handle_from_above(&mut self, generation: u64, messages: Vec<ToClient>, now: Time) {
        for message in messages {
            self.far_link.count_received(&message);
            self.relay.handle_from_above(generation, message, now);
        }
        self.note_connection(now);
        // The settings of a component that is cut off may be outdated.
        if let (Some(settings), Some(inlet), true) =
            (self.relay.settings_below(), &self.inlet, self.relay.is_connected(now))
        {
            *self.shared.last_heard.lock() = Some(std::time::Instant::now());
            inlet.set_terms(settings);
            if !std::mem::replace(&mut self.has_served, true) {
                tracing::info!(component = ?self.component, lease = ?settings.lease, "relaying");
            }
        }
    }

    fn far_link(&self) -> Option<FarLink> {
        self.has_served.then_some(self.far_link)
    }

    /// Also while the directory above is down, when nobody can say whether the component exists.
    fn is_dispensable(&self) -> bool {
        !self.has_served && self.looks.is_empty()
    }

    /// Without a goodbye, which would free what a client below may still be using.
    fn stop(&mut self) {
        self.disconnect();
        self.looks.clear();
        self.inlet = None;
    }
}
