//! A storage on fjall. All components share one keyspace, and so one journal.
//!
//! A key is a table's byte, the component's name, then the row's own key. Values are CBOR.

mod shelves;
mod snapshot;

use std::collections::BTreeMap;
use std::fmt::Display;
use std::ops::Range;
use std::panic::catch_unwind;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use fjall::{Database, Keyspace, KeyspaceCreateOptions, OwnedWriteBatch, PersistMode, Readable};
use flecc_protocol::message::{ClientId, FetchLimit, Outcome, PushId};
use flecc_protocol::wire::to_bytes;
use flecc_protocol::{
    Address, Bound, ComponentSpec, Domain, Error, ErrorKind, Item, Key, Name, PropertySet, Result, Versioned,
};
use minicbor::{Decode, Encode};
use parking_lot::{Mutex, RwLock};

use self::shelves::Shelf;
pub(crate) use self::shelves::Staged;
use super::keys::{keys_of, parse_key, with_key};
use super::{Batch, Head, Pusher, Storage};
use crate::machine::Roster;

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

/// The fjall database of a data folder.
#[derive(Clone)]
pub(super) struct Disk {
    rows: Keyspace,
    database: Database,
    /// A copy of [`Table::Shelf`].
    shelves: Arc<Mutex<BTreeMap<Name, Shelf>>>,
    /// Shared by commits, and exclusive while a snapshot is taken. A compaction that ends moves
    /// fjall's visible moment on, perhaps past a batch of which only a part can be read yet.
    committing: Arc<RwLock<()>>,
    /// The moment that reads see, if not the present.
    frozen: Option<fjall::Snapshot>,
}

impl Disk {
    pub fn open(path: &Path) -> Result<Self> {
        let database = recover(path)?;
        let rows = database.keyspace("flecc", KeyspaceCreateOptions::default).map_err(failed)?;
        // A killed process may have left a batch that can be read but was never synced.
        database.persist(PersistMode::SyncAll).map_err(failed)?;
        let disk = Self { rows, database, shelves: Arc::default(), committing: Arc::default(), frozen: None };
        let disk = disk.with_shelves()?;
        disk.clear_litter()?;
        Ok(disk)
    }

    pub fn specs(&self) -> Result<BTreeMap<Name, ComponentSpec>> {
        self.by_component(Table::Spec)
    }

    /// A table that has one row for a component.
    fn by_component<V: for<'b> Decode<'b, ()>>(&self, table: Table) -> Result<BTreeMap<Name, V>> {
        self.table(&[table as u8], |key| Some(split_name(key)?.0))
    }

    fn prefix(&self, prefix: &[u8]) -> fjall::Iter {
        self.frozen.as_ref().map_or_else(|| self.rows.prefix(prefix), |frozen| frozen.prefix(&self.rows, prefix))
    }

    fn range(&self, keys: Range<Vec<u8>>) -> fjall::Iter {
        match &self.frozen {
            Some(frozen) => frozen.range(&self.rows, keys),
            None => self.rows.range(keys),
        }
    }

    fn get<V: for<'b> Decode<'b, ()>>(&self, key: &[u8]) -> Result<Option<V>> {
        let row = self.frozen.as_ref().map_or_else(|| self.rows.get(key), |frozen| frozen.get(&self.rows, key));
        row.map_err(failed)?.map(|bytes| minicbor::decode(&bytes).map_err(damaged)).transpose()
    }

    /// Every row under `prefix`, with the rest of its key read by `parse`.
    fn table<K: Ord, V: for<'b> Decode<'b, ()>>(
        &self,
        prefix: &[u8],
        parse: impl Fn(&[u8]) -> Option<K>,
    ) -> Result<BTreeMap<K, V>> {
        self.prefix(prefix).map(|row| read_row(row, prefix.len(), &parse)).collect()
    }
}

