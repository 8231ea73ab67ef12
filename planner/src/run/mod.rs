//! One run of a scenario: the real machines, joined by a queue of events in virtual time.
//!
//! A run has three phases, and each begins when every view has ended the one before: the views
//! open, they warm up, and they are measured.

mod client;
mod network;
mod relay;
mod root;
mod tally;
mod truth;
mod view;

use std::time::Duration;

use fastrand::Rng;
use flecc_protocol::Time;
use flecc_protocol::message::ClientId;

use self::client::Client;
use self::network::{Connection, Event, Network, Node, Port};
use self::relay::Relay;
use self::root::Root;
pub(crate) use self::tally::Tally;
use self::truth::Truth;
use crate::error::{Fault, Place};
use crate::plan::{Scenario, Uplink};

const COMPONENT: &str = "plan";

/// Clients start at random within this time, so that their timers do not keep step.
const ARRIVALS: Duration = Duration::from_secs(1);

/// More events than this for each view, with time standing still and no section ending, are a loop.
const STANDSTILL_EVENTS: usize = 1000;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Opening,
    WarmingUp,
    Measuring { since: Time, until: Time },
}

/// What every machine of a run shares.
struct World<'a> {
    scenario: &'a Scenario,
    network: Network<'a>,
    truth: Truth,
    phase: Phase,
    /// How many views have yet to end this phase. The plan's duration counts as one.
    busy: usize,
    /// The events since time last moved or a section last ended.
    standstill: usize,
    /// By part, how many sections have failed in a row.
    failures: Vec<usize>,
    /// What ends the run early.
    fault: Option<Fault>,
}

impl World<'_> {
    /// Ends the run, since a part gets nowhere. If a link on its way looks to be why, that is said too.
    fn give_up(&mut self, part: usize, cause: String) {
        let scenario = self.scenario;
        let suspects = scenario.way_up(part).filter_map(|part| {
            let (uplink, lease) = (&scenario.uplinks[part], self.network.leases[part]?);
            (uplink.round_trip >= lease / 3).then_some((uplink, lease))
        });
        let fault = match suspects.last() {
            Some((Uplink { place, round_trip, .. }, lease)) => place.at("round_trip").fault(format!(
                "{round_trip:?} is long for the lease on that link, which is {lease:?}. In `{}`, {cause}",
                scenario.uplinks[part].name
            )),
            None => scenario.uplinks[part].place.fault(cause),
        };
        self.fault.get_or_insert(fault);
    }
}

struct Run<'a> {
    world: World<'a>,
    root: Root,
    relays: Vec<Relay>,
    clients: Vec<Client<'a>>,
}

/// Gives a tally for each part.
pub(crate) fn once(scenario: &Scenario, seed: u64) -> Result<Vec<Tally>, Fault> {
    let mut run = Run::new(scenario, &mut Rng::with_seed(seed))?;
    let views = run.world.busy;
    run.finish_phase(views)?;
    run.begin(Phase::WarmingUp);
    run.finish_phase(views)?;
    run.world.network.tallies.fill_with(Tally::default);
    let since = run.world.network.now;
    run.begin(Phase::Measuring { since, until: scenario.duration.map_or(Time::NEVER, |duration| since + duration) });
    if let Some(duration) = scenario.duration {
        run.world.busy += 1;
        run.world.network.schedule(duration, Event::End);
    }
    run.finish_phase(views)?;
    run.conclude()
}

impl<'a> Run<'a> {
    fn new(scenario: &'a Scenario, random: &mut Rng) -> Result<Self, Fault> {
        let (mut network, mut relays, mut clients) = (Network::new(scenario), Vec::new(), Vec::new());
        for (part, settings) in scenario.relays.iter().enumerate() {
            for above in upstreams(scenario, part) {
                let port = Port::new(Node::Relay(relays.len()), above, part);
                relays.push(Relay::new(ClientId(random.u128(..).to_be_bytes()), settings.clone(), port));
            }
        }
        for group in &scenario.groups {
            for above in upstreams(scenario, group.part) {
                network.schedule(ARRIVALS.mul_f64(random.f64()), Event::Open(clients.len()));
                clients.push(Client::new(clients.len(), group, above, random));
            }
        }
        let world = World {
            scenario,
            network,
            truth: Truth::new(scenario.data.keys),
            phase: Phase::Opening,
            busy: scenario.groups.iter().map(|group| scenario.views_of(group)).sum(),
            standstill: 0,
            failures: vec![0; scenario.uplinks.len()],
            fault: None,
        };
        Ok(Self { world, root: Root::new(scenario)?, relays, clients })
    }

    fn begin(&mut self, phase: Phase) {
        self.world.phase = phase;
        self.clients.iter_mut().for_each(|client| client.begin_phase(&mut self.world));
    }

    fn finish_phase(&mut self, views: usize) -> Result<(), Fault> {
        while self.world.busy > 0 && self.world.fault.is_none() {
            let earlier = self.world.network.now;
            let event = self.world.network.next_event();
            self.world.standstill = if self.world.network.now == earlier { self.world.standstill + 1 } else { 0 };
            match event.filter(|_| self.world.standstill / STANDSTILL_EVENTS <= views + self.relays.len()) {
                Some(event) => self.handle(event),
                None => {
                    let cause = "virtual time stands still: give every link a `round_trip` above zero";
                    return Err(Place::of("clients").fault(cause));
                }
            }
        }
        self.world.fault.take().map_or(Ok(()), Err)
    }

    fn handle(&mut self, event: Event) {
        let world = &mut self.world;
        match event {
            Event::Open(client) => self.clients[client].open(world),
            Event::Section(client, view) => self.clients[client].begin_section(view, world),
            Event::Up(connection, message) => match world.network.connection(connection).above {
                Node::Relay(relay) => self.relays[relay].receive_from_below(connection, message, world),
                _ => self.root.receive(connection, message, world),
            },
            Event::Down(connection, message) => match world.network.connection(connection) {
                Connection { below: Node::Relay(relay), generation, .. } => {
                    self.relays[relay].receive_from_above(generation, *message, world);
                }
                Connection { below: Node::Client(client), generation, .. } => {
                    self.clients[client].receive(generation, *message, world);
                }
                _ => unreachable!("the root connects to nothing"),
            },
            Event::Wake(Node::Root) => self.root.wake(world),
            Event::Wake(Node::Relay(relay)) => self.relays[relay].wake(world),
            Event::Wake(Node::Client(client)) => self.clients[client].wake(world),
            Event::Stored => self.root.take_results(world),
            Event::End => world.busy -= 1,
        }
    }

    fn conclude(mut self) -> Result<Vec<Tally>, Fault> {
        for part in self.world.truth.unstored_parts() {
            self.world.network.tallies[part].unstored += 1;
        }
        for part in 0..self.world.scenario.uplinks.len() {
            if let Some(error) = self.world.network.tallies[part].only_failures() {
                self.world.give_up(part, format!("no section succeeds: {error}"));
            }
        }
        self.world.fault.map_or(Ok(self.world.network.tallies), Err)
    }
}

/// What each member of a part connects to. They are dealt out in turn among the relays above.
fn upstreams(scenario: &Scenario, part: usize) -> impl Iterator<Item = Node> {
    let Uplink { count, upstream, .. } = scenario.uplinks[part];
    let relays = upstream.map(|above| {
        let first: usize = scenario.uplinks[..above].iter().map(|uplink| uplink.count).sum();
        (first, scenario.uplinks[above].count)
    });
    (0..count).map(move |index| relays.map_or(Node::Root, |(first, relays)| Node::Relay(first + index % relays)))
}
