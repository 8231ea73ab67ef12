//! Too many connections, and connections that do not move.

use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use flecc::blocking::Client;
use flecc_tests::eventually;

use crate::support::Guarded;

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
