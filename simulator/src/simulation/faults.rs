//! Random faults. Some are actions; the rest hold up a part of the world for a while.

use std::collections::BTreeMap;
use std::time::Duration;

use fastrand::Rng;
use flecc_directory::machine::ConnectionId;
use flecc_directory::store::Fault;

use super::{pick, up_to};
use crate::world::{Action, CallerId, End, Hooks, Host, Phase, World};

/// What can stand still.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Part {
    /// A whole process, whose clock runs on.
    Client(Host),
    Directory,
    Store,
    /// A client's background thread, while its application goes on.
    Timer(Host),
    Caller(Host, CallerId),
    /// All that travels between a client and the directory toward this end: a partition.
    Route(Host, End),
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
            Action::Proceed(host, caller, _) => any(&[Part::Client(host), Part::Caller(host, caller)]),
            Action::WakeClient(host) => any(&[Part::Client(host), Part::Timer(host)]),
            Action::Deliver(id, end) => {
                let host = world.network.connections[&id].host;
                let reader = if end == End::Client { Part::Client(host) } else { Part::Directory };
                any(&[reader, Part::Route(host, end), Part::Pipe(id, end)])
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
        let host = rng.u32(..world.clients.len() as u32) as usize;
        let (client, end) = (&world.clients[host], pick(&[End::Client, End::Directory], rng));
        let connection = client.connection.filter(|id| world.network.connections.contains_key(id));
        let caller = rng.choice(client.callers.keys().copied());
        match pick(&self.kinds, rng) {
            Kind::Stall => {
                let parts =
                    [Part::Client(host), Part::Timer(host), Part::Route(host, end), Part::Directory, Part::Store];
                let own = [caller.map(|caller| Part::Caller(host, caller)), connection.map(|id| Part::Pipe(id, end))];
                let parts: Vec<_> = parts.into_iter().chain(own.into_iter().chain(own).flatten()).collect();
                self.stall(&[pick(&parts, rng)], world, rng)
            }
            Kind::Partition => {
                self.stall(&[Part::Route(host, End::Client), Part::Route(host, End::Directory)], world, rng)
            }
            Kind::Break => {
                let id = connection?;
                // The other end is slow to find out.
                if rng.bool() {
                    self.stall(&[Part::Pipe(id, pick(&[End::Client, End::Directory], rng))], world, rng);
                }
                Some(pick(&[Action::Sever(id), Action::Reset(id, end), Action::Reset(id, end)], rng))
            }
            Kind::Cancel => caller.filter(|id| client.callers[id].can_cancel()).map(|id| Action::Cancel(host, id)),
            Kind::ClientRestart => Some(Action::RestartClient { host, goodbye: rng.bool() }),
            Kind::DirectoryRestart if world.directory.phase != Phase::Serving => Some(Action::Restart),
            Kind::DirectoryRestart => Some(pick(&[Action::Restart, Action::Restart, Action::Kill, Action::Drain], rng)),
        }
    }

    /// Whoever runs the directory brings it back in the end.
    pub fn repair(world: &World, rng: &mut Rng) -> Option<Action> {
        let per_mille = if world.directory.phase == Phase::Down { 60 } else { 15 };
        (!world.directory.is_healthy() && rng.u32(..1000) < per_mille).then_some(Action::Restart)
    }

    fn stall(&mut self, parts: &[Part], world: &mut World, rng: &mut Rng) -> Option<Action> {
        let until = world.now + up_to(world.setup.settings.lease * pick(&[1, 2, 6], rng) / 2, rng);
        world.journal_mut().note(format_args!("{parts:?} stand still until {until:?}"));
        self.stalled_until.extend(parts.iter().map(|part| (*part, until)));
        None
    }
}
