//! Ends a batch before it holds much memory, or keeps its first results waiting for long.
//!
//! A small call can read, write and return a great deal, so the limits on requests do not bound a
//! batch. No clock is read, so that the same jobs make the same batches.

use flecc_protocol::Item;
use flecc_protocol::message::{Outcome, Push};

use crate::machine::Done;
use crate::store::script::meter;

const BATCH_BYTES: usize = 4 << 20;
const BATCH_OPERATIONS: u64 = 500_000;

/// What the commits of one batch have cost. The one that passes the budget is the batch's last.
pub(super) struct Budget {
    bytes: usize,
    operations: u64,
}

impl Budget {
    pub fn start() -> Self {
        meter::take_work();
        Self { bytes: 0, operations: 0 }
    }

    /// Counts the commit that has just run on this thread.
    pub fn spend(&mut self, push: &Push, done: &Done) {
        let Done::Commit { outcome, .. } = done else { return };
        let (items, text_bytes) = match outcome {
            Outcome::Committed { altered, result, .. } => {
                (altered, result.as_ref().map_or(0, |own| own.as_str().len()))
            }
            Outcome::Failed { current, error } => (current, error.to_string().len()),
        };
        self.bytes += push.bytes() + items.iter().map(Item::bytes).sum::<usize>() + text_bytes;
        self.operations = self.operations.saturating_add(meter::take_work());
    }

    pub fn is_spent(&self) -> bool {
        self.bytes >= BATCH_BYTES || self.operations >= BATCH_OPERATIONS
    }
}
