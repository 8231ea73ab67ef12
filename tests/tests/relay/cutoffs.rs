//! Which relay clients use while one is cut off, and what becomes of their calls meanwhile.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use flecc::blocking::{Client, Map};
use flecc::driver::Uplink;
use flecc::{ErrorKind, Event, Mode, Triggers};
use flecc_protocol::message::{ClientId, PROTOCOL_VERSION, ToClient, ToDirectory};
use flecc_protocol::transport::{Connector, Sink};
use flecc_tests::{PATIENCE, Proxy, eventually};

use crate::support::*;

/// Connects like a client from before relays said that they are cut off.
#[derive(Clone)]
struct Older(Arc<Uplink>);

struct OlderConnection(Arc<dyn Sink<ToDirectory>>);

impl Connector for Older {
    fn connect(&self, replies: Arc<dyn Sink<ToClient>>) -> Arc<dyn Sink<ToDirectory>> {
        Arc::new(OlderConnection(self.0.connect(replies)))
    }
}

impl Sink<ToDirectory> for OlderConnection {
    fn send(&self, mut messages: Vec<ToDirectory>) {
        if let Some(ToDirectory::Hello { hears_cutoff, .. }) = messages.first_mut() {
            *hears_cutoff = false;
        }
        self.0.send(messages);
    }

    fn close(&self, reason: flecc::Error) {
        self.0.close(reason);
    }
}

fn older(urls: &str) -> Client {
    Client::embedded(&Older(Arc::new(Uplink::new(urls, None, None).unwrap()))).unwrap()
}

fn list(relays: [&Node; 2]) -> String {
    relays.map(|relay| relay.front.url()).join(",")
}

/// Clients of every kind begin at the first of two relays, whose link then meets `fault` for good.
fn clients_move_to_the_healthy_relay(fault: fn(&Proxy)) {
    let root = Node::root(SHORT);
    let (first, second) = (root.relay(), root.relay());
    let urls = list([&first, &second]);
    let chained = Node::relay_of(&urls);
    second.front.cut();
    let clients = || [Client::connect(&urls).unwrap(), older(&urls), Client::connect(&chained.front.url()).unwrap()];
    let strong = clients().map(|client| view(&client, "stock").open_map::<i64, i64>().unwrap());
    let weak = clients().map(|client| view(&client, "tallies").mode(Mode::Weak).open_map::<i64, i64>().unwrap());
    // It asks for nothing, so only the relay's word can move it.
    let watcher = view(&Client::connect(&urls).unwrap(), "stock").mode(Mode::Weak);
    let watcher = watcher.triggers(Triggers::new().pull("unseen > 0")).open_map::<i64, i64>().unwrap();
    strong.iter().for_each(|map| assert_eq!(retried(|| map.get(&1)), None));
    second.front.resume();

    fault(first.far());
    thread::scope(|scope| {
        for (map, key) in strong.iter().zip(2..) {
            scope.spawn(move || map.insert(key, 7).unwrap());
        }
        for map in &weak {
            scope.spawn(|| map.insert(0, 1).and_then(|()| map.push()).unwrap());
        }
    });
    eventually("the watcher has the commits", || watcher.get_many(2..5).unwrap() == [Some(7); 3]);
    assert!(first.log().contains("cut off from the directory above"), "{}", first.log());

    // The first relay now sends its own copies of the pushes.
    first.far().resume();
    assert_eq!(retried(|| first.view("tallies").open_map::<i64, i64>()?.get(&0)), Some(3));
}

#[test]
fn clients_leave_a_relay_whose_link_is_closed() {
    clients_move_to_the_healthy_relay(Proxy::cut);
}

#[test]
fn clients_leave_a_relay_whose_link_falls_silent() {
    clients_move_to_the_healthy_relay(Proxy::stall_both);
}

#[test]
fn a_new_client_passes_a_cut_off_relay_by() {
    let root = Node::root(LONG);
    let (first, second) = (root.relay(), root.relay());
    first.strong().insert(1, 1).unwrap();
    first.cut_off();
    // Each starts at an address of its own choice.
    for key in 2..10 {
        let client = Client::connect(&list([&first, &second])).unwrap();
        view(&client, "places").open_map::<i64, i64>().unwrap().insert(key, 1).unwrap();
    }
}

#[test]
fn a_client_leaves_a_cut_off_relay_for_one_that_is_slow_to_dial() {
    let root = Node::root(SHORT);
    let (near, far) = (root.relay(), root.relay());
    far.front.cut();
    let client = Client::connect(&list([&near, &far])).unwrap();
    let map = view(&client, "stock").mode(Mode::Weak).open_map::<i64, i64>().unwrap();
    // A handshake then takes most of a second.
    far.front.throttle(400);
    far.front.resume();
    near.cut_off();
    map.insert(1, 7).and_then(|()| map.push()).unwrap();
    assert_eq!(root.strong().get(&1), Ok(Some(7)));
}

