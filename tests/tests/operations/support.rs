//! A server with a token of each kind, in this process or its own, and bare HTTP.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use flecc::blocking::Client;
use flecc::{ComponentSpec, KeyType, PropertySet, StaticConflict};
use flecc_directory::{Directory, Settings};
use flecc_http::{Level, Rights, Server, ServerSettings, Token};
use flecc_tests::{PATIENCE, Process};
use serde_json::Value;

/// Longer than any test, so that what waits for a lease to end fails.
pub const LONG: Duration = Duration::from_secs(600);

pub fn secret(name: &str) -> String {
    format!("{name}-0123456789abcdefghij")
}

/// What the confined tokens reach.
pub fn morning() -> PropertySet {
    PropertySet::of("flights", 1..=9)
}

pub fn tokens() -> Vec<Token> {
    let token = |name| Token::new(name, &secret(name)).unwrap();
    let [read, write, admin] = [Level::Read, Level::Write, Level::Admin].map(Rights::new);
    vec![
        token("elsewhere").allow("hotel", admin.clone()),
        token("confined-reader").allow("airline", read.clone().within(morning())),
        token("confined").allow("airline", write.clone().within(morning())),
        token("reader").allow("airline", read.clone()),
        token("writer").allow("airline", write),
        token("admin").allow("airline", admin.clone()),
        token("scraper").allow_all(read),
        token("root").allow_all(admin),
    ]
}

pub fn airline() -> ComponentSpec {
    (ComponentSpec::new().property("flights", KeyType::Integer))
        .operation("swap", "let old = item; item = args; old")
        .static_conflict("agent", "auditor", StaticConflict::Always)
        .static_conflict("agent", "browser", StaticConflict::Never)
}

pub struct Guarded {
    pub server: Server,
    pub directory: Directory,
}

impl Guarded {
    pub fn start(change: impl FnOnce(&mut ServerSettings)) -> Self {
        let mut settings = Settings::default();
        (settings.lease, settings.recall_deadline, settings.gather_deadline) = (LONG, LONG, LONG);
        let directory = Directory::temporary_with(settings).unwrap();
        directory.define("airline", airline()).unwrap();
        let mut settings = ServerSettings::default();
        change(&mut settings);
        Self { server: Server::start_with(&directory, ([127, 0, 0, 1], 0).into(), settings).unwrap(), directory }
    }

    pub fn with_tokens() -> Self {
        Self::start(|settings| settings.tokens = tokens())
    }

    pub fn client(&self, token: &str) -> Client {
        Client::builder(&self.server.url()).token(secret(token)).connect().unwrap()
    }

    pub fn http(&self) -> Http {
        Http::new(self.server.local_addr())
    }
}

/// `flecc serve` in `folder`, with `flecc.toml` there, logging to `log` there.
pub fn serve(folder: &Path) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_flecc-test-process"));
    command
        .args(["serve", "--config", "flecc.toml"])
        .current_dir(folder)
        .env_clear()
        .env("FLECC_LISTEN", "127.0.0.1:0");
    command.stderr(File::create(folder.join("log")).unwrap());
    command
}

pub fn configured(text: impl AsRef<[u8]>) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("flecc.toml"), text).unwrap();
    folder
}

/// The settings that a page of the docs shows.
pub fn examples(page: &str) -> String {
    page.split("```toml").skip(1).map(|rest| rest.split_once("```").unwrap().0).collect()
}

pub fn log(folder: &Path) -> String {
    fs::read_to_string(folder.join("log")).unwrap()
}

pub struct Served {
    pub process: Process,
    pub url: String,
    pub address: SocketAddr,
}

impl Served {
    pub fn start(command: &mut Command) -> Self {
        let mut process = Process::start(command);
        let url = process.read_line().strip_prefix("listening on ").unwrap().to_owned();
        Self { process, address: url.split_once("://").unwrap().1.parse().unwrap(), url }
    }

    pub fn http(&self) -> Http {
        Http::new(self.address)
    }
}

/// Sends each request on a connection of its own.
#[derive(Clone)]
pub struct Http {
    address: SocketAddr,
    host: String,
    headers: String,
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    /// In lower case.
    pub head: String,
    pub body: String,
}

impl Reply {
    /// Reads the head, and the body unless it is an event stream's.
    pub fn read(socket: &mut impl BufRead) -> Self {
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            assert!(socket.read_line(&mut head).unwrap() > 0, "the connection ended after {head:?}");
        }
        let mut reply = Self { status: head[9..12].parse().unwrap(), head: head.to_lowercase(), body: String::new() };
        let length = reply.header("content-length").map_or(0, |length| length.parse().unwrap());
        let mut body = Vec::new();
        socket.take(length).read_to_end(&mut body).unwrap();
        if reply.header("transfer-encoding").is_some() && reply.header("content-type") != Some("text/event-stream") {
            // With the sizes of its chunks left in.
            while !body.ends_with(b"\r\n0\r\n\r\n") && socket.read_until(b'\n', &mut body).unwrap() > 0 {}
        }
        reply.body = String::from_utf8_lossy(&body).into();
        reply
    }

    #[track_caller]
    pub fn id(&self) -> String {
        self.json()["id"].as_str().unwrap_or_else(|| panic!("{self:?}")).into()
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.head.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap_or_else(|_| panic!("{self:?}"))
    }

    /// The status and the code of a problem document.
    #[track_caller]
    pub fn problem(&self) -> String {
        assert_eq!(self.header("content-type"), Some("application/problem+json"), "{self:?}");
        format!("{} {}", self.status, self.json()["code"].as_str().unwrap())
    }
}

impl Http {
    fn new(address: SocketAddr) -> Self {
        Self { address, host: address.to_string(), headers: String::new() }
    }

    pub fn with(&self, name: &str, value: &str) -> Self {
        Self { headers: format!("{}{name}: {value}\r\n", self.headers), ..self.clone() }
    }

    pub fn host(&self, host: &str) -> Self {
        Self { host: host.into(), ..self.clone() }
    }

    pub fn token(&self, name: &str) -> Self {
        self.with("Authorization", &format!("Bearer {}", secret(name)))
    }

    pub fn socket(&self) -> TcpStream {
        let socket = TcpStream::connect(self.address).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket
    }

    /// `line` is a method and a path.
    pub fn start(&self, line: &str, body: &str) -> BufReader<TcpStream> {
        let (mut socket, Self { host, headers, .. }) = (self.socket(), self);
        let kind = if headers.contains("Content-Type") { "" } else { "Content-Type: application/json\r\n" };
        let length = body.len();
        let request =
            format!("{line} HTTP/1.1\r\nHost: {host}\r\n{headers}{kind}Content-Length: {length}\r\n\r\n{body}");
        socket.write_all(request.as_bytes()).unwrap();
        BufReader::new(socket)
    }

    pub fn open(&self, line: &str, body: &str) -> (Reply, BufReader<TcpStream>) {
        let mut socket = self.start(line, body);
        (Reply::read(&mut socket), socket)
    }

    pub fn send(&self, line: &str, body: &str) -> Reply {
        self.open(line, body).0
    }

    pub fn get(&self, path: &str) -> Reply {
        self.send(&format!("GET {path}"), "")
    }
}
