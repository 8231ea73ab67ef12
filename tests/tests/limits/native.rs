//! Native messages within the limit on length, from a client that checks nothing itself.

use std::net::TcpStream;

use flecc::{Address, Change, Domain, Error, ErrorKind, PropertySet, Value};
use flecc_protocol::message::*;
use flecc_protocol::wire::{FRAME_BYTES, Inbox, to_bytes};
use tokio_tungstenite::tungstenite::{self, Message, WebSocket};

use crate::capped::*;

const PART: u8 = 1;
const LAST: u8 = 2;

struct Peer {
    socket: WebSocket<TcpStream>,
    inbox: Inbox<ToClient>,
}

impl Peer {
    fn connect(site: &Capped) -> Self {
        let mut peer = Self::greet(site, 1);
        peer.send(&to_bytes(&ToDirectory::Resume));
        peer
    }

    /// `generation` counts the client's connections.
    fn greet(site: &Capped, generation: u64) -> Self {
        let url = format!("ws://{}/v1/native", site.served.address);
        let socket = tungstenite::client(url, site.http.socket()).unwrap().0;
        let mut peer = Self { socket, inbox: Inbox::new(usize::MAX) };
        // `Hello`, with no more fields than every version has.
        let id = peer.socket.get_ref().local_addr().unwrap().port();
        let hello = (PROTOCOL_VERSION, "shop", ClientId(u128::from(id).to_be_bytes()), generation);
        peer.send(&to_bytes(&(0, hello)));
        assert!(matches!(peer.next(), ToClient::Welcome { .. }));
        peer
    }

    /// Stops early if the server has hung up.
    fn send_parts(&mut self, bytes: &[u8], last_kind: u8) {
        let parts = Vec::from_iter(bytes.chunks(FRAME_BYTES - 1));
        for (index, part) in parts.iter().enumerate() {
            let kind = if index + 1 == parts.len() { last_kind } else { PART };
            if self.socket.send(Message::binary([&[kind], *part].concat())).is_err() {
                break;
            }
        }
    }

    fn send(&mut self, bytes: &[u8]) {
        self.send_parts(bytes, LAST);
    }

    fn next(&mut self) -> ToClient {
        loop {
            if let Some(message) = self.inbox.receive(&self.socket.read().unwrap().into_data()).unwrap().pop() {
                return message;
            }
        }
    }

    fn ask(&mut self, message: FromView) -> Result<ToView, Error> {
        self.send(&to_bytes(&ToDirectory::View(1, message)));
        match self.next() {
            ToClient::View(1, ToView::Refused { error, .. }) => Err(error),
            ToClient::View(1, ToView::Outcome { outcome: Outcome::Failed { error, .. }, .. }) => Err(error),
            ToClient::View(1, answer) => Ok(answer),
            other => panic!("{other:?}"),
        }
    }

    fn open(&mut self, properties: PropertySet) -> Result<ToView, Error> {
        let (name, mode, standing) = ("v".into(), Mode::Weak, Standing::Independent);
        let registration = Registration { name, properties, mode, defers: false, watches: false, standing };
        self.ask(FromView::Open { request: 1, registration })
    }
}

const PATIENT: &str = "lease = \"10min\"\n";

#[track_caller]
fn assert_names(error: &Error, kind: ErrorKind, words: &str) {
    assert!(error.kind() == kind && error.to_string().contains(words), "{error:?}");
}

#[test]
fn a_long_message_that_would_expand_ends_its_connection() {
    let site = Capped::start(ONE_GIB, PATIENT);
    // `Renew`, with a second field that a reader must skip.
    let with_unknown_field = |field: &[u8]| [&[0x82, 3, 0x82, 0], field].concat();
    for (bytes, words) in [
        (to_bytes(&ToDirectory::Resume).repeat(3_000_000), "something follows"),
        (with_unknown_field(&[0x82, 0x9f].repeat(30 << 20)), "indefinite length"),
        (with_unknown_field(&[0x9b, 0x7f, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff]), "end of input"),
        (with_unknown_field(&[0x7b, 0x7f, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff]), "end of input"),
    ] {
        let mut peer = Peer::connect(&site);
        peer.send(&bytes);
        let ToClient::Closed(error) = peer.next() else { panic!("the connection goes on") };
        assert_names(&error, ErrorKind::Protocol, words);
    }
    site.assert_serves();
}

