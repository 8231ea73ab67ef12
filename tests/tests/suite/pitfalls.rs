//! The faults that similar products are known for, over real sockets. Those of hooks are in
//! `hooks`, a restart is in `crashes`, and `transcripts` fixes the order of each race.

use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::SeqCst};
use std::sync::{Arc, OnceLock, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use flecc::blocking::Map;
use flecc::{Commit, ErrorKind, Event, Mode, PropertySet, Triggers};
use flecc_tests::{Direction, PATIENCE, eventually};

use crate::support::*;

#[test]
fn an_invalidation_right_behind_its_fetch_leaves_no_old_value() {
    let site = bank();
    let (proxy, client) = site.proxied();
    let (reader, writer) = (map(strong(&client)), map(strong(&site.embedded())));
    proxy.stall(Direction::ToClient);
    thread::scope(|threads| {
        let read = threads.spawn(|| reader.get(&1));
        eventually("the grant is on its way", || site.directory.statistics().grants == 1);
        let write = threads.spawn(|| writer.insert(1, 1));
        eventually("the recall is on its way", || site.directory.statistics().recalls == 1);
        assert!(!write.is_finished());
        proxy.resume();
        assert_eq!((read.join().unwrap(), write.join().unwrap()), (Ok(None), Ok(())));
    });
    assert_eq!(reader.get(&1).unwrap(), Some(1));
}

#[test]
fn no_read_misses_an_acknowledged_write_while_links_break() {
    let site = bank();
    let (proxy, client) = site.proxied();
    let (reader, writer) = (map(strong(&client)), map(strong(&site.remote())));
    let (acknowledged, done) = (AtomicI64::new(0), AtomicBool::new(false));
    let read = |value: &dyn Fn() -> Option<i64>| {
        while !done.load(SeqCst) {
            let least = acknowledged.load(SeqCst);
            assert!(value().unwrap_or(0) >= least);
            thread::yield_now();
        }
    };
    thread::scope(|threads| {
        threads.spawn(|| read(&|| reader.get(&1).unwrap()));
        threads.spawn(|| read(&|| reader.snapshot().unwrap().remove(&1)));
        let written = (1..=300).try_for_each(|round| {
            if round % 30 == 0 {
                proxy.cut();
                proxy.resume();
            }
            writer.insert(1, round).map(|()| acknowledged.store(round, SeqCst))
        });
        done.store(true, SeqCst);
        written.unwrap();
    });
}

#[test]
fn after_a_failover_to_other_data_views_resynchronise_and_hear_changes() {
    let (first, second) = (bank(), bank());
    // The versions are the same on both, so only the epoch tells that the copies are useless.
    map(strong(&first.embedded())).insert_many([(1, 1), (2, 2)]).unwrap();
    let writer = map(strong(&second.embedded()));
    writer.insert_many([(1, 10), (3, 30)]).unwrap();
    let (proxy, client) = first.proxied();
    let (holder, lagging) = (branch(strong(&client)), map(weak(&client)));
    let watcher = map(weak(&client).triggers(Triggers::new().pull("unseen > 0")));
    assert_eq!(balances(&holder), [(1, 1), (2, 2)]);
    lagging.update(1, increment).unwrap();
    proxy.redirect(second.server.local_addr());
    proxy.cut();
    await_connected(&holder, false);
    proxy.resume();
    assert_eq!(balances(&holder), [(1, 10), (3, 30)]);
    fails(lagging.push(), ErrorKind::Conflict, "accounts[1]");
    assert_eq!(entries(&lagging), [(1, 10), (3, 30)]);
    writer.insert(3, 31).unwrap();
    assert_eq!(balances(&holder), [(1, 10), (3, 31)]);
    eventually("the watcher follows", || entries(&watcher) == [(1, 10), (3, 31)]);
}

#[test]
fn updates_in_every_mode_count_once_and_never_go_back_while_links_break() {
    let site = bank();
    let (proxy, client) = site.proxied();
    let eager = Triggers::new().push("true").pull("unseen > 0");
    let views = [tallies(&client), tallies(&client).commit(Commit::Deferred), tallies(&client).mode(Mode::Weak)];
    let views = views.map(|view| map(view.triggers(eager.clone()).max_pending(5)));
    let count = |view: &Balances| {
        let attempts = std::iter::repeat_with(|| view.update(1, increment));
        let done =
            attempts.filter(|attempt| !attempt.as_ref().is_err_and(|error| error.kind() == ErrorKind::LeaseLost));
        let seen: Vec<_> = done.take(200).map(Result::unwrap).collect();
        assert!(seen.is_sorted_by(|earlier, later| earlier < later), "{seen:?}");
        view.close().unwrap();
        assert_eq!(view.take_rejections(), []);
    };
    thread::scope(|threads| {
        let counters = views.each_ref().map(|view| threads.spawn(|| count(view)));
        let (commits, done) = (|| site.directory.statistics().commits, || counters.iter().all(|one| one.is_finished()));
        while !done() {
            let before = commits();
            eventually("more is committed", || commits() > before + 10 || done());
            proxy.cut();
            proxy.resume();
        }
    });
    assert_eq!(entries(&map(tallies(&site.embedded()))), [(1, 600)]);
}

#[test]
fn a_view_sees_its_own_writes_and_deletions_on_return() {
    let site = bank();
    let client = site.remote();
    for view in [strong(&client), deferred(&client), weak(&client).triggers(Triggers::new().push("true").pull("t > 0"))]
    {
        let view = map(view);
        for round in 0..100 {
            view.insert(1, round).unwrap();
            assert_eq!(view.get(&1).unwrap(), Some(round));
            assert!(view.remove(1).unwrap());
            assert_eq!(view.get(&1).unwrap(), None);
        }
        view.close().unwrap();
        assert_eq!(view.take_rejections(), []);
    }
    assert_eq!(stored(&site), []);
}

#[test]
fn a_disconnected_strong_view_refuses_and_a_weak_one_keeps_to_its_bounds() {
    let site = bank();
    let (proxy, client) = site.proxied();
    let holder = map(strong(&client));
    holder.insert(1, 1).unwrap();
    let (free, bounded) = (map(weak(&client)), map(weak(&client).max_staleness(BRIEF).max_pending(1)));
    bounded.insert(2, 2).unwrap();
    proxy.cut();
    await_connected(&holder, false);
    fails(holder.with_timeout(BRIEF).get(&1), ErrorKind::Disconnected, "no connection");
    fails(holder.with_timeout(BRIEF).insert(1, 2), ErrorKind::Disconnected, "no connection");
    // The two calls above have taken longer than the bound.
    fails(bounded.with_timeout(BRIEF).get(&1), ErrorKind::Disconnected, "max_staleness");
    fails(bounded.with_timeout(BRIEF).insert(3, 3), ErrorKind::Disconnected, "max_pending");
    assert_eq!(free.get(&1).unwrap(), Some(1));
    proxy.resume();
    assert_eq!(entries(&holder), [(1, 1), (2, 2)]);
    assert_eq!(entries(&bounded), [(1, 1), (2, 2)]);
}

#[test]
fn a_filtered_view_makes_up_for_what_it_missed_while_away() {
    // With one deletion retained, the gap can be closed only by a full refresh.
    for retained_deletions in [1, 1000] {
        let site = bank_with(|settings| settings.retained_deletions = retained_deletions);
        let (proxy, client) = site.proxied();
        let writer = map(strong(&site.embedded()));
        writer.insert_many((1..=9).map(|account| (account, 0))).unwrap();
        let filtered = client.view(BANK, accounts([1, 2, 3, 4, 20])).mode(Mode::Weak);
        let (filtered, heard) = listened(filtered.triggers(Triggers::new().pull("unseen > 0")));
        let filtered = branch(filtered);
        proxy.cut();
        heard.next(|event| matches!(event, Event::Disconnected(_)).then_some(()));
        [1, 2, 7, 8].into_iter().for_each(|account| assert!(writer.remove(account).unwrap()));
        writer.insert_many([(3, 3), (9, 9), (20, 20)]).unwrap();
        proxy.resume();
        heard.next(|event| (event == Event::Reconnected).then_some(()));
        eventually("it catches up", || balances(&filtered) == [(3, 3), (4, 0), (20, 20)]);
        writer.insert(4, 4).unwrap();
        eventually("it hears of changes again", || balances(&filtered).contains(&(4, 4)));
    }
}

#[test]
fn a_read_checks_the_clock_before_anything_has_noticed_the_silence() {
    let site = bank_with(|settings| settings.lease = SHORT_LEASE);
    let (proxy, client) = site.proxied();
    let (reader, whole) = (map(strong(&client)), branch(strong(&client)));
    let writer = map(strong(&site.embedded()));
    writer.insert(1, 1).unwrap();
    assert_eq!((reader.get(&1).unwrap(), balances(&whole)), (Some(1), vec![(1, 1)]));
    proxy.stall_both();
    writer.insert(1, 2).unwrap();
    // The client gives a silent connection half a term more, so here it still counts as up.
    assert!(reader.with_timeout(Duration::ZERO).get(&1).unwrap_err().is_retryable());
    assert!(whole.with_timeout(Duration::ZERO).read(|_| ()).unwrap_err().is_retryable());
    proxy.resume();
    assert_eq!(reader.get(&1).unwrap(), Some(2));
}

#[test]
fn a_holder_that_outlives_its_lease_is_fenced() {
    let site = bank_with(|settings| (settings.lease, settings.recall_deadline) = (SHORT_LEASE, BRIEF));
    let (proxy, client) = site.proxied();
    // The tallies' script would merge a late write, so only the fence keeps it out.
    let (slow, other) = (map(tallies(&client)), map(tallies(&site.embedded())));

    // It sits in its section.
    let writing = paused_write(&slow, 1, 100);
    other.insert(1, 1).unwrap();
    assert!(fails(writing.finish(), ErrorKind::LeaseLost, "lease").is_retryable());
    assert_eq!(slow.get(&1).unwrap(), Some(1));

    // Its commit sits in the network.
    let writing = paused_write(&slow, 1, 100);
    proxy.stall_both();
    let commit = thread::spawn(|| writing.finish());
    other.insert(1, 2).unwrap();
    proxy.resume();
    fails(commit.join().unwrap(), ErrorKind::LeaseLost, "ended");
    assert_eq!((slow.get(&1).unwrap(), other.get(&1).unwrap()), (Some(2), Some(2)));
}

#[test]
fn busy_application_threads_do_not_starve_renewal_and_a_loss_is_reported() {
    let site = bank_with(|settings| settings.lease = 2 * SHORT_LEASE);
    let (proxy, client) = site.proxied();
    let (view, heard) = listened(strong(&client));
    let view = map(view);
    let (stuck, _unstick) = stuck_listener(&client);
    let writing = paused_write(&view, 1, 1);
    // More than a term passes with a section and a listener blocked.
    eventually("the lease is renewed", || client.statistics().renewals >= 5);
    writing.finish().unwrap();
    proxy.stall_both();
    let lost = heard.next(|event| if let Event::Disconnected(error) = event { Some(error) } else { None });
    assert!(lost.to_string().contains("does not answer"), "{lost}");
    proxy.resume();
    stuck.pull().unwrap();
}

/// A weak view of the tallies whose listener is blocked, and what unblocks it when dropped.
fn stuck_listener(client: &flecc::blocking::Client) -> (Balances, mpsc::Sender<()>) {
    let ((inside, entered), (unstick, told)) = (mpsc::channel(), mpsc::channel::<()>());
    let view = tallies(client).mode(Mode::Weak).triggers(Triggers::new().pull("unseen > 0"));
    let view = map(view.on_event(move |_| _ = (inside.send(()), told.recv())));
    view.insert(0, -1).unwrap();
    fails(view.push(), ErrorKind::Rejected, "overdrawn");
    entered.recv_timeout(PATIENCE).unwrap();
    (view, unstick)
}

#[test]
fn an_update_runs_once_whether_its_push_or_its_outcome_is_lost() {
    let site = bank_with(|settings| settings.lease = Duration::from_hours(1));
    let (proxy, client) = site.proxied();
    let kinds = [(Mode::Strong, Commit::Durable), (Mode::Strong, Commit::Deferred), (Mode::Weak, Commit::Durable)];
    for (key, (mode, commit)) in (1..).zip(kinds) {
        let view = map(tallies(&client).mode(mode).commit(commit));
        view.insert(key, 10).and_then(|()| view.push()).unwrap();
        for lost in [Direction::ToServer, Direction::ToClient] {
            proxy.stall(lost);
            thread::scope(|threads| {
                let update = threads.spawn(|| view.update(key, increment).and_then(|_| view.push()));
                eventually("the message is held", || proxy.is_holding(lost));
                proxy.cut();
                proxy.resume();
                update.join().unwrap().unwrap();
            });
            view.get(&key).unwrap();
            view.pull().unwrap();
            // The next round's first message must be its push.
            view.update(key, |_| ()).unwrap();
        }
    }
    assert_eq!(entries(&map(tallies(&site.embedded()))), [(1, 12), (2, 12), (3, 12)]);
}

#[test]
fn a_commit_without_an_answer_is_unknown_and_then_settles_once() {
    let site = bank();
    let (proxy, client) = site.proxied();
    let view = map(tallies(&client));
    view.insert(1, 10).unwrap();
    proxy.stall(Direction::ToClient);
    let error = fails(view.with_timeout(BRIEF).update(1, increment), ErrorKind::OutcomeUnknown, "acknowledgement");
    assert!(error.is_outcome_unknown() && !error.is_retryable());
    assert!(view.with_timeout(BRIEF).get(&1).is_err(), "neither value may be shown yet");
    proxy.cut();
    proxy.resume();
    assert_eq!(view.get(&1).unwrap(), Some(11));
}

#[test]
fn a_listener_may_block_on_the_client() {
    let site = bank();
    let client = site.remote();
    let (own, (report, reports)) = (Arc::new(OnceLock::<Balances>::new()), mpsc::channel());
    let (handle, other) = (own.clone(), map(strong(&client)));
    let view = map(tallies(&client).mode(Mode::Weak).on_event(move |_| {
        let view = handle.get().unwrap();
        let calls = || (view.insert(1, 5)?, view.push()?, view.pull()?, other.insert(1, 6)?, view.close()).4;
        report.send(calls()).unwrap();
    }));
    own.set(view.clone()).unwrap();
    view.insert(1, -1).unwrap();
    fails(view.push(), ErrorKind::Rejected, "overdrawn");
    assert_eq!(reports.recv_timeout(PATIENCE).unwrap(), Ok(()));
    assert_eq!(stored(&site), [(1, 6)]);
}

#[test]
fn changes_that_outrun_a_slow_link_are_not_queued_for_it() {
    let site = bank_with(|settings| (settings.notice_interval, settings.lease) = (BRIEF, Duration::from_hours(1)));
    let (proxy, client) = site.proxied();
    let watcher = map(weak(&client).triggers(Triggers::new().pull("unseen > 0")));
    let writer = map(strong(&site.embedded()));
    proxy.stall(Direction::ToClient);
    let (start, before) = (Instant::now(), client.statistics().messages_received);
    (1..=500).for_each(|round| writer.insert(1, round).unwrap());
    let intervals = start.elapsed().div_duration_f64(BRIEF) as u64;
    proxy.resume();
    eventually("the watcher catches up", || watcher.get(&1).unwrap() == Some(500));
    assert!(client.statistics().messages_received - before <= intervals + 5, "one notice for each interval");
    assert_eq!(site.directory.statistics().items_sent, 1);
}

#[test]
fn a_stuck_listener_stops_neither_the_view_nor_its_bounds() {
    let site = bank_with(|settings| settings.limits.backlog_bytes = 2000);
    let (view, unstick) = stuck_listener(&site.remote());
    map(tallies(&site.embedded())).insert(1, 1).unwrap();
    eventually("the view follows", || view.get(&1).unwrap() == Some(1));
    let overdraw = |_| view.insert(2, -1).map(|()| view.push().unwrap_err()).err();
    let refusal = (0..100).find_map(overdraw).expect("rejections pile up without end");
    assert_eq!(refusal.kind(), ErrorKind::Overloaded);
    drop(unstick);
    eventually("the view takes writes again", || view.insert(2, 2).is_ok());
}

#[test]
fn long_integers_stay_exact_through_scripts_or_are_refused() {
    const LONG: i64 = 12_345_678_901_234_567;
    let site = bank();
    let client = site.remote();
    let (one, other) = (map(tallies(&client).mode(Mode::Weak)), map(tallies(&client)));
    other.insert(LONG, LONG).unwrap();
    one.insert(LONG, 2).and_then(|()| one.push()).unwrap();
    assert_eq!((one.get(&LONG).unwrap(), other.get(&LONG).unwrap()), (Some(LONG + 2), Some(LONG + 2)));

    let wide: Map<i64, u64> = client.view(BANK, PropertySet::of(TALLIES, ..)).open_map().unwrap();
    fails(wide.insert(1, u64::MAX), ErrorKind::Script, "tallies[1]");

    // As floats, the two totals would be equal.
    let view = branch(weak(&client).triggers(Triggers::new().push(format!("total == {}", LONG + 1))));
    view.write(|branch| branch.balances.insert(1, LONG)).unwrap();
    view.pull().unwrap();
    assert_eq!(stored(&site), []);
    view.write(|branch| branch.balances.insert(1, LONG + 1)).unwrap();
    eventually("the trigger pushes", || stored(&site) == [(1, LONG + 1)]);
}