fn read_row<K, V: for<'b> Decode<'b, ()>>(
    row: fjall::Guard,
    prefix_bytes: usize,
    parse: impl Fn(&[u8]) -> Option<K>,
) -> Result<(K, V)> {
    let (key, value) = row.into_inner().map_err(failed)?;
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
        for row in self.disk.range(keys_of(&prefix, range)) {
            let (key, item) = read_row(row, prefix.len(), parse_key)?;
            if !found(key, item) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn stage_batch(&self, writes: &mut OwnedWriteBatch, batch: &Batch) {
        if let Some(head) = &batch.head {
            writes.insert(&self.disk.rows, self.key(Table::Head, &[]), to_bytes(head));
        }
        if let Some(spec) = &batch.spec {
            writes.insert(&self.disk.rows, self.key(Table::Spec, &[]), to_bytes(spec));
        }
        self.stage(writes, &batch.items, |address| self.address_key(Table::Items, address));
        self.stage(writes, &batch.deletions, |address| self.address_key(Table::Deletions, address));
        self.stage(writes, &batch.outcomes, |push| self.push_key(push.client, push.sequence));
        self.stage(writes, &batch.pushers, |client| self.key(Table::Pushers, &client.0));
        self.stage(writes, &batch.roster, |client| self.key(Table::Roster, &client.0));
    }

    fn stage<K, V: Encode<()>>(
        &self,
        writes: &mut OwnedWriteBatch,
        rows: &BTreeMap<K, Option<V>>,
        key: impl Fn(&K) -> Vec<u8>,
    ) {
        for (row, value) in rows {
            match value {
                Some(value) => writes.insert(&self.disk.rows, key(row), to_bytes(value)),
                None => writes.remove(&self.disk.rows, key(row)),
            }
        }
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
        self.disk.table(&self.key(Table::Deletions, &[]), |key| {
            let (property, key) = split_name(key)?;
            Some(Address::new(property, parse_key(key)?))
        })
    }

    fn outcome(&self, push: PushId) -> Result<Option<Outcome>> {
        self.disk.get(&self.push_key(push.client, push.sequence))
    }

    fn recorded(&self, client: ClientId, sequences: Range<u64>) -> Result<Vec<PushId>> {
        let rows = self.disk.range(self.push_key(client, sequences.start)..self.push_key(client, sequences.end));
        rows.map(|row| {
            let key = row.key().map_err(failed)?;
            let sequence = key.last_chunk().ok_or_else(|| damaged("a key is malformed"))?;
            Ok(PushId { client, sequence: u64::from_be_bytes(*sequence) })
        })
        .collect()
    }

    fn pushers(&self) -> Result<BTreeMap<ClientId, Pusher>> {
        self.disk.table(&self.key(Table::Pushers, &[]), parse_client)
    }

    fn roster(&self) -> Result<Roster> {
        self.disk.table::<_, Duration>(&self.key(Table::Roster, &[]), parse_client)
    }

    fn write(&mut self, batch: &Batch) -> Result<()> {
        let mut writes = self.disk.database.batch().durability(Some(PersistMode::SyncData));
        self.stage_batch(&mut writes, batch);
        let _committing = self.disk.committing.read();
        writes.commit().map_err(failed)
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

fn parse_client(bytes: &[u8]) -> Option<ClientId> {
    bytes.try_into().ok().map(ClientId)
}

/// A debug assertion in fjall fails on a torn write, and only the application's own manifest can turn it off.
fn recover(path: &Path) -> Result<Database> {
    let opened = catch_unwind(|| Database::builder(path).open()).map_err(|_| {
        let message = "the store's recovery panicked. A debug build does so on a half-written record, unless \
                       Cargo.toml has `debug-assertions = false` under `[profile.dev.package.fjall]`";
        Error::new(ErrorKind::Storage, message)
    })?;
    opened.map_err(failed)
}

fn failed(cause: fjall::Error) -> Error {
    match cause {
        fjall::Error::Io(cause) => Error::new(ErrorKind::Storage, format!("the store failed: {cause}")),
        cause => Error::new(ErrorKind::Storage, format!("the store failed: {cause:?}")),
    }
}

fn damaged(cause: impl Display) -> Error {
    Error::new(ErrorKind::Storage, format!("the stored data is damaged: {cause}"))
}
