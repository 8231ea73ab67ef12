//! SIGTERM, with real processes. The lease is longer than any test, so a start that waits for one fails.

use std::sync::mpsc::channel;
use std::thread;

use flecc::Commit;
use flecc::blocking::Client;
use flecc_tests::eventually;

use crate::support::{Served, configured, morning, serve};

const FILE: &str = "lease = '10min'\nrecall_deadline = '10min'\ncomponents.airline.properties.flights.key = 'integer'";

/// Through a strong section, by a client that the server has never seen.
fn flights_after_a_restart(folder: &std::path::Path) -> Vec<(i64, u32)> {
    let served = Served::start(&mut serve(folder));
    let flights = Client::connect(&served.url).unwrap().map("airline", "flights").unwrap();
    flights.snapshot().unwrap().into_iter().collect()
}

#[test]
fn a_stop_ends_readiness_waits_for_a_section_collects_deferred_changes_and_spares_the_next_start() {
    let folder = configured(FILE);
    let mut served = Served::start(&mut serve(folder.path()));
    // The client goes on reconnecting, and the server's port may go to another test.
    let proxy = flecc_tests::Proxy::start(served.address);
    let client = Client::connect(&proxy.url()).unwrap();
    let flights = client.view("airline", morning()).commit(Commit::Deferred).open_map::<i64, u32>().unwrap();
    flights.insert(1, 5).unwrap();
    let ((entered, inside), (leave, may_leave)) = (channel(), channel());
    let writer = flights.clone();
    let section = thread::spawn(move || {
        writer.update(2, |slot| {
            entered.send(()).unwrap();
            *slot = may_leave.recv().ok();
        })
    });
    inside.recv().unwrap();

    served.process.terminate();
    eventually("readiness ends", || served.http().get("/readyz").status == 503);
    assert_eq!(served.http().get("/healthz").status, 200);
    leave.send(6).unwrap();
    section.join().unwrap().unwrap();
    assert!(served.process.wait().success());
    proxy.cut();
    assert_eq!(flights_after_a_restart(folder.path()), [(1, 5), (2, 6)]);
}
