//! The endpoint, as a raw WebSocket client sees it.

use std::collections::VecDeque;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use flecc_directory::{ComponentSpec, Directory, ErrorKind, KeyType, PropertySet, Settings, Value};
use flecc_http::Server;
use flecc_protocol::message::*;
use flecc_protocol::transport::NATIVE_PATH;
use flecc_protocol::wire::{FRAME_BYTES, Inbox, Outbox};
use flecc_protocol::{Address, Change};
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::tungstenite::{self, Message, WebSocket};

const PATIENCE: Duration = Duration::from_secs(60);

fn serve_directory(directory: Directory) -> (Directory, Server) {
    directory.define("shop", ComponentSpec::new().property("stock", KeyType::Integer)).unwrap();
    let server = Server::start(&directory, ([127, 0, 0, 1], 0).into()).unwrap();
    (directory, server)
}

fn serve(change: impl FnOnce(&mut Settings)) -> (Directory, Server) {
    let mut settings = Settings::default();
    settings.lease = 2 * PATIENCE;
    change(&mut settings);
    serve_directory(Directory::temporary_with(settings).unwrap())
}

fn socket(server: &Server) -> TcpStream {
    let socket = TcpStream::connect(server.local_addr()).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket
}

fn get(server: &Server, path: &str, headers: &str) -> u16 {
    let mut socket = socket(server);
    write!(socket, "GET {path} HTTP/1.1\r\n{headers}\r\n").unwrap();
    let mut start = [0; 12];
    socket.read_exact(&mut start).unwrap();
    str::from_utf8(&start[9..]).unwrap().parse().unwrap()
}

fn eventually(condition: impl Fn() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !condition() {
        assert!(Instant::now() < deadline, "the condition never came true");
        std::thread::sleep(Duration::from_millis(2));
    }
}

struct Peer {
    socket: WebSocket<TcpStream>,
    inbox: Inbox<ToClient>,
    received: VecDeque<ToClient>,
}

impl Peer {
    fn connect(server: &Server) -> Self {
        let request = format!("ws://{}{NATIVE_PATH}", server.local_addr()).into_client_request().unwrap();
        let (socket, _) = tungstenite::client(request, socket(server)).unwrap();
        Self { socket, inbox: Inbox::new(usize::MAX), received: VecDeque::new() }
    }

    fn with_view(server: &Server) -> Self {
        let mut peer = Self::connect(server);
        let client = ClientId([1; 16]);
        peer.send(ToDirectory::Hello {
            protocol: PROTOCOL_VERSION,
            component: "shop".into(),
            client,
            generation: 1,
            hears_cutoff: false,
        });
        let registration = Registration {
            name: "v".into(),
            properties: everything(),
            mode: Mode::Weak,
            defers: false,
            watches: false,
            standing: Default::default(),
        };
        peer.send(ToDirectory::View(1, FromView::Open { request: 1, registration }));
        peer.send(ToDirectory::Resume);
        assert!(matches!(peer.receive(), ToClient::Welcome { .. }));
        assert!(matches!(peer.receive(), ToClient::View(1, ToView::Opened { .. })));
        peer
    }

    fn send(&mut self, message: ToDirectory) {
        self.send_copies(&message, 1);
    }

    fn send_copies(&mut self, message: &ToDirectory, copies: usize) {
        let mut outbox = Outbox::default();
        (0..copies).for_each(|_| outbox.push(message));
        while let Some(frame) = outbox.next_frame() {
            self.socket.send(Message::binary(frame)).unwrap();
        }
    }

    fn read_frame(&mut self) {
        let frame = self.socket.read().unwrap().into_data();
        assert!(frame.len() <= FRAME_BYTES);
        self.received.extend(self.inbox.receive(&frame).unwrap());
    }

    fn receive(&mut self) -> ToClient {
        while self.received.is_empty() {
            self.read_frame();
        }
        self.received.pop_front().unwrap()
    }

    /// Stores this many items of a megabyte each.
    fn load(&mut self, items: i64) {
        let value = Value::encode(&"x".repeat(1 << 20)).unwrap();
        let change = |key| Change::new(Address::new("stock", key), None, Some(value.clone()));
        let changes = (0..items).map(change).collect();
        let push = Push {
            sequence: 1,
            settled_below: 1,
            fence: None,
            resent: None,
            changes,
            key: None,
            as_of: None,
            call: None,
            relayed: None,
        };
        self.send(ToDirectory::View(1, FromView::Push(push)));
        let reply = self.receive();
        assert!(matches!(reply, ToClient::View(1, ToView::Outcome { outcome: Outcome::Committed { .. }, .. })));
    }

    fn pull(&mut self, times: usize) {
        let fetch = Fetch { scope: everything(), missing: everything(), since: 0, ..Fetch::default() };
        self.send_copies(&ToDirectory::View(1, FromView::Pull { request: 2, fetch, gather: false }), times);
    }

    fn refusal(mut self) -> flecc_directory::Error {
        let ToClient::Closed(error) = self.receive() else { panic!("the connection was not refused") };
        assert!(matches!(self.socket.read(), Ok(Message::Close(_))));
        error
    }
}

fn everything() -> PropertySet {
    PropertySet::of("stock", ..)
}

