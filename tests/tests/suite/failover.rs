//! Clients with several addresses, and connections that end in good order.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use flecc::blocking::Client;
use flecc::{Commit, ErrorKind, KeyType, Mode, PropertySet};
use flecc_directory::{Directory, Settings};
use flecc_http::Server;
use flecc_protocol::message::{ToClient, ToDirectory};
use flecc_protocol::transport::{Connector, Sink};
use flecc_tests::{Direction, PATIENCE, Proxy, Site, StoreKind, eventually, tally, under_load};
use parking_lot::Mutex;

use crate::support::*;

fn nodes<const N: usize>(site: &Site) -> [Proxy; N] {
    std::array::from_fn(|_| Proxy::start(site.server.local_addr()))
}

fn list(nodes: &[Proxy]) -> String {
    nodes.iter().map(Proxy::url).collect::<Vec<_>>().join(", ")
}

fn serve(directory: Directory) -> Site {
    Site { server: Server::start(&directory, ([127, 0, 0, 1], 0).into()).unwrap(), directory }
}

#[test]
fn views_and_unpushed_changes_move_to_whichever_address_is_left() {
    let site = bank();
    let nodes = nodes::<3>(&site);
    let client = Client::connect(&list(&nodes)).unwrap();
    let views = [tallies(&client).mode(Mode::Weak), tallies(&client).commit(Commit::Deferred)].map(map);
    for left in &nodes {
        views.iter().zip(1..).for_each(|(view, key)| _ = view.update(key, increment).unwrap());
        nodes.iter().for_each(Proxy::cut);
        left.resume();
        views.iter().for_each(|view| view.push().unwrap());
    }
    assert_eq!(entries(&map(tallies(&site.embedded()))), [(1, 3), (2, 3)]);
}

#[test]
fn a_client_leaves_a_node_that_freezes() {
    let site = bank_with(|settings| settings.lease = SHORT_LEASE);
    let [first, second] = nodes(&site);
    second.cut();
    let view = map(weak(&Client::connect(&format!("{},{}", first.url(), second.url())).unwrap()).timeout(PATIENCE));
    first.stall_both();
    second.resume();
    view.insert(1, 10).unwrap();
    view.push().unwrap();
    assert_eq!(stored(&site), [(1, 10)]);
}

#[test]
fn connecting_passes_nodes_that_are_dead_frozen_or_stopping() {
    let (site, stopping) = (bank(), bank());
    stopping.directory.shutdown();
    let nodes = nodes::<3>(&site);
    nodes[0].cut();
    nodes[1].stall_both();
    // Each client starts at an address of its own choice.
    for key in 0..8 {
        let client = Client::connect(&format!("{},{}", stopping.server.url(), list(&nodes))).unwrap();
        map(strong(&client)).insert(key, 1).unwrap();
    }
    assert_eq!(stored(&site).len(), 8);
}

#[test]
fn a_frozen_node_does_not_keep_a_client_from_one_that_recovers() {
    let site = bank();
    let nodes = nodes::<2>(&site);
    nodes[0].stall_both();
    let stopped = bank();
    stopped.directory.shutdown();
    nodes[1].redirect(stopped.server.local_addr());
    nodes[1].stall(Direction::ToClient);
    thread::scope(|threads| {
        let connecting = threads.spawn(|| Client::connect(&list(&nodes)));
        eventually("both are asked", || {
            nodes[0].is_holding(Direction::ToServer) && nodes[1].is_holding(Direction::ToClient)
        });
        nodes[1].redirect(site.server.local_addr());
        nodes[1].resume();
        connecting.join().unwrap().unwrap();
    });
}

#[test]
fn clients_spread_over_the_addresses() {
    let sites = [bank(), bank()];
    let urls = format!("{},{}", sites[0].server.url(), sites[1].server.url());
    eventually("each address has had a client", || {
        map(strong(&Client::connect(&urls).unwrap())).insert(1, 1).unwrap();
        sites.iter().all(|site| !stored(site).is_empty())
    });
}

#[test]
fn when_no_address_serves_each_is_named_with_its_cause() {
    let site = bank();
    let nodes = nodes::<3>(&site);
    site.directory.shutdown();
    nodes[0].cut();
    nodes[1].stall_both();
    let stopped = if StoreKind::chosen() == StoreKind::Folder { "shut down" } else { "the node is stopping" };
    let error = fails(Client::connect(&list(&nodes)), ErrorKind::Disconnected, stopped).to_string();
    assert!(nodes.iter().all(|node| error.contains(&format!("{}: ", node.address()))), "{error}");
    assert!(error.contains(&format!("{}: it does not answer", nodes[1].address())), "{error}");
}

