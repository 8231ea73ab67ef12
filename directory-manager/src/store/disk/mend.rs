//! Makes sense of rows that a salvage or a migration has found, and mends components so that they can be served.

use std::collections::{BTreeMap, BTreeSet};

use flecc_protocol::wire::to_bytes;
use flecc_protocol::{ComponentSpec, KeyType, Name, Result, Versioned};

use super::{Disk, DiskStorage, Table, parse_address, read_row, split_name};
use crate::store::engine::{Purpose, Rows};
use crate::store::{Batch, Head, Storage, next_head};

/// The component and its head, if this row is one.
pub fn head_in(key: &[u8], value: &[u8]) -> Option<(Name, Head)> {
    let (component, _) = split_name(key.strip_prefix(&[Table::Head as u8])?)?;
    Some((component, minicbor::decode(value).ok()?))
}

pub fn is_outcome(key: &[u8]) -> bool {
    key.first().is_some_and(|table| table.to_ascii_lowercase() == Table::Outcomes as u8)
}

/// Says for people what a row is about.
pub fn describe_key(key: &[u8]) -> String {
    let Some((table, (component, rest))) = key.split_first().and_then(|(table, rest)| Some((table, split_name(rest)?)))
    else {
        return "the store's own rows".into();
    };
    match parse_address(rest).filter(|_| table.to_ascii_lowercase() == Table::Items as u8) {
        Some(address) => format!("the item {address} of {component:?}"),
        None => format!("the bookkeeping of {component:?}"),
    }
}

/// What a component's items tell of it.
#[derive(Default)]
struct Items {
    count: u64,
    latest_version: u64,
    properties: BTreeMap<Name, KeyType>,
}

impl Disk {
    /// Gives each component a new epoch, and a declaration that covers its items. Returns how many it has.
    pub(in crate::store) fn mend(&self, losses: &mut Vec<String>) -> Result<BTreeMap<Name, u64>> {
        let mut components = BTreeSet::new();
        let items = Table::Items as u8;
        for table in [Table::Spec as u8, Table::Head as u8, items, items.to_ascii_uppercase()] {
            for row in self.rows.prefix(&[table]) {
                components.extend(split_name(&row?.0[1..]).map(|(component, _)| component));
            }
        }
        let mend = |component: Name| Ok((component.clone(), DiskStorage::new(self.clone(), component).mend(losses)?));
        components.into_iter().map(mend).collect()
    }
}

impl DiskStorage {
    fn mend(mut self, losses: &mut Vec<String>) -> Result<u64> {
        let (component, mut items, mut rows) = (self.component.clone(), self.items()?, Rows::default());
        // The row that says which shelf is in use may be among those that are lost.
        if items.count == 0 && self.disk.rows.get(&self.key(Table::Litter, &[]))?.is_none() {
            let spare = self.spare();
            items = spare.items()?;
            if items.count > 0 {
                self = spare;
                rows.set(&self.key(Table::Shelf, &[]), Some(&to_bytes(&self.shelf)));
            }
        }
        let stored: Option<ComponentSpec> = self.disk.get(&self.key(Table::Spec, &[]))?;
        let (is_lost, mut spec) = (stored.is_none(), stored.unwrap_or_default());
        items.properties.retain(|property, _| spec.properties().all(|(declared, _)| declared != property));
        if is_lost || !items.properties.is_empty() {
            losses.push(format!(
                "The latest declaration of {component:?} is lost. Its properties were told from its items: \
                 declare it again, with its merge policies and operations, before clients connect."
            ));
        }
        for (property, key_type) in items.properties {
            spec = spec.property(property, key_type);
        }
        let head = next_head(self.head()?.map_or(0, |head| head.version).max(items.latest_version));
        self.stage_batch(&mut rows, &Batch { head: Some(head), spec: Some(spec), ..Batch::default() });
        self.disk.engine.write(rows, Purpose::Data).map(|()| items.count)
    }

    fn items(&self) -> Result<Items> {
        let (prefix, mut items) = (self.key(Table::Items, &[]), Items::default());
        for row in self.disk.rows.prefix(&prefix) {
            let (address, item): (_, Versioned) = read_row(row, prefix.len(), parse_address)?;
            items.count += 1;
            items.latest_version = items.latest_version.max(item.version);
            items.properties.insert(address.property, address.key.key_type());
        }
        Ok(items)
    }
}
