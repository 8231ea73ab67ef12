//! Weak mode: groups, rejections, gathers, bounds and working while disconnected.

use std::thread;
use std::time::Duration;

use flecc::{ErrorKind, Event, Mode, Rejection, Triggers};
use flecc_tests::{Direction, eventually};

use crate::support::*;

/// Each change as its key, base and value.
fn changes(rejection: &Rejection) -> Vec<String> {
    let describe = |change: &flecc::Change| {
        format!("{}: {:?} to {:?}", change.address.key, change.base.as_ref().map(|base| &base.value), change.value)
    };
    rejection.changes.iter().map(describe).collect()
}

#[test]
fn changes_move_only_on_push_and_pull() {
    let site = bank();
    let (one, other) = (map(weak(&site.remote())), map(weak(&site.embedded())));
    one.insert_many([(1, 1), (2, 2)]).unwrap();
    assert_eq!((pending(&one), other.pull().unwrap().items), (1, 0));
    one.push().unwrap();
    assert_eq!((pending(&one), entries(&other)), (0, vec![]));
    assert_eq!(other.pull().unwrap().items, 2);
    other.remove(1).and_then(|_| other.push()).unwrap();
    one.pull().unwrap();
    assert_eq!(entries(&one), [(2, 2)]);
}

#[test]
fn a_pull_never_overwrites_unpushed_changes() {
    let site = bank();
    let (view, other) = (map(weak(&site.remote())), map(strong(&site.remote())));
    view.insert(1, 1).unwrap();
    other.insert_many([(1, 10), (2, 20)]).unwrap();
    view.pull().unwrap();
    assert_eq!(entries(&view), [(1, 1), (2, 20)]);
    fails(view.push(), ErrorKind::Conflict, "accounts[1]");
    assert_eq!(entries(&view), [(1, 10), (2, 20)]);
}

#[test]
fn a_rejected_group_is_rolled_back_whole_and_handed_back() {
    let site = bank();
    let other = map(strong(&site.remote()));
    other.insert_many([(1, 1), (2, 2)]).unwrap();
    let view = branch(weak(&site.remote()));
    view.write(|branch| branch.balances = [(1, 10), (3, 30)].into()).unwrap();
    view.write(|branch| branch.balances.insert(4, 40)).unwrap();
    other.insert(1, 5).unwrap();
    let error = fails(view.push(), ErrorKind::Conflict, "accounts[1]");
    assert_eq!(balances(&view), [(1, 5), (2, 2), (4, 40)]);
    assert_eq!(stored(&site), balances(&view));
    let [rejection] = &view.take_rejections()[..] else { panic!("one group was rejected") };
    assert_eq!(rejection.error, error);
    assert_eq!(changes(rejection), ["1: Some(1) to Some(10)", "2: Some(2) to None", "3: None to Some(30)"]);
    assert_eq!(view.take_rejections(), []);
}

#[test]
fn a_listener_hears_every_rejection_once() {
    let site = bank();
    let (view, heard) = listened(tallies(&site.remote()).mode(Mode::Weak).triggers(Triggers::new().push("true")));
    let view = map(view);
    (0..50).for_each(|tally| view.insert(tally, -1).unwrap());
    for tally in 0..50 {
        assert_eq!(changes(&heard.rejection()), [format!("{tally}: None to Some(-1)")]);
    }
    assert_eq!((entries(&view), view.take_rejections()), (vec![], vec![]));
}

#[test]
fn sections_that_share_an_item_fold_into_one_group() {
    let site = bank();
    let view = map(weak(&site.remote()));
    for section in [vec![(1, 1)], vec![(3, 1)], vec![(9, 9)], vec![(1, 2), (2, 2)], vec![(2, 3), (3, 3)]] {
        view.insert_many(section).unwrap();
    }
    assert_eq!(pending(&view), 5);
    map(strong(&site.embedded())).insert(3, 30).unwrap();
    fails(view.push(), ErrorKind::Conflict, "accounts[3]");
    let rejected: Vec<_> = view.take_rejections().iter().map(changes).collect();
    assert_eq!(rejected, [["1: None to Some(2)", "2: None to Some(3)", "3: None to Some(3)"]]);
    assert_eq!(stored(&site), [(3, 30), (9, 9)]);
}

