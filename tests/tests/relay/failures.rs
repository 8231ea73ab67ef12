//! Relays that are killed, frozen, cut off or stopped, and roots that restart.

use std::net::TcpListener;
use std::sync::mpsc;
use std::thread;

use flecc::blocking::{Client, Map};
use flecc::driver::Uplink;
use flecc::{Commit, Event, Mode};
use flecc_tests::{Direction, PATIENCE, Proxy, eventually};
use futures_lite::future::block_on;
use rustix::process::Signal;
use tokio_tungstenite::tungstenite;

use crate::support::*;

/// Each kind of write is committed at the root, and `fault` strikes before its outcome comes down.
fn each_write_is_applied_once(fault: impl FnOnce(&mut Node)) {
    let root = Node::root("lease = '10s'");
    let mut relay = root.relay();
    let tallies = || relay.view("tallies");
    let views = [tallies(), tallies().commit(Commit::Deferred), tallies().mode(Mode::Weak), tallies()];
    let [durable, deferred, weak, caller]: [Map<i64, i64>; 4] = views.map(|view| view.open_map().unwrap());
    retried(|| durable.insert(0, 0));
    retried(|| deferred.insert(1, 5));
    weak.insert(2, 5).unwrap();
    let commits = root.metric("flecc_commits_total");
    relay.far().stall(Direction::ToClient);
    thread::scope(|scope| {
        let writes = [
            scope.spawn(|| durable.insert(0, 5)),
            scope.spawn(|| deferred.push()),
            scope.spawn(|| weak.push()),
            scope.spawn(|| caller.call("add", 3, 5).map(|sum: i64| assert_eq!(sum, 5))),
        ];
        eventually("the root has them", || root.metric("flecc_commits_total") == commits + 4);
        assert!(!writes.iter().any(|write| write.is_finished()));
        fault(&mut relay);
        writes.into_iter().for_each(|write| write.join().unwrap().unwrap());
    });
    assert_eq!(root.metric("flecc_commits_total"), commits + 4);
    let stored = root.view("tallies").mode(Mode::Weak).open_map::<i64, i64>().unwrap();
    assert_eq!(stored.get_many(0..4).unwrap(), [Some(5); 4]);
}

#[test]
fn a_relay_that_is_killed_in_the_middle_of_pushes_applies_each_once() {
    each_write_is_applied_once(|relay| {
        relay.kill();
        relay.far().cut();
        relay.far().resume();
        relay.restart();
    });
}

#[test]
fn a_relay_that_is_cut_off_in_the_middle_of_pushes_applies_each_once() {
    each_write_is_applied_once(|relay| {
        relay.cut_off();
        relay.far().resume();
    });
}

/// The fault hits a relay with one reader of its own and one behind a second relay.
fn no_strong_read_is_stale(fault: impl FnOnce(&Node), heal: impl FnOnce(&Node)) {
    let [relay, _, chained, root] = &family(SHORT);
    let (writer, readers) = (root.strong(), [relay.strong(), chained.strong()]);
    retried(|| writer.insert(1, 1));
    readers.iter().for_each(|reader| assert_eq!(retried(|| reader.get(&1)), Some(1)));
    fault(relay);
    retried(|| writer.insert(1, 2));
    for reader in &readers {
        let read = reader.with_timeout(BRIEF).get(&1);
        assert!(read.as_ref().is_err_and(flecc::Error::is_retryable), "{read:?}");
    }
    heal(relay);
    readers.iter().for_each(|reader| assert_eq!(retried(|| reader.get(&1)), Some(2)));
}

#[test]
fn the_clients_of_a_frozen_relay_serve_no_stale_read() {
    no_strong_read_is_stale(|relay| relay.process.signal(Signal::STOP), |relay| relay.process.signal(Signal::CONT));
}

#[test]
fn the_clients_of_a_relay_whose_link_falls_silent_serve_no_stale_read() {
    no_strong_read_is_stale(|relay| relay.far().stall_both(), |relay| relay.far().resume());
}

#[test]
fn the_clients_of_a_relay_whose_link_breaks_serve_no_stale_read() {
    no_strong_read_is_stale(|relay| relay.far().cut(), |relay| relay.far().resume());
}

#[test]
fn a_stopping_relay_collects_deferred_changes_and_gives_everything_back() {
    let [mut relay, _, chained, root] = family(LONG);
    let writers = [relay.deferred(), chained.deferred()];
    (1..).zip(&writers).for_each(|(key, writer)| writer.insert(key, 7).unwrap());
    relay.process.terminate();
    assert!(relay.process.wait().success());
    eventually("the root has heard the goodbye", || root.views().is_empty());
    assert_eq!(root.strong().get_many([1, 2]).unwrap(), [Some(7); 2]);
}

