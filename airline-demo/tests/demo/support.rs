//! The demo as a process, and a server for it.

use std::process::{Command, Output};

use airline_demo::{COMPONENT, PROPERTY};
use flecc::blocking::{Client, Map};
use flecc_directory::Directory;
use flecc_http::Server;
use serde_json::Value;
use tempfile::NamedTempFile;

/// Every client is served however busy the machine is.
pub const SHORT_RUN: [&str; 6] = ["--agents", "4", "--clients", "120", "--seconds", "600"];

pub fn demo(arguments: &[&str]) -> Output {
    Command::new(env!("CARGO_BIN_EXE_airline-demo")).args(arguments).output().unwrap()
}

/// The report of a short run, which must end with `exit_code` and print nothing but JSON.
#[track_caller]
pub fn short_run(arguments: &[&str], exit_code: i32) -> Value {
    let output = demo(&[&SHORT_RUN, arguments, &["--json"]].concat());
    assert_eq!(output.status.code(), Some(exit_code), "{output:?}");
    serde_json::from_slice(&output.stdout).unwrap()
}

#[track_caller]
pub fn assert_cannot_run(arguments: &[&str], cause: &str) {
    let output = demo(arguments);
    assert_eq!((output.status.code(), output.stdout.len()), (Some(2), 0), "{output:?}");
    assert!(String::from_utf8_lossy(&output.stderr).contains(cause), "{output:?}");
}

pub struct ScheduleFile(NamedTempFile);

impl ScheduleFile {
    pub fn new(content: impl AsRef<[u8]>) -> Self {
        let file = NamedTempFile::new().unwrap();
        std::fs::write(&file, content).unwrap();
        Self(file)
    }

    pub fn path(&self) -> &str {
        self.0.path().to_str().unwrap()
    }
}

/// What `flecc serve` runs.
pub struct RunningServer {
    pub url: String,
    pub directory: Directory,
    pub server: Server,
}

impl RunningServer {
    pub fn start() -> Self {
        let directory = Directory::temporary().unwrap();
        let server = Server::start(&directory, ([127, 0, 0, 1], 0).into()).unwrap();
        Self { url: server.url(), directory, server }
    }

    pub fn flights(&self) -> Map<i64, Value> {
        Client::connect(&self.url).unwrap().map(COMPONENT, PROPERTY).unwrap()
    }

    pub fn sold(&self) -> u64 {
        self.flights().snapshot().unwrap().values().map(|flight| flight["sold"].as_u64().unwrap()).sum()
    }
}
