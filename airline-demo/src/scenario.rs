//! One run: load the schedule, let the agents sell, and audit.

use std::fmt;
use std::panic::resume_unwind;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, Scope, ScopedJoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use flecc_directory::Directory;
use flecc_http::Server;
use uuid::Uuid;

use crate::agent::Agent;
use crate::audit::Audit;
use crate::database;
use crate::demand::Demand;
use crate::flight::Flights;
use crate::ledger::Ledger;
use crate::measures::{Measures, ModeSummary};
use crate::options::Options;
use crate::report::Report;

const ARRIVAL_INTERVAL: Duration = Duration::from_millis(1);
const PROGRESS_INTERVAL: Duration = Duration::from_millis(500);

/// What a run is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Progress {
    /// It is about to load the schedule.
    Loading {
        /// The flights in the schedule.
        flights: usize,
    },
    /// The agents are selling.
    Selling {
        /// The clients served so far.
        clients: u64,
        /// The seats confirmed so far.
        confirmed: u64,
        /// The clients refused so far.
        refused: u64,
    },
    /// The agents have closed, and it is about to read the flights back.
    Auditing,
}

impl fmt::Display for Progress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Loading { flights } => write!(f, "loading {flights} flights"),
            Self::Selling { clients, confirmed, refused } => {
                write!(f, "selling: {clients} clients served, {confirmed} seats confirmed, {refused} clients refused")
            }
            Self::Auditing => f.write_str("auditing the store"),
        }
    }
}

/// Sells `schedule` as the options say. A failed audit is a [`Report`], not an error.
pub fn run(options: &Options, schedule: &Flights, mut progress: impl FnMut(Progress)) -> Result<Report> {
    if let Some(url) = &options.server {
        return Run::new(options, url).sell_and_audit(schedule, &mut progress);
    }
    let directory = Directory::temporary().context("cannot create a temporary store")?;
    let server = Server::start(&directory, ([127, 0, 0, 1], 0).into())?;
    let report = Run::new(options, &server.url()).sell_and_audit(schedule, &mut progress);
    directory.shutdown();
    report
}

struct Run<'a> {
    options: &'a Options,
    url: &'a str,
    /// Never repeats, whatever the seed, so its tally holds this run's sales alone.
    seller: String,
    ledger: Ledger,
    measures: Measures,
}

impl<'a> Run<'a> {
    fn new(options: &'a Options, url: &'a str) -> Self {
        let seller = format!("demo-{:016x}", Uuid::new_v4().as_u64_pair().1);
        Self { options, url, seller, ledger: Ledger::default(), measures: Measures::default() }
    }

    fn sell_and_audit(self, schedule: &Flights, progress: &mut impl FnMut(Progress)) -> Result<Report> {
        progress(Progress::Loading { flights: schedule.len() });
        let before = database::load(self.url, schedule).context("cannot load the flights")?;
        let agents = self.open_agents(schedule)?;
        let opened = Instant::now();
        let messages = self.sell(agents, opened, progress)?;
        let seconds = opened.elapsed().as_secs_f64();

        progress(Progress::Auditing);
        let after = database::read_back(self.url, schedule).with_context(|| {
            format!("cannot audit the {} seats confirmed to clients of {}", self.ledger.confirmed_seats(), self.seller)
        })?;
        Ok(Report {
            audit: Audit::new(&self.seller, &before, &after, &self.ledger),
            seller: self.seller,
            agents: self.options.agents,
            seconds,
            outcomes: self.measures.outcomes.into_inner(),
            weak: ModeSummary::of(&self.measures.weak.into_inner()),
            strong: ModeSummary::of(&self.measures.strong.into_inner()),
            messages,
        })
    }

    /// Opens them side by side: one after another, the first would be pulling while the last open.
    fn open_agents(&self, schedule: &Flights) -> Result<Vec<(Agent<'_>, Demand)>> {
        let open = |demand: Demand, number: usize| {
            let name = format!("agent-{number}");
            let agent = Agent::open(self.url, &name, demand.flights(), &self.seller, &self.ledger, &self.measures);
            Ok((agent.with_context(|| format!("cannot open {name}"))?, demand))
        };
        let demands = Demand::for_agents(schedule, self.options.agents, self.options.seed);
        thread::scope(|threads| {
            let start = |(demand, number)| spawn(threads, move || open(demand, number));
            let openings = demands.into_iter().zip(1..).map(start).collect::<Result<Vec<_>>>()?;
            openings.into_iter().map(|opening| opening.join().unwrap_or_else(|panic| resume_unwind(panic))).collect()
        })
    }

    /// Runs each agent on a thread until all have closed, and returns the sum of their messages.
    fn sell(&self, agents: Vec<(Agent, Demand)>, opened: Instant, progress: &mut impl FnMut(Progress)) -> Result<u64> {
        thread::scope(|threads| {
            let (closing, closed) = mpsc::channel();
            for (index, (agent, demand)) in (0..).zip(agents) {
                let closing = closing.clone();
                let work = move || {
                    self.serve_clients(&agent, index, demand, opened);
                    closing.send(agent.close())
                };
                spawn(threads, work)?;
            }
            drop(closing);
            let mut messages = 0;
            loop {
                match closed.recv_timeout(PROGRESS_INTERVAL) {
                    Ok(count) => messages += count,
                    Err(RecvTimeoutError::Timeout) => progress(self.progress()),
                    Err(RecvTimeoutError::Disconnected) => return Ok(messages),
                }
            }
        })
    }

    /// Clients arrive at a steady rate and go to the agents in turn.
    fn serve_clients(&self, agent: &Agent, agent_index: u32, demand: Demand, opened: Instant) {
        let closing_time = Duration::from_secs(self.options.seconds.into());
        let clients = (agent_index..self.options.clients).step_by(self.options.agents);
        for (client, request) in clients.zip(demand) {
            let (arrival, now) = (ARRIVAL_INTERVAL * client, opened.elapsed());
            if arrival.max(now) >= closing_time {
                return;
            }
            thread::sleep(arrival.saturating_sub(now));
            agent.serve(&request);
        }
    }

    fn progress(&self) -> Progress {
        let outcomes = self.measures.outcomes.lock().clone();
        Progress::Selling {
            clients: outcomes.clients,
            confirmed: self.ledger.confirmed_seats(),
            refused: outcomes.refused,
        }
    }
}

pub(crate) fn spawn<'scope, T: Send + 'scope>(
    threads: &'scope Scope<'scope, '_>,
    work: impl FnOnce() -> T + Send + 'scope,
) -> Result<ScopedJoinHandle<'scope, T>> {
    thread::Builder::new().spawn_scoped(threads, work).context("cannot start an agent's thread")
}
