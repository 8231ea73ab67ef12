//! SIGTERM, with real processes. The lease is longer than any test, so a start that waits for one fails.

use std::io::Read;
use std::sync::mpsc::channel;
use std::thread;

use flecc::Commit;
use flecc::blocking::Client;
use flecc_tests::eventually;

use crate::support::{Http, Served, configured, log, morning, serve};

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

const VIEW: &str = r#"{"name": "v", "mode": "strong", "properties": {"flights": {"min": 10, "max": 19}}}"#;
const WRITE: &str = r#"{"access": "write"}"#;

fn open_view(http: &Http) -> String {
    http.send("POST /v1/components/airline/views", VIEW).id()
}

#[test]
fn a_stop_lets_an_http_section_commit_and_tells_event_streams() {
    let folder = configured(FILE);
    let mut served = Served::start(&mut serve(folder.path()));
    let (http, view) = (served.http(), open_view(&served.http()));
    let section = http.send(&format!("POST /v1/views/{view}/sections"), WRITE).id();
    let (_, mut events) = http.open(&format!("GET /v1/views/{view}/events"), "");

    served.process.terminate();
    eventually("readiness ends", || http.get("/readyz").status == 503);
    let changes = r#"{"changes": [{"property": "flights", "key": 10, "value": 7}]}"#;
    assert_eq!(http.send(&format!("POST /v1/sections/{section}/commit"), changes).status, 200);
    let mut heard = String::new();
    events.read_to_string(&mut heard).unwrap();
    assert!(heard.contains("event: closed") && heard.contains("stopping"), "{heard}");
    assert!(served.process.wait().success());
    assert_eq!(flights_after_a_restart(folder.path()), [(10, 7)]);
}

#[test]
fn http_sections_that_are_open_or_queued_keep_no_deferred_change_from_being_collected() {
    let folder = configured(FILE);
    let mut served = Served::start(&mut serve(folder.path()));
    let (http, proxy) = (served.http(), flecc_tests::Proxy::start(served.address));
    let client = Client::connect(&proxy.url()).unwrap();
    let flights = client.view("airline", morning()).commit(Commit::Deferred).open_map::<i64, u32>().unwrap();
    flights.insert(1, 5).unwrap();
    let section = http.send(&format!("POST /v1/views/{}/sections", open_view(&http)), WRITE).id();
    let _queued_section = http.start(&format!("POST /v1/views/{}/sections", open_view(&http)), WRITE);
    let push = r#"{"changes": [{"property": "flights", "key": 11, "value": 8}]}"#;
    let _queued_push = http.start(&format!("POST /v1/views/{}/push", open_view(&http)), push);
    eventually("both wait", || http.get("/metrics").body.contains("flecc_waiting_requests{component=\"airline\"} 2"));

    served.process.terminate();
    eventually("the deferred change is collected", || flights.status().unwrap().pending == 0);
    assert_eq!(http.send(&format!("POST /v1/sections/{section}/renew"), "").problem(), "503 disconnected");
    assert_eq!(http.send(&format!("DELETE /v1/sections/{section}"), "").status, 204);
    assert!(served.process.wait().success());
    proxy.cut();
    assert_eq!(flights_after_a_restart(folder.path()), [(1, 5), (11, 8)]);
}

#[test]
fn an_http_section_that_is_left_open_delays_neither_the_stop_for_ever_nor_the_next_start() {
    let folder = configured(FILE);
    let mut served = Served::start(serve(folder.path()).args(["--lease", "1s"]));
    served.http().send(&format!("POST /v1/views/{}/sections", open_view(&served.http())), WRITE).id();
    served.process.terminate();
    assert!(served.process.wait().success());
    assert_eq!(flights_after_a_restart(folder.path()), []);
    assert!(!log(folder.path()).contains("waiting for earlier clients"));
}
