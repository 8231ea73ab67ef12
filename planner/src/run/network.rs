//! Virtual time, the events that are to come, and the links, which delay and count what they carry.

use std::collections::BTreeMap;
use std::time::Duration;

use flecc_directory::machine::ConnectionId;
use flecc_protocol::Time;
use flecc_protocol::message::{ToClient, ToDirectory};

use super::Tally;
use crate::plan::Scenario;

/// How soon a machine is woken again if it asks for a time that has come already.
const TICK: Duration = Duration::from_millis(1);

#[derive(Clone, Copy)]
pub(super) enum Node {
    Root,
    Relay(usize),
    Client(usize),
}

pub(super) enum Event {
    /// A client opens its views.
    Open(usize),
    /// A client begins a section in one of its views.
    Section(usize, usize),
    /// `None` is the end of the connection.
    Up(ConnectionId, Option<Box<ToDirectory>>),
    Down(ConnectionId, Box<ToClient>),
    Wake(Node),
    /// The root's store has finished a step.
    Stored,
    /// The plan's duration is over.
    End,
}

/// Events of one time keep the order in which they were scheduled, and so a link keeps its order.
type Turn = (Time, u64);

#[derive(Clone, Copy)]
pub(super) struct Connection {
    pub below: Node,
    pub above: Node,
    pub generation: u64,
    part: usize,
}

pub(super) struct Network<'a> {
    pub now: Time,
    /// By part.
    pub tallies: Vec<Tally>,
    /// By part, the lease that was last offered on its link.
    pub leases: Vec<Option<Duration>>,
    scenario: &'a Scenario,
    events: BTreeMap<Turn, Event>,
    scheduled: u64,
    connections: Vec<Connection>,
}

impl<'a> Network<'a> {
    pub fn new(scenario: &'a Scenario) -> Self {
        Self {
            now: Time::ZERO,
            tallies: scenario.uplinks.iter().map(|_| Tally::default()).collect(),
            leases: vec![None; scenario.uplinks.len()],
            scenario,
            events: BTreeMap::new(),
            scheduled: 0,
            connections: Vec::new(),
        }
    }

    pub fn schedule(&mut self, after: Duration, event: Event) -> Turn {
        self.scheduled += 1;
        let turn = (self.now + after, self.scheduled);
        self.events.insert(turn, event);
        turn
    }

    /// Moves time on to the next event.
    pub fn next_event(&mut self) -> Option<Event> {
        let ((time, _), event) = self.events.pop_first()?;
        self.now = time;
        Some(event)
    }

    pub fn connection(&self, connection: ConnectionId) -> Connection {
        self.connections[connection as usize]
    }

    pub fn send_down(&mut self, connection: ConnectionId, message: ToClient) {
        let part = self.connection(connection).part;
        if let ToClient::Welcome { term_ms, .. } = message {
            self.leases[part] = Some(Duration::from_millis(term_ms));
        }
        self.tallies[part].count_down(&message);
        self.schedule(self.one_way(part), Event::Down(connection, Box::new(message)));
    }

    fn one_way(&self, part: usize) -> Duration {
        self.scenario.uplinks[part].round_trip / 2
    }
}

/// A relay's or a client's way to what is above it.
pub(super) struct Port {
    pub node: Node,
    above: Node,
    part: usize,
    connection: Option<ConnectionId>,
}

impl Port {
    pub fn new(node: Node, above: Node, part: usize) -> Self {
        Self { node, above, part, connection: None }
    }

    pub fn connect(&mut self, generation: u64, network: &mut Network<'_>) {
        self.connection = Some(network.connections.len() as ConnectionId);
        network.connections.push(Connection { below: self.node, above: self.above, generation, part: self.part });
    }

    pub fn send(&self, message: ToDirectory, network: &mut Network<'_>) {
        if let Some(connection) = self.connection {
            network.tallies[self.part].count_up(&message);
            network.schedule(network.one_way(self.part), Event::Up(connection, Some(Box::new(message))));
        }
    }

    pub fn disconnect(&mut self, network: &mut Network<'_>) {
        if let Some(connection) = self.connection.take() {
            network.tallies[self.part].disconnections += 1;
            network.schedule(network.one_way(self.part), Event::Up(connection, None));
        }
    }
}

/// A machine's one wake-up among the events.
#[derive(Default)]
pub(super) struct Alarm(Option<Turn>);

impl Alarm {
    /// A wake-up that comes too early does no harm, so one is moved only to bring it forward.
    pub fn set(&mut self, node: Node, deadline: Option<Time>, network: &mut Network<'_>) {
        let Some(deadline) = deadline.filter(|deadline| *deadline != Time::NEVER) else { return };
        let due = if deadline > network.now { deadline } else { network.now + TICK };
        if self.0.is_none_or(|(time, _)| due < time) {
            self.0.map(|later| network.events.remove(&later));
            self.0 = Some(network.schedule(due - network.now, Event::Wake(node)));
        }
    }

    pub fn rang(&mut self) {
        self.0 = None;
    }
}
