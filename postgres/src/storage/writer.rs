//! A batch as one statement, which is one transaction and one trip to the database.
//!
//! A node that freezes can thus hold no lock. The statement has a part only for the tables that the
//! batch touches, since the server sets up each part at every run.

use std::collections::BTreeMap;
use std::fmt::Write as _;

use flecc_directory::store::keys::with_key;
use flecc_directory::store::{Batch, Head};
use flecc_protocol::message::{ClientId, PushId};
use flecc_protocol::wire::to_bytes;
use flecc_protocol::{Address, Result};
use tokio_postgres::types::ToSql;

use super::Shelf;
use crate::connection::{Row, Values};

type Boxed<'a> = Box<dyn ToSql + Sync + 'a>;

/// One column of many rows: its name, its type and an array.
struct Column<'a>(&'static str, &'static str, Boxed<'a>);

fn bytes<'a, T>(name: &'static str, rows: &[&'a T], read: impl Fn(&'a T) -> Vec<u8>) -> Column<'a> {
    Column(name, "bytea", Box::new(rows.iter().map(|row| read(row)).collect::<Vec<_>>()))
}

fn numbers<'a, T>(name: &'static str, rows: &[&'a T], read: impl Fn(&T) -> u64) -> Column<'a> {
    Column(name, "bigint", Box::new(rows.iter().map(|row| read(row).cast_signed()).collect::<Vec<_>>()))
}

fn by_address<'a>(rows: &[&'a Address]) -> Vec<Column<'a>> {
    vec![
        bytes("property", rows, |own| own.property.as_bytes().into()),
        bytes("key", rows, |own| with_key(Vec::new(), &own.key)),
    ]
}

fn by_client<'a>(rows: &[&'a ClientId]) -> Vec<Column<'a>> {
    vec![bytes("client", rows, |own| own.0.into())]
}

fn by_push<'a>(rows: &[&'a PushId]) -> Vec<Column<'a>> {
    vec![bytes("client", rows, |own| own.client.0.into()), numbers("sequence", rows, |own| own.sequence)]
}

/// Every part writes only if `target` has a row, and so does the statement's result.
pub(crate) struct Write<'a> {
    text: String,
    /// The first is the shelf.
    values: Vec<Boxed<'a>>,
}

impl<'a> Write<'a> {
    /// Writes if the component's row is as its owner knows it. That fences off a deposed owner, and
    /// makes the statement safe to repeat.
    pub fn of_owner(shelf: &Shelf, head: Option<Head>) -> Self {
        let text =
            "WITH target AS (UPDATE flecc.components SET writes = writes + 1, history = $4, version = $5, floor = $6
                    WHERE shelf = $1 AND epoch = $2 AND writes = $3 RETURNING shelf)";
        let (version, floor) = head.map_or((0, 0), |head| (head.version.cast_signed(), head.floor.cast_signed()));
        let history = head.map(|head| head.epoch.cast_signed());
        let Shelf { id, epoch, writes, .. } = *shelf;
        let values: [Boxed<'a>; 6] =
            [Box::new(id), Box::new(epoch), Box::new(writes), Box::new(history), Box::new(version), Box::new(floor)];
        Self { text: text.into(), values: values.into() }
    }

    /// Writes to a shelf that no component has yet.
    pub fn of_restore(shelf: i64) -> Self {
        Self { text: "WITH target AS (SELECT $1::bigint AS shelf)".into(), values: vec![Box::new(shelf)] }
    }

    pub fn with(mut self, batch: &'a Batch) -> Self {
        self.change("items", &batch.items, by_address, |rows| {
            let values: Vec<_> = rows.iter().map(|own| own.value.as_str()).collect();
            vec![numbers("version", rows, |own| own.version), Column("value", "text", Box::new(values))]
        });
        self.change("deletions", &batch.deletions, by_address, |rows| vec![numbers("version", rows, |own| *own)]);
        self.change("pushes", &batch.outcomes, by_push, |rows| vec![bytes("outcome", rows, to_bytes)]);
        self.change("pushers", &batch.pushers, by_client, |rows| {
            vec![
                numbers("settled_below", rows, |own| own.settled_below),
                numbers("active_ms", rows, |own| own.active_ms),
            ]
        });
        self.change("roster", &batch.roster, by_client, |rows| {
            vec![numbers("term_ms", rows, |own| u64::try_from(own.as_micros().div_ceil(1000)).unwrap_or(u64::MAX))]
        });
        self
    }

    pub fn send(self, run: impl FnOnce(&str, Values<'_>) -> Result<Vec<Row>>) -> Result<Vec<Row>> {
        let values: Vec<_> = self.values.iter().map(|value| &**value as &(dyn ToSql + Sync)).collect();
        run(&(self.text + " SELECT FROM target"), &values)
    }

    fn change<K, V>(
        &mut self,
        table: &str,
        rows: &'a BTreeMap<K, Option<V>>,
        key_columns: impl Fn(&[&'a K]) -> Vec<Column<'a>>,
        value_columns: impl Fn(&[&'a V]) -> Vec<Column<'a>>,
    ) {
        let (keys, values): (Vec<_>, Vec<_>) =
            rows.iter().filter_map(|(key, value)| Some((key, value.as_ref()?))).unzip();
        if !keys.is_empty() {
            self.put(table, key_columns(&keys), value_columns(&values));
        }
        let removed: Vec<_> = rows.iter().filter(|(_, value)| value.is_none()).map(|(key, _)| key).collect();
        if !removed.is_empty() {
            self.remove(table, key_columns(&removed));
        }
    }

    fn put(&mut self, table: &str, keys: Vec<Column<'a>>, values: Vec<Column<'a>>) {
        let key = list(&keys, ", ", str::to_owned);
        let (names, changes) =
            (list(&values, ", ", str::to_owned), list(&values, ", ", |name| format!("{name} = excluded.{name}")));
        let rows = self.unnest(keys.into_iter().chain(values));
        let _ = write!(
            self.text,
            ", put_{table} AS (INSERT INTO flecc.{table} (shelf, {key}, {names}) SELECT * FROM target, {rows}
               ON CONFLICT (shelf, {key}) DO UPDATE SET {changes})"
        );
    }

    /// A join could be planned as a pass over the whole shelf. This looks each row up.
    fn remove(&mut self, table: &str, keys: Vec<Column<'a>>) {
        let (key, is_same) =
            (list(&keys, ", ", str::to_owned), list(&keys, " AND ", |name| format!("{name} = old.{name}")));
        let rows = self.unnest(keys);
        let _ = write!(
            self.text,
            ", remove_{table} AS (DELETE FROM flecc.{table} WHERE ctid = ANY (ARRAY(
               SELECT (SELECT ctid FROM flecc.{table} WHERE shelf = $1 AND {is_same}) FROM target, {rows} old ({key}))))"
        );
    }

    fn unnest(&mut self, columns: impl IntoIterator<Item = Column<'a>>) -> String {
        let arrays = columns.into_iter().map(|Column(_, kind, array)| {
            self.values.push(array);
            format!("${}::{kind}[]", self.values.len())
        });
        format!("unnest({})", arrays.collect::<Vec<_>>().join(", "))
    }
}

fn list(columns: &[Column<'_>], separator: &str, spell: impl Fn(&str) -> String) -> String {
    columns.iter().map(|column| spell(column.0)).collect::<Vec<_>>().join(separator)
}
