//! Host names with several addresses, of which the first is dead, and a node whose names all lead nowhere.
//!
//! Each process gets a hosts file of its own through `libnss_wrapper`, which `scripts/test` installs.

#![cfg(target_os = "linux")]

use std::fs;
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::Command;
use std::time::Duration;

use flecc_tests::{Postgres, Process, Proxy, eventually, wait_for};
use tempfile::{NamedTempFile, TempDir};

use crate::served::{Served, configured, log, serve};
use crate::support::{AIRLINE, FLIGHTS, settled};

/// How an address on 127.0.0.2 is dead.
#[derive(Clone, Copy)]
enum Death {
    DropsPackets,
    SaysNothing,
}

impl Death {
    /// It lasts until the sockets are dropped.
    fn at(self, port: u16) -> (TcpListener, Vec<TcpStream>) {
        let address = SocketAddr::from(([127, 0, 0, 2], port));
        let listener = TcpListener::bind(address).unwrap();
        if matches!(self, Self::SaysNothing) {
            return (listener, Vec::new());
        }
        // Linux drops what comes to a listener whose queue is full.
        let queued = std::iter::from_fn(|| TcpStream::connect_timeout(&address, Duration::from_millis(100)).ok());
        (listener, queued.collect())
    }
}

struct Hosts(NamedTempFile);

impl Hosts {
    fn new(lines: &str) -> Self {
        let hosts = Self(NamedTempFile::new().unwrap());
        fs::write(hosts.0.path(), format!("{lines}127.0.0.1 database.test\n")).unwrap();
        let said = hosts.apply(Command::new("sh").args(["-c", ":"])).output().unwrap().stderr;
        assert!(said.is_empty(), "install libnss-wrapper: {}", String::from_utf8_lossy(&said));
        hosts
    }

    fn apply<'a>(&self, command: &'a mut Command) -> &'a mut Command {
        command.env("LD_PRELOAD", "libnss_wrapper.so").env("NSS_WRAPPER_HOSTS", self.0.path())
    }

    fn flecc(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_flecc-test-process"));
        self.apply(command.args(arguments.split(' ')).env_clear());
        command
    }
}

/// A node that advertises a name, and the port of its `door`.
struct Named {
    served: Served,
    folder: TempDir,
    url: String,
    door: Proxy,
}

impl Named {
    fn start(name: &str, store: &str, hosts: &Hosts, door: Proxy) -> Self {
        let url = format!("http://{name}:{}", door.address().port());
        // The library may hang or crash if two threads make their first look-up at once. The database's comes alone.
        let store = store.replace("127.0.0.1", "database.test");
        let folder = configured(format!("store = '{store}'\nadvertise = '{url}'\nlease = '2s'\n{AIRLINE}"));
        let served = Served::start(hosts.apply(&mut serve(folder.path())));
        door.redirect(served.address);
        door.resume();
        Self { served, folder, url, door }
    }

    fn log(&self) -> String {
        log(self.folder.path())
    }
}

impl Drop for Named {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("the log of {}:\n{}", self.url, self.log());
        }
    }
}

fn closed_door() -> Proxy {
    let door = Proxy::start(([127, 0, 0, 1], 0).into());
    door.cut();
    door
}

fn everything_passes_a_first_address_that(death: Death) {
    let hosts = Hosts::new("127.0.0.2 two.test\n127.0.0.1 two.test\n");
    let (database, store_link) = (Postgres::shared().database(), Proxy::start(Postgres::shared().address()));
    let doors = [(); 2].map(|()| closed_door());
    let _dead = [&store_link, &doors[0], &doors[1]].map(|own| death.at(own.address().port()));
    // No timeout comes to the rescue.
    let store = database.url_through(&[store_link.address()]).replace("127.0.0.1", "two.test") + "?connect_timeout=600";
    let [owner, other] = doors.map(|door| Named::start("two.test", &store, &hosts, door));
    assert_eq!(other.served.http().send(&format!("PUT {FLIGHTS}/7"), "70").status, 200);
    assert!(!other.log().contains("this node owns") && owner.log().contains("this node owns"));
    for words in ["an address of the database has failed", "a node's first address has failed"] {
        assert!(other.log().contains(words), "{}", other.log());
    }

    let got = hosts.flecc(&format!("get airline flights 7 --server {}", other.url)).output().unwrap();
    assert!(got.status.success() && String::from_utf8_lossy(&got.stdout).contains("70"), "{got:?}");
    let mut native = Process::start(&mut hosts.flecc(&format!("watch airline flights --server {}", other.url)));
    assert!(native.read_line().contains("70"));
    let (mut relay, log) = (hosts.flecc("relay --listen 127.0.0.1:0 --upstream"), NamedTempFile::new().unwrap());
    let relay = Served::start(relay.arg(&other.url).stderr(log.reopen().unwrap()));
    assert_eq!(relay.http().get(&format!("{FLIGHTS}/7")).json()["value"], 70);
    assert!(fs::read_to_string(log.path()).unwrap().contains("an address of the directory does not answer"));
}