#[test]
fn a_bad_list_is_refused_without_its_secrets() {
    let site = bank();
    let connect = |rest: &str| Client::connect(&format!("{},{rest}", site.server.url()));
    fails(connect(" "), ErrorKind::InvalidInput, "entry 2 in the list of the directory's URLs is empty");
    fails(connect(" ftp://127.0.0.1:1"), ErrorKind::InvalidInput, "\"ftp://127.0.0.1:1\" is not a directory's URL");
    let error = fails(connect("http://me:open,sesame@127.0.0.1:1"), ErrorKind::InvalidInput, "no user").to_string();
    assert!(!error.contains("open") && !error.contains("sesame"), "{error}");
    fails(connect(&site.server.url()).unwrap().map::<i64, i64>("none", ACCOUNTS), ErrorKind::UnknownComponent, "none");
}

#[test]
fn a_property_that_was_declared_while_the_link_was_down_can_be_taken_on() {
    let site = bank();
    let (proxy, client) = site.proxied();
    let view = branch(weak(&client));
    proxy.cut();
    await_connected(&view, false);
    site.directory.define(BANK, spec().property("loans", KeyType::Integer)).unwrap();
    let wider = accounts(..).union(&PropertySet::of("loans", ..));
    fails(view.with_timeout(BRIEF).set_properties(wider.clone()), ErrorKind::Disconnected, "stays as it was");
    proxy.resume();
    view.set_properties(wider).unwrap();
}

/// A directory behind a node that can part the connections that it forwards.
#[derive(Clone)]
struct Forwarder {
    directory: Directory,
    open: Arc<Mutex<Vec<Arc<Forwarded>>>>,
}

struct Forwarded {
    onward: Arc<dyn Sink<ToDirectory>>,
    has_begun: AtomicBool,
}

impl Sink<ToDirectory> for Forwarded {
    fn send(&self, messages: Vec<ToDirectory>) {
        self.onward.send(messages);
        self.has_begun.store(true, SeqCst);
    }

    fn close(&self, reason: flecc::Error) {
        self.onward.close(reason);
    }
}

impl Connector for Forwarder {
    fn connect(&self, replies: Arc<dyn Sink<ToClient>>) -> Arc<dyn Sink<ToDirectory>> {
        let connection = Arc::new(Forwarded { onward: self.directory.connect(replies), has_begun: false.into() });
        self.open.lock().push(connection.clone());
        connection
    }
}

#[test]
fn no_call_fails_and_no_update_is_lost_or_doubled_while_connections_part() {
    let site = bank_with(|settings| (settings.lease, settings.recall_deadline) = (PATIENCE, PATIENCE));
    let node = Forwarder { directory: site.directory.clone(), open: Arc::default() };
    let clients = [(); 3].map(|()| Client::embedded(&node).unwrap());
    let [expected] = under_load(&clients, ["shop"], |turns| {
        // A parting costs a waiter its place, so on a slow machine only progress may bring the next one.
        for _ in 0..50 {
            let before = turns();
            eventually("the clients carry on", || turns() > before);
            let begun: Vec<_> = node.open.lock().extract_if(.., |own| own.has_begun.load(SeqCst)).collect();
            begun.iter().for_each(|connection| connection.send(vec![ToDirectory::Part]));
        }
    });
    assert_eq!(tally(&site.embedded(), "shop"), expected);
}

#[test]
fn no_call_fails_and_no_update_is_lost_or_doubled_while_the_directory_is_handed_on() {
    let folder = tempfile::tempdir().unwrap();
    let mut settings = Settings::default();
    (settings.lease, settings.recall_deadline) = (PATIENCE, PATIENCE);
    let open = || serve(Directory::open_with(folder.path(), settings.clone()).unwrap());
    let mut sites = vec![open()];
    let nodes = nodes::<3>(&sites[0]);
    nodes[1..].iter().for_each(Proxy::cut);
    let clients = [(); 3].map(|()| Client::connect(&list(&nodes)).unwrap());
    let [expected] = under_load(&clients, ["shop"], |turns| {
        for (handover, wanted) in (0..5).zip((8..).step_by(8)) {
            eventually("the clients carry on", || turns() >= wanted);
            sites[handover].directory.shutdown();
            sites.push(open());
            let next = &nodes[(handover + 1) % nodes.len()];
            next.redirect(sites[handover + 1].server.local_addr());
            next.resume();
        }
    });
    assert_eq!(tally(&sites[5].embedded(), "shop"), expected);
}
