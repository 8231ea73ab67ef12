//! Each right against each native message, sent by a client that checks nothing itself.

use std::collections::VecDeque;
use std::net::TcpStream;

use flecc::{Address, Change, Error, ErrorKind, PropertySet, Value};
use flecc_http::{Level, Rights, Token};
use flecc_protocol::message::*;
use flecc_protocol::wire::{Inbox, Outbox};
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::tungstenite::{self, HandshakeError, Message, WebSocket};

use crate::support::{Guarded, airline, morning, secret};

const SHARED_ID: ClientId = ClientId([7; 16]);

struct Peer {
    socket: WebSocket<TcpStream>,
    inbox: Inbox<ToClient>,
    received: VecDeque<ToClient>,
    epoch: u64,
}

fn flight(key: i64) -> PropertySet {
    PropertySet::item("flights", key)
}

fn fetch(scope: PropertySet) -> Fetch {
    Fetch { missing: scope.clone(), scope, since: 0, ..Fetch::default() }
}

fn push(key: i64, value: &str) -> Push {
    let change = Change::new(Address::new("flights", key), None, Value::encode(value).ok());
    Push {
        sequence: 1,
        settled_below: 1,
        fence: None,
        resent: None,
        changes: vec![change],
        key: None,
        as_of: None,
        call: None,
        relayed: None,
    }
}

impl Peer {
    fn connect(site: &Guarded, token: &str) -> Result<Self, Error> {
        let mut request = format!("ws://{}/v1/native", site.server.local_addr()).into_client_request().unwrap();
        if token != "none" {
            request.headers_mut().insert("authorization", format!("Bearer {}", secret(token)).parse().unwrap());
        }
        match tungstenite::client(request, site.http().socket()) {
            Ok((socket, _)) => Ok(Self { socket, inbox: Inbox::new(usize::MAX), received: VecDeque::new(), epoch: 0 }),
            Err(HandshakeError::Failure(tungstenite::Error::Http(answer))) if answer.status() == 401 => {
                Err(Error::new(ErrorKind::Unauthorized, "401"))
            }
            Err(other) => panic!("{other}"),
        }
    }

    fn hello(site: &Guarded, token: &str, generation: u64) -> Result<Self, Error> {
        let (mut peer, component) = (Self::connect(site, token)?, "airline".into());
        let hello = ToDirectory::Hello {
            protocol: PROTOCOL_VERSION,
            component,
            client: SHARED_ID,
            generation,
            hears_cutoff: false,
        };
        let ToClient::Welcome { epoch, .. } = peer.exchange(hello)? else { panic!("no welcome") };
        peer.epoch = epoch;
        peer.send(ToDirectory::Resume);
        Ok(peer)
    }

    fn send(&mut self, message: ToDirectory) {
        let mut outbox = Outbox::default();
        outbox.push(&message);
        self.socket.send(Message::binary(outbox.next_frame().unwrap())).unwrap();
    }

    /// The next message, unless that is a refusal of any kind.
    fn exchange(&mut self, message: ToDirectory) -> Result<ToClient, Error> {
        self.send(message);
        while self.received.is_empty() {
            self.received.extend(self.inbox.receive(&self.socket.read().unwrap().into_data()).unwrap());
        }
        match self.received.pop_front().unwrap() {
            ToClient::Closed(error) | ToClient::View(_, ToView::Refused { error, .. }) => Err(error),
            ToClient::View(_, ToView::Outcome { outcome: Outcome::Failed { error, current }, .. }) => {
                assert!(current.is_empty() || error.kind() == ErrorKind::Conflict, "{error} came with {current:?}");
                Err(error)
            }
            other => Ok(other),
        }
    }

    fn view(&mut self, message: FromView) -> Result<ToClient, Error> {
        self.exchange(ToDirectory::View(1, message))
    }

    fn open(&mut self, name: &str, properties: PropertySet) -> Result<ToClient, Error> {
        let registration = Registration {
            name: name.into(),
            properties,
            mode: Mode::Strong,
            defers: true,
            watches: false,
            standing: Standing::Independent,
        };
        self.view(FromView::Open { request: 1, registration })
    }

    fn pull(&mut self, key: i64, gather: bool) -> Result<ToClient, Error> {
        self.view(FromView::Pull { request: 2, fetch: fetch(flight(key)), gather })
    }

    fn acquire(&mut self, key: i64, access: Access) -> Result<ToClient, Error> {
        self.view(FromView::Acquire { request: 3, fetch: fetch(flight(key)), gather: false, access })
    }

    fn resend(&mut self, push: Push) -> Result<ToClient, Error> {
        self.view(FromView::Push(Push { resent: Some(Resent { epoch: self.epoch, age_ms: 0 }), ..push }))
    }

