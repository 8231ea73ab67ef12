//! The live airline: its offices, the flights on its board, and what a visitor or the clock does to them.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use flecc::Mode;
use serde::{Deserialize, Serialize};

use super::office::{Office, SELLER};
use super::race::{self, Race};
use crate::audit::Audit;
use crate::database;
use crate::flight::{FlightId, Flights};
use crate::ledger::Ledger;

/// Each agent's name, and its mode and pull trigger at the start. The first two are the racers.
const AGENTS: [(&str, Mode, &str); 3] = [
    ("Agent 1", Mode::Weak, "t > 5000"),
    ("Agent 2", Mode::Strong, "t > 2000"),
    ("Agent 3", Mode::Weak, "unseen >= 3"),
];

/// The board's first rows, which the online shop sells. One more row has the flight with a last seat.
const SHOP_ROWS: usize = 3;

/// How much of a long schedule is used. The audit reads all that has been on the board, for every board.
const FLIGHT_LIMIT: usize = 200;

const NO_FLIGHT_LEFT: &str = "the schedule has no flight left; reset the demo";

const SHOP_INTERVAL: Duration = Duration::from_millis(500);

/// Long enough for a visitor to see two agents hold the same seat. A push trigger could not do this,
/// since its `t` counts from the last push and not from the sale.
const PUSH_DELAY: Duration = Duration::from_secs(3);

/// [`Mode`] as the page spells it.
#[derive(Serialize, Deserialize)]
#[serde(remote = "Mode", rename_all = "snake_case")]
pub(super) enum ModeName {
    Strong,
    Weak,
}

/// What a visitor can do. An `agent` is a place in the board's list, from 0.
#[derive(Debug, Deserialize)]
#[serde(tag = "action", rename_all = "snake_case", deny_unknown_fields)]
pub(super) enum Action {
    SetMode {
        agent: usize,
        #[serde(with = "ModeName")]
        mode: Mode,
    },
    SetPullTrigger {
        agent: usize,
        expression: String,
    },
    /// The flight's id is text, because JavaScript would round a large one.
    Sell {
        agent: usize,
        flight: String,
    },
    SetShop {
        selling: bool,
    },
    OfferLastSeat,
    Race {
        #[serde(with = "ModeName")]
        mode: Mode,
    },
    Reset,
}

pub(super) struct Airline {
    /// The Flecc server's.
    pub url: String,
    pub schedule: Flights,
    pub ledger: Arc<Ledger>,
    /// A strong view that only reads: the true figures.
    pub head_office: Office,
    pub agents: Vec<Office>,
    /// The flights on the board. The last is the one with a last seat.
    pub rows: Vec<FlightId>,
    pub selling: bool,
    pub race: Option<Race>,
    /// Why the shop's last sale failed, if it did.
    pub shop_failure: Option<String>,
    shop: Office,
    shop_sold_at: Instant,
    /// How many of the schedule's flights, in order, have been on the board.
    offered: usize,
    random: Rng,
}

impl Airline {
    pub fn open(url: &str, schedule: &Flights, seed: u64) -> Result<Self> {
        let with_seats = schedule.iter().filter(|(_, flight)| flight.seats > 0).take(FLIGHT_LIMIT);
        let schedule: Flights = with_seats.map(|(id, flight)| (*id, flight.clone())).collect();
        let (needed, found) = (SHOP_ROWS + 1, schedule.len());
        ensure!(found >= needed, "the page needs {needed} flights with seats, and the schedule has {found}");
        database::load(url, &schedule).context("cannot load the flights")?;
        let ledger = Arc::new(Ledger::default());
        let office = |name| Office::open(url, name, &schedule, &ledger).with_context(|| format!("cannot open {name}"));
        let agent = |(name, mode, pull_trigger)| {
            let mut agent = office(name)?;
            agent.set_pull_trigger(pull_trigger)?;
            agent.view.set_mode(mode)?;
            Ok(agent)
        };
        let mut airline = Self {
            url: url.to_owned(),
            head_office: office("Head office")?,
            shop: office("Online shop")?,
            agents: AGENTS.into_iter().map(agent).collect::<Result<_>>()?,
            rows: schedule.keys().copied().take(needed).collect(),
            offered: needed,
            selling: true,
            race: None,
            shop_failure: None,
            shop_sold_at: Instant::now(),
            random: Rng::with_seed(seed),
            schedule,
            ledger,
        };
        airline.offer_last_seat()?;
        Ok(airline)
    }

    pub fn act(&mut self, action: Action) -> Result<()> {
        match action {
            Action::SetMode { agent, mode } => self.set_mode(agent, mode)?,
            Action::SetPullTrigger { agent, expression } => self.agent(agent)?.set_pull_trigger(&expression)?,
            Action::Sell { agent, flight } => self.sell(agent, &flight)?,
            Action::SetShop { selling } => self.selling = selling,
            Action::OfferLastSeat => self.offer_last_seat()?,
            Action::Race { mode } => self.race(mode)?,
            Action::Reset => self.reset()?,
        }
        Ok(())
    }

