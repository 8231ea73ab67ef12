//! A travel agent's own object, and the hooks that make it a view.

use flecc::{HookError, Hooks, Image, Item, PropertySet};

use crate::database::PROPERTY;
use crate::flight::{FlightId, Flights};

/// The flights that one agent offers.
#[derive(Debug, Default)]
pub(crate) struct Inventory {
    pub flights: Flights,
}

impl Inventory {
    /// Sells all of `seats` or none. Returns the flight's `sold` beforehand, and whether they were sold.
    pub fn sell(&mut self, id: FlightId, seller: &str, seats: u32) -> (u32, bool) {
        self.flights.get_mut(&id).map(|flight| (flight.sold, flight.sell(seller, seats))).unwrap_or_default()
    }
}

impl Hooks for Inventory {
    fn extract(&self, scope: &PropertySet, image: &mut Image) -> Result<(), HookError> {
        // A sale's scope is one flight, which is looked up rather than searched for.
        let listed = scope.domain(PROPERTY).and_then(|domain| domain.keys(self.flights.len()));
        let in_scope: Vec<_> = match listed {
            Some(keys) => keys.iter().filter_map(|key| self.flights.get_key_value(&key.as_i64()?)).collect(),
            None => self.flights.iter().filter(|(id, _)| scope.contains(PROPERTY, *id)).collect(),
        };
        for (id, flight) in in_scope {
            image.put(PROPERTY, id, flight);
        }
        Ok(())
    }

    fn merge(&mut self, items: &[Item]) -> Result<(), HookError> {
        for item in items {
            let id = item.key().as_i64().ok_or("a flight's key is not an integer")?;
            match item.decode()? {
                Some(flight) => self.flights.insert(id, flight),
                None => self.flights.remove(&id),
            };
        }
        Ok(())
    }
}
