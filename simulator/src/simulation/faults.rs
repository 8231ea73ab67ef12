//! Random faults. Some are actions; the rest hold up a part of the world for a while.

use std::collections::BTreeMap;
use std::time::Duration;

use fastrand::Rng;
use flecc_directory::machine::ConnectionId;
use flecc_directory::store::Fault;

use super::{pick, up_to};
use crate::world::{Action, CallerId, End, Hooks, Host, Peer, Phase, Place, RelayAction, Server, World};

const ENDS: [End; 2] = [End::Client, End::Directory];

/// What can stand still.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Part {
    /// A whole process, whose clock runs on.
    Process(Peer),
    Directory,
    Store,
    /// The timer of a client or a relay, while the rest of it goes on.
    Timer(Peer),
    Caller(Host, CallerId),
    /// All that travels between a peer and its server toward this end: a partition.
    Route(Peer, End),
    /// One connection only, so that its successor can pass it.
    Pipe(ConnectionId, End),
}

#[derive(Clone, Copy)]
enum Kind {
    Stall,
    Partition,
    Break,
    Cancel,
    ClientRestart,
    DirectoryRestart,
}

pub struct Faults {
    kinds: Vec<Kind>,
    per_mille: u32,
    hook_per_mille: u32,
    write_per_mille: u32,
    stalled_until: BTreeMap<Part, Duration>,
}

impl Faults {
    /// Each seed leaves some kinds out, which lets the others do more.
    pub fn new(rng: &mut Rng) -> Self {
        use Kind::{Break, Cancel, ClientRestart, DirectoryRestart, Partition, Stall};
        let kinds = [Stall, Stall, Stall, Partition, Break, Break, Cancel, ClientRestart, DirectoryRestart];
        Self {
            kinds: kinds.into_iter().filter(|_| rng.u8(..3) > 0).collect(),
            per_mille: pick(&[0, 10, 25, 25, 60], rng),
            hook_per_mille: pick(&[0, 30, 150], rng),
            write_per_mille: pick(&[0, 0, 30], rng),
            stalled_until: BTreeMap::new(),
        }
    }

    pub fn is_due(&self, rng: &mut Rng) -> bool {
        !self.kinds.is_empty() && rng.u32(..1000) < self.per_mille
    }

    pub fn next_end(&self, now: Duration) -> Option<Duration> {
        self.stalled_until.values().copied().filter(|until| *until > now).min()
    }

    pub fn holds_up(&self, action: Action, world: &World) -> bool {
        let any = |parts: &[Part]| {
            parts.iter().any(|part| self.stalled_until.get(part).is_some_and(|until| world.now < *until))
        };
        match action {
            Action::Proceed(host, caller, _) => any(&[Part::Process(Peer::Client(host)), Part::Caller(host, caller)]),
            Action::WakeClient(host) => any(&[Part::Process, Part::Timer].map(|part| part(Peer::Client(host)))),
            Action::Relay(place, _) => any(&[Part::Process, Part::Timer].map(|part| part(Peer::Relay(place)))),
            Action::Deliver(id, end) => {
                let connection = &world.network.connections[&id];
                let reader = match (end, connection.server) {
                    (End::Client, _) => Part::Process(connection.peer),
                    (End::Directory, Server::Relay(place)) => Part::Process(Peer::Relay(place)),
                    (End::Directory, Server::Root) => Part::Directory,
                };
                any(&[reader, Part::Route(connection.peer, end), Part::Pipe(id, end)])
            }
            Action::Store(_) => any(&[Part::Directory, Part::Store]),
            _ => any(&[Part::Directory]),
        }
    }

    /// Now and then makes a hook or a write fail, or lets a renewal overtake.
    pub fn spoil(&self, action: Action, rng: &mut Rng) -> Action {
        match action {
            Action::Proceed(host, caller, _) if rng.u32(..1000) < self.hook_per_mille => {
                Action::Proceed(host, caller, pick(&[Hooks::FailOnce, Hooks::Fail], rng))
            }
            Action::Store(_) if rng.u32(..1000) < self.write_per_mille => {
                Action::Store(Some(pick(&[Fault::BeforeWrite, Fault::AfterWrite], rng)))
            }
            Action::Deliver(id, end) if rng.u8(..8) == 0 => Action::Overtake(id, end),
            action => action,
        }
    }

