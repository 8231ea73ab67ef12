//! An office that sells seats from its own [`Inventory`], in whichever mode the visitor has chosen.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use anyhow::Result;
use flecc::blocking::{Client, View};
use flecc::{Event, Mode, Triggers};
use parking_lot::Mutex;
use serde::Serialize;

use crate::database::{self, COMPONENT, property_set};
use crate::flight::{FlightId, Flights};
use crate::inventory::Inventory;
use crate::ledger::Ledger;

/// All offices keep one tally, as the agents of a run do, and the audit reads it.
pub(super) const SELLER: &str = "demo";

const REMEMBERED_SALES: usize = 2;

/// What has become of a sale so far.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "outcome", content = "reason", rename_all = "snake_case")]
pub(super) enum Outcome {
    /// The view showed too few seats.
    Refused,
    /// It is in a weak view, and nowhere else yet.
    Pending,
    Confirmed,
    /// The directory refused the push, and the view is rolled back.
    Rejected(String),
    Unknown(String),
}

#[derive(Clone, Debug)]
pub(super) struct Sale {
    pub flight: FlightId,
    pub outcome: Outcome,
    pub made: Instant,
    seats: u32,
    /// The flight's `sold` in the view before the sale.
    pub sold_before: u32,
}

pub(super) struct Office {
    pub name: &'static str,
    pub view: View<Inventory>,
    pub pull_trigger: String,
    /// Why the trigger in force could not be evaluated, if that has happened.
    pub trigger_failure: Arc<Mutex<Option<String>>>,
    /// Newest first. Only the newest can be pending, so a push's result is that sale's outcome.
    pub sales: VecDeque<Sale>,
    client: Client,
    ledger: Arc<Ledger>,
}

impl Office {
    /// Opens a strong view of the schedule, over a connection of its own.
    pub fn open(url: &str, name: &'static str, schedule: &Flights, ledger: &Arc<Ledger>) -> Result<Self> {
        let trigger_failure = Arc::new(Mutex::new(None));
        let heard = trigger_failure.clone();
        let listener = move |event| {
            if let Event::TriggerFailed(_, error) = event {
                *heard.lock() = Some(error.to_string());
            }
        };
        let client = database::connect(url)?;
        let settings = client.view(COMPONENT, property_set(schedule.keys())).name(name).on_event(listener);
        let view = settings.open(Inventory::default())?;
        let (pull_trigger, sales, ledger) = (String::new(), VecDeque::new(), ledger.clone());
        Ok(Self { name, view, pull_trigger, trigger_failure, sales, client, ledger })
    }

    /// These flights as the view has them, from one read section.
    pub fn read(&self, ids: &[FlightId]) -> flecc::Result<Flights> {
        let copy = |inventory: &Inventory| {
            ids.iter().filter_map(|id| Some((*id, inventory.flights.get(id)?.clone()))).collect()
        };
        self.view.within(property_set(ids)).read(copy)
    }

    /// If Flecc refuses the expression, the old trigger stays in force.
    pub fn set_pull_trigger(&mut self, expression: &str) -> flecc::Result<()> {
        // Taken first, since the new trigger may fail before the call returns.
        let failure = self.trigger_failure.lock().take();
        let set = self.view.set_triggers(Triggers::new().pull(expression));
        match set {
            Ok(()) => self.pull_trigger = expression.into(),
            Err(_) => *self.trigger_failure.lock() = failure,
        }
        set
    }

    /// Sells in one write section. A pending sale must have been [pushed](Self::push) before.
    pub fn sell(&mut self, flight: FlightId, seats: u32) -> flecc::Result<Sale> {
        let mode = self.view.status()?.mode;
        let written =
            self.view.within(property_set([&flight])).write(|inventory| inventory.sell(flight, SELLER, seats));
        let (sold_before, outcome) = match written {
            Ok((sold, false)) => (sold, Outcome::Refused),
            Ok((sold, true)) if mode == Mode::Weak => (sold, Outcome::Pending),
            Ok((sold, true)) => (sold, Outcome::Confirmed),
            Err(error) if error.is_outcome_unknown() => (0, Outcome::Unknown(error.to_string())),
            Err(error) => return Err(error),
        };
        self.sales.truncate(REMEMBERED_SALES - 1);
        Ok(self.record(Sale { flight, outcome, made: Instant::now(), seats, sold_before }))
    }

    pub fn pending(&self) -> Option<&Sale> {
        self.sales.front().filter(|sale| sale.outcome == Outcome::Pending)
    }

    /// Pushes the pending sale, if there is one, and returns it with its outcome.
    pub fn push(&mut self) -> Option<Sale> {
        let sale = self.sales.pop_front_if(|sale| sale.outcome == Outcome::Pending)?;
        let rolled_back = || self.view.status().is_ok_and(|status| status.pending == 0);
        let outcome = match self.view.push() {
            Ok(()) => Outcome::Confirmed,
            Err(error) if !error.is_outcome_unknown() && rolled_back() => Outcome::Rejected(error.to_string()),
            Err(error) => Outcome::Unknown(error.to_string()),
        };
        Some(self.record(Sale { outcome, ..sale }))
    }

    /// Its data is about to be deleted, so a failure to close loses nothing.
    pub fn close(&self) {
        let _ = self.client.close();
    }

    fn record(&mut self, sale: Sale) -> Sale {
        let Sale { flight, seats, sold_before, .. } = sale;
        match sale.outcome {
            Outcome::Confirmed => self.ledger.confirm(flight, seats, sold_before + seats, Instant::now()),
            Outcome::Unknown(_) => self.ledger.doubt(flight, seats),
            Outcome::Refused | Outcome::Pending | Outcome::Rejected(_) => {}
        }
        self.sales.push_front(sale.clone());
        sale
    }
}
