//! A root and relays, whose addresses outlive their restarts.

use std::fs::{self, File};
use std::net::SocketAddr;
use std::path::Path;
use std::process::{Command, Output};
use std::time::Duration;

use flecc::blocking::{Client, Map};
use flecc::{Commit, ComponentSpec, KeyType, MergePolicy, Mode, PropertySet, StaticConflict, ViewBuilder};
use flecc_tests::{PATIENCE, Process, Proxy, eventually};
use serde_json::Value;
use tempfile::TempDir;

use crate::wire::Http;

/// Nothing runs out within a test, so whatever waits for that fails.
pub const LONG: &str = "lease = '600s'\nrecall_deadline = '1h'\ngather_deadline = '600s'\n";
/// For a lease that is meant to run out.
pub const SHORT: &str = "lease = '3s'\n";
/// For a call that is meant to time out.
pub const BRIEF: Duration = Duration::from_millis(300);

pub const SHOP: &str = "/v1/components/shop";

/// `tallies` adds each change to the current value, so a push that ran twice would show.
pub fn shop() -> ComponentSpec {
    let add_up = MergePolicy::Script("(current ?? 0) + incoming - (base ?? 0)".into());
    (ComponentSpec::new().property("stock", KeyType::Integer).property("places", KeyType::Integer))
        .property_with_merge("tallies", KeyType::Integer, add_up)
        .link("places", "next", "places")
        .operation("add", "item = (item ?? 0) + args; item")
        .static_conflict("agent", "auditor", StaticConflict::Always)
}

pub fn secret(name: &str) -> String {
    format!("{name}-0123456789abcdefghij")
}

pub fn flecc(folder: &Path, arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_flecc-test-process"));
    command.args(arguments.split_whitespace()).current_dir(folder).env_clear();
    command
}

pub fn listen(command: &mut Command) -> (Process, SocketAddr) {
    let mut process = Process::start(command);
    let line = process.read_line();
    (process, line.strip_prefix("listening on ").unwrap().split_once("://").unwrap().1.parse().unwrap())
}

/// A root or a relay.
pub struct Node {
    pub process: Process,
    /// The way in.
    pub front: Proxy,
    far: Option<Proxy>,
    command: Command,
    pub folder: TempDir,
}

impl Node {
    fn start(folder: TempDir, mut command: Command, far: Option<Proxy>) -> Self {
        let log = File::options().create(true).append(true).open(folder.path().join("log")).unwrap();
        let (process, address) = listen(command.args(["--listen", "127.0.0.1:0"]).stderr(log));
        Self { process, front: Proxy::start(address), far, command, folder }
    }

