//! A relay's process: what its driver does around its machine. Nothing outlasts it.

use std::time::Duration;

use flecc_directory::machine::ConnectionId;
use flecc_protocol::message::{ClientId, ToClient, ToDirectory};
use flecc_protocol::{Error, ErrorKind, Time};
use flecc_relay::machine::{Effect, Relay as Machine};

use super::setup::successor;
use super::{Clock, Peer, Phase, Place, Server, Setup, Surroundings};
use crate::journal::Milestone;

/// What can befall a relay, other than a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RelayAction {
    /// Its timer fires.
    Wake,
    Kill,
    /// It recalls everything, passes on the last pushes, and leaves.
    Drain,
    /// It is killed if it runs, and starts with a new id.
    Restart,
}

#[derive(Clone, Hash)]
pub struct Relay {
    pub id: ClientId,
    pub phase: Phase,
    machine: Machine,
    connection: Option<ConnectionId>,
    /// When its last hello left, and the term that it was last given.
    greeted: Time,
    term: Duration,
    clock: Clock,
    place: Place,
}

impl Relay {
    pub fn new(place: Place, id: ClientId, setup: &Setup) -> Self {
        let (clock, settings) = (setup.relays[place].clock, setup.relays[place].settings.clone());
        let (machine, greeted, term) = (Machine::new(id, "c".into(), settings), Time::ZERO, Duration::ZERO);
        Self { id, phase: Phase::Serving, machine, connection: None, greeted, term, clock, place }
    }

    pub fn next_deadline(&self) -> Option<Duration> {
        let due = self.machine.next_deadline().filter(|due| *due != Time::NEVER && self.phase != Phase::Down);
        due.map(|due| self.clock.reaches(due))
    }

    /// Whether it has a lease, or needs none.
    pub fn is_connected(&self, now: Duration) -> bool {
        self.machine.is_unused() || self.machine.is_connected(self.clock.read(now))
    }

    pub fn act(&mut self, action: RelayAction, around: &mut Surroundings<'_>) {
        match action {
            RelayAction::Wake => _ = self.step(around, Machine::handle_timeout),
            RelayAction::Kill => self.stop(around),
            RelayAction::Drain => {
                self.phase = Phase::Draining;
                around.oracle.disturb();
                self.step(around, Machine::drain);
            }
            RelayAction::Restart => {
                self.stop(around);
                around.oracle.relay_restarts(self.id, around.now);
                *self = Self::new(self.place, successor(self.id), around.setup);
            }
        }
    }

    fn stop(&mut self, around: &mut Surroundings<'_>) {
        self.phase = Phase::Down;
        self.connection.take().into_iter().for_each(|id| around.hang_up(id));
        around.stop_reading(Peer::Relay(self.place));
        around.close_all(Server::Relay(self.place));
    }

    pub fn receive_from_below(&mut self, id: ConnectionId, around: &mut Surroundings<'_>) {
        let Some(connection) = around.network.connections.get_mut(&id) else { return };
        let Some(message) = connection.up.receive().filter(|_| self.phase != Phase::Down) else {
            return self.disconnect_below(id, around);
        };
        connection.lender = Some(self.id);
        around.oracle.journal.note(format_args!("    {message:?}"));
        around.arrives(id, &message);
        around.oracle.relay_is_asked(self.id, &message);
        let is_renewal = matches!(message, ToDirectory::Renew { .. });
        let told = self.step(around, |machine, now| machine.handle_message(id, message, now));
        around.oracle.journal.reach_if(is_renewal && !told.contains(&id), Milestone::RenewalHeldBack);
    }

    pub fn disconnect_below(&mut self, id: ConnectionId, around: &mut Surroundings<'_>) {
        around.close(id);
        if self.phase != Phase::Down {
            self.step(around, |machine, now| machine.handle_disconnect(id, now));
        }
    }

    pub fn receive_from_above(&mut self, id: ConnectionId, around: &mut Surroundings<'_>) {
        let Some(connection) = around.network.connections.get_mut(&id) else { return };
        let (generation, lender) = (connection.generation, connection.lender);
        let Some(message) = connection.down.receive() else { return self.disconnect_above(id, around) };
        around.oracle.journal.note(format_args!("    {message:?}"));
        if self.connection == Some(id) {
            self.account_for(&message, lender, around);
            let is_back = generation > 1 && matches!(message, ToClient::Welcome { .. });
            around.oracle.journal.reach_if(is_back, Milestone::RelayReconnected);
        }
        self.step(around, |machine, now| machine.handle_from_above(generation, message, now));
    }

    /// By lease rules 1 and 2, a lease runs for nine tenths of a term from when it was asked for.
    fn account_for(&mut self, message: &ToClient, lender: Option<ClientId>, around: &mut Surroundings<'_>) {
        let asked = match message {
            ToClient::Welcome { term_ms, .. } => {
                self.term = Duration::from_millis(*term_ms);
                self.greeted
            }
            ToClient::Renewed { sent } => Time(*sent),
            ToClient::View(_, message) => return around.oracle.relay_receives(self.id, message),
            _ => return,
        };
        around.oracle.relay_is_leased(self.id, lender, self.clock.reaches(asked + self.term * 9 / 10));
    }

    pub fn disconnect_above(&mut self, id: ConnectionId, around: &mut Surroundings<'_>) {
        let Some(connection) = around.network.connections.get(&id) else { return };
        let (generation, reason) = (connection.generation, Error::new(ErrorKind::Disconnected, "the connection broke"));
        self.step(around, |machine, now| machine.handle_from_above(generation, ToClient::Closed(reason), now));
    }

    /// Gives the machine an input, carries out what follows, and says which clients were told anything.
    fn step(&mut self, around: &mut Surroundings<'_>, input: impl FnOnce(&mut Machine, Time)) -> Vec<ConnectionId> {
        let (now, mut told) = (self.clock.read(around.now), Vec::new());
        input(&mut self.machine, now);
        while let Some(effect) = self.machine.poll_effect() {
            match effect {
                Effect::Send(id, message) => {
                    told.push(id);
                    around.send_down(id, message);
                }
                Effect::Connect(generation) => {
                    self.greeted = now;
                    self.connection = Some(around.connect(Peer::Relay(self.place), self.id, generation));
                }
                Effect::SendUp(message) => {
                    around.oracle.relay_sends(self.id, &message);
                    around.send_up(self.connection, message);
                }
                Effect::Disconnect => self.connection.take().into_iter().for_each(|id| around.hang_up(id)),
                Effect::Drained => {
                    around.oracle.journal.reach(Milestone::RelayDrained);
                    self.stop(around);
                }
            }
        }
        told
    }
}
