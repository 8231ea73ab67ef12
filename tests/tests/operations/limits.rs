//! Too many connections, and connections that do not move.

use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use flecc::blocking::Client;
use flecc_tests::eventually;

use crate::support::{Guarded, Reply};

const IMPATIENT: Duration = Duration::from_millis(500);

/// Fails if the socket's read timeout comes first.
#[track_caller]
fn await_end(socket: &mut impl Read) {
    let ended = socket.read_to_end(&mut Vec::new());
    assert!(ended.as_ref().err().is_none_or(|error| error.kind() == ErrorKind::ConnectionReset), "{ended:?}");
}

fn trickle_until_cut(socket: &mut TcpStream) {
    eventually("the server cuts the connection", || socket.write_all(b" ").is_err());
}

#[test]
fn a_connection_past_the_limit_gets_429_until_there_is_room() {
    let site = Guarded::start(|settings| settings.max_connections = 2);
    let held = [(); 2].map(|()| site.http().open("GET /readyz", ""));
    assert!(held.iter().all(|(reply, _)| reply.status == 200));

    let (reply, mut socket) = site.http().open("GET /readyz", "");
    assert_eq!((reply.problem().as_str(), reply.header("retry-after")), ("429 overloaded", Some("1")));
    await_end(&mut socket);
    assert_eq!(Client::connect(&site.server.url()).unwrap_err().kind(), flecc::ErrorKind::Overloaded);
    assert_eq!(site.http().get("/healthz").status, 200);
    let mut silent: Vec<_> = (0..100).map(|_| site.http().socket()).collect();
    silent.iter_mut().for_each(await_end);

    drop(held);
    eventually("there is room", || Client::connect(&site.server.url()).is_ok());
}

#[test]
fn a_new_connection_cannot_stay_silent_for_the_whole_idle_timeout() {
    let site = Guarded::start(|settings| settings.idle_timeout = Duration::from_hours(1));
    await_end(&mut site.http().socket());
}

#[test]
fn a_connection_that_is_silent_or_never_finishes_a_request_head_is_cut() {
    let site = Guarded::start(|settings| settings.idle_timeout = IMPATIENT);
    await_end(&mut site.http().socket());
    await_end(&mut site.http().open("GET /healthz", "").1);
    let mut socket = site.http().open("GET /healthz", "").1.into_inner();
    socket.write_all(b"GET /healthz HTTP/1.1\r\nSlow:").unwrap();
    trickle_until_cut(&mut socket);
}

#[test]
fn a_quiet_websocket_outlives_the_idle_timeout() {
    let site = Guarded::start(|settings| settings.idle_timeout = IMPATIENT);
    let flights = Client::connect(&site.server.url()).unwrap().map::<i64, u32>("airline", "flights").unwrap();
    flights.insert(1, 5).unwrap();
    let messages = site.directory.statistics().messages_in;
    (0..3).for_each(|_| await_end(&mut site.http().socket()));
    assert_eq!(flights.get(&1).unwrap(), Some(5));
    assert_eq!(site.directory.statistics().messages_in, messages, "it has reconnected");
}

#[test]
fn a_body_that_trickles_is_cut() {
    let site = Guarded::start(|settings| settings.idle_timeout = IMPATIENT);
    let mut socket = site.http().socket();
    let head =
        "PUT /v1/components/airline/items/flights/1 HTTP/1.1\r\nHost: localhost\r\nContent-Length: 999999\r\n\r\n";
    socket.write_all(head.as_bytes()).unwrap();
    trickle_until_cut(&mut socket);
}

#[test]
fn a_peer_that_does_not_read_is_cut() {
    let site = Guarded::start(|settings| (settings.idle_timeout, settings.max_connections) = (IMPATIENT, 1));
    let mut socket = site.http().socket();
    socket.set_write_timeout(Some(flecc_tests::PATIENCE)).unwrap();
    let requests = "GET /metrics HTTP/1.1\r\nHost: localhost\r\n\r\n".repeat(100);
    let error = std::iter::repeat_with(|| socket.write_all(requests.as_bytes())).find_map(Result::err).unwrap();
    assert!(matches!(error.kind(), ErrorKind::ConnectionReset | ErrorKind::BrokenPipe), "{error}");
    eventually("its place is free", || site.http().get("/readyz").status == 200);
}

#[test]
fn a_quiet_event_stream_and_a_request_that_waits_its_turn_outlive_the_idle_timeout() {
    let site = Guarded::start(|settings| settings.idle_timeout = IMPATIENT);
    let (http, view) = (site.http(), r#"{"name": "v", "mode": "strong", "properties": {"flights": "all"}}"#);
    let view = http.send("POST /v1/components/airline/views", view).id();
    http.send(&format!("POST /v1/views/{view}/sections"), r#"{"access": "write"}"#).id();
    let (_, mut events) = http.open(&format!("GET /v1/views/{view}/events"), "");
    let mut waiting = http.start("PUT /v1/components/airline/items/flights/1", "5");
    (0..3).for_each(|_| await_end(&mut http.socket()));

    http.send(&format!("DELETE /v1/views/{view}"), "");
    assert_eq!(Reply::read(&mut waiting).status, 200);
    let mut heard = String::new();
    events.read_to_string(&mut heard).unwrap();
    assert!(heard.contains("event: closed"), "{heard}");
}
