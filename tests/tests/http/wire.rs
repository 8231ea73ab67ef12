//! Just enough HTTP to send anything, to hang up, and to stop reading.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use flecc_tests::PATIENCE;
use serde_json::Value;

/// Sends each request on a connection of its own.
#[derive(Clone)]
pub struct Http {
    pub url: String,
    headers: String,
}

impl Http {
    pub fn new(url: String) -> Self {
        Self { url, headers: String::new() }
    }

    pub fn with(&self, name: &str, value: &str) -> Self {
        Self { url: self.url.clone(), headers: format!("{}{name}: {value}\r\n", self.headers) }
    }

    /// Sends a request and leaves its answer unread. Dropping the result hangs up.
    pub fn start(&self, method: &str, path: &str, body: impl ToString) -> Pending {
        let (address, body) = (self.url.strip_prefix("http://").unwrap(), body.to_string());
        let mut socket = TcpStream::connect(address).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        let length = if self.headers.contains("Content-Length") {
            String::new()
        } else {
            format!("Content-Length: {}\r\n", body.len())
        };
        let request = format!("{method} {path} HTTP/1.1\r\nHost: {address}\r\n{length}{}\r\n{body}", self.headers);
        socket.write_all(request.as_bytes()).unwrap();
        Pending(BufReader::new(socket))
    }

    pub fn send(&self, method: &str, path: &str, body: impl ToString) -> Reply {
        self.start(method, path, body).reply()
    }

    pub fn get(&self, path: &str) -> Reply {
        self.send("GET", path, "")
    }

    pub fn post(&self, path: &str, body: impl ToString) -> Reply {
        self.send("POST", path, body)
    }

    pub fn put(&self, path: &str, body: impl ToString) -> Reply {
        self.send("PUT", path, body)
    }

    pub fn patch(&self, path: &str, body: impl ToString) -> Reply {
        self.send("PATCH", path, body)
    }

    pub fn delete(&self, path: &str) -> Reply {
        self.send("DELETE", path, "")
    }

    /// Returns once the server counts the view as listening.
    pub fn listen(&self, view: &str) -> Events {
        let mut pending = self.start("GET", &format!("{view}/events"), "");
        let head = pending.head();
        assert_eq!((head.status, head.header("content-type")), (200, Some("text/event-stream")));
        Events { socket: pending.0, bytes: 0 }
    }
}

pub struct Pending(BufReader<TcpStream>);

impl Pending {
    fn head(&mut self) -> Reply {
        let lines: Vec<_> = (&mut self.0).lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect();
        Reply { status: lines[0].split(' ').nth(1).unwrap().parse().unwrap(), head: lines, text: String::new() }
    }

    pub fn reply(mut self) -> Reply {
        let mut reply = self.head();
        let length = reply.header("content-length").map_or(0, |length| length.parse().unwrap());
        self.0.take(length).read_to_string(&mut reply.text).unwrap();
        reply
    }
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub text: String,
    head: Vec<String>,
}

impl Reply {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.head.iter().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }

    /// The body, if the status is this one.
    #[track_caller]
    pub fn expect(&self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", self.text);
        if self.text.is_empty() { Value::Null } else { serde_json::from_str(&self.text).unwrap() }
    }

    /// The problem document, if it has this status and code.
    #[track_caller]
    pub fn problem(&self, status: u16, code: &str) -> Value {
        let problem = self.expect(status);
        assert_eq!(self.header("content-type"), Some("application/problem+json"));
        assert_eq!(
            (problem["code"].as_str(), problem["status"].as_u64()),
            (Some(code), Some(status.into())),
            "{problem}"
        );
        problem
    }
}

pub struct Events {
    socket: BufReader<TcpStream>,
    /// How much has been read.
    pub bytes: usize,
}

#[derive(Debug, Default)]
pub struct Event {
    pub name: String,
    pub id: String,
    pub data: Value,
}

impl Events {
    /// The next event, which must have this name. No chunk's framing falls inside a line.
    #[track_caller]
    pub fn expect(&mut self, name: &str) -> Event {
        let mut event = Event::default();
        for line in (&mut self.socket).lines().map(Result::unwrap) {
            self.bytes += line.len();
            match line.split_once(": ") {
                Some(("event", name)) => event.name = name.into(),
                Some(("id", id)) => event.id = id.into(),
                Some(("data", data)) => event.data = serde_json::from_str(data).unwrap(),
                _ if line.is_empty() && !event.name.is_empty() => break,
                _ => {}
            }
        }
        assert_eq!(event.name, name, "{event:?}");
        event
    }
}
