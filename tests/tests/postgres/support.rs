//! Nodes in this process and in their own, and one component of counters.

use std::fmt::Debug;
use std::process::Command;

use flecc::blocking::{Client, Map};
use flecc::{ComponentSpec, ErrorKind, KeyType, PropertySet, Result, ViewBuilder};
use flecc_directory::Settings;
use flecc_http::Server;
use flecc_postgres::Node;
use flecc_tests::{PATIENCE, Site};

pub const SHOP: &str = "shop";
pub const STOCK: &str = "stock";

pub fn spec() -> ComponentSpec {
    ComponentSpec::new().property(STOCK, KeyType::Integer).operation("add", "item = (item ?? 0) + args; item")
}

/// Under these, a test that waits for a lease to end fails.
pub fn patient() -> Settings {
    let mut settings = Settings::default();
    (settings.lease, settings.recall_deadline) = (4 * PATIENCE, 4 * PATIENCE);
    settings
}

/// Opens the store as a node does, without joining the others.
pub fn connect(url: &str) -> Result<Node> {
    Node::connect(&url.parse()?, patient())
}

/// A node that has joined, and has declared the shop. The first one owns it.
pub fn node(url: &str) -> Site {
    node_with(url, patient())
}

pub fn node_with(url: &str, settings: Settings) -> Site {
    let node = Node::connect(&url.parse().unwrap(), settings).unwrap();
    let server = Server::start(node.directory(), ([127, 0, 0, 1], 0).into()).unwrap();
    node.join(&server.url()).unwrap();
    node.directory().define(SHOP, spec()).unwrap();
    Site { server, directory: node.directory().clone() }
}

pub fn view(site: &Site) -> ViewBuilder<Client> {
    site.embedded().view(SHOP, PropertySet::of(STOCK, ..)).timeout(PATIENCE)
}

pub fn stock(view: ViewBuilder<Client>) -> Map<i64, i64> {
    view.open_map().unwrap()
}

/// `flecc serve`, with no setting from the environment.
pub fn serve() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_flecc-test-process"));
    command.arg("serve").env_clear().env("FLECC_LISTEN", "127.0.0.1:0");
    command
}

/// All that a command says as it fails.
#[track_caller]
pub fn failure(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert_eq!(output.status.code(), Some(1), "{output:?}");
    String::from_utf8([output.stdout, output.stderr].concat()).unwrap()
}

/// Asserts the error's kind, and that its message has `words`.
#[track_caller]
pub fn fails<T>(result: Result<T>, kind: ErrorKind, words: impl AsRef<str> + Debug) {
    let error = result.map(drop).unwrap_err();
    assert!(error.kind() == kind && error.to_string().contains(words.as_ref()), "expected {words:?}: {error:?}");
}
