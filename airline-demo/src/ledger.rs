//! What clients were told, kept outside Flecc. It is the ground truth for staleness and the audit.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::flight::FlightId;

/// What one flight's clients were told.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Promises {
    /// Seats confirmed to clients.
    pub confirmed: u64,
    /// Seats in purchases that may or may not have been committed.
    pub unknown: u64,
}

/// How far one read lagged behind the sales confirmed before it began.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Staleness {
    /// The sales of that flight which it did not show.
    pub missed_sales: u64,
    /// How long before the read the first of them was confirmed.
    pub age: Duration,
}

#[derive(Debug, Default)]
struct Account {
    promises: Promises,
    /// When each sale was confirmed, under the flight's `sold` after it, in order of that number.
    sales: Vec<(u32, Instant)>,
}

/// The record of one run, shared by its agents.
#[derive(Debug, Default)]
pub struct Ledger {
    accounts: Mutex<HashMap<FlightId, Account>>,
}

impl Ledger {
    /// Records that a client was promised `seats`, which brought the flight to `sold`.
    pub fn confirm(&self, flight: FlightId, seats: u32, sold: u32, at: Instant) {
        let mut accounts = self.accounts.lock();
        let account = accounts.entry(flight).or_default();
        account.promises.confirmed += u64::from(seats);
        let place = account.sales.partition_point(|(earlier, _)| *earlier <= sold);
        account.sales.insert(place, (sold, at));
    }

    /// Records a purchase whose outcome nobody could tell the client.
    pub fn doubt(&self, flight: FlightId, seats: u32) {
        self.accounts.lock().entry(flight).or_default().promises.unknown += u64::from(seats);
    }

    /// Judges a read that began at `began` and showed `sold`. Since `sold` only grows, the read
    /// missed exactly the earlier sales that left it higher.
    pub fn staleness(&self, flight: FlightId, sold: u32, began: Instant) -> Staleness {
        let accounts = self.accounts.lock();
        let sales = accounts.get(&flight).map_or(&[][..], |account| &account.sales);
        let unseen = &sales[sales.partition_point(|(after, _)| *after <= sold)..];
        let ages = unseen.iter().filter(|(_, at)| *at < began).map(|(_, at)| began - *at);
        Staleness { missed_sales: ages.clone().count() as u64, age: ages.max().unwrap_or_default() }
    }

    /// What this flight's clients have been told so far.
    pub fn promises(&self, flight: FlightId) -> Promises {
        self.accounts.lock().get(&flight).map(|account| account.promises).unwrap_or_default()
    }

    /// The seats confirmed so far, on all flights.
    pub fn confirmed_seats(&self) -> u64 {
        self.accounts.lock().values().map(|account| account.promises.confirmed).sum()
    }
}
