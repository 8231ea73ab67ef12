//! A flight as the database stores it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// A flight's key: the schedule's `id`.
pub type FlightId = i64;

/// Flights by id.
pub type Flights = BTreeMap<FlightId, Flight>;

/// The value of one item of the property `flights`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Flight {
    /// The seats on the aircraft.
    pub seats: u32,
    /// The seats sold, by anybody.
    pub sold: u32,
    /// Each seller's share of `sold`, so that it can audit its own sales while others sell too.
    /// A seller need not keep one.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub sold_by: BTreeMap<String, u32>,
    /// The schedule's other columns, and whatever else others have stored.
    #[serde(flatten)]
    pub details: BTreeMap<String, serde_json::Value>,
}

impl Flight {
    /// A flight with nothing sold.
    pub fn with_seats(seats: u32) -> Self {
        Self { seats, ..Self::default() }
    }

    /// The seats still for sale.
    pub fn free_seats(&self) -> u32 {
        self.seats.saturating_sub(self.sold)
    }

    /// The seats that this seller has sold.
    pub fn tally(&self, seller: &str) -> u32 {
        self.sold_by.get(seller).copied().unwrap_or(0)
    }

    /// Sells all of `seats` and returns true, or changes nothing if too few are free.
    pub fn sell(&mut self, seller: &str, seats: u32) -> bool {
        let fits = seats <= self.free_seats();
        if fits {
            self.sold += seats;
            self.sold_by.insert(seller.to_owned(), self.tally(seller).saturating_add(seats));
        }
        fits
    }
}
