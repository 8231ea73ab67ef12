//! A storage in the data folder's [`Engine`], which all components share.
//!
//! A key is a table's byte, the component's name, then the row's own key. Values are CBOR.

mod mend;
mod shelves;
mod snapshot;

use std::collections::BTreeMap;
use std::fmt::Display;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use flecc_protocol::message::{ClientId, FetchLimit, Outcome, PushId};
use flecc_protocol::wire::to_bytes;
use flecc_protocol::{
    Address, Bound, ComponentSpec, Domain, Error, ErrorKind, Item, Key, Name, PropertySet, Result, Time, Versioned,
};
use lsm_tree::Slice;
use minicbor::{Decode, Encode};
use parking_lot::Mutex;

pub(super) use self::mend::{describe_key, head_in, is_outcome};
use self::shelves::Shelf;
pub(crate) use self::shelves::Staged;
use super::engine::tree::Reader;
use super::engine::{Engine, Purpose, Rows};
use super::keys::{keys_of, parse_key, with_key};
use super::{Batch, Head, Pusher, Storage, next_head};
use crate::machine::Roster;

/// Stands on a roster for clients that may hold grants, but whose ids are not known.
const UNKNOWN_HOLDER: ClientId = ClientId([0; 16]);

#[derive(Clone, Copy)]
#[repr(u8)]
enum Table {
    Spec = b's',
    Head = b'h',
    Items = b'i',
    Deletions = b'd',
    Outcomes = b'o',
    Pushers = b'p',
    Roster = b'r',
    /// Which shelf is in use, if not the first.
    Shelf = b'u',
    /// Marks a component whose spare shelf may have rows.
    Litter = b'l',
}

/// The components' rows.
#[derive(Clone)]
pub(super) struct Disk {
    engine: Arc<Engine>,
    rows: Reader,
    /// A copy of [`Table::Shelf`].
    shelves: Arc<Mutex<BTreeMap<Name, Shelf>>>,
    /// Until then, clients that are on no roster may hold grants.
    pub unknown_holders_until: Time,
}

impl Disk {
    pub fn new(engine: Arc<Engine>) -> Result<Self> {
        let rows = engine.reader();
        Self { engine, rows, shelves: Arc::default(), unknown_holders_until: Time::ZERO }.with_shelves()
    }

    /// The rows that start a new epoch in every component, so that clients trust nothing that they have.
    pub fn new_epochs(&self) -> Result<Rows> {
        let mut rows = Rows::default();
        for (component, head) in self.by_component::<Head>(Table::Head)? {
            let batch = Batch { head: Some(next_head(head.version)), ..Batch::default() };
            DiskStorage::new(self.clone(), component).stage_batch(&mut rows, &batch);
        }
        Ok(rows)
    }

    pub fn specs(&self) -> Result<BTreeMap<Name, ComponentSpec>> {
        self.by_component(Table::Spec)
    }

    /// A table that has one row for a component.
    fn by_component<V: for<'b> Decode<'b, ()>>(&self, table: Table) -> Result<BTreeMap<Name, V>> {
        self.table(&[table as u8], |key| Some(split_name(key)?.0))
    }

    fn get<V: for<'b> Decode<'b, ()>>(&self, key: &[u8]) -> Result<Option<V>> {
        self.rows.get(key)?.map(|bytes| minicbor::decode(&bytes).map_err(damaged)).transpose()
    }

    /// Every row under `prefix`, with the rest of its key read by `parse`.
    fn table<K: Ord, V: for<'b> Decode<'b, ()>>(
        &self,
        prefix: &[u8],
        parse: impl Fn(&[u8]) -> Option<K>,
    ) -> Result<BTreeMap<K, V>> {
        self.rows.prefix(prefix).map(|row| read_row(row, prefix.len(), &parse)).collect()
    }
}

fn read_row<K, V: for<'b> Decode<'b, ()>>(
    row: Result<(Slice, Slice)>,
    prefix_bytes: usize,
    parse: impl Fn(&[u8]) -> Option<K>,
) -> Result<(K, V)> {
    let (key, value) = row?;
    let key = key.get(prefix_bytes..).and_then(parse).ok_or_else(|| damaged("a key is malformed"))?;
    Ok((key, minicbor::decode(&value).map_err(damaged)?))
}

/// One component's rows in a [`Folder`](super::Folder).
pub struct DiskStorage {
    disk: Disk,
    component: Name,
    shelf: Shelf,
}

impl DiskStorage {
    pub(super) fn new(disk: Disk, component: Name) -> Self {
        let shelf = disk.shelves.lock().get(&component).copied().unwrap_or_default();
        Self { disk, component, shelf }
    }

    fn key(&self, table: Table, rest: &[u8]) -> Vec<u8> {
        let mut key = Vec::with_capacity(64);
        key.push(self.shelf.byte(table));
        push_name(&mut key, &self.component);
        key.extend(rest);
        key
    }

    fn property_key(&self, table: Table, property: &Name) -> Vec<u8> {
        let mut key = self.key(table, &[]);
        push_name(&mut key, property);
        key
    }

    fn address_key(&self, table: Table, address: &Address) -> Vec<u8> {
        with_key(self.property_key(table, &address.property), &address.key)
    }

    fn push_key(&self, client: ClientId, sequence: u64) -> Vec<u8> {
        let mut key = self.key(Table::Outcomes, &client.0);
        key.extend(sequence.to_be_bytes());
        key
    }

