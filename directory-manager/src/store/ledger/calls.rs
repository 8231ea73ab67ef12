//! Runs calls in the batch that is being staged, so that each sees those before it.

use flecc_protocol::memory::Claim;
use flecc_protocol::message::Outcome;
use flecc_protocol::{Change, Invocation, Item, PropertySet, Result, Versioned};

use super::scan::scan_page;
use super::{Ledger, claim_growth};
use crate::machine::Done;
use crate::store::operations::{Found, Ran};
use crate::store::{Batch, Storage};

pub(super) fn done(outcome: Outcome) -> Done {
    let changed = match &outcome {
        Outcome::Committed { altered, .. } => altered.iter().map(|item| item.address.clone()).collect(),
        Outcome::Failed { .. } => Vec::new(),
    };
    Done::Commit { outcome, changed }
}

impl<S: Storage> Ledger<S> {
    /// Stages what a call changes, or on an error nothing.
    pub(super) fn call(&mut self, batch: &mut Batch, call: &Invocation) -> Result<Outcome> {
        let Ran { changes, result } = self.policies.operations().run(call, || self.found(batch, &call.scope))?;
        let mut memory = Claim::default();
        let merged = changes.into_iter().map(|change| self.merge_written(change, &mut memory).transpose());
        let changes: Vec<_> = merged.flatten().collect::<Result<_>>()?;
        if !changes.is_empty() {
            let items = changes.iter().map(|change| (&change.address, change.value.is_some()));
            self.history.commit(items, &mut batch.deletions);
            batch.head = Some(self.history.head());
        }
        let version = self.history.head().version;
        let stage = |Change { address, value, .. }| {
            batch.items.insert(address.clone(), value.clone().map(|value| Versioned { version, value }));
            Item::new(address, version, value)
        };
        Ok(Outcome::Committed {
            version,
            altered: changes.into_iter().map(stage).collect(),
            result: Some(result),
            repeated: false,
        })
    }

    /// The change as its property's merge script leaves it, if it is still one.
    fn merge_written(&self, change: Change, memory: &mut Claim) -> Result<Option<Change>> {
        if !self.policies.has_script(&change.address.property) {
            return Ok(Some(change));
        }
        let current = change.base.as_ref().map(|base| &base.value);
        let value = self.policies.merge(&change, current, false)?;
        claim_growth(memory, change.value.as_ref(), value.as_ref())?;
        Ok((current != value.as_ref()).then_some(Change::new(change.address, change.base, value)))
    }

    fn found(&self, batch: &Batch, scope: &PropertySet) -> Result<Found> {
        if let Some(address) = scope.only_item() {
            return Ok(self.current(batch, &address)?.map(|item| (address, item)).into_iter().collect());
        }
        // With the staged items left out of the scan, one that stops early has found too much.
        let staged = || scope.select(&batch.items);
        let unstaged = scope.difference(&PropertySet::of_addresses(staged().map(|(address, _)| address)));
        let stored = scan_page(&self.storage, &unstaged, 0, Some(self.policies.operations().scope_limit()))?;
        let stored = stored
            .into_iter()
            .filter_map(|Item { address, version, value, .. }| Some((address, Versioned { version, value: value? })));
        Ok(stored.chain(staged().filter_map(|(address, item)| Some((address.clone(), item.clone()?)))).collect())
    }
}
