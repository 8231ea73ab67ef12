//! A travel agent: a view that is weak while its client browses, and strong while it buys.

use std::time::{Duration, Instant};

use anyhow::Result;
use flecc::blocking::{Client, View};
use flecc::{Error, Mode, Triggers};

use crate::database::{self, COMPONENT, property_set};
use crate::demand::Request;
use crate::flight::FlightId;
use crate::inventory::Inventory;
use crate::ledger::Ledger;
use crate::measures::{Measures, Outcome, Sample};

/// Browsing clients accept what was true a tenth of a second ago.
const PULL_TRIGGER: &str = "t > 100";

/// Going weak and closing wait only for a commit that has timed out once already.
const TIDYING_TIMEOUT: Duration = Duration::from_secs(2);

/// An agent serves one client at a time, over a connection of its own.
pub(crate) struct Agent<'a> {
    client: Client,
    view: View<Inventory>,
    seller: &'a str,
    ledger: &'a Ledger,
    measures: &'a Measures,
}

impl<'a> Agent<'a> {
    pub fn open(
        url: &str,
        name: &str,
        flights: &[FlightId],
        seller: &'a str,
        ledger: &'a Ledger,
        measures: &'a Measures,
    ) -> Result<Self> {
        let client = database::connect(url)?;
        let settings = client.view(COMPONENT, property_set(flights)).name(name).mode(Mode::Weak);
        let view = settings.triggers(Triggers::new().pull(PULL_TRIGGER)).open(Inventory::default())?;
        Ok(Self { client, view, seller, ledger, measures })
    }

    pub fn serve(&self, request: &Request) {
        let outcome = self.browse_and_buy(request).unwrap_or_else(|error| {
            self.measures.note_error(&error);
            if !error.is_outcome_unknown() {
                return Outcome::Failed;
            }
            // Trying again could sell the seats twice.
            self.ledger.doubt(request.flight, request.seats);
            Outcome::InDoubt
        });
        self.measures.count(outcome);
    }

    /// Closes the view, and returns how many messages the agent sent and received.
    pub fn close(self) -> u64 {
        self.view.with_timeout(TIDYING_TIMEOUT).close().unwrap_or_else(|error| self.measures.note_error(&error));
        let statistics = self.client.statistics();
        statistics.messages_sent + statistics.messages_received
    }

    fn browse_and_buy(&self, request: &Request) -> Result<Outcome, Error> {
        // The switch back after the last purchase may have failed.
        if self.view.status()?.mode != Mode::Weak {
            self.view.set_mode(Mode::Weak)?;
        }
        for &flight in &request.alternatives {
            self.browse(flight)?;
        }
        // Seats are never given back, so a stale view errs only toward hope.
        if self.browse(request.flight)? < request.seats {
            return Ok(Outcome::RefusedBrowsing);
        }
        let outcome = self.buy(request);
        // The purchase stands, whatever becomes of the switch back.
        let switched = self.view.with_timeout(TIDYING_TIMEOUT).set_mode(Mode::Weak);
        switched.unwrap_or_else(|error| self.measures.note_error(&error));
        outcome
    }

    /// The free seats, as far as this view knows.
    fn browse(&self, id: FlightId) -> Result<u32, Error> {
        let began = Instant::now();
        let seen =
            self.view.read(|inventory| inventory.flights.get(&id).map(|flight| (flight.sold, flight.free_seats())))?;
        let (sold, free_seats) = seen.unwrap_or_default();
        self.measures.weak.lock().push(self.sample(id, sold, began));
        Ok(free_seats)
    }

    fn buy(&self, &Request { flight: id, seats, .. }: &Request) -> Result<Outcome, Error> {
        let began = Instant::now();
        self.view.set_mode(Mode::Strong)?;
        let flight = self.view.within(property_set([&id]));
        let (sold_before, bought) = flight.write(|inventory| inventory.sell(id, self.seller, seats))?;
        if bought {
            self.ledger.confirm(id, seats, sold_before + seats, Instant::now());
        }
        self.measures.strong.lock().push(self.sample(id, sold_before, began));
        Ok(if bought { Outcome::Bought } else { Outcome::RefusedAtPurchase })
    }

    fn sample(&self, id: FlightId, sold: u32, began: Instant) -> Sample {
        Sample { latency: began.elapsed(), staleness: self.ledger.staleness(id, sold, began) }
    }
}
