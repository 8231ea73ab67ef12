//! A server under `ulimit`, with a component to try things on.

use std::fs::{self, File};
use std::process::Command;

use flecc_tests::eventually;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{Http, Reply, Served, configured, log};

/// 1 GiB of data memory.
pub const ONE_GIB: &str = "ulimit -d 1048576";

pub const SHOP: &str = "/v1/components/shop";

pub struct Capped {
    pub served: Served,
    pub http: Http,
    folder: TempDir,
}

impl Capped {
    /// `limits` is a shell command, and `settings` the server's file.
    pub fn start(limits: &str, settings: &str) -> Self {
        let folder = configured(settings);
        let mut command = Command::new("/bin/sh");
        command.arg("-c").arg(format!("ulimit -c 0 && {limits} && exec \"$0\" serve --config flecc.toml"));
        command.arg(env!("CARGO_BIN_EXE_flecc-test-process")).current_dir(folder.path());
        command.env_clear().env("FLECC_LISTEN", "127.0.0.1:0");
        let served = Served::start(command.stderr(File::create(folder.path().join("log")).unwrap()));
        let site = Self { http: served.http(), served, folder };
        assert_eq!(site.declare(json!({})).status, 201);
        site
    }

    pub fn declare(&self, operations: Value) -> Reply {
        let properties = json!({"stock": {"key": "integer"}, "parts": {"key": "integer", "merge": "fields"}});
        self.http.send(&format!("PUT {SHOP}"), &json!({"properties": properties, "operations": operations}).to_string())
    }

    pub fn put(&self, key: usize, value: &str) -> Reply {
        self.http.send(&format!("PUT {SHOP}/items/stock/{key}"), value)
    }

    /// `rest` is the other fields of the view, as JSON.
    pub fn open_view(&self, rest: &str) -> Reply {
        self.http.send(&format!("POST {SHOP}/views"), &format!(r#"{{"name": "v", "mode": "weak", {rest}}}"#))
    }

    pub fn log(&self) -> String {
        log(self.folder.path())
    }

    /// A figure of the process that the kernel gives in KiB, in bytes.
    pub fn status_bytes(&self, label: &str) -> u64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.served.process.id())).unwrap();
        let line = status.lines().find_map(|line| line.strip_prefix(label)).unwrap();
        line.trim().trim_end_matches(" kB").parse::<u64>().unwrap() << 10
    }

    /// It commits a large value, and so has its memory back too.
    #[track_caller]
    pub fn assert_serves(&self) {
        let value = format!("\"{}\"", "x".repeat(1 << 20));
        eventually("the server commits again", || self.put(0, &value).status == 200);
        assert!(!self.log().contains("panicked"), "{}", self.log());
    }
}

impl Drop for Capped {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("the server's log:\n{:.4000}", self.log());
        }
    }
}

/// The reply has this status and code, and a short explanation with these words.
#[track_caller]
pub fn assert_refused(reply: &Reply, problem: &str, words: &str) {
    let is_as_expected = reply.status >= 400 && reply.problem() == problem && reply.body.contains(words);
    assert!(
        is_as_expected && reply.body.len() < 20_000,
        "not {problem}, {words:?}: {} {:.600}",
        reply.status,
        reply.body
    );
}

pub fn joined(count: usize, part: impl Fn(usize) -> String) -> String {
    Vec::from_iter((0..count).map(part)).join(",")
}
