//! An owner that is deposed, an answer that is lost, and a database that is down.

use std::thread;
use std::time::Duration;

use flecc::{Address, ErrorKind, Mode, PropertySet, Value};
use flecc_directory::cluster::SharedStorage;
use flecc_directory::store::{Batch, Storage};
use flecc_protocol::Versioned;
use flecc_tests::{Direction, Postgres, Proxy, eventually};

use crate::support::*;

fn setting(key: i64, count: i64) -> Batch {
    let item = Versioned { version: 1, value: Value::encode(&count).unwrap() };
    Batch { items: [(Address::new(STOCK, key), Some(item))].into(), ..Batch::default() }
}

#[test]
fn a_deposed_storage_can_neither_write_nor_read() {
    let database = Postgres::shared().database();
    let nodes = [(); 2].map(|()| connect(&database.url()).unwrap());
    let all = || PropertySet::of(STOCK, ..);
    type Attempt<'a> = &'a dyn Fn(&mut flecc_postgres::PostgresStorage) -> flecc::Result<()>;
    let attempts: [Attempt<'_>; 5] = [
        &|storage| storage.write(&setting(1, 666)),
        &|storage| storage.get(&Address::new(STOCK, 2)).map(drop),
        &|storage| storage.scan(&all(), 0).map(drop),
        &|storage| storage.scan(&PropertySet::of(STOCK, [2, 4]), 0).map(drop),
        &|storage| storage.roster().map(drop),
    ];
    for attempt in attempts {
        let mut former = nodes[0].seize(&SHOP.into(), &spec()).unwrap();
        former.write(&setting(1, 1)).unwrap();
        // The successor writes nothing, so only the epoch tells the two apart.
        let successor = nodes[1].seize(&SHOP.into(), &spec()).unwrap();
        fails(former.snapshot(all()), ErrorKind::Disconnected, "changed under its owner");
        fails(attempt(&mut former), ErrorKind::Disconnected, "changed under its owner");
        fails(former.get(&Address::new(STOCK, 1)), ErrorKind::Disconnected, "changed under its owner");
        assert!(former.loss().is_some() && successor.loss().is_none());
        assert_eq!(successor.get(&Address::new(STOCK, 1)).unwrap().unwrap().value.as_str(), "1");
    }
}

#[test]
fn a_commit_whose_answer_is_lost_is_found_by_its_push_id_and_applied_once() {
    let (database, proxy) = (Postgres::shared().database(), Proxy::start(Postgres::shared().address()));
    let site = node(&database.url_through(&[proxy.address()]));
    let stock = stock(view(&site).mode(Mode::Weak));
    // By the third, the statement is prepared, and reaches the database without an answer to wait for.
    (1..=3).for_each(|sum| assert_eq!(stock.call("add", 1, 1), Ok(sum)));
    let stored = || database.sql("SELECT value, components.version FROM flecc.items, flecc.components");
    proxy.stall(Direction::ToClient);
    thread::scope(|threads| {
        let call = threads.spawn(|| stock.call("add", 1, 10));
        eventually("the database has committed", || stored() == "13|4");
        assert!(!call.is_finished());
        proxy.cut();
        proxy.resume();
        assert_eq!(call.join().unwrap(), Ok(13));
    });
    assert_eq!(stock.call("add", 1, 100), Ok(113));
    assert_eq!(stored(), "113|5");
}

#[test]
fn while_the_database_is_down_writes_fail_and_weak_views_work_and_then_all_resumes() {
    let postgres = Postgres::start();
    let site = node(&postgres.url());
    stock(view(&site)).insert(1, 1).unwrap();
    let (strong, weak) = (stock(view(&site)), stock(view(&site).mode(Mode::Weak)));
    postgres.kill();
    eventually("the node notices", || !site.directory.is_serving());

    let error = strong.with_timeout(Duration::from_secs(2)).insert(2, 2).unwrap_err();
    assert!(error.is_retryable() && error.to_string().contains("no connection to the database"), "{error:?}");
    fails(site.directory.define("other", spec()), ErrorKind::Disconnected, "no connection to the database");
    fails(site.directory.back_up(Vec::new()), ErrorKind::Disconnected, "no connection to the database");
    weak.insert(3, 3).unwrap();
    assert_eq!((weak.get(&1), weak.get(&3)), (Ok(Some(1)), Ok(Some(3))));

    postgres.restart();
    weak.push().unwrap();
    strong.insert(4, 4).unwrap();
    assert_eq!(Vec::from_iter(strong.snapshot().unwrap()), [(1, 1), (3, 3), (4, 4)]);
    assert_eq!(postgres.sql("SELECT string_agg(value, ' ' ORDER BY key) FROM flecc.items"), "1 3 4");
    assert!(site.directory.is_serving());
}
