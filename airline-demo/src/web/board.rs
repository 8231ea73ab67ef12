//! All that the page shows, read from the views at one moment. `web/server.js` has the same types.

use std::time::Instant;

use anyhow::{Context, Result};
use flecc::Mode;
use serde::Serialize;

use super::airline::{Airline, ModeName};
use super::office::{Office, Outcome, Sale};
use super::race::Race;
use crate::audit::Audit;
use crate::flight::{Flight, FlightId, Flights};

#[derive(Serialize)]
pub(super) struct Board {
    console: String,
    selling: bool,
    shop_failure: Option<String>,
    flights: Vec<Row>,
    audit: Audit,
    agents: Vec<Column>,
    race: Option<RaceReport>,
}

/// A flight's true figures.
#[derive(Serialize)]
struct Row {
    id: String,
    name: String,
    route: String,
    seats: u32,
    sold: u32,
}

/// What one agent believes.
#[derive(Serialize)]
struct Column {
    name: &'static str,
    #[serde(with = "ModeName")]
    mode: Mode,
    pull_trigger: String,
    trigger_failure: Option<String>,
    flights: Vec<Cell>,
    sales: Vec<SaleReport>,
}

#[derive(Serialize)]
struct Cell {
    free: u32,
    /// Confirmed sales that the view lacks, by the ledger.
    missed_sales: u64,
    pending: bool,
}

#[derive(Serialize)]
struct SaleReport {
    agent: &'static str,
    flight: String,
    #[serde(flatten)]
    outcome: Outcome,
}

#[derive(Serialize)]
struct RaceReport {
    #[serde(with = "ModeName")]
    mode: Mode,
    flight: Row,
    steps: Vec<SaleReport>,
    decided: bool,
}

impl Board {
    pub fn read(airline: &Airline) -> Result<Self> {
        let (stored, audit) = airline.audit()?;
        let race = |race: &Race| {
            let steps = race.steps.iter().map(|(agent, sale)| SaleReport::new(airline, &airline.agents[*agent], sale));
            let (flight, steps) = (Row::new(&stored, race.flight)?, steps.collect::<Result<_>>()?);
            anyhow::Ok(RaceReport { mode: race.mode, flight, steps, decided: race.is_decided() })
        };
        Ok(Self {
            console: format!("{}/", airline.url),
            selling: airline.selling,
            shop_failure: airline.shop_failure.clone(),
            flights: airline.rows.iter().map(|id| Row::new(&stored, *id)).collect::<Result<_>>()?,
            audit,
            agents: airline.agents.iter().map(|agent| Column::read(airline, agent)).collect::<Result<_>>()?,
            race: airline.race.as_ref().map(race).transpose()?,
        })
    }
}

impl Row {
    fn new(flights: &Flights, id: FlightId) -> Result<Self> {
        let flight = find(flights, id)?;
        let detail = |name| flight.details.get(name)?.as_str().filter(|text| !text.is_empty());
        let airports: Vec<_> = ["origin", "destination"].into_iter().filter_map(detail).collect();
        let name = detail("flight").map_or_else(|| format!("Flight {id}"), str::to_owned);
        Ok(Self { id: id.to_string(), name, route: airports.join(" → "), seats: flight.seats, sold: flight.sold })
    }
}

impl Column {
    fn read(airline: &Airline, agent: &Office) -> Result<Self> {
        let began = Instant::now();
        let seen = agent.read(&airline.rows)?;
        let cell = |&id: &FlightId| {
            let (flight, pending) = (find(&seen, id)?, agent.pending().filter(|sale| sale.flight == id));
            // Its own pending sale must not pass for another's that it has missed.
            let committed = pending.map_or(flight.sold, |sale| sale.sold_before);
            let missed_sales = airline.ledger.staleness(id, committed, began).missed_sales;
            Ok(Cell { free: flight.free_seats(), missed_sales, pending: pending.is_some() })
        };
        Ok(Self {
            name: agent.name,
            mode: agent.view.status()?.mode,
            pull_trigger: agent.pull_trigger.clone(),
            trigger_failure: agent.trigger_failure.lock().clone(),
            flights: airline.rows.iter().map(cell).collect::<Result<_>>()?,
            sales: agent.sales.iter().map(|sale| SaleReport::new(airline, agent, sale)).collect::<Result<_>>()?,
        })
    }
}

impl SaleReport {
    fn new(airline: &Airline, agent: &Office, sale: &Sale) -> Result<Self> {
        let flight = Row::new(&airline.schedule, sale.flight)?.name;
        Ok(Self { agent: agent.name, flight, outcome: sale.outcome.clone() })
    }
}

/// Any client of the Flecc server can delete a flight.
fn find(flights: &Flights, id: FlightId) -> Result<&Flight> {
    flights.get(&id).with_context(|| format!("flight {id} is gone from the database; reset the demo"))
}
