//! Reads one component's rows.
//!
//! Each statement checks that the component's row is as the reader knows it. So a deposed owner sees
//! none of its successor's commits, and a former primary's answers are not taken for the present.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use flecc_directory::machine::Roster;
use flecc_directory::store::keys::{keys_of, parse_key, with_key};
use flecc_directory::store::{Head, Items, Pusher};
use flecc_protocol::message::{ClientId, Outcome, PushId};
use flecc_protocol::{Address, Bound, Error, ErrorKind, Item, Key, Name, PropertySet, Result, Value, Versioned};
use parking_lot::Mutex;
use tokio_postgres::types::ToSql;

use crate::connection::{Database, Dedicated, Row, Values, damaged};

/// The most rows of one page of a scan.
const PAGE_ROWS: usize = 2048;

/// An item's value if it is small. The others are read one by one, so that a page stays small too.
const SMALL_VALUE: &str = "CASE WHEN octet_length(value) <= 16384 THEN value END";

/// What [`Shelf::read`] takes.
pub(crate) const SHELF_COLUMNS: &str = "shelf, epoch, writes, restored_at, history, version, floor";

/// A component's row in `flecc.components`, as far as it is about its data.
#[derive(Clone, Copy)]
pub(crate) struct Shelf {
    pub id: i64,
    pub epoch: i64,
    pub writes: i64,
    pub restored_at: u64,
    pub head: Option<Head>,
}

impl Shelf {
    pub fn read(row: &Row) -> Result<Self> {
        let (version, floor) = (row.unsigned(5)?, row.unsigned(6)?);
        let head = row.get::<Option<i64>>(4)?.map(|epoch| Head { epoch: epoch.cast_unsigned(), version, floor });
        Ok(Self { id: row.get(0)?, epoch: row.get(1)?, writes: row.get(2)?, restored_at: row.unsigned(3)?, head })
    }
}

#[derive(Clone)]
pub(crate) enum Source {
    Pool(Arc<Database>),
    /// A transaction that sees the moment of its first statement.
    Frozen(Arc<Mutex<Dedicated>>),
}

impl Source {
    pub fn frozen(database: &Database) -> Result<Self> {
        let mut dedicated = database.dedicated()?;
        dedicated.session.run("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")?;
        Ok(Self::Frozen(Arc::new(Mutex::new(dedicated))))
    }

    pub fn rows(&self, text: &str, values: Values<'_>) -> Result<Vec<Row>> {
        match self {
            Self::Pool(database) => database.rows(text, values),
            Self::Frozen(dedicated) => dedicated.lock().session.rows(text, values),
        }
    }
}

#[derive(Clone)]
pub(crate) struct Reader {
    pub source: Source,
    pub shelf: Shelf,
}

pub(super) fn deposed() -> Error {
    Error::new(ErrorKind::Disconnected, "the component's row in the database has changed under its owner")
}

impl Reader {
    /// In `query`, `$1` is the shelf and the values start at `$4`. Its first column is never null.
    fn select(&self, query: &str, values: Values<'_>) -> Result<Vec<Row>> {
        let text = format!(
            "SELECT found.*, found.* IS NULL FROM flecc.components LEFT JOIN ({query}) found ON true
             WHERE components.shelf = $1 AND epoch = $2 AND writes = $3"
        );
        let own: [&(dyn ToSql + Sync); 3] = [&self.shelf.id, &self.shelf.epoch, &self.shelf.writes];
        let rows = self.source.rows(&text, &[&own, values].concat())?;
        let is_empty = rows.first().ok_or_else(deposed)?.last()?;
        Ok(if is_empty { Vec::new() } else { rows })
    }

    fn table<T, C: FromIterator<T>>(&self, columns: &str, table: &str, read: impl Fn(&Row) -> Result<T>) -> Result<C> {
        self.select(&format!("SELECT {columns} FROM flecc.{table} WHERE shelf = $1"), &[])?.iter().map(read).collect()
    }

    pub fn check(&self) -> Result<()> {
        self.select("SELECT 1", &[]).map(drop)
    }

    fn versioned(&self, row: &Row, value: &str) -> Result<Versioned> {
        Ok(Versioned {
            version: row.unsigned(0)?.max(self.shelf.restored_at),
            value: Value::parse(value).map_err(damaged)?,
        })
    }

    pub fn item(&self, address: &Address) -> Result<Option<Versioned>> {
        let query = "SELECT version, value FROM flecc.items WHERE shelf = $1 AND property = $4 AND key = $5";
        let rows = self.select(query, &[&address.property.as_bytes(), &with_key(Vec::new(), &address.key)])?;
        rows.first().map(|row| self.versioned(row, row.get(1)?)).transpose()
    }

