//! Reading the data as it was at one moment, a row at a time, while commits go on.

use std::collections::BTreeMap;

use flecc_protocol::message::{Outcome, PushId};
use flecc_protocol::{Address, ComponentSpec, Item, Name, PropertySet, Result, Versioned};

use super::{Disk, DiskStorage, Table, keys_of, parse_client, parse_key, read_row};
use crate::store::{Contents, Snapshot, Storage};

impl Snapshot for Disk {
    fn specs(&self) -> Result<BTreeMap<Name, ComponentSpec>> {
        Disk::specs(self)
    }

    fn contents(&self, component: &Name, scope: &PropertySet) -> Result<Contents> {
        let storage = DiskStorage::new(self.clone(), component.clone());
        Ok(Contents {
            version: storage.head()?.map_or(0, |head| head.version),
            pushers: storage.pushers()?,
            outcomes: Box::new(storage.outcomes()),
            items: Box::new(storage.into_items(scope)),
        })
    }
}

impl Disk {
    pub(in crate::store) fn snapshot(&self) -> Result<Box<dyn Snapshot>> {
        Ok(Box::new(self.freeze().with_shelves()?))
    }

    fn freeze(&self) -> Self {
        Self { rows: self.rows.snapshot(), ..self.clone() }
    }
}

impl DiskStorage {
    /// This component as it is now, for reading only.
    pub(crate) fn frozen(&self) -> Self {
        Self { disk: self.disk.freeze(), component: self.component.clone(), shelf: self.shelf }
    }

    /// The items that exist in `scope`, in order of address.
    pub(crate) fn into_items(self, scope: &PropertySet) -> impl Iterator<Item = Result<Item>> + Send + use<> {
        let ranges: Vec<_> = scope.ranges().map(|(property, range)| (property.clone(), range.clone())).collect();
        ranges.into_iter().flat_map(move |(property, range)| {
            let (prefix, shelf) = (self.property_key(Table::Items, &property), self.shelf);
            self.disk.rows.range(keys_of(&prefix, &range)).map(move |row| {
                let (key, item) = read_row(row, prefix.len(), parse_key)?;
                let Versioned { version, value } = shelf.date(item);
                Ok(Item::new(Address::new(&property, key), version, Some(value)))
            })
        })
    }

    /// The record of every push that has one.
    fn outcomes(&self) -> impl Iterator<Item = Result<(PushId, Outcome)>> + use<> {
        let prefix = self.key(Table::Outcomes, &[]);
        self.disk.rows.prefix(&prefix).map(move |row| {
            read_row(row, prefix.len(), |key| {
                let (client, sequence) = key.split_last_chunk()?;
                Some(PushId { client: parse_client(client)?, sequence: u64::from_be_bytes(*sequence) })
            })
        })
    }
}
