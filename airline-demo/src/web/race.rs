//! Two agents sell a flight's last seat at the same moment.

use std::panic::resume_unwind;
use std::thread;

use anyhow::Result;
use flecc::Mode;
use parking_lot::RwLock;

use super::office::{Office, Outcome, Sale};
use crate::flight::FlightId;
use crate::scenario::spawn;

pub(super) const RACERS: usize = 2;

pub(super) struct Race {
    pub flight: FlightId,
    pub mode: Mode,
    /// Each agent's sale whenever its outcome changed, in order.
    pub steps: Vec<(usize, Sale)>,
}

impl Race {
    /// Each racer sells on a thread of its own, and only Flecc stands between them.
    pub fn run(racers: &mut [Office], flight: FlightId, mode: Mode) -> Result<Self> {
        // Unlike a barrier, this lets the first racer go if the second cannot be started.
        let start = &RwLock::new(());
        let sales = thread::scope(|threads| {
            let held = start.write();
            let mut runs = Vec::new();
            for racer in racers {
                runs.push(spawn(threads, move || {
                    drop(start.read());
                    racer.sell(flight, 1)
                })?);
            }
            drop(held);
            let sales = runs.into_iter().map(|run| Ok(run.join().unwrap_or_else(|panic| resume_unwind(panic))?));
            sales.collect::<Result<Vec<_>>>()
        })?;
        let mut steps: Vec<_> = sales.into_iter().enumerate().collect();
        // A refusal follows the sale that caused it, though its thread may have heard first.
        steps.sort_by_key(|(_, sale)| (sale.sold_before, sale.made));
        Ok(Self { flight, mode, steps })
    }

    /// Until it is decided, any agent's sale of the seat is part of the race.
    pub fn note(&mut self, agent: usize, sale: &Sale) {
        if sale.flight == self.flight && !self.is_decided() {
            self.steps.push((agent, sale.clone()));
        }
    }

    /// Whether every pending sale has had its outcome.
    pub fn is_decided(&self) -> bool {
        let is_superseded = |place: usize, agent| self.steps[place + 1..].iter().any(|(later, _)| later == agent);
        let mut steps = self.steps.iter().enumerate();
        steps.all(|(place, (agent, sale))| sale.outcome != Outcome::Pending || is_superseded(place, agent))
    }
}