    /// Those of these items that are absent or small.
    pub fn small_items<'a>(&self, addresses: &[&'a Address]) -> Result<Vec<(&'a Address, Option<Versioned>)>> {
        let query = format!(
            "SELECT item.*, place FROM unnest($4::bytea[], $5::bytea[]) WITH ORDINALITY wanted (property, key, place),
             LATERAL (SELECT version, {SMALL_VALUE} FROM flecc.items
                      WHERE shelf = $1 AND property = wanted.property AND key = wanted.key LIMIT 1) item"
        );
        let properties: Vec<_> = addresses.iter().map(|address| address.property.as_bytes()).collect();
        let keys: Vec<_> = addresses.iter().map(|address| with_key(Vec::new(), &address.key)).collect();
        let mut found: BTreeMap<_, _> =
            (1..).zip(addresses).map(|(place, address)| (place, (*address, None))).collect();
        for row in self.select(&query, &[&properties, &keys])? {
            let place = row.unsigned(2)?;
            match row.get::<Option<&str>>(1)?.zip(found.get_mut(&place)) {
                Some((value, (_, item))) => *item = Some(self.versioned(&row, value)?),
                None => _ = found.remove(&place),
            }
        }
        Ok(found.into_values().collect())
    }

    /// The items of one range that are newer than `since`, read in pages of at most `page_items`.
    pub fn range(
        &self,
        property: &Name,
        range: &Range<Bound>,
        since: u64,
        page_items: usize,
    ) -> impl Iterator<Item = Result<Item>> + Send + use<> {
        let query = format!(
            "SELECT version, {SMALL_VALUE}, key FROM flecc.items
             WHERE shelf = $1 AND property = $4 AND key >= $5 AND key < $6 AND version > $7 ORDER BY key LIMIT $8"
        );
        let since = if since < self.shelf.restored_at { -1 } else { since.cast_signed() };
        let (Range { start, end }, page_rows) = (keys_of(&[], range), page_items.min(PAGE_ROWS));
        let (reader, name) = (self.clone(), property.clone());
        let rows = pages(start, page_rows, move |start| {
            let rows = reader.select(&query, &[&name.as_bytes(), start, &end, &since, &(page_rows as i64)])?;
            let keyed = rows.into_iter().map(|row| Ok(([row.get(2)?, &[0][..]].concat(), row)));
            keyed.collect()
        });
        let (reader, property) = (self.clone(), property.clone());
        rows.map(move |row| {
            let row = row?;
            let address = Address::new(&property, key(&row, 2)?);
            let item = match row.get(1)? {
                Some(value) => reader.versioned(&row, value)?,
                None => reader.item(&address)?.ok_or_else(deposed)?,
            };
            Ok(Item::new(address, item.version, Some(item.value)))
        })
    }

    pub fn items(self, scope: &PropertySet) -> Items {
        let ranges: Vec<_> = scope.ranges().map(|(property, range)| (property.clone(), range.clone())).collect();
        Box::new(ranges.into_iter().flat_map(move |(property, range)| self.range(&property, &range, 0, PAGE_ROWS)))
    }

    pub fn deletions(&self) -> Result<BTreeMap<Address, u64>> {
        self.table("property, key, version", "deletions", |row| {
            Ok((Address::new(row.name(0)?, key(row, 1)?), row.unsigned(2)?))
        })
    }

    pub fn recorded(&self) -> Result<BTreeSet<PushId>> {
        self.table("client, sequence", "pushes", push)
    }

    pub fn outcome(&self, push: PushId) -> Result<Option<Outcome>> {
        let query = "SELECT outcome FROM flecc.pushes WHERE shelf = $1 AND client = $4 AND sequence = $5";
        self.select(query, &[&&push.client.0[..], &push.sequence.cast_signed()])?
            .first()
            .map(|row| row.cbor(0))
            .transpose()
    }

    /// The record of every push that has one.
    pub fn outcomes(self) -> impl Iterator<Item = Result<(PushId, Outcome)>> {
        let query =
            "SELECT client, sequence, CASE WHEN octet_length(outcome) <= 16384 THEN outcome END FROM flecc.pushes
                     WHERE shelf = $1 AND (client, sequence) > ($4, $5) ORDER BY client, sequence LIMIT $6";
        let reader = self.clone();
        let rows = pages((Vec::<u8>::new(), 0i64), PAGE_ROWS, move |(client, sequence)| {
            let rows = reader.select(query, &[client, sequence, &(PAGE_ROWS as i64)])?;
            rows.into_iter().map(|row| Ok(((row.get(0)?, row.get(1)?), row))).collect()
        });
        rows.map(move |row| {
            let row = row?;
            let id = push(&row)?;
            let is_small = row.get::<Option<&[u8]>>(2)?.is_some();
            Ok((id, if is_small { row.cbor(2)? } else { self.outcome(id)?.ok_or_else(deposed)? }))
        })
    }

    pub fn pushers(&self) -> Result<BTreeMap<ClientId, Pusher>> {
        self.table("client, settled_below, active_ms", "pushers", |row| {
            Ok((client(row)?, Pusher { settled_below: row.unsigned(1)?, active_ms: row.unsigned(2)? }))
        })
    }

    pub fn roster(&self) -> Result<Roster> {
        self.table("client, term_ms", "roster", |row| Ok((client(row)?, Duration::from_millis(row.unsigned(1)?))))
    }
}

/// The rows of one page after another. `read` gives each row under where the next page would start.
fn pages<K: Ord + Clone>(
    start: K,
    page_rows: usize,
    read: impl Fn(&K) -> Result<BTreeMap<K, Row>>,
) -> impl Iterator<Item = Result<Row>> {
    let mut next = Some(start);
    let pages = std::iter::from_fn(move || {
        let page = read(&next.take()?);
        next =
            page.as_ref().ok().filter(|page| page.len() == page_rows).and_then(|page| page.keys().next_back().cloned());
        Some(page.map_or_else(|error| vec![Err(error)], |page| page.into_values().map(Ok).collect()))
    });
    pages.flatten()
}

fn key(row: &Row, column: usize) -> Result<Key> {
    parse_key(row.get(column)?).ok_or_else(|| damaged("a key is malformed"))
}

fn client(row: &Row) -> Result<ClientId> {
    row.get::<&[u8]>(0)?.try_into().map(ClientId).map_err(|_| damaged("a client's id is malformed"))
}

fn push(row: &Row) -> Result<PushId> {
    Ok(PushId { client: client(row)?, sequence: row.unsigned(1)? })
}
