//! Checks the stored flights against what clients were told, flight by flight.
//!
//! The audit compares the store before and after the run, and reads this run's sales from its own
//! tally. So earlier runs and other sellers neither raise an alarm nor hide a loss.

use serde::Serialize;

use crate::flight::{Flight, FlightId, Flights};
use crate::ledger::{Ledger, Promises};

/// The audit's findings. All are in seats, but for `flights`, `sold_out` and `faults`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Audit {
    /// The flights in the schedule.
    pub flights: u64,
    /// Their seats.
    pub seats: u64,
    /// Promised to this run's clients.
    pub confirmed: u64,
    /// In purchases whose outcome the client never learnt. Each may be stored or not.
    pub unknown: u64,
    /// Sold by this run, according to the store.
    pub sold: u64,
    /// Sold before this run began.
    pub sold_before: u64,
    /// Sold by others during this run.
    pub sold_by_others: u64,
    /// The flights with no seat left.
    pub sold_out: u64,
    /// Promised or stored beyond a flight's seats.
    pub oversold: u64,
    /// Sold, but missing from the store.
    pub lost: u64,
    /// Stored as this run's sales, though no client was or may have been promised them.
    pub unconfirmed: u64,
    /// The flights with oversold, lost or unconfirmed seats.
    pub faults: Vec<Fault>,
}

/// What is wrong with one flight, in seats.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Fault {
    /// The flight.
    pub id: FlightId,
    /// Its part of [`Audit::oversold`].
    pub oversold: u64,
    /// Its part of [`Audit::lost`].
    pub lost: u64,
    /// Its part of [`Audit::unconfirmed`].
    pub unconfirmed: u64,
}

impl Audit {
    /// Audits the sales of `seller` on the flights in `before`.
    pub fn new(seller: &str, before: &Flights, after: &Flights, ledger: &Ledger) -> Self {
        let mut audit = Self::default();
        for (&id, old) in before {
            let vanished = Flight::with_seats(old.seats);
            audit.add(id, seller, old, after.get(&id).unwrap_or(&vanished), ledger.promises(id));
        }
        audit
    }

    fn add(&mut self, id: FlightId, seller: &str, before: &Flight, after: &Flight, promises: Promises) {
        let (sold_before, sold_after) = (u64::from(before.sold), u64::from(after.sold));
        let own = u64::from(after.tally(seller));
        let others = after.sold_by.iter().filter(|(name, _)| *name != seller);
        let tallied_by_others: u64 = others.map(|(name, now)| u64::from(now.saturating_sub(before.tally(name)))).sum();
        // Sellers without a tally can only add to this.
        let least_sold = sold_before + tallied_by_others + own.max(promises.confirmed);

        let oversold = least_sold.max(sold_after).saturating_sub(after.seats.into());
        let lost = least_sold.saturating_sub(sold_after).max(promises.confirmed.saturating_sub(own));
        let unconfirmed = own.saturating_sub(promises.confirmed + promises.unknown);
        if oversold + lost + unconfirmed > 0 {
            self.faults.push(Fault { id, oversold, lost, unconfirmed });
        }
        self.flights += 1;
        self.seats += u64::from(after.seats);
        self.confirmed += promises.confirmed;
        self.unknown += promises.unknown;
        self.sold += own;
        self.sold_before += sold_before;
        self.sold_by_others += sold_after.saturating_sub(sold_before + own);
        self.sold_out += u64::from(after.free_seats() == 0);
        self.oversold += oversold;
        self.lost += lost;
        self.unconfirmed += unconfirmed;
    }
}
