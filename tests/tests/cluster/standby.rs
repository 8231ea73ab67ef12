//! A database with a synchronous standby, which is lost or promoted.

use std::thread;
use std::time::Duration;

use flecc::blocking::Map;
use flecc_tests::{Database, PATIENCE, Postgres, PostgresOptions, Proxy, eventually};

use crate::support::*;

/// The sessions whose commits wait for a standby.
const WAITING: &str = "pg_stat_activity WHERE wait_event = 'SyncRep'";

/// A node whose store's URL names the primary first, and a map in which flight 7 is 1.
struct Replicated {
    flights: Map<i64, i64>,
    node: Node,
    standby_link: Proxy,
    database: Database,
    primary: Postgres,
    standby: Postgres,
}

impl Replicated {
    fn start(lease: Duration) -> Self {
        // Only processes are killed here, and a server that recovers would first sync each of its files.
        let primary = Postgres::start_with(PostgresOptions { settings: &["fsync = off"], ..Default::default() });
        let (database, standby) = (primary.database(), primary.standby());
        let standby_link = Proxy::start(standby.address());
        let node =
            Node::start(&database.url_through(&[primary.address(), standby_link.address()]), lease, AIRLINE, &[]);
        let flights = node.client("root").map("airline", "flights").unwrap().with_timeout(PATIENCE);
        flights.insert(7, 1).unwrap();
        Self { flights, node, standby_link, database, primary, standby }
    }

    fn add(&self) -> flecc::Result<i64> {
        self.flights.call("add", 7, 1)
    }
}

#[test]
fn a_commit_whose_wait_for_the_standby_is_cancelled_is_not_acknowledged_for_that() {
    let site = Replicated::start(STEADY_LEASE);
    let stored = |database: &Database| database.sql("SELECT value FROM flecc.items");
    assert_eq!(site.add(), Ok(2));
    site.standby.kill();
    thread::scope(|threads| {
        let adding = threads.spawn(|| site.add());
        let cancel = format!("SELECT pg_cancel_backend(pid) FROM {WAITING} AND query LIKE '%put_items%'");
        eventually("the commit's wait is cancelled", || site.primary.sql(&cancel) == "t");
        eventually("the primary alone has the commit", || stored(&site.database) == "3");
        eventually("the node has acted on it", || adding.is_finished() || !site.flights.status().unwrap().connected);
        assert!(!adding.is_finished(), "{:?}", adding.join());

        site.primary.kill();
        site.standby.restart();
        let has_replayed = "SELECT pid FROM pg_stat_activity WHERE wait_event = 'RecoveryRetrieveRetryInterval'";
        eventually("the standby has replayed all that it has", || !site.standby.sql(has_replayed).is_empty());
        assert_eq!(stored(&site.database.on(&site.standby)), "2");
        site.standby.promote();
        assert_eq!(adding.join().unwrap(), Ok(3));
    });
    assert_eq!(stored(&site.database.on(&site.standby)), "3");
}

#[test]
fn a_former_primary_that_comes_back_without_its_standby_traps_no_node() {
    let mut site = Replicated::start(Duration::from_secs(4));
    site.standby_link.cut();
    site.primary.kill();
    site.standby.promote();
    site.primary.restart();
    eventually("the node tries the former primary", || {
        !site.primary.sql(&format!("SELECT pid FROM {WAITING}")).is_empty()
    });
    site.standby_link.resume();
    assert_eq!(site.add(), Ok(2));

    // A node that starts meets the former primary first.
    site.node.stop();
    site.node.restart();
    assert_eq!(site.add(), Ok(3));

    // The node's lease goes on at the new primary, which refuses only a session for its writes.
    let admit =
        |is_open| site.standby.sql(&format!("ALTER DATABASE {} ALLOW_CONNECTIONS {is_open}", site.database.name()));
    admit(false);
    let end = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE query LIKE 'WITH target%'";
    assert!(site.standby.sql(end).starts_with('t'));
    thread::scope(|threads| {
        let adding = threads.spawn(|| site.add());
        eventually("a session is refused", || site.standby.log().contains("not currently accepting connections"));
        admit(true);
        assert_eq!(adding.join().unwrap(), Ok(4));
    });
    assert_eq!(site.database.on(&site.standby).sql("SELECT value FROM flecc.items"), "4");
}
