//! The operations on the Rust client's strong, durable map.

use std::time::Duration;

use flecc::PropertySet;
use flecc::blocking::{Client, Map};
use flecc_tests::wait_for;

use super::Items;
use crate::history::{Failure, Operation, Outcome};
use crate::plan::{COMPONENT, PROPERTY};

#[derive(Clone)]
pub struct Native {
    client: Client,
    map: Map<i64, i64>,
}

impl Native {
    pub fn connect(url: &str, capacity: Option<usize>) -> Self {
        let client = wait_for("the client connects", || Client::connect(url).ok());
        let map = wait_for("the map opens", || {
            let view = client.view(COMPONENT, PropertySet::of(PROPERTY, ..));
            capacity.into_iter().fold(view, |view, items| view.capacity(items)).open_map().ok()
        });
        Self { client, map }
    }

    fn call(&self, operation: &Operation) -> flecc::Result<Vec<Option<i64>>> {
        match operation {
            // One key has a path of its own, which takes no lock.
            Operation::Read { keys } if keys.len() == 1 => self.map.get(&keys[0]).map(|value| vec![value]),
            Operation::Read { keys } => self.map.get_many(keys.clone()),
            Operation::Write { key, value } => self.map.insert(*key, *value).map(|()| Vec::new()),
            Operation::Add { keys, amounts } => self.map.update_many(keys.clone(), |values| {
                let add = |(value, amount): (&mut Option<i64>, &i64)| value.replace(value.unwrap_or(0) + amount);
                values.iter_mut().zip(amounts).map(add).collect()
            }),
        }
    }
}

impl Items for Native {
    fn set_timeout(&mut self, timeout: Duration) {
        self.map = self.map.with_timeout(timeout);
    }

    fn perform(&self, operation: &Operation) -> Outcome {
        match self.call(operation) {
            Ok(values) => Ok(values.into_iter().map(Option::unwrap_or_default).collect()),
            Err(error) if error.is_outcome_unknown() => Err(Failure::Unknown(error.kind().code().into())),
            Err(error) => Err(Failure::NotCommitted(error.kind().code().into())),
        }
    }

    fn messages(&self) -> Option<u64> {
        let statistics = self.client.statistics();
        Some(statistics.messages_sent + statistics.messages_received)
    }
}