#[test]
fn a_relay_whose_holder_does_not_answer_stops_without_a_goodbye() {
    let root = Node::root("lease = '6s'\nrecall_deadline = '1h'");
    let mut relay = root.relay();
    let holder = relay.strong();
    retried(|| holder.update(1, |_| ()));
    let ((entered, has_entered), (leave, must_leave)) = (std::sync::mpsc::channel(), std::sync::mpsc::channel::<()>());
    thread::scope(|scope| {
        let section = scope.spawn(move || {
            holder.with_timeout(5 * BRIEF).update(1, |value| {
                *value = Some(1);
                entered.send(()).unwrap();
                must_leave.recv().unwrap_err();
            })
        });
        has_entered.recv().unwrap();
        relay.process.terminate();
        assert!(relay.process.wait().success());
        let views = root.views();
        assert!(views.len() == 1 && views[0]["exclusive"] != serde_json::json!({}), "{views:?}");
        drop(leave);
        section.join().unwrap().unwrap_err();
    });
    assert_eq!(root.strong().get(&1).unwrap(), None);
}

#[test]
fn a_chain_follows_its_root_through_a_crash_and_a_restore() {
    let [_relay, _, chained, mut root] = family(SHORT);
    let (strong, weak) = (chained.strong(), chained.weak().open_map::<i64, i64>().unwrap());
    retried(|| strong.insert(1, 1));
    root.run("backup saved").ends(0, "");
    retried(|| strong.insert_many([(1, 2), (2, 2)]));
    root.restart();
    let at_root = root.strong();
    assert_eq!(retried(|| at_root.update(1, |value| value.replace(3))), Some(2));
    assert_eq!(retried(|| strong.get_many([1, 2])), [Some(3), Some(2)]);
    retried(|| weak.pull());
    root.run("restore saved --overwrite").ends(0, "");
    assert_eq!(retried(|| strong.get_many([1, 2])), [Some(1), None]);
    retried(|| weak.pull());
    assert_eq!(weak.get_many([1, 2]).unwrap(), [Some(1), None]);
}

#[test]
fn a_relay_moves_to_whichever_address_above_is_left() {
    let root = Node::root("");
    let above = [(); 2].map(|()| Proxy::start(root.front.address()));
    let mut command = flecc(root.folder.path(), "relay --listen 127.0.0.1:0 --log off --upstream");
    let (_relay, address) = listen(command.arg(format!("{}, {}", above[0].url(), above[1].url())));
    let url = format!("http://{address}");
    let client = Client::connect(&url).unwrap();
    let tallies: Map<i64, i64> = view(&client, "tallies").mode(Mode::Weak).open_map().unwrap();
    for (left, round) in above.iter().zip(1..) {
        tallies.insert(0, round).unwrap();
        above.iter().for_each(Proxy::cut);
        left.resume();
        tallies.push().unwrap();
        assert_eq!(retried(|| tallies.call::<i64>("add", 1, 1)), round);
        client.define("shop", shop()).unwrap();
        assert_eq!(crate::wire::Http::new(url.clone()).get("/readyz").status, 200);
    }
    assert_eq!(root.view("tallies").open_map::<i64, i64>().unwrap().get_many(0..2).unwrap(), [Some(2); 2]);
}

#[test]
fn a_declaration_that_meets_silence_above_is_not_sent_again_by_the_relay() {
    let above = TcpListener::bind("127.0.0.1:0").unwrap();
    let uplink = Uplink::new(&format!("http://{}", above.local_addr().unwrap()), None, None).unwrap();
    let (hear, heard) = mpsc::channel();
    thread::spawn(move || {
        for stream in above.incoming() {
            let mut socket = tungstenite::accept(stream.unwrap()).unwrap();
            socket.read().unwrap();
            hear.send(socket).unwrap();
        }
    });
    let error = block_on(uplink.define("shop".into(), shop())).unwrap_err();
    assert!(error.is_outcome_unknown(), "{error:?}");
    heard.recv_timeout(PATIENCE).unwrap();
    assert_eq!(heard.try_iter().count(), 0);
}

#[test]
fn a_push_that_waits_in_a_cut_off_relay_for_longer_than_outcomes_are_kept_does_not_run() {
    let root = Node::root(&format!("{LONG}push_retention = '100ms'"));
    let relay = root.relay();
    let (reports, rejections) = mpsc::channel();
    let report = move |event| {
        if let Event::Rejected(rejection) = event {
            _ = reports.send(rejection);
        }
    };
    let weak: Map<i64, i64> = relay.weak().on_event(report).open_map().unwrap();
    weak.insert(1, 1).unwrap();
    relay.cut_off();
    let before = relay.metric("flecc_messages_total");
    eventually("the relay holds the push", || {
        assert!(weak.with_timeout(BRIEF).push().is_err());
        relay.metric("flecc_messages_total") > before
    });
    assert!(weak.with_timeout(BRIEF).push().is_err());
    relay.far().resume();
    assert!(rejections.recv_timeout(PATIENCE).unwrap().error.is_outcome_unknown());
    assert_eq!(root.strong().get(&1).unwrap(), None);
}
