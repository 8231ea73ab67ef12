//! Nodes in processes of their own, with a proxy on each of their links.

use std::fs;
use std::io::BufRead;
use std::process::{Command, Output};
use std::time::Duration;

use flecc::blocking::Client;
use flecc_tests::{Postgres, Proxy, wait_for};
use serde_json::Value;
use tempfile::TempDir;

pub use crate::served::{Http, Reply, secret};
use crate::served::{Served, configured, log, serve};

/// No node loses it by accident, on however busy a machine.
pub const STEADY_LEASE: Duration = Duration::from_secs(20);

pub const AIRLINE: &str = "
    components.airline.properties.flights.key = 'integer'
    components.airline.operations.add.effect = 'item += args; item'
";

pub const FLIGHTS: &str = "/v1/components/airline/items/flights";

/// The tokens `root`, `confined` (flights 1 to 9 of `airline`) and `elsewhere` (only `hotel`).
fn tokens() -> String {
    let [root, confined, elsewhere] = ["root", "confined", "elsewhere"].map(secret);
    format!(
        "tokens.root = {{ secret = '{root}', rights = 'admin' }}
         tokens.confined.secret = '{confined}'
         tokens.confined.components.airline = {{ rights = 'write', within.flights = {{ min = 1, max = 9 }} }}
         tokens.elsewhere = {{ secret = '{elsewhere}', components.hotel.rights = 'admin' }}"
    )
}

/// One `flecc serve`. Its proxies keep their addresses when it restarts.
pub struct Node {
    pub served: Served,
    /// The way in for native clients.
    pub front: Proxy,
    /// The way in for the other nodes, which it advertises.
    pub back: Proxy,
    pub advertised: String,
    folder: TempDir,
}

impl Node {
    /// `settings` are lines of `flecc.toml`, and `files` lie beside it. With `tls` it advertises https.
    pub fn start(store: &str, lease: Duration, settings: &str, files: &[(&str, &str)]) -> Self {
        // They let nothing through until they know the node's port.
        let [front, back] = [(); 2].map(|()| Proxy::start(([127, 0, 0, 1], 0).into()));
        [&front, &back].into_iter().for_each(Proxy::cut);
        let advertised = format!("{}://{}", if settings.contains("tls.") { "https" } else { "http" }, back.address());
        let (lease, tokens) = (lease.as_millis(), tokens());
        let folder = configured(format!(
            "store = '{store}'\nadvertise = '{advertised}'\nlease = '{lease}ms'\n{tokens}\n{settings}"
        ));
        files.iter().for_each(|(name, text)| fs::write(folder.path().join(name), text).unwrap());
        let node = Self { served: Served::start(&mut serve(folder.path())), front, back, advertised, folder };
        node.open_proxies();
        node
    }

    fn open_proxies(&self) {
        for proxy in [&self.front, &self.back] {
            proxy.redirect(self.served.address);
            proxy.resume();
        }
    }

    /// Sends SIGKILL. The proxies close too, since its port may go to another test.
    pub fn kill(&mut self) {
        self.served.process.kill();
        [&self.front, &self.back].into_iter().for_each(Proxy::cut);
    }

    /// Sends SIGTERM, and waits for a clean end.
    pub fn stop(&mut self) {
        self.served.process.terminate();
        assert!(self.served.process.wait().success());
        self.kill();
    }

    /// Kills it if it runs, and starts it again.
    pub fn restart(&mut self) {
        self.restart_unreachable();
        self.open_proxies();
    }

    /// [`restart`](Self::restart), but its proxies stay cut.
    pub fn restart_unreachable(&mut self) {
        self.kill();
        self.served = Served::start(&mut serve(self.folder.path()));
        [&self.front, &self.back].into_iter().for_each(|proxy| proxy.redirect(self.served.address));
    }

    /// What it has logged since it last started.
    pub fn log(&self) -> String {
        log(self.folder.path())
    }

    pub fn url(&self) -> String {
        self.front.url()
    }

    /// Straight to the process, with the token `root`.
    pub fn http(&self) -> Http {
        self.served.http().token("root")
    }

    pub fn client(&self, token: &str) -> Client {
        Client::builder(&self.url()).token(secret(token)).connect().unwrap()
    }

    pub fn status(&self) -> Value {
        self.http().get("/v1/admin/status").json()
    }

    /// The value of one series, such as `flecc_nodes{state="live"}`.
    pub fn metric(&self, series: &str) -> Option<u64> {
        let text = self.http().get("/metrics").body;
        text.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
    }

    /// Runs a `flecc` command against it, as `root`.
    pub fn command(&self, arguments: &[&str]) -> Output {
        let mut command = Command::new(env!("CARGO_BIN_EXE_flecc-test-process"));
        command.args(arguments).env_clear().env("FLECC_SERVER", &self.served.url).env("FLECC_TOKEN", secret("root"));
        command.output().unwrap()
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("the log of {}:\n{}", self.advertised, self.log());
        }
    }
}

/// Three nodes. The first has `airline` to begin with, since it starts first.
pub struct Cluster {
    pub nodes: [Node; 3],
    /// Each node's way to the database.
    pub store_links: [Proxy; 3],
}

impl Cluster {
    pub fn start() -> Self {
        Self::start_with(STEADY_LEASE, AIRLINE)
    }

    pub fn start_with(lease: Duration, settings: &str) -> Self {
        let (postgres, database) = (Postgres::shared(), Postgres::shared().database());
        let store_links = [(); 3].map(|()| Proxy::start(postgres.address()));
        let start = |link: &Proxy| Node::start(&database.url_through(&[link.address()]), lease, settings, &[]);
        Self { nodes: store_links.each_ref().map(start), store_links }
    }

    /// All addresses, as a client takes them.
    pub fn urls(&self) -> String {
        self.nodes.each_ref().map(Node::url).join(",")
    }

    /// A client with all addresses, and the token `root`.
    pub fn client(&self) -> Client {
        Client::builder(&self.urls()).token(secret("root")).connect().unwrap()
    }

    /// The index of the component's owner, once the node `asked` knows of one.
    pub fn owner(&self, component: &str, asked: usize) -> usize {
        wait_for("the component has an owner", || {
            let status = self.nodes[asked].status();
            let found = status["components"].as_array()?.iter().find(|own| own["name"] == component)?;
            self.nodes.iter().position(|node| found["owner"] == node.advertised)
        })
    }
}

/// Opens a view of all flights, and gives its path.
pub fn open_view(http: &Http, mode: &str) -> String {
    let view = format!(r#"{{"name": "agent", "mode": "{mode}", "properties": {{"flights": "all"}}}}"#);
    format!("/v1/views/{}", settled(http, "POST /v1/components/airline/views", &view).id())
}

/// Repeats a request until its answer is no 503.
pub fn settled(http: &Http, line: &str, body: &str) -> Reply {
    wait_for(line, || Some(http.send(line, body)).filter(|reply| reply.status != 503))
}

/// The data of a stream's next event of this name.
pub fn next_event(stream: &mut impl BufRead, name: &str) -> Value {
    let mut lines = stream.lines().map(Result::unwrap).skip_while(|line| *line != format!("event: {name}"));
    lines.find_map(|line| serde_json::from_str(line.strip_prefix("data: ")?).ok()).expect("the stream has ended")
}