    pub fn inject(&mut self, world: &mut World, rng: &mut Rng) -> Option<Action> {
        if !world.relays.is_empty() && rng.u8(..5) < 2 {
            return self.inject_at_relay(rng.u32(..world.relays.len() as u32) as usize, world, rng);
        }
        let host = rng.u32(..world.clients.len() as u32) as usize;
        let (client, peer, end) = (&world.clients[host], Peer::Client(host), pick(&ENDS, rng));
        let connection = client.connection.filter(|id| world.network.connections.contains_key(id));
        let caller = rng.choice(client.callers.keys().copied());
        match pick(&self.kinds, rng) {
            Kind::Stall => {
                let parts =
                    [Part::Process(peer), Part::Timer(peer), Part::Route(peer, end), Part::Directory, Part::Store];
                let own = [caller.map(|caller| Part::Caller(host, caller)), connection.map(|id| Part::Pipe(id, end))];
                let parts: Vec<_> = parts.into_iter().chain(own.into_iter().chain(own).flatten()).collect();
                self.stall(&[pick(&parts, rng)], world, rng)
            }
            Kind::Partition => self.stall(&ENDS.map(|end| Part::Route(peer, end)), world, rng),
            Kind::Break => Some(self.break_off(connection?, end, world, rng)),
            Kind::Cancel => caller.filter(|id| client.callers[id].can_cancel()).map(|id| Action::Cancel(host, id)),
            Kind::ClientRestart => Some(Action::RestartClient { host, goodbye: rng.bool() }),
            Kind::DirectoryRestart if world.directory.phase != Phase::Serving => Some(Action::Restart),
            Kind::DirectoryRestart => Some(pick(&[Action::Restart, Action::Restart, Action::Kill, Action::Drain], rng)),
        }
    }

    /// Strikes a relay or its far link. Its near links are its clients'.
    fn inject_at_relay(&mut self, place: Place, world: &mut World, rng: &mut Rng) -> Option<Action> {
        use RelayAction::{Drain, Kill, Restart};
        let (peer, end) = (Peer::Relay(place), pick(&ENDS, rng));
        let connection = world.network.whole_connection(peer).map(|(id, _)| id);
        match pick(&self.kinds, rng) {
            Kind::Stall => {
                let pipe = connection.map_or(Part::Process(peer), |id| Part::Pipe(id, end));
                self.stall(
                    &[pick(&[Part::Process(peer), Part::Timer(peer), Part::Route(peer, end), pipe], rng)],
                    world,
                    rng,
                )
            }
            Kind::Partition => self.stall(&ENDS.map(|end| Part::Route(peer, end)), world, rng),
            Kind::Break | Kind::Cancel => Some(self.break_off(connection?, end, world, rng)),
            _ if world.relays[place].phase != Phase::Serving => Some(Action::Relay(place, Restart)),
            Kind::ClientRestart | Kind::DirectoryRestart => {
                // What it has sent may arrive after what its successor sends.
                if let Some(id) = connection.filter(|_| rng.bool()) {
                    self.stall(&[Part::Pipe(id, End::Directory)], world, rng);
                }
                Some(Action::Relay(place, pick(&[Restart, Restart, Kill, Drain, Drain], rng)))
            }
        }
    }

    fn break_off(&mut self, id: ConnectionId, end: End, world: &mut World, rng: &mut Rng) -> Action {
        // The other end is slow to find out.
        if rng.bool() {
            self.stall(&[Part::Pipe(id, pick(&ENDS, rng))], world, rng);
        }
        pick(&[Action::Sever(id), Action::Reset(id, end), Action::Reset(id, end)], rng)
    }

    pub fn part(world: &World, rng: &mut Rng) -> Option<Action> {
        let forwarded =
            world.network.connections.iter().filter(|(_, own)| own.server == Server::Root && own.is_whole());
        rng.choice(forwarded.map(|(id, _)| *id).collect::<Vec<_>>()).map(Action::Part)
    }

    /// Whoever runs a server brings it back in the end.
    pub fn repair(world: &World, rng: &mut Rng) -> Option<Action> {
        let mut is_time = |phase| rng.u32(..1000) < if phase == Phase::Down { 60 } else { 15 };
        if !world.directory.is_healthy() && is_time(world.directory.phase) {
            return Some(Action::Restart);
        }
        let place = world.relays.iter().position(|relay| relay.phase != Phase::Serving && is_time(relay.phase))?;
        Some(Action::Relay(place, RelayAction::Restart))
    }

    fn stall(&mut self, parts: &[Part], world: &mut World, rng: &mut Rng) -> Option<Action> {
        let until = world.now + up_to(world.setup.settings.lease * pick(&[1, 2, 6], rng) / 2, rng);
        world.journal_mut().note(format_args!("{parts:?} stand still until {until:?}"));
        self.stalled_until.extend(parts.iter().map(|part| (*part, until)));
        None
    }
}