#[test]
fn a_question_is_answered_and_the_socket_closed() {
    let (_directory, server) = serve(|_| {});
    let mut peer = Peer::connect(&server);
    peer.socket.send(Message::Ping("there?".into())).unwrap();
    assert_eq!(peer.socket.read().unwrap(), Message::Pong("there?".into()));
    peer.send(ToDirectory::Ask { protocol: PROTOCOL_VERSION, question: Question::Probe });
    assert_eq!(peer.receive(), ToClient::Answer(Answer::Done));
    assert!(matches!(peer.socket.read(), Ok(Message::Close(_))));
}

#[test]
fn a_renewal_overtakes_a_large_image() {
    let (directory, server) = serve(|_| {});
    let mut peer = Peer::with_view(&server);
    peer.load(24);
    peer.pull(1);
    peer.read_frame();
    peer.send(ToDirectory::Renew { sent: 7 });
    eventually(|| directory.statistics().renewals == 1);
    assert_eq!(peer.receive(), ToClient::Renewed { sent: 7 });
    let ToClient::View(1, ToView::Pulled { delta, .. }) = peer.receive() else { panic!("no image came") };
    assert_eq!(delta.items.len(), 24);
}

#[test]
fn a_peer_that_does_not_read_is_cut() {
    let (directory, server) = serve(|settings| settings.limits.outbox_bytes = 2 << 20);
    let mut peer = Peer::with_view(&server);
    peer.load(1);
    peer.pull(64);
    eventually(|| directory.statistics().clients == 0);
    let mut bytes = 0;
    while let Ok(message) = peer.socket.read() {
        bytes += message.len();
    }
    assert!(bytes < 32 << 20, "{bytes} bytes were kept for it");
}

#[test]
fn a_malformed_frame_ends_only_its_own_connection() {
    let (_directory, server) = serve(|_| {});
    let mut bystander = Peer::with_view(&server);
    let frames = [vec![], vec![9, 1], vec![0, 0xff, 0xff], vec![0, 0x82], vec![0; FRAME_BYTES + 1]];
    for frame in frames.map(Message::binary).into_iter().chain([Message::text("hello")]) {
        let mut peer = Peer::connect(&server);
        peer.socket.send(frame).unwrap();
        assert_eq!(peer.refusal().kind(), ErrorKind::Protocol);
    }
    bystander.send(ToDirectory::Renew { sent: 1 });
    assert_eq!(bystander.receive(), ToClient::Renewed { sent: 1 });
}

#[test]
fn a_frame_that_never_ends_is_refused() {
    let (_directory, server) = serve(|_| {});
    let mut peer = Peer::connect(&server);
    let header = [&[0x82, 0xff][..], &(1_u64 << 40).to_be_bytes(), &[0; 4]].concat();
    peer.socket.get_mut().write_all(&[header, vec![0; (8 << 20) + 1]].concat()).unwrap();
    assert!(peer.refusal().to_string().contains("a frame is longer than"));
}

#[test]
fn a_message_past_the_limit_is_refused() {
    let (_directory, server) = serve(|settings| settings.limits.request_bytes = 1);
    let mut peer = Peer::connect(&server);
    for _ in 0..=(1 << 20) / (FRAME_BYTES - 1) {
        peer.socket.send(Message::binary(vec![1; FRAME_BYTES])).unwrap();
    }
    assert_eq!(peer.refusal().kind(), ErrorKind::LimitExceeded);
}

#[test]
fn a_socket_that_never_says_hello_is_dropped() {
    let (_directory, server) = serve(|settings| settings.lease = Duration::from_millis(100));
    assert!(Peer::connect(&server).refusal().to_string().contains("no hello"));
}

#[test]
fn a_closed_socket_ends_its_connection() {
    let (directory, server) = serve(|_| {});
    let peer = Peer::with_view(&server);
    assert_eq!(directory.statistics().clients, 1);
    drop(peer);
    eventually(|| directory.statistics().clients == 0);
}

#[test]
fn an_upgrade_from_a_foreign_origin_is_refused() {
    let (_directory, server) = serve(|_| {});
    let upgrade = |host: &str, origin: &str| {
        let headers = format!(
            "Host: {host}\r\nOrigin: {origin}\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\
             Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n"
        );
        get(&server, NATIVE_PATH, &headers)
    };
    let own = server.local_addr().to_string();
    assert_eq!(upgrade(&own, &server.url()), 101);
    assert_eq!(upgrade(&own, "http://site.example"), 403);
    assert_eq!(upgrade(&own, "http://127.0.0.1:1"), 403);
    assert_eq!(upgrade(&own, "null"), 403);
    assert_eq!(upgrade("site.example:7420", "http://site.example:7420"), 403);
}

#[test]
fn readiness_ends_with_the_directory_and_health_does_not() {
    let (directory, server) = serve(|_| {});
    let status = |path| get(&server, path, "Host: localhost\r\n");
    assert_eq!(["/healthz", "/readyz", "/other", NATIVE_PATH].map(status), [200, 200, 404, 400]);
    directory.shutdown();
    assert_eq!(["/healthz", "/readyz"].map(status), [200, 503]);
}

#[tokio::test]
async fn stopping_inside_a_runtime_breaks_connections_and_lets_go_of_the_folder() {
    let folder = tempfile::tempdir().unwrap();
    let (directory, server) = serve_directory(Directory::open(folder.path()).unwrap());
    let busy = Server::start(&directory, server.local_addr()).unwrap_err();
    assert!(busy.to_string().contains(&server.local_addr().to_string()));
    let mut peer = Peer::with_view(&server);
    drop((directory, server));
    Directory::open(folder.path()).unwrap();
    assert!(!matches!(peer.socket.read(), Ok(Message::Binary(_))));
}