    /// Shows that the connection stands, and that nothing has been sent to it.
    #[track_caller]
    fn assert_undisturbed(&mut self) {
        assert_eq!(self.exchange(ToDirectory::Renew { sent: 5 }), Ok(ToClient::Renewed { sent: 5 }));
    }
}

/// With the widest view that the token gets.
fn joined(site: &Guarded, token: &str) -> Result<Peer, Error> {
    let mut peer = Peer::hello(site, token, 1)?;
    peer.open("view", PropertySet::of("flights", ..)).or_else(|_| peer.open("view", morning()))?;
    Ok(peer)
}

fn ask(site: &Guarded, token: &str, question: Question) -> Result<ToClient, Error> {
    Peer::connect(site, token)?.exchange(ToDirectory::Ask { protocol: PROTOCOL_VERSION, question })
}

/// Does not compile once there is a message that the tests here have not considered.
const _: fn(ToDirectory) = |message| match message {
    ToDirectory::Ask { question: Question::Probe | Question::Define(..) | Question::Conflicts(_), .. } => {}
    ToDirectory::Hello { .. }
    | ToDirectory::Resume
    | ToDirectory::Renew { .. }
    | ToDirectory::Goodbye
    | ToDirectory::Part => {}
    ToDirectory::View(_, FromView::Open { .. } | FromView::Pull { .. } | FromView::Acquire { .. }) => {}
    ToDirectory::View(_, FromView::Push(_) | FromView::Close | FromView::Cancel { .. }) => {}
    ToDirectory::View(_, FromView::Release { .. } | FromView::Gathered { .. }) => {}
};

#[test]
fn each_right_is_enforced_on_each_message() {
    const TOKENS: [&str; 8] =
        ["none", "unknown", "elsewhere", "confined-reader", "confined", "reader", "writer", "admin"];
    type Attempt = fn(&Guarded, &str) -> Result<ToClient, Error>;
    // In the order of the tokens: Unauthorized, Forbidden, Out of the view's scope, `?` for unknown, or `+` for done.
    let rows: [(&str, &str, Attempt); 21] = [
        ("probe", "UU++++++", |site, token| ask(site, token, Question::Probe)),
        ("define", "UUFFFFF+", |site, token| ask(site, token, Question::Define("airline".into(), airline()))),
        ("define another", "UUFFFFFF", |site, token| ask(site, token, Question::Define("new".into(), airline()))),
        ("conflicts", "UUFFF+++", |site, token| ask(site, token, Question::Conflicts("airline".into()))),
        ("conflicts of nothing", "UUFFFFFF", |site, token| ask(site, token, Question::Conflicts("new".into()))),
        ("hello", "UUF+++++", |site, token| Peer::hello(site, token, 1)?.exchange(ToDirectory::Renew { sent: 0 })),
        ("open inside", "UUF+++++", |site, token| Peer::hello(site, token, 1)?.open("view", flight(9))),
        ("open outside", "UUFFF+++", |site, token| Peer::hello(site, token, 1)?.open("view", flight(10))),
        ("widen", "UUFFF+++", |site, token| joined(site, token)?.open("view", PropertySet::of("flights", 9..=10))),
        ("open a static 1", "UUFFF+++", |site, token| Peer::hello(site, token, 1)?.open("auditor", flight(9))),
        ("open a static 0", "UUFFF+++", |site, token| Peer::hello(site, token, 1)?.open("browser", flight(9))),
        ("pull inside", "UUF+++++", |site, token| joined(site, token)?.pull(9, false)),
        ("gather outside", "UUFOO+++", |site, token| joined(site, token)?.pull(10, true)),
        ("share inside", "UUF+++++", |site, token| joined(site, token)?.acquire(9, Access::Read)),
        ("share outside", "UUFOO+++", |site, token| joined(site, token)?.acquire(10, Access::Read)),
        ("lock inside", "UUFF+F++", |site, token| joined(site, token)?.acquire(9, Access::Write)),
        ("lock outside", "UUFFOF++", |site, token| joined(site, token)?.acquire(10, Access::Write)),
        ("push inside", "UUFF+F++", |site, token| joined(site, token)?.view(FromView::Push(push(9, "new")))),
        ("push outside", "UUFFOF++", |site, token| joined(site, token)?.view(FromView::Push(push(10, "new")))),
        ("push under a key", "UUFFFFFF", |site, token| {
            let key = Some(PushKey { name: SHARED_ID, fingerprint: 2 });
            joined(site, token)?.view(FromView::Push(Push { key, ..push(9, "new") }))
        }),
        // Its first copy may have had more rights, and a reader's refusal is not recorded.
        ("resend outside", "UUF?O?++", |site, token| joined(site, token)?.resend(push(10, "new"))),
    ];
    for (name, expected, attempt) in rows {
        let site = Guarded::with_tokens();
        let found = TOKENS.map(|token| {
            let (commits, result) = (site.directory.statistics().commits, attempt(&site, token));
            assert!(result.is_ok() || site.directory.statistics().commits == commits, "{name} by {token}");
            // Its grants go, and then what it wrote.
            _ = Peer::hello(&site, token, 2).map(|mut peer| peer.exchange(ToDirectory::Goodbye));
            let flights = site.client("root").map::<i64, String>("airline", "flights").unwrap();
            flights.update_many([9, 10], |slots| slots.fill(None)).unwrap();
            match result.map_err(|error| error.kind()) {
                Ok(_) => '+',
                Err(ErrorKind::Unauthorized) => 'U',
                Err(ErrorKind::Forbidden) => 'F',
                Err(ErrorKind::OutOfScope) => 'O',
                Err(ErrorKind::OutcomeUnknown) => '?',
                Err(other) => panic!("{name} by {token}: {other:?}"),
            }
        });
        assert_eq!(String::from_iter(found), expected, "{name}");
    }
}

