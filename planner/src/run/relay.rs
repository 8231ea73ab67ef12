//! A relay's machine between its two links.

use flecc_directory::machine::ConnectionId;
use flecc_protocol::message::{ClientId, ToClient, ToDirectory};
use flecc_relay::RelaySettings;
use flecc_relay::machine::{self, Effect};

use super::network::{Alarm, Port};
use super::{COMPONENT, World};

pub(super) struct Relay {
    machine: machine::Relay,
    port: Port,
    alarm: Alarm,
}

impl Relay {
    pub fn new(id: ClientId, settings: RelaySettings, port: Port) -> Self {
        Self { machine: machine::Relay::new(id, COMPONENT.into(), settings), port, alarm: Alarm::default() }
    }

    pub fn receive_from_below(
        &mut self,
        connection: ConnectionId,
        message: Option<Box<ToDirectory>>,
        world: &mut World<'_>,
    ) {
        match message {
            Some(message) => self.machine.handle_message(connection, *message, world.network.now),
            None => self.machine.handle_disconnect(connection, world.network.now),
        }
        self.follow_up(world);
    }

    pub fn receive_from_above(&mut self, generation: u64, message: ToClient, world: &mut World<'_>) {
        self.machine.handle_from_above(generation, message, world.network.now);
        self.follow_up(world);
    }

    pub fn wake(&mut self, world: &mut World<'_>) {
        self.alarm.rang();
        self.machine.handle_timeout(world.network.now);
        self.follow_up(world);
    }

    fn follow_up(&mut self, World { network, .. }: &mut World<'_>) {
        while let Some(effect) = self.machine.poll_effect() {
            match effect {
                Effect::Send(connection, message) => network.send_down(connection, message),
                Effect::Connect(generation) => self.port.connect(generation, network),
                Effect::SendUp(message) => self.port.send(message, network),
                Effect::Disconnect => self.port.disconnect(network),
                Effect::Drained => {}
            }
        }
        self.alarm.set(self.port.node, self.machine.next_deadline(), network);
    }
}