/// Passes on what a connection hears, and why it ended.
struct Listener(mpsc::Sender<flecc::Result<ToClient>>);

impl Sink<ToClient> for Listener {
    fn send(&self, messages: Vec<ToClient>) {
        messages.into_iter().for_each(|message| _ = self.0.send(Ok(message)));
    }

    fn close(&self, reason: flecc::Error) {
        _ = self.0.send(Err(reason));
    }
}

#[test]
fn a_connection_settles_for_a_cut_off_relay_if_the_other_stays_silent() {
    let root = Node::root(LONG);
    let (first, second) = (root.relay(), root.relay());
    let _in_use = first.strong();
    first.cut_off();
    second.front.stall_both();
    let uplink = Uplink::new(&list([&first, &second]), None, None).unwrap();
    let mut generation = 0;
    eventually("a connection hears the cut-off relay", || {
        let (sender, heard) = mpsc::channel();
        let (connection, component) = (uplink.connect(Arc::new(Listener(sender))), "shop".into());
        let (protocol, client) = (PROTOCOL_VERSION, ClientId([1; 16]));
        generation += 1;
        connection.send(vec![ToDirectory::Hello { protocol, component, client, generation, hears_cutoff: true }]);
        matches!(heard.recv_timeout(PATIENCE).unwrap(), Ok(ToClient::CutOff(Some(_))))
    });
}

#[test]
fn weak_views_stay_and_use_the_copy_while_no_relay_is_healthy_and_move_once_one_is() {
    let root = Node::root(SHORT);
    let (first, second) = (root.relay(), root.relay());
    root.strong().insert_many([(1, 10), (2, 20)]).unwrap();
    let strong = [&first, &second].map(Node::strong);
    second.front.cut();
    let (urls, breaks) = (list([&first, &second]), Arc::new(AtomicUsize::new(0)));
    let weak = [Client::connect(&urls).unwrap(), first.client(), older(&first.front.url())].map(|client| {
        let breaks = breaks.clone();
        let count = move |event| _ = breaks.fetch_add(matches!(event, Event::Disconnected(_)).into(), SeqCst);
        let view = view(&client, "stock").mode(Mode::Weak).max_staleness(Duration::from_secs(600)).capacity(1);
        view.on_event(count).open_map::<i64, i64>().unwrap()
    });
    second.front.resume();
    let (swept, sweeps) = mpsc::channel();
    let tell = move |event| _ = matches!(event, Event::Disconnected(_)).then(|| swept.send(()));
    let _older_strong = view(&older(&first.front.url()), "stock").on_event(tell).open_map::<i64, i64>().unwrap();

    [&second, &first].into_iter().for_each(Node::cut_off);
    for (map, key) in weak.iter().zip(11..) {
        map.insert(key, 1).unwrap();
        map.with_timeout(BRIEF).push().unwrap_err();
    }
    // By the second, the client with two addresses has looked at the other.
    (0..2).for_each(|_| sweeps.recv_timeout(PATIENCE).unwrap());
    for map in &weak {
        assert_eq!([1, 2, 1].map(|key| map.get(&key).unwrap()), [Some(10), Some(20), Some(10)]);
    }
    assert_eq!(breaks.load(SeqCst), 0);
    let error = strong[0].with_timeout(BRIEF).get(&1).unwrap_err();
    assert!(error.kind() == ErrorKind::Disconnected && error.to_string().contains("relay is cut off"), "{error:?}");

    second.far().resume();
    weak[0].push().unwrap();
    assert_eq!(retried(|| strong[1].get(&11)), Some(1));
}

#[test]
fn calls_wait_at_a_cut_off_relay_until_it_is_back() {
    let [relay, _, chained, root] = &family(SHORT);
    root.strong().insert(1, 10).unwrap();
    let clients = [relay.client(), chained.client(), older(&relay.front.url())];
    let strong: [Map<i64, i64>; 3] = clients.map(|client| view(&client, "stock").open_map().unwrap());
    let (weak, probe) = (chained.weak().open_map::<i64, i64>().unwrap(), chained.strong());
    relay.cut_off();
    thread::scope(|scope| {
        let pull = scope.spawn(|| weak.pull());
        let sections = strong.each_ref().map(|map| scope.spawn(|| map.update(2, |sum| *sum.get_or_insert(0) += 1)));
        eventually("the end of the chain has heard", || {
            probe.with_timeout(BRIEF).get(&3).unwrap_err().to_string().contains("relay is cut off")
        });
        relay.far().resume();
        pull.join().unwrap().unwrap();
        sections.into_iter().for_each(|section| section.join().unwrap().unwrap());
    });
    assert_eq!(root.strong().get(&2), Ok(Some(3)));
    // The cause is forgotten with the cut.
    probe.get(&2).unwrap();
    let held = root.strong().update(3, |_| {
        thread::scope(|scope| scope.spawn(|| probe.with_timeout(BRIEF).get(&3)).join().unwrap().unwrap_err().kind())
    });
    assert_eq!(held, Ok(ErrorKind::Timeout));
}