    /// Pushes the weak sales that are due, and lets the shop sell.
    pub fn tick(&mut self) {
        self.push_older_than(PUSH_DELAY);
        if self.selling && self.shop_sold_at.elapsed() >= SHOP_INTERVAL {
            self.shop_failure = self.sell_online().err().map(|error| format!("{error:#}"));
            self.shop_sold_at = Instant::now();
        }
    }

    /// The true state of every flight that has been on the board, and its audit.
    pub fn audit(&self) -> Result<(Flights, Audit)> {
        let before: Flights = self.schedule.clone().into_iter().take(self.offered).collect();
        let stored = self.head_office.read(&before.keys().copied().collect::<Vec<_>>())?;
        let audit = Audit::new(SELLER, &before, &stored, &self.ledger);
        Ok((stored, audit))
    }

    pub fn close(&mut self) {
        self.push_older_than(Duration::ZERO);
        self.agents.iter().chain([&self.shop, &self.head_office]).for_each(Office::close);
    }

    fn agent(&mut self, agent: usize) -> Result<&mut Office> {
        self.agents.get_mut(agent).with_context(|| format!("there is no agent {agent}"))
    }

    fn set_mode(&mut self, agent: usize, mode: Mode) -> Result<()> {
        // The switch would push too, but would not say how that went.
        self.push(agent);
        Ok(self.agent(agent)?.view.set_mode(mode)?)
    }

    fn sell(&mut self, agent: usize, flight: &str) -> Result<()> {
        let id = flight.parse().ok().filter(|id| self.rows.contains(id));
        let id = id.with_context(|| format!("flight {flight:?} is not on the board"))?;
        self.push(agent);
        let sale = self.agent(agent)?.sell(id, 1)?;
        self.race.iter_mut().for_each(|race| race.note(agent, &sale));
        Ok(())
    }

    fn push(&mut self, agent: usize) {
        if let Some(sale) = self.agents.get_mut(agent).and_then(Office::push) {
            self.race.iter_mut().for_each(|race| race.note(agent, &sale));
        }
    }

    /// Oldest first, so that whoever sold first has the seat.
    fn push_older_than(&mut self, age: Duration) {
        let pending =
            self.agents.iter().enumerate().filter_map(|(agent, office)| Some((office.pending()?.made, agent)));
        let mut due: Vec<_> = pending.filter(|(made, _)| made.elapsed() >= age).collect();
        due.sort_unstable();
        due.into_iter().for_each(|(_, agent)| self.push(agent));
    }

    /// Sells a seat on one of the shop's flights. One that is full gives its row to the schedule's next.
    fn sell_online(&mut self) -> Result<()> {
        let mut on_sale = Vec::new();
        for row in 0..SHOP_ROWS {
            if self.free_seats(self.rows[row])? > 0 {
                on_sale.push(self.rows[row]);
            } else if let Some(next) = self.next_flight() {
                self.rows[row] = next;
                on_sale.push(next);
            }
        }
        self.shop.sell(self.random.choice(on_sale).context(NO_FLIGHT_LEFT)?, 1)?;
        Ok(())
    }

    /// Leaves the board's last row with one free seat, which every agent knows of.
    fn offer_last_seat(&mut self) -> Result<()> {
        self.push_older_than(Duration::ZERO);
        // Seats are never given back, because the audit would count them as lost.
        if self.free_seats(self.rows[SHOP_ROWS])? == 0 {
            self.rows[SHOP_ROWS] = self.next_flight().context(NO_FLIGHT_LEFT)?;
        }
        self.race = None;
        let flight = self.rows[SHOP_ROWS];
        if let others @ 1.. = self.free_seats(flight)?.saturating_sub(1) {
            self.shop.sell(flight, others)?;
        }
        Ok(self.agents.iter().try_for_each(|agent| agent.view.pull().map(drop))?)
    }

    fn race(&mut self, mode: Mode) -> Result<()> {
        self.offer_last_seat()?;
        (0..race::RACERS).try_for_each(|agent| self.set_mode(agent, mode))?;
        self.race = Some(Race::run(&mut self.agents[..race::RACERS], self.rows[SHOP_ROWS], mode)?);
        Ok(())
    }

    /// The directory stays, so that an open console keeps its address.
    fn reset(&mut self) -> Result<()> {
        self.close();
        database::clear(&self.url, &self.schedule)?;
        *self = Self::open(&self.url, &self.schedule, self.random.u64(..))?;
        Ok(())
    }

    fn free_seats(&self, id: FlightId) -> Result<u32> {
        Ok(self.shop.read(&[id])?.get(&id).map_or(0, |flight| flight.free_seats()))
    }

    fn next_flight(&mut self) -> Option<FlightId> {
        let next = *self.schedule.keys().nth(self.offered)?;
        self.offered += 1;
        Some(next)
    }
}
