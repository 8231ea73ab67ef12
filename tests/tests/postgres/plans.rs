//! A statement is planned once, perhaps when its table is empty, and must stay a look-up when it is not.

use std::time::Duration;

use flecc::{Address, PropertySet, Value};
use flecc_directory::store::{Batch, Pusher, Storage};
use flecc_postgres::PostgresStorage;
use flecc_protocol::Versioned;
use flecc_protocol::message::{ClientId, FetchLimit, Outcome, PushId};
use flecc_tests::{Postgres, eventually};

use crate::support::*;

const TABLES: [&str; 5] = ["items", "deletions", "pushes", "pushers", "roster"];

/// Puts a row in each table, reads in each way, and removes the rows.
fn use_every_statement(storage: &mut PostgresStorage, key: i64) {
    let (address, client) = (Address::new(STOCK, key), ClientId([0x80; 16]));
    let push = PushId { client, sequence: 0 };
    let batch = |puts: bool| Batch {
        items: [(address.clone(), puts.then(|| Versioned { version: 1, value: Value::encode(&1).unwrap() }))].into(),
        deletions: [(address.clone(), puts.then_some(1))].into(),
        outcomes: [(push, puts.then(|| Outcome::failed(flecc::Error::new(flecc::ErrorKind::Rejected, "no"))))].into(),
        pushers: [(client, puts.then(Pusher::default))].into(),
        roster: [(client, puts.then_some(Duration::ZERO))].into(),
        ..Batch::default()
    };
    storage.write(&batch(true)).unwrap();
    storage.get(&Address::new(STOCK, key + 1)).unwrap();
    storage.scan(&PropertySet::of(STOCK, [key + 3, key + 5]), 0).unwrap();
    storage.scan(&PropertySet::of(STOCK, key..=key + 9), 0).unwrap();
    storage.scan_page(&PropertySet::of(STOCK, ..), 0, Some(FetchLimit { items: 9, bytes: usize::MAX })).unwrap();
    assert!(storage.outcome(push).unwrap().is_some());
    storage.write(&batch(false)).unwrap();
}

#[test]
fn no_read_or_write_passes_over_a_whole_shelf() {
    const MOST_BLOCKS: u32 = 100;
    // The planner takes a table for empty only once it has been analysed.
    for setup in ["", "VACUUM ANALYZE flecc.items, flecc.deletions, flecc.pushes, flecc.pushers, flecc.roster"] {
        let database = Postgres::shared().database();
        let node = connect(&database.url()).unwrap();
        // An analysis later on would have the statements planned anew.
        database
            .sql(&TABLES.map(|table| format!("ALTER TABLE flecc.{table} SET (autovacuum_enabled = off);")).concat());
        let mut storage = node.seize(&SHOP.into(), &spec()).unwrap();
        database.sql(setup);
        use_every_statement(&mut storage, 0);
        database.sql(
            r"CREATE TEMPORARY VIEW filler AS
                SELECT shelf, n, '\x0180'::bytea || substr(int8send(n), 2) AS key, int8send(n) || int8send(n) AS client
                FROM flecc.components, generate_series(1::bigint, 30000) n;
              INSERT INTO flecc.items SELECT shelf, 'stock', key, 1, '1' FROM filler;
              INSERT INTO flecc.deletions SELECT shelf, 'stock', key, 1 FROM filler;
              INSERT INTO flecc.pushes SELECT shelf, decode(repeat('80', 16), 'hex'), n, '' FROM filler;
              INSERT INTO flecc.pushers SELECT shelf, client, 0, 0 FROM filler;
              INSERT INTO flecc.roster SELECT shelf, client, 0 FROM filler",
        );
        // A session has reported its counts by the time that it is gone.
        let await_end_of = |name: &str| {
            let others = format!(
                "SELECT count(*) FROM pg_stat_activity
                 WHERE datname = current_database() AND pid <> pg_backend_pid() AND application_name LIKE '{name}%'"
            );
            eventually("the sessions end", || database.sql(&others) == "0");
        };
        await_end_of("psql");
        database.sql("SELECT pg_stat_reset()");
        use_every_statement(&mut storage, 15_000);
        drop((storage, node));
        await_end_of("flecc");
        let counts = database.sql(&format!(
            "SELECT relname, heap_blks_hit + heap_blks_read + idx_blks_hit + idx_blks_read,
                    least(pg_relation_size(relid), pg_indexes_size(relid)) / 8192
             FROM pg_statio_user_tables WHERE relname = ANY ('{{{}}}')",
            TABLES.join(",")
        ));
        println!("{counts}");
        assert_eq!(counts.lines().count(), TABLES.len());
        for line in counts.lines() {
            let [used, whole] = [1, 2].map(|column| line.split('|').nth(column).unwrap().parse::<u32>().unwrap());
            assert!(0 < used && used < MOST_BLOCKS && MOST_BLOCKS < whole, "blocks used, and those of a pass: {line}");
        }
    }
}
