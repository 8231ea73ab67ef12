//! A storage in memory, which can be copied, hashed and made to fail.

use std::collections::BTreeMap;
use std::ops::Range;

use flecc_protocol::message::{ClientId, Outcome, PushId};
use flecc_protocol::{Address, Error, ErrorKind, Item, PropertySet, Result, Versioned};

use super::{Batch, Head, Pusher, Storage};
use crate::machine::Roster;

/// How a write fails.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Fault {
    /// Nothing was stored.
    BeforeWrite,
    /// Everything was stored.
    AfterWrite,
}

/// A clone is what a restart would find on disk.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct MemoryStorage {
    head: Option<Head>,
    items: BTreeMap<Address, Versioned>,
    deletions: BTreeMap<Address, u64>,
    outcomes: BTreeMap<PushId, Outcome>,
    pushers: BTreeMap<ClientId, Pusher>,
    roster: Roster,
    fault: Option<Fault>,
}

impl MemoryStorage {
    /// Makes the next write fail.
    pub fn fail_next_write(&mut self, fault: Fault) {
        self.fault = Some(fault);
    }

    /// Takes a batch, whatever fault is set.
    pub fn apply(&mut self, batch: &Batch) {
        self.head = batch.head.or(self.head);
        apply(&mut self.items, &batch.items);
        apply(&mut self.deletions, &batch.deletions);
        apply(&mut self.outcomes, &batch.outcomes);
        apply(&mut self.pushers, &batch.pushers);
        apply(&mut self.roster, &batch.roster);
    }
}

fn apply<K: Ord + Clone, V: Clone>(table: &mut BTreeMap<K, V>, changes: &BTreeMap<K, Option<V>>) {
    for (key, value) in changes {
        match value {
            Some(value) => table.insert(key.clone(), value.clone()),
            None => table.remove(key),
        };
    }
}

impl Storage for MemoryStorage {
    fn head(&self) -> Result<Option<Head>> {
        Ok(self.head)
    }

    fn get(&self, address: &Address) -> Result<Option<Versioned>> {
        Ok(self.items.get(address).cloned())
    }

    fn scan(&self, scope: &PropertySet, since: u64) -> Result<Vec<Item>> {
        let newer = scope.select(&self.items).filter(|(_, item)| item.version > since);
        Ok(newer.map(|(address, item)| Item::new(address.clone(), item.version, Some(item.value.clone()))).collect())
    }

    fn deletions(&self) -> Result<BTreeMap<Address, u64>> {
        Ok(self.deletions.clone())
    }

    fn outcome(&self, push: PushId) -> Result<Option<Outcome>> {
        Ok(self.outcomes.get(&push).cloned())
    }

    fn recorded(&self, client: ClientId, sequences: Range<u64>) -> Result<Vec<PushId>> {
        let range = PushId { client, sequence: sequences.start }..PushId { client, sequence: sequences.end };
        Ok(self.outcomes.range(range).map(|(id, _)| *id).collect())
    }

    fn pushers(&self) -> Result<BTreeMap<ClientId, Pusher>> {
        Ok(self.pushers.clone())
    }

    fn roster(&self) -> Result<Roster> {
        Ok(self.roster.clone())
    }

    fn write(&mut self, batch: &Batch) -> Result<()> {
        let fault = self.fault.take();
        if fault != Some(Fault::BeforeWrite) {
            self.apply(batch);
        }
        fault.map_or(Ok(()), |_| Err(Error::new(ErrorKind::Storage, "the write was made to fail")))
    }
}