#[test]
fn changes_that_cancel_out_send_nothing() {
    let site = bank();
    let client = site.remote();
    let view = map(weak(&client));
    view.insert(1, 1).and_then(|()| view.push()).unwrap();
    let before = client.statistics().messages_sent;
    [(1, 2), (2, 2), (1, 1)].into_iter().for_each(|(account, balance)| view.insert(account, balance).unwrap());
    view.remove(2).unwrap();
    assert_eq!(pending(&view), 0);
    view.push().unwrap();
    assert_eq!(client.statistics().messages_sent, before);
}

#[test]
fn a_change_on_top_of_one_in_flight_stands_or_falls_with_it() {
    let site = bank();
    let (proxy, client) = site.proxied();
    let view = map(weak(&client).triggers(Triggers::new().push("true")));
    map(strong(&site.embedded())).insert(2, 20).unwrap();
    proxy.stall(Direction::ToClient);
    for section in [vec![(1, 1)], vec![(2, 1)], vec![(1, 2)], vec![(2, 2), (3, 2)]] {
        view.insert_many(section).unwrap();
    }
    proxy.resume();
    eventually("every group has its outcome", || pending(&view) == 0);
    assert_eq!((entries(&view), stored(&site)), (vec![(1, 2), (2, 20)], vec![(1, 2), (2, 20)]));
    let [_, follower] = &view.take_rejections()[..] else { panic!("two groups fell") };
    assert!(follower.error.to_string().contains("builds on"), "{}", follower.error);
}

#[test]
fn a_push_cannot_slip_under_a_strong_holder() {
    let site = bank();
    let (holder, view) = (map(strong(&site.remote())), map(weak(&site.remote())));
    let writing = paused_write(&holder, 1, 10);
    view.insert(1, 1).and_then(|()| view.pull()).unwrap();
    let push = thread::spawn(move || view.push());
    eventually("the holder is recalled", || site.directory.statistics().recalls == 1);
    writing.finish().unwrap();
    fails(push.join().unwrap(), ErrorKind::Conflict, "accounts[1]");
    assert_eq!(stored(&site), [(1, 10)]);
}

#[test]
fn a_weak_section_delays_no_other_view() {
    let site = bank();
    let (view, other) = (map(weak(&site.remote())), map(strong(&site.remote())));
    let writing = paused_write(&view, 1, 1);
    other.insert(1, 10).unwrap();
    writing.finish().unwrap();
    fails(view.push(), ErrorKind::Conflict, "accounts[1]");
}

#[test]
fn a_gather_collects_from_conflicting_views_and_counts_the_silent() {
    let site = bank_with(|settings| {
        (settings.lease, settings.gather_deadline) = (Duration::from_hours(1), Duration::from_secs(3));
    });
    let (proxy, far) = site.proxied();
    let near = site.remote();
    let views = [weak(&near), deferred(&near), weak(&far), near.view(BANK, accounts([99])).mode(Mode::Weak)].map(map);
    views.iter().zip([1, 2, 3, 99]).for_each(|(view, account)| view.insert(account, account).unwrap());
    let reader = site.remote().view(BANK, accounts(1..=9)).mode(Mode::Weak);
    let (reader, heard) = listened(reader.triggers(Triggers::new().validity("total > 0 || urgent")));
    let reader = branch(reader);
    reader.write(|branch| branch.urgent = true).unwrap();
    proxy.stall_both();
    assert_eq!(reader.pull().unwrap().unanswered, 1);
    heard.next(|event| (event == Event::GatherIncomplete(1)).then_some(()));
    assert_eq!(balances(&reader), [(1, 1), (2, 2)]);
    proxy.resume();
    assert_eq!(reader.pull().unwrap().unanswered, 0);
    assert_eq!(balances(&reader), [(1, 1), (2, 2), (3, 3)]);
    assert_eq!(pending(&views[3]), 1);
}