#[test]
fn nodes_relays_clients_and_the_command_pass_a_first_address_that_drops_packets() {
    everything_passes_a_first_address_that(Death::DropsPackets);
}

#[test]
fn nodes_relays_clients_and_the_command_pass_a_first_address_that_accepts_and_says_nothing() {
    everything_passes_a_first_address_that(Death::SaysNothing);
}

#[test]
fn forwarding_moves_to_another_address_of_the_owner_when_its_own_falls_silent() {
    let (hosts, store) = (Hosts::new("127.0.0.2 two.test\n127.0.0.1 two.test\n"), Postgres::shared().database().url());
    let owner = Named::start("two.test", &store, &hosts, closed_door());
    let first = Proxy::start_at(([127, 0, 0, 2], owner.door.address().port()).into(), owner.served.address);
    owner.door.cut();
    let other = Named::start("127.0.0.1", &store, &hosts, closed_door());
    assert_eq!(settled(&other.served.http(), &format!("PUT {FLIGHTS}/7"), "70").status, 200);
    owner.door.resume();
    first.stall_both();
    assert_eq!(other.served.http().get(&format!("{FLIGHTS}/7")).json()["value"], 70);
    assert!(other.log().contains("an address of a node has failed") && !other.log().contains("this node owns"));
}

#[test]
fn new_sessions_pass_a_database_address_that_takes_no_more_but_only_for_the_same_server() {
    let (hosts, database) = (Hosts::new("127.0.0.2 two.test\n127.0.0.1 two.test\n"), Postgres::shared().database());
    let (second, stranger) = (Proxy::start(Postgres::shared().address()), Postgres::start());
    stranger.sql(&format!("CREATE DATABASE {}", database.name()));
    let first = Proxy::start_at(([127, 0, 0, 2], second.address().port()).into(), Postgres::shared().address());
    second.cut();
    let store = database.url_through(&[second.address()]).replace("127.0.0.1", "two.test");
    let node = Named::start("127.0.0.1", &store, &hosts, closed_door());
    let back_up = || node.served.http().get("/v1/admin/backup").status;
    // Its links stay open, and new ones lead nowhere.
    first.redirect(closed_door().address());
    second.redirect(stranger.address());
    second.resume();
    assert_eq!(back_up(), 503);
    second.redirect(Postgres::shared().address());
    assert_eq!(back_up(), 200);
    assert!(node.log().contains("an address of the database has failed"), "{}", node.log());
}

#[test]
fn a_node_that_reaches_no_other_unseats_none() {
    let (database, doors) = (Postgres::shared().database(), [(); 3].map(|()| closed_door()));
    let _dead = [&doors[0], &doors[1]].map(|door| Death::SaysNothing.at(door.address().port()));
    let (sound, broken) = (Hosts::new("127.0.0.1 node.test\n"), Hosts::new("127.0.0.2 node.test\n"));
    let [first, second, third] = doors;
    let healthy = [first, second].map(|door| Named::start("node.test", &database.url(), &sound, door));
    let ownership = || database.sql("SELECT owner, epoch FROM flecc.components");
    let before = ownership();
    let lonely = Named::start("127.0.0.1", &database.url(), &broken, third);
    eventually("it has given up on both", || lonely.log().matches("cannot reach a node's URL").count() >= 2);
    for _ in 0..8 {
        let beats = || database.sql("SELECT min(beat) FROM flecc.nodes");
        let last = beats();
        wait_for("the nodes go on", || (beats() != last).then_some(()));
    }
    assert_eq!(ownership(), before);
    assert!(healthy.iter().all(|node| !node.log().contains("cannot reach this one")));
}
