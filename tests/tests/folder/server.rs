//! A real server on a data folder, and the commands that work on one.

use std::path::Path;
use std::process::{Command, Output};

use flecc_tests::{Process, eventually};
use serde_json::{Value, json};

use crate::http::{Http, Reply};

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_flecc-test-process");

pub fn flecc(words: &[&str], paths: &[&Path]) -> Output {
    Command::new(PROGRAM).args(words).args(paths).output().unwrap()
}

pub struct Served {
    pub process: Process,
    pub http: Http,
}

impl Served {
    pub fn start(folder: &Path) -> Self {
        Self::start_with(Command::new(PROGRAM), folder)
    }

    /// `command` ends in the program's path.
    pub fn start_with(mut command: Command, folder: &Path) -> Self {
        command.args(["serve", "--listen", "127.0.0.1:0", "--lease", "1s", "--data-dir"]).arg(folder);
        let mut process = Process::start(command.env("FLECC_LOG", "error"));
        let http = Http::new(process.read_line().strip_prefix("listening on ").unwrap().into());
        Self { process, http }
    }

    pub fn define(&self, component: &str) -> Reply {
        self.http.put(&format!("/v1/components/{component}"), json!({"properties": {"stock": {"key": "integer"}}}))
    }

    pub fn put(&self, key: u64, value: impl Into<Value>) -> Reply {
        self.http.put(&format!("/v1/components/shop/items/stock/{key}"), value.into())
    }

    pub fn get(&self, key: u64) -> Reply {
        self.http.get(&format!("/v1/components/shop/items/stock/{key}"))
    }

    pub fn await_readiness(&self, status: u16) {
        eventually("/readyz changes", || self.http.get("/readyz").status == status);
    }

    pub fn stop(mut self) {
        self.process.terminate();
        assert!(self.process.wait().success());
    }
}