#[test]
fn a_section_sees_everything_older_than_max_staleness() {
    const BOUND: Duration = Duration::from_millis(20);
    let site = bank();
    let client = site.remote();
    let writer = map(strong(&site.embedded()));
    let [exact, bounded, lax] =
        [Duration::ZERO, BOUND, Duration::from_hours(1)].map(|bound| map(weak(&client).max_staleness(bound)));
    for round in 1..=10 {
        writer.insert(1, round).unwrap();
        assert_eq!(exact.get(&1).unwrap(), Some(round));
        thread::sleep(BOUND);
        let seen = if round % 2 == 0 { bounded.get(&1) } else { bounded.update(1, |balance| *balance) };
        assert_eq!(seen.unwrap(), Some(round));
    }
    assert_eq!(lax.get(&1).unwrap(), None);
}

#[test]
fn a_write_past_max_pending_pushes_first() {
    let site = bank();
    let view = map(weak(&site.remote()).max_pending(3));
    thread::scope(|threads| {
        for account in 0..4 {
            let view = &view;
            threads.spawn(move || {
                for _ in 0..25 {
                    view.update(account, increment).unwrap();
                    assert!(pending(view) <= 3);
                }
            });
        }
    });
    let committed: i64 = stored(&site).iter().map(|(_, count)| count).sum();
    assert!((97..100).contains(&committed), "{committed}");
}

#[test]
fn a_view_works_while_disconnected_and_pushes_on_its_return() {
    let site = bank();
    let (proxy, client) = site.proxied();
    let view = map(weak(&client));
    proxy.cut();
    await_connected(&view, false);
    (1..=100).for_each(|round| assert_eq!(view.update(1, increment).unwrap(), round));
    fails(view.with_timeout(BRIEF).pull(), ErrorKind::Disconnected, "pulling");
    fails(view.with_timeout(BRIEF).push(), ErrorKind::OutcomeUnknown, "keeps the changes");
    fails(view.with_timeout(BRIEF).close(), ErrorKind::OutcomeUnknown, "keeps the changes");
    assert_eq!((view.get(&1).unwrap(), pending(&view)), (Some(100), 100));
    proxy.resume();
    eventually("the push goes through by itself", || pending(&view) == 0);
    assert_eq!(stored(&site), [(1, 100)]);
}

#[test]
fn a_full_backlog_refuses_writes_and_loses_none() {
    let site = bank_with(|settings| settings.limits.backlog_bytes = 1000);
    let (proxy, client) = site.proxied();
    let view = map(weak(&client));
    proxy.cut();
    await_connected(&view, false);
    let hasty = view.with_timeout(BRIEF);
    let taken = (0..100).find(|account| hasty.insert(*account, 1).is_err()).expect("the backlog has no limit");
    assert!(taken > 5);
    fails(hasty.insert(taken, 1), ErrorKind::Disconnected, "backlog limit");
    proxy.resume();
    (taken..100).for_each(|account| view.insert(account, 1).unwrap());
    view.close().unwrap();
    assert_eq!(stored(&site).len(), 100);
}

#[test]
fn closing_pushes_and_still_hands_back_what_is_rejected() {
    let site = bank();
    let view = map(tallies(&site.remote()).mode(Mode::Weak));
    view.insert(1, -1).and_then(|()| view.insert(2, 2)).unwrap();
    fails(view.close(), ErrorKind::Rejected, "overdrawn");
    assert_eq!(view.take_rejections().iter().map(changes).collect::<Vec<_>>(), [["1: None to Some(-1)"]]);
    fails(view.get(&2), ErrorKind::Closed, "closed");
    view.close().unwrap();
    assert_eq!(entries(&map(tallies(&site.embedded()))), [(2, 2)]);
}