    /// A root with this configuration, and the component `shop`. If it has tokens, one is `root`.
    pub fn root(configuration: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("flecc.toml"), configuration).unwrap();
        let command = flecc(folder.path(), "serve --config flecc.toml");
        let root = Self::start(folder, command, None);
        root.client().define("shop", shop()).unwrap();
        root
    }

    /// A relay below this node, with the token `relay`.
    pub fn relay(&self) -> Self {
        self.relay_with("relay", "")
    }

    pub fn relay_with(&self, token: &str, arguments: &str) -> Self {
        let (folder, far) = (tempfile::tempdir().unwrap(), Proxy::start(self.front.address()));
        let mut command = flecc(folder.path(), &format!("relay --upstream {} {arguments}", far.url()));
        command.env("FLECC_TOKEN", secret(token));
        Self::start(folder, command, Some(far))
    }

    /// A relay of whichever of these URLs serves, without a token or a far link.
    pub fn relay_of(urls: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let command = flecc(folder.path(), &format!("relay --upstream {urls}"));
        Self::start(folder, command, None)
    }

    /// A relay's link to the node above.
    pub fn far(&self) -> &Proxy {
        self.far.as_ref().unwrap()
    }

    pub fn kill(&mut self) {
        self.front.cut();
        self.process.kill();
    }

    pub fn restart(&mut self) {
        self.kill();
        let (process, address) = listen(&mut self.command);
        self.process = process;
        self.front.redirect(address);
        self.front.resume();
    }

    /// Restarts a root with another configuration.
    pub fn reconfigure(&mut self, configuration: &str) {
        fs::write(self.folder.path().join("flecc.toml"), configuration).unwrap();
        self.restart();
    }

    /// Cuts a relay's far link, and returns once it has noticed.
    pub fn cut_off(&self) {
        // From this it also learns of the token, which it cannot once it is cut off.
        self.metric("flecc_upstream_connected");
        self.far().cut();
        eventually("the relay is cut off", || self.metric("flecc_upstream_connected") == 0);
    }

    pub fn connect(&self, token: &str) -> flecc::Result<Client> {
        Client::builder(&self.front.url()).token(secret(token)).connect()
    }

    pub fn client(&self) -> Client {
        self.connect("root").unwrap()
    }

    /// A view of one property, on a client of its own.
    pub fn view(&self, property: &str) -> ViewBuilder<Client> {
        view(&self.client(), property)
    }

    pub fn strong(&self) -> Map<i64, i64> {
        self.view("stock").open_map().unwrap()
    }

    pub fn deferred(&self) -> Map<i64, i64> {
        self.view("stock").commit(Commit::Deferred).open_map().unwrap()
    }

    pub fn weak(&self) -> ViewBuilder<Client> {
        self.view("stock").mode(Mode::Weak)
    }

    pub fn stranger(&self) -> Http {
        Http::new(self.front.url())
    }

    pub fn bearer(&self, token: &str) -> Http {
        self.stranger().with("Authorization", &format!("Bearer {}", secret(token)))
    }

    pub fn http(&self) -> Http {
        self.bearer("root")
    }

    /// The sum of the series that start so, of which there must be some.
    #[track_caller]
    pub fn metric(&self, name: &str) -> u64 {
        let text = self.http().get("/metrics").text;
        let values = text.lines().filter(|line| line.starts_with(name)).map(|line| line.rsplit(' ').next().unwrap());
        let sum = values.map(|value| value.parse::<u64>().unwrap()).reduce(|sum, value| sum + value);
        sum.unwrap_or_else(|| panic!("there is no {name} in {text}"))
    }

    pub fn far_calls(&self) -> u64 {
        self.metric("flecc_upstream_requests_total")
    }

    pub fn views(&self) -> Vec<Value> {
        self.http().get("/v1/admin/components/shop/views").expect(200)["views"].as_array().unwrap().clone()
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.folder.path().join("log")).unwrap()
    }

    /// Runs a command against it.
    pub fn run(&self, arguments: &str) -> Ran {
        let mut command = flecc(self.folder.path(), arguments);
        command.env("FLECC_SERVER", self.front.url()).env("FLECC_TOKEN", secret("root")).output().unwrap().into()
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("The log of {:?}:\n{}", self.command.get_args(), self.log());
        }
    }
}

#[derive(Debug)]
pub struct Ran {
    pub code: Option<i32>,
    /// Both of its streams.
    pub text: String,
}

impl From<Output> for Ran {
    fn from(Output { status, stdout, stderr }: Output) -> Self {
        Self { code: status.code(), text: String::from_utf8([stdout, stderr].concat()).unwrap() }
    }
}

impl Ran {
    #[track_caller]
    pub fn ends(&self, code: i32, saying: &str) {
        assert!(self.code == Some(code) && self.text.contains(saying), "{self:?}");
    }
}

pub fn view(client: &Client, property: &str) -> ViewBuilder<Client> {
    client.view("shop", PropertySet::of(property, ..)).timeout(PATIENCE)
}

pub fn stock(key: i64) -> String {
    format!("{SHOP}/items/stock/{key}")
}

/// A relay, its sibling, a relay of the first, and last their root.
pub fn family(configuration: &str) -> [Node; 4] {
    let root = Node::root(configuration);
    let (relay, sibling) = (root.relay(), root.relay());
    let chained = relay.relay();
    [relay, sibling, chained, root]
}

/// Repeats a call for as long as it fails for a reason that may pass.
#[track_caller]
pub fn retried<T>(mut call: impl FnMut() -> flecc::Result<T>) -> T {
    flecc_tests::wait_for("the call ends", || Some(call()).filter(|own| !own.as_ref().is_err_and(|e| e.is_retryable())))
        .unwrap()
}