    /// Goes on for as long as `found` says so, and returns whether it still does.
    fn scan_range(
        &self,
        property: &Name,
        range: &Range<Bound>,
        mut found: impl FnMut(Key, Versioned) -> bool,
    ) -> Result<bool> {
        let prefix = self.property_key(Table::Items, property);
        // An iterator would step over every overwritten version of a busy item.
        if let (Some(min), Some(max)) = Domain::ends(range)
            && min == max
        {
            return Ok(self.disk.get(&with_key(prefix, &min))?.is_none_or(|item| found(min, item)));
        }
        for row in self.disk.rows.range(keys_of(&prefix, range)) {
            let (key, item) = read_row(row, prefix.len(), parse_key)?;
            if !found(key, item) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn stage_batch(&self, rows: &mut Rows, batch: &Batch) {
        if let Some(head) = &batch.head {
            rows.set(&self.key(Table::Head, &[]), Some(&to_bytes(head)));
        }
        if let Some(spec) = &batch.spec {
            rows.set(&self.key(Table::Spec, &[]), Some(&to_bytes(spec)));
        }
        stage(rows, &batch.items, |address| self.address_key(Table::Items, address));
        stage(rows, &batch.deletions, |address| self.address_key(Table::Deletions, address));
        stage(rows, &batch.outcomes, |push| self.push_key(push.client, push.sequence));
        stage(rows, &batch.pushers, |client| self.key(Table::Pushers, &client.0));
        stage(rows, &batch.roster, |client| self.key(Table::Roster, &client.0));
    }
}

fn stage<K, V: Encode<()>>(rows: &mut Rows, changes: &BTreeMap<K, Option<V>>, key: impl Fn(&K) -> Vec<u8>) {
    for (row, value) in changes {
        rows.set(&key(row), value.as_ref().map(to_bytes).as_deref());
    }
}

impl Storage for DiskStorage {
    fn head(&self) -> Result<Option<Head>> {
        self.disk.get(&self.key(Table::Head, &[]))
    }

    fn get(&self, address: &Address) -> Result<Option<Versioned>> {
        Ok(self.disk.get(&self.address_key(Table::Items, address))?.map(|item| self.shelf.date(item)))
    }

    fn scan(&self, scope: &PropertySet, since: u64) -> Result<Vec<Item>> {
        self.scan_page(scope, since, None)
    }

    fn scan_page(&self, scope: &PropertySet, since: u64, limit: Option<FetchLimit>) -> Result<Vec<Item>> {
        let (mut items, mut has_room_for) = (Vec::new(), FetchLimit::meter(limit));
        for (property, range) in scope.ranges() {
            let goes_on = self.scan_range(property, range, |key, item| {
                let Versioned { version, value } = self.shelf.date(item);
                items.extend((version > since).then(|| Item::new(Address::new(property, key), version, Some(value))));
                version <= since || items.last().is_some_and(&mut has_room_for)
            })?;
            if !goes_on {
                break;
            }
        }
        Ok(items)
    }

    fn deletions(&self) -> Result<BTreeMap<Address, u64>> {
        self.disk.table(&self.key(Table::Deletions, &[]), parse_address)
    }

    fn outcome(&self, push: PushId) -> Result<Option<Outcome>> {
        self.disk.get(&self.push_key(push.client, push.sequence))
    }

    fn recorded(&self, client: ClientId, sequences: Range<u64>) -> Result<Vec<PushId>> {
        let rows = self.disk.rows.range(self.push_key(client, sequences.start)..self.push_key(client, sequences.end));
        rows.map(|row| {
            let (key, _) = row?;
            let sequence = key.last_chunk().ok_or_else(|| damaged("a key is malformed"))?;
            Ok(PushId { client, sequence: u64::from_be_bytes(*sequence) })
        })
        .collect()
    }

    fn pushers(&self) -> Result<BTreeMap<ClientId, Pusher>> {
        self.disk.table(&self.key(Table::Pushers, &[]), parse_client)
    }

    fn roster(&self) -> Result<Roster> {
        let mut roster = self.disk.table::<_, Duration>(&self.key(Table::Roster, &[]), parse_client)?;
        let (now, until) = (Time::now(), self.disk.unknown_holders_until);
        roster.extend((now < until).then(|| (UNKNOWN_HOLDER, until - now)));
        Ok(roster)
    }

    fn write(&mut self, batch: &Batch) -> Result<()> {
        let mut rows = Rows::default();
        self.stage_batch(&mut rows, batch);
        let has_only_roster = batch.head.is_none() && batch.spec.is_none() && batch.outcomes.is_empty();
        self.disk.engine.write(rows, if has_only_roster { Purpose::Roster } else { Purpose::Data })
    }

    fn check_writable(&self) -> Result<()> {
        self.disk.engine.fault().map_or(Ok(()), |fault| Err(fault.into_error()))
    }

    fn is_in_doubt(&self) -> bool {
        self.disk.engine.is_in_doubt()
    }
}

/// The settings keep a name far shorter than its two bytes of length allow.
fn push_name(key: &mut Vec<u8>, name: &str) {
    key.extend((name.len() as u16).to_be_bytes());
    key.extend(name.as_bytes());
}

fn split_name(bytes: &[u8]) -> Option<(Name, &[u8])> {
    let (length, rest) = bytes.split_first_chunk()?;
    let (name, rest) = rest.split_at_checked(u16::from_be_bytes(*length).into())?;
    Some((str::from_utf8(name).ok()?.into(), rest))
}

fn parse_address(bytes: &[u8]) -> Option<Address> {
    let (property, key) = split_name(bytes)?;
    Some(Address::new(property, parse_key(key)?))
}

fn parse_client(bytes: &[u8]) -> Option<ClientId> {
    bytes.try_into().ok().map(ClientId)
}

fn damaged(cause: impl Display) -> Error {
    Error::new(ErrorKind::Storage, format!("the stored data is damaged: {cause}"))
}