#[test]
fn a_request_that_is_too_large_is_refused_and_its_connection_goes_on() {
    let site =
        Capped::start(ONE_GIB, &format!("{PATIENT}max_memory = 268435456\n[limits]\nproperty_set_values = 5000"));
    let mut peer = Peer::connect(&site);
    let evens = Domain::values((0..100_000).map(|key: i64| 2 * key));
    assert_names(&peer.open(PropertySet::of("stock", evens)).unwrap_err(), ErrorKind::LimitExceeded, "limit is 5000");
    peer.open(PropertySet::of("stock", ..)).unwrap();

    let change = |key: i64| Change::new(Address::new("stock", key), None, Value::parse("0").ok());
    let push = |sequence, count| Push { sequence, changes: (0..count).map(change).collect(), ..Push::default() };
    assert_names(&peer.ask(FromView::Push(push(1, 300_000))).unwrap_err(), ErrorKind::LimitExceeded, "max_memory");
    peer.ask(FromView::Push(push(2, 3000))).unwrap();
}

#[test]
fn unfinished_messages_do_not_add_up() {
    let site = Capped::start(ONE_GIB, PATIENT);
    let (mut peers, bytes) = (Vec::from_iter((0..20).map(|_| Peer::connect(&site))), vec![0; 60 << 20]);
    peers.iter_mut().for_each(|peer| peer.send_parts(&bytes, PART));
    let ToClient::Closed(error) = peers[19].next() else { panic!("the connection goes on") };
    assert_names(&error, ErrorKind::Overloaded, "max_memory");
    drop(peers);
    site.assert_serves();
}

#[test]
fn a_load_is_served_whole_if_it_fits_and_refused_for_good_if_it_never_will() {
    let site = Capped::start(ONE_GIB, &format!("{PATIENT}max_memory = 268435456"));
    let (mut peer, all) = (Peer::connect(&site), PropertySet::of("stock", ..));
    peer.open(all.clone()).unwrap();
    let value = Value::encode(&"x".repeat(3 << 20)).ok();
    for sequence in 1..=34 {
        let changes = vec![Change::new(Address::new("stock", sequence as i64), None, value.clone())];
        peer.ask(FromView::Push(Push { sequence, changes, ..Push::default() })).unwrap();
    }
    let mut pull = |scope: PropertySet, limit| {
        let fetch = Fetch { missing: scope.clone(), scope, limit, ..Fetch::default() };
        let ToView::Pulled { delta, .. } = peer.ask(FromView::Pull { request: 2, fetch, gather: false })? else {
            panic!("the answer is not a pull's")
        };
        Ok::<_, Error>(Vec::from_iter(delta.items.into_iter().map(|item| item.address)))
    };
    let first = |count: i64| Vec::from_iter((1..=count).map(|key| Address::new("stock", key)));
    assert_names(&pull(all.clone(), None).unwrap_err(), ErrorKind::LimitExceeded, "max_memory");
    assert_eq!(pull(PropertySet::of("stock", 1..=20), None).unwrap(), first(20));
    assert_eq!(pull(all.clone(), Some(FetchLimit { items: 4, bytes: usize::MAX })).unwrap(), first(4));
    assert_eq!(pull(all, Some(FetchLimit { items: 100, bytes: 16 << 20 })).unwrap(), first(5));
}

#[test]
fn a_push_that_fits_the_limit_but_not_what_is_left_gets_an_answer() {
    let site = Capped::start(ONE_GIB, &format!("{PATIENT}max_memory = 268435456"));
    let mut peer = Peer::connect(&site);
    peer.open(PropertySet::of("stock", ..)).unwrap();
    let value = Value::encode(&"x".repeat(3 << 20)).ok();
    let change = |key: i64| Change::new(Address::new("stock", key), None, value.clone());
    let push = |sequence, count| Push { sequence, changes: (0..count).map(change).collect(), ..Push::default() };
    assert_names(&peer.ask(FromView::Push(push(1, 13))).unwrap_err(), ErrorKind::Overloaded, "max_memory");
    peer.ask(FromView::Push(push(2, 1))).unwrap();
}

#[test]
fn a_client_that_comes_back_keeps_its_view_while_new_ones_are_refused() {
    let site = Capped::start(ONE_GIB, &format!("{PATIENT}max_memory = 268435456"));
    // The stack of each component's thread counts as memory in use.
    let declare =
        |index| site.http.send(&format!("PUT /v1/components/c{index}"), r#"{"properties": {"p": {"key": "integer"}}}"#);
    assert_refused(&(0..).map(declare).find(|reply| reply.status != 201).unwrap(), "429 overloaded", "max_memory");
    let open = |generation| Peer::greet(&site, generation).open(PropertySet::of("stock", ..));
    assert_names(&open(1).unwrap_err(), ErrorKind::Overloaded, "max_memory");
    open(2).unwrap();
}
