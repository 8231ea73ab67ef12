//! One run of an experiment: a fresh directory on loopback, its agents, and the truth about their sales.
//!
//! Agent number `n` reserves seats on flight `n` alone. So no reservation is ever rejected, and a
//! flight's `sold` in any view says exactly how many of that agent's reservations the view has seen.

use std::ops::RangeInclusive;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use flecc::blocking::{Client, View};
use flecc::{Mode, PropertySet, Triggers};
use flecc_directory::{Directory, Settings};
use flecc_http::Server;

use crate::database::{self, COMPONENT, PROPERTY};
use crate::flight::{Flight, FlightId, Flights};
use crate::inventory::Inventory;

/// A lapsed lease or a gather cut short would change the counts, so a busy machine gets this long.
const PATIENCE: Duration = Duration::from_secs(60);

pub(super) struct Trial {
    server: Server,
    directory: Directory,
    schedule: Flights,
    /// The ground truth, kept outside Flecc: how many of each agent's calls have returned.
    reservations: Vec<AtomicU32>,
}

impl Trial {
    pub fn start(agents: usize) -> Result<Self> {
        let mut settings = Settings::default();
        (settings.lease, settings.recall_deadline, settings.gather_deadline) = (PATIENCE, PATIENCE, PATIENCE);
        let directory = Directory::temporary_with(settings).context("cannot create a temporary store")?;
        let server = Server::start(&directory, ([127, 0, 0, 1], 0).into())?;
        let schedule = (1..=agents as FlightId).map(|id| (id, Flight::with_seats(u32::MAX))).collect();
        database::load(&server.url(), &schedule)?;
        Ok(Self { server, directory, schedule, reservations: (0..agents).map(|_| AtomicU32::new(0)).collect() })
    }

    /// Opens agent `number`, counted from 1, over a connection of its own. `flights` must include its own.
    pub fn open(
        &self,
        number: usize,
        flights: RangeInclusive<usize>,
        mode: Mode,
        triggers: Triggers,
    ) -> Result<Agent<'_>> {
        let client = Client::connect(&self.server.url())?;
        let flights = PropertySet::of(PROPERTY, *flights.start() as FlightId..=*flights.end() as FlightId);
        let settings = client.view(COMPONENT, flights).name(&format!("agent-{number}")).timeout(PATIENCE);
        let view = settings.mode(mode).triggers(triggers).open(Inventory::default())?;
        Ok(Agent { number, view, client, reservations: &self.reservations })
    }

    /// Opens every agent, weak and serving every flight.
    pub fn open_all(&self, triggers: &Triggers) -> Result<Vec<Agent<'_>>> {
        let agents = self.reservations.len();
        (1..=agents).map(|number| self.open(number, 1..=agents, Mode::Weak, triggers.clone())).collect()
    }

    /// Checks, after the agents have closed, that the store holds every reservation and no other.
    pub fn finish(self) -> Result<()> {
        let stored = database::read_back(&self.server.url(), &self.schedule)?;
        self.directory.shutdown();
        for (id, made) in self.schedule.keys().zip(self.reservations) {
            let (sold, made) = (stored.get(id).map_or(0, |flight| flight.sold), made.into_inner());
            ensure!(sold == made, "the store has {sold} reservations on flight {id}, but {made} were made");
        }
        Ok(())
    }
}

/// What one reservation took, and what it missed.
pub(super) struct Call {
    pub time_us: f64,
    /// Reservations on the agent's flights that had been made before the call began, and that its section lacked.
    pub unseen: u32,
}

pub(super) struct Agent<'a> {
    pub number: usize,
    pub view: View<Inventory>,
    client: Client,
    reservations: &'a [AtomicU32],
}

impl Agent<'_> {
    /// Reserves a seat, in one write section over the whole view.
    pub fn reserve(&self) -> Result<Call> {
        let made: Vec<_> = self.reservations.iter().map(|count| count.load(Ordering::SeqCst)).collect();
        let began = Instant::now();
        let unseen = self.view.try_write(|Inventory { flights }| {
            let missed = |(id, flight): (&FlightId, &Flight)| made[*id as usize - 1].saturating_sub(flight.sold);
            let unseen = flights.iter().map(missed).sum();
            flights.get_mut(&(self.number as FlightId)).context("the agent's view lacks its flight")?.sold += 1;
            anyhow::Ok(unseen)
        })?;
        let time_us = began.elapsed().as_nanos() as f64 / 1000.0;
        self.reservations[self.number - 1].fetch_add(1, Ordering::SeqCst);
        Ok(Call { time_us, unseen })
    }

    /// Closes the view, and returns how many messages the agent has sent and received up to then.
    pub fn close(self) -> Result<u64> {
        self.view.close()?;
        let statistics = self.client.statistics();
        self.client.close()?;
        Ok(statistics.messages_sent + statistics.messages_received)
    }
}

/// Closes the agents, and returns the sum of their messages.
pub(super) fn close_all(agents: Vec<Agent>) -> Result<u64> {
    agents.into_iter().map(Agent::close).sum()
}
