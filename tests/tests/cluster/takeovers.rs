//! Owners that freeze, lose the database or die.

use std::time::Duration;

use flecc::blocking::{Client, Map};
use flecc::{Mode, PropertySet};
use flecc_tests::{PATIENCE, eventually};
use rustix::process::Signal;

use crate::support::*;

const LEASE: Duration = Duration::from_secs(2);

fn flight(client: &Client, mode: Mode) -> Map<i64, i64> {
    client.view("airline", PropertySet::item("flights", 7)).mode(mode).timeout(PATIENCE).open_map().unwrap()
}

#[test]
fn a_frozen_owner_that_wakes_answers_nothing_with_old_data() {
    let cluster = Cluster::start_with(LEASE, AIRLINE);
    let owner = cluster.owner("airline", 0);
    let (frozen, other) = (&cluster.nodes[owner], &cluster.nodes[(owner + 1) % 3]);
    let (http, read) = (frozen.http(), format!("GET {FLIGHTS}/7"));
    settled(&http, &format!("PUT {FLIGHTS}/7"), "1");
    let [strong, weak] = [Mode::Strong, Mode::Weak].map(|mode| flight(&frozen.client("root"), mode));
    assert_eq!((strong.get(&7), weak.get(&7)), (Ok(Some(1)), Ok(Some(1))));
    assert_eq!(settled(&http, &read, "").json()["value"], 1);
    let view = open_view(&http, "weak");

    frozen.served.process.signal(Signal::STOP);
    // It must know better by its clock alone.
    cluster.store_links[owner].stall_both();
    assert_eq!(settled(&other.http(), &format!("PUT {FLIGHTS}/7"), "2").status, 200);
    let waiting = [read.clone(), format!("POST {view}/pull")].map(|line| http.start(&line, ""));
    frozen.served.process.signal(Signal::CONT);
    let briefly = Duration::from_millis(500);
    assert!(weak.with_timeout(briefly).pull().unwrap_err().is_retryable());
    assert!(strong.with_timeout(briefly).get(&7).unwrap_err().is_retryable());
    for mut socket in waiting {
        assert_eq!(Reply::read(&mut socket).problem(), "503 disconnected");
    }

    cluster.store_links[owner].resume();
    weak.pull().unwrap();
    assert_eq!((strong.get(&7), weak.get(&7)), (Ok(Some(2)), Ok(Some(2))));
    assert_eq!(settled(&http, &read, "").json()["value"], 2);
}

/// With nothing to write, it meets no failure that would stop it before its lease does.
#[test]
fn an_idle_owner_that_loses_the_database_lets_no_reader_outlast_it() {
    let cluster = Cluster::start_with(LEASE, AIRLINE);
    let owner = cluster.owner("airline", 0);
    let strong = flight(&cluster.nodes[owner].client("root"), Mode::Strong);
    strong.insert(7, 1).unwrap();
    assert_eq!(strong.get(&7), Ok(Some(1)));

    // A write that another node passed on would be such a failure.
    cluster.nodes[owner].back.cut();
    cluster.store_links[owner].cut();
    assert_eq!(settled(&cluster.nodes[(owner + 1) % 3].http(), &format!("PUT {FLIGHTS}/7"), "2").status, 200);
    assert!(strong.with_timeout(Duration::from_millis(500)).get(&7).unwrap_err().is_retryable());
    cluster.store_links[owner].resume();
    assert_eq!(strong.get(&7), Ok(Some(2)));
}

#[test]
fn a_weak_view_works_on_when_the_owner_dies_and_keeps_its_unpushed_changes() {
    let mut cluster = Cluster::start_with(LEASE, AIRLINE);
    let weak = flight(&cluster.client(), Mode::Weak);
    weak.insert(7, 1).unwrap();
    let owner = cluster.owner("airline", 0);
    let (http, read) = (cluster.nodes[(owner + 1) % 3].http(), format!("GET {FLIGHTS}/7"));
    assert_eq!(settled(&http, &read, "").problem(), "404 unknown_item");

    cluster.nodes[owner].kill();
    eventually("the view has lost its connection", || !weak.status().unwrap().connected);
    assert_eq!(weak.update(7, |sold| sold.replace(2)), Ok(Some(1)));
    weak.push().unwrap();
    assert_eq!(settled(&http, &read, "").json()["value"], 2);
    assert!(weak.take_rejections().is_empty());
}
