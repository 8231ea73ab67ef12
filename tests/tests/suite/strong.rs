//! Strong mode with durable commits, under contention.

use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use flecc::ErrorKind;
use flecc_tests::eventually;

use crate::support::*;

#[test]
fn sixteen_views_incrementing_one_item_lose_nothing() {
    let site = bank();
    let clients = [site.remote(), site.remote(), site.embedded()];
    // Some views share a connection, and the others have their own.
    let client = |index: usize| clients.get(index / 3).cloned().unwrap_or_else(|| site.remote());
    let views: Vec<_> = (0..16).map(|index| map(strong(&client(index)))).collect();
    let count = |view: Balances| thread::spawn(move || [(); 50].map(|()| view.update(1, increment).unwrap()));
    let threads: Vec<_> = views.into_iter().map(count).collect();
    let mut seen: Vec<_> = threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect();
    seen.sort_unstable();
    assert_eq!(seen, Vec::from_iter(1..=800));
    assert_eq!(stored(&site), [(1, 800)]);
}

#[test]
fn threads_that_share_a_view_lose_nothing() {
    let site = bank();
    let views = [map(strong(&site.remote())), map(deferred(&site.embedded()))];
    thread::scope(|threads| {
        for view in views.iter().cycle().take(8) {
            threads.spawn(|| (0..100).for_each(|round| _ = view.update(round % 2, increment).unwrap()));
        }
    });
    assert_eq!(entries(&views[0]), [(0, 400), (1, 400)]);
}

fn transfer(view: &Balances, round: i64) -> flecc::Result<()> {
    view.update_many([round % 6, (round + 1 + round / 6 % 5) % 6], |pair| {
        pair[0] = pair[0].map(|from| from - round);
        pair[1] = pair[1].map(|to| to + round);
    })
}

#[test]
fn transfers_keep_their_sum_for_every_reader() {
    let site = bank();
    let writers = [map(strong(&site.remote())), map(strong(&site.embedded())), map(deferred(&site.remote()))];
    writers[0].insert_many((0..6).map(|account| (account, 100))).unwrap();
    let (own_type, lagging) = (branch(strong(&site.remote())), map(weak(&site.remote())));
    let readers: [&(dyn Fn() -> i64 + Sync); 4] = [
        &|| own_type.read(|branch| branch.balances.values().sum()).unwrap(),
        &|| writers[0].snapshot().unwrap().values().sum(),
        &|| writers[2].get_many(0..6).unwrap().into_iter().flatten().sum(),
        &|| lagging.pull().and_then(|_| lagging.snapshot()).unwrap().values().sum(),
    ];
    thread::scope(|threads| {
        for reader in readers {
            threads.spawn(move || (0..200).for_each(|_| assert_eq!(reader(), 600)));
        }
        for (first, writer) in (1..).zip(&writers) {
            threads.spawn(move || (0..100).for_each(|round| transfer(writer, first + round).unwrap()));
        }
    });
    assert_eq!(readers.map(|reader| reader()), [600; 4]);
    assert!(balances(&own_type).iter().any(|(_, balance)| *balance != 100));
}

#[test]
fn a_writer_is_not_starved_by_readers() {
    let site = bank();
    let writer = map(strong(&site.remote()));
    let readers = [map(strong(&site.remote())), map(strong(&site.embedded())), writer.clone()];
    let (reading, done) = (AtomicUsize::new(0), AtomicBool::new(false));
    let written = thread::scope(|threads| {
        for reader in readers.iter().chain(&readers) {
            threads.spawn(|| {
                reading.fetch_add(1, SeqCst);
                // Each section lingers, so that some reader is inside at nearly every moment.
                while !done.load(SeqCst) {
                    reader.inspect(&1, |_| thread::sleep(Duration::from_millis(1))).unwrap();
                }
            });
        }
        eventually("all readers run", || reading.load(SeqCst) == 6);
        let written: flecc::Result<Vec<_>> = (0..30).map(|_| writer.update(1, increment)).collect();
        done.store(true, SeqCst);
        written
    });
    assert_eq!(written.unwrap(), Vec::from_iter(1..=30));
}

#[test]
fn read_sections_run_side_by_side_and_hold_up_no_other_view() {
    let site = bank();
    let (reader, writer) = (map(strong(&site.remote())), map(strong(&site.remote())));
    reader.insert(1, 1).unwrap();
    let all_inside = Barrier::new(3);
    let linger = |balance: Option<&i64>| (all_inside.wait(), all_inside.wait(), balance.copied()).2;
    thread::scope(|threads| {
        let reads = [(); 2].map(|()| threads.spawn(|| reader.inspect(&1, linger)));
        all_inside.wait();
        let written = writer.insert(1, 2);
        all_inside.wait();
        written.unwrap();
        assert_eq!(reads.map(|read| read.join().unwrap().unwrap()), [Some(1); 2]);
    });
    assert_eq!(reader.get(&1).unwrap(), Some(2));
}

#[test]
fn a_wait_for_a_grant_blocks_only_its_own_scope() {
    let site = bank();
    let client = site.remote();
    let (holder, view) = (map(strong(&site.remote())), map(strong(&client)));
    let writing = paused_write(&holder, 1, 10);
    thread::scope(|threads| {
        let waiting = threads.spawn(|| view.get(&1));
        eventually("the holder is recalled", || site.directory.statistics().recalls == 1);
        view.insert(2, 20).unwrap();
        assert_eq!(view.get(&2).unwrap(), Some(20));
        assert!(!waiting.is_finished());
        writing.finish().unwrap();
        assert_eq!(waiting.join().unwrap().unwrap(), Some(10));
    });
}

#[test]
fn a_section_that_times_out_never_runs_and_leaves_the_queue() {
    let site = bank();
    let [holder, hasty, third] = [(); 3].map(|()| map(strong(&site.remote())));
    let writing = paused_write(&holder, 1, 10);
    let attempt = hasty.with_timeout(BRIEF).update_many([1, 2], |_| unreachable!("it has no grant"));
    assert!(fails(attempt, ErrorKind::Timeout, "waiting for a grant on accounts[1..=2]").is_retryable());
    third.insert(2, 20).unwrap();
    writing.finish().unwrap();
    assert_eq!(entries(&hasty), [(1, 10), (2, 20)]);
}

#[test]
fn a_commit_that_the_component_rejects_is_rolled_back_whole() {
    let site = bank();
    let view = map(tallies(&site.remote()));
    view.insert_many([(1, 5), (2, 5)]).unwrap();
    let error = fails(view.insert_many([(1, 11), (2, -1), (3, 0)]), ErrorKind::Rejected, "tally 2 is overdrawn");
    assert!(!error.is_retryable() && !error.is_outcome_unknown());
    assert_eq!(entries(&view), [(1, 5), (2, 5)]);
    assert_eq!(view.take_rejections(), []);
}

#[test]
fn closing_or_dropping_frees_grants_without_a_wait_for_the_lease() {
    let site = bank_with(|settings| settings.lease = Duration::from_hours(1));
    let ends: [fn(flecc::blocking::Client, Balances); 3] =
        [|_, view| view.close().unwrap(), |client, _| client.close().unwrap(), |client, view| drop((client, view))];
    for (round, end) in (1..).zip(ends) {
        let client = site.remote();
        let view = map(strong(&client));
        assert_eq!(view.update(1, increment).unwrap(), round);
        end(client, view);
    }
    assert_eq!(map(strong(&site.remote())).get(&1).unwrap(), Some(3));
}
