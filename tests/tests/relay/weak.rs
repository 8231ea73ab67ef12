//! Weak views behind relays: bounds, gathers and triggers.

use std::thread;
use std::time::Duration;

use flecc::blocking::{Client, Map};
use flecc::{ErrorKind, Mode, Triggers};
use flecc_tests::{Proxy, eventually};

use crate::support::*;

fn gathering(node: &Node) -> Map<i64, i64> {
    node.weak().triggers(Triggers::new().validity("true")).open_map().unwrap()
}

#[test]
fn a_gather_reaches_up_down_and_sideways() {
    let nodes = family(LONG);
    let readers = nodes.each_ref().map(gathering);
    let writers = nodes.each_ref().map(|node| node.weak().open_map::<i64, i64>().unwrap());
    let pairs = writers.iter().flat_map(|writer| readers.iter().map(move |reader| (writer, reader)));
    for (key, (writer, reader)) in (1..).zip(pairs) {
        writer.insert(key, key).unwrap();
        assert_eq!(reader.pull().unwrap().unanswered, 0);
        assert_eq!(reader.get(&key).unwrap(), Some(key));
    }
}

#[test]
fn a_gather_counts_the_views_that_do_not_answer_wherever_they_are() {
    let nodes = family("lease = '600s'\ngather_deadline = '8s'");
    let readers = nodes.each_ref().map(gathering);
    let silent = [0, 0, 1, 2, 3].map(|index| {
        let proxy = Proxy::start(nodes[index].front.address());
        let view = view(&Client::connect(&proxy.url()).unwrap(), "stock").mode(Mode::Weak);
        (view.open_map::<i64, i64>().unwrap(), proxy)
    });
    silent.iter().for_each(|(_, proxy)| proxy.stall_both());
    thread::scope(|scope| {
        let pulls = readers.each_ref().map(|reader| scope.spawn(|| reader.pull().unwrap().unanswered));
        assert_eq!(pulls.map(|pull| pull.join().unwrap()), [5; 4]);
    });
    silent.iter().for_each(|(_, proxy)| proxy.resume());
}

#[test]
fn a_pull_trigger_on_unseen_hears_of_commits_anywhere() {
    let nodes = family(LONG);
    let watch = |node: &Node| node.weak().triggers(Triggers::new().pull("unseen > 0")).open_map::<i64, i64>().unwrap();
    let watchers = nodes.each_ref().map(watch);
    for (value, node) in (1..).zip(&nodes) {
        node.strong().insert(1, value).unwrap();
        eventually("all have pulled", || watchers.iter().all(|own| own.get(&1).unwrap() == Some(value)));
    }
}

#[test]
fn a_bound_on_staleness_holds_at_the_end_of_a_chain() {
    let [_relay, _, chained, root] = &family(LONG);
    let bound = Duration::from_millis(150);
    let (reader, writer) = (chained.weak().max_staleness(bound).open_map::<i64, i64>().unwrap(), root.strong());
    for value in 1..=5 {
        writer.insert(1, value).unwrap();
        let committed = std::time::Instant::now();
        eventually("the bound has passed", || {
            let (is_due, seen) = (committed.elapsed() > bound, reader.get(&1).unwrap());
            assert!(!is_due || seen == Some(value), "{seen:?} is too stale");
            is_due
        });
    }
}

#[test]
fn a_cut_off_relay_serves_weak_reads_within_their_bounds_and_nothing_else_until_it_is_back() {
    // The relay's clients get half of it, and must keep theirs while the relay's own runs out.
    let root = Node::root("lease = '6s'");
    let relay = root.relay();
    root.strong().insert_many([(1, 10), (2, 20)]).unwrap();
    let strict = relay.weak().max_staleness(BRIEF).open_map::<i64, i64>().unwrap();
    let strong = relay.strong();
    assert_eq!(retried(|| strong.get(&1)), Some(10));
    relay.cut_off();

    let lenient = relay.weak().max_staleness(Duration::from_secs(600)).capacity(1).open_map::<i64, i64>().unwrap();
    assert_eq!([1, 2, 3].map(|key| lenient.get(&key).unwrap()), [Some(10), Some(20), None]);
    root.strong().insert(1, 11).unwrap();
    assert_eq!(lenient.get(&1).unwrap(), Some(10));
    let (hasty_strict, hasty) = (strict.with_timeout(BRIEF), strong.with_timeout(BRIEF));
    eventually("the strict bound has passed", || hasty_strict.get(&1).is_err());
    for error in [hasty_strict.get(&1).unwrap_err(), hasty.get(&1).unwrap_err(), hasty.insert(2, 0).unwrap_err()] {
        assert_eq!(error.kind(), ErrorKind::Disconnected, "{error}");
    }
    lenient.insert(2, 21).unwrap();

    relay.far().resume();
    assert_eq!([retried(|| strong.get(&1)), retried(|| strict.get(&1))], [Some(11); 2]);
    lenient.push().unwrap();
    assert_eq!(root.strong().get(&2).unwrap(), Some(21));
}
