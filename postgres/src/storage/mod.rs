//! One component's data in the database, as its owner reads and writes it.
//!
//! Nobody else writes under the owner's epoch. So it keeps the items that it has touched, and knows
//! which pushes have a record, and most batches cost one statement and no read.

mod cache;
mod reader;
mod writer;

use std::cell::OnceCell;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use flecc_directory::cluster::SharedStorage;
use flecc_directory::machine::Roster;
use flecc_directory::store::{Batch, Head, Items, Pusher, Storage};
use flecc_protocol::message::{ClientId, FetchLimit, Outcome, PushId};
use flecc_protocol::{Address, Domain, Error, Item, PropertySet, Result, Versioned};

pub(crate) use self::cache::ItemCache;
use self::cache::OwnItems;
pub(crate) use self::reader::{Reader, SHELF_COLUMNS, Shelf, Source};
pub(crate) use self::writer::Write;
use crate::connection::Database;

/// How many single items one statement asks for.
const ITEMS_AT_ONCE: usize = 1024;

/// A component's rows, under one ownership epoch.
pub struct PostgresStorage {
    database: Arc<Database>,
    reader: Reader,
    items: OwnItems,
    recorded: BTreeSet<PushId>,
    loss: OnceCell<Error>,
}

impl PostgresStorage {
    pub(crate) fn open(database: Arc<Database>, cache: &Arc<ItemCache>, shelf: Shelf) -> Result<Self> {
        let reader = Reader { source: Source::Pool(database.clone()), shelf };
        Ok(Self { recorded: reader.recorded()?, items: cache.own(), database, reader, loss: OnceCell::new() })
    }

    /// After one failure, nothing in memory can be trusted.
    fn guarded<T>(&self, call: impl FnOnce() -> Result<T>) -> Result<T> {
        self.loss
            .get()
            .map_or_else(call, |loss| Err(loss.clone()))
            .inspect_err(|error| _ = self.loss.set(error.clone()))
    }

    /// Adds single items to a scan, and says whether that goes on.
    fn scan_items(&self, addresses: &mut Vec<Address>, found: &mut impl FnMut(Item) -> bool) -> Result<bool> {
        self.prepare(addresses.iter());
        for address in addresses.drain(..) {
            if self.get(&address)?.is_some_and(|item| !found(Item::new(address, item.version, Some(item.value)))) {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

impl Storage for PostgresStorage {
    fn head(&self) -> Result<Option<Head>> {
        Ok(self.reader.shelf.head)
    }

    fn get(&self, address: &Address) -> Result<Option<Versioned>> {
        self.guarded(|| match self.items.get(address) {
            Some(known) => Ok(known),
            None => self.reader.item(address).inspect(|item| self.items.put(address, item.clone())),
        })
    }

    fn prepare<'a>(&self, addresses: impl Iterator<Item = &'a Address>) {
        let wanted: Vec<_> = addresses.filter(|address| !self.items.has(address)).collect();
        for addresses in wanted.chunks(ITEMS_AT_ONCE).filter(|addresses| addresses.len() > 1) {
            // The read that follows meets the failure again.
            for (address, item) in self.guarded(|| self.reader.small_items(addresses)).into_iter().flatten() {
                self.items.put(address, item);
            }
        }
    }

    fn scan(&self, scope: &PropertySet, since: u64) -> Result<Vec<Item>> {
        self.scan_page(scope, since, None)
    }

    fn scan_page(&self, scope: &PropertySet, since: u64, limit: Option<FetchLimit>) -> Result<Vec<Item>> {
        let (mut items, mut has_room_for, mut singles) = (Vec::new(), FetchLimit::meter(limit), Vec::new());
        let mut found = |item: Item| {
            item.version <= since || {
                items.push(item);
                items.last().is_some_and(&mut has_room_for)
            }
        };
        let page_items = limit.map_or(usize::MAX, |limit| limit.items.saturating_add(1));
        self.guarded(|| {
            for (property, range) in scope.ranges() {
                let single = Domain::only_key(range).map(|key| Address::new(property, key.clone()));
                let is_single = single.is_some();
                singles.extend(single);
                if (!is_single || singles.len() == ITEMS_AT_ONCE) && !self.scan_items(&mut singles, &mut found)? {
                    return Ok(());
                }
                for item in
                    (!is_single).then(|| self.reader.range(property, range, since, page_items)).into_iter().flatten()
                {
                    if !found(item?) {
                        return Ok(());
                    }
                }
            }
            self.scan_items(&mut singles, &mut found).map(drop)
        })?;
        Ok(items)
    }

    fn deletions(&self) -> Result<BTreeMap<Address, u64>> {
        self.guarded(|| self.reader.deletions())
    }

    fn outcome(&self, push: PushId) -> Result<Option<Outcome>> {
        self.guarded(|| if self.recorded.contains(&push) { self.reader.outcome(push) } else { Ok(None) })
    }

    fn recorded(&self, client: ClientId, sequences: Range<u64>) -> Result<Vec<PushId>> {
        let after = self.recorded.range(PushId { client, sequence: sequences.start }..);
        Ok(after.take_while(|push| push.client == client && push.sequence < sequences.end).copied().collect())
    }

    fn pushers(&self) -> Result<BTreeMap<ClientId, Pusher>> {
        self.guarded(|| self.reader.pushers())
    }

    fn roster(&self) -> Result<Roster> {
        self.guarded(|| self.reader.roster())
    }

    /// A declaration is left out: it is stored before its component's owner hears of it.
    fn write(&mut self, batch: &Batch) -> Result<()> {
        let next = Shelf {
            head: batch.head.or(self.reader.shelf.head),
            writes: self.reader.shelf.writes + 1,
            ..self.reader.shelf
        };
        self.guarded(|| {
            let write = Write::of_owner(&self.reader.shelf, next.head).with(batch);
            let written = write.send(|text, values| self.database.rows(text, values))?;
            if written.is_empty() { Err(reader::deposed()) } else { Ok(()) }
        })?;
        self.reader.shelf = next;
        batch.items.iter().for_each(|(address, item)| self.items.put(address, item.clone()));
        for (push, outcome) in &batch.outcomes {
            _ = if outcome.is_some() { self.recorded.insert(*push) } else { self.recorded.remove(push) };
        }
        Ok(())
    }
}

impl SharedStorage for PostgresStorage {
    fn snapshot(&self, scope: PropertySet) -> Result<Items> {
        let reader = Reader { source: Source::frozen(&self.database)?, shelf: self.reader.shelf };
        reader.check().map(|()| reader.items(&scope))
    }

    fn loss(&self) -> Option<Error> {
        self.loss.get().cloned()
    }
}