#[test]
fn another_token_that_claims_a_clients_id_cannot_touch_its_connection_view_or_grants() {
    let site = Guarded::with_tokens();
    let mut holder = joined(&site, "writer").unwrap();
    holder.acquire(10, Access::Write).unwrap();

    let mut other = Peer::hello(&site, "confined", 2).unwrap();
    assert_eq!(other.pull(10, false).unwrap_err().kind(), ErrorKind::Closed);
    let release = FromView::Release { scope: flight(10), keep_read: false, grants_seen: u64::MAX, recall: Some(1) };
    for message in
        [release, FromView::Cancel { request: 3 }, FromView::Gathered { gather: 1, unanswered: 0 }, FromView::Close]
    {
        other.send(ToDirectory::View(1, message));
    }
    assert_eq!(other.exchange(ToDirectory::Goodbye).unwrap_err().kind(), ErrorKind::Closed);

    // A fenced push passes only under a grant that still stands.
    holder.view(FromView::Push(Push { fence: Some(1), ..push(10, "mine") })).unwrap();
}

#[test]
fn another_token_that_claims_a_push_id_neither_reads_nor_settles_its_record() {
    let site = Guarded::with_tokens();
    let mut author = joined(&site, "writer").unwrap();
    let first = author.view(FromView::Push(push(10, "first"))).unwrap();
    let ToClient::View(view, ToView::Outcome { sequence, outcome }) = first else { panic!("{first:?}") };
    let committed = ToClient::View(view, ToView::Outcome { sequence, outcome: outcome.repeated() });

    let mut other = joined(&site, "confined").unwrap();
    assert_eq!(other.resend(push(10, "second")).unwrap_err().kind(), ErrorKind::OutOfScope);
    other.view(FromView::Push(Push { sequence: 9, settled_below: 9, ..push(1, "third") })).unwrap();

    assert_eq!(author.resend(push(10, "first")), Ok(committed));
}

#[test]
fn a_confined_view_neither_recalls_nor_gathers_from_views_outside_its_set() {
    let site = Guarded::with_tokens();
    let mut agent = Peer::hello(&site, "writer", 1).unwrap();
    agent.open("agent", flight(10)).unwrap();
    agent.acquire(10, Access::Write).unwrap();

    let mut confined = joined(&site, "confined").unwrap();
    assert!(confined.open("auditor", morning()).unwrap_err().to_string().contains("the static map names \"auditor\""));
    confined.acquire(9, Access::Write).unwrap();
    assert!(matches!(confined.pull(9, true), Ok(ToClient::View(1, ToView::Pulled { unanswered: 0, .. }))));
    agent.assert_undisturbed();
}

#[test]
fn no_gather_waits_for_a_view_that_cannot_write() {
    let site = Guarded::with_tokens();
    let mut reader = joined(&site, "reader").unwrap();
    joined(&site, "writer").unwrap().pull(9, true).unwrap();
    reader.assert_undisturbed();
}

#[test]
fn a_set_with_keys_of_the_wrong_type_reaches_nothing() {
    let rights = Rights::new(Level::Read).within(PropertySet::of("flights", ..="9"));
    let token = Token::new("typo", &secret("typo")).unwrap().allow_all(rights);
    let site = Guarded::start(|settings| settings.tokens = vec![token]);
    let error = Peer::hello(&site, "typo", 1).unwrap().open("view", flight(1000)).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Forbidden, "{error}");
}
