//! Calls of operations: against other views, against the caller's own, and across failures.

use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::SeqCst};
use std::thread;

use flecc::blocking::Client;
use flecc::{ComponentSpec, ErrorKind, KeyType, Mode, Result, Triggers};
use flecc_directory::backup::Existing;
use flecc_tests::{Direction, PATIENCE, ServerProcess, Site, StoreKind, eventually};
use serde_json::json;

use crate::components::Vault;
use crate::support::*;

fn with_operations(spec: ComponentSpec) -> ComponentSpec {
    let transfer = "items.accounts[args.from] -= args.amount; items.accounts[args.to] += args.amount;";
    spec.operation("add", "item = (item ?? 0) + args; item")
        .operation("close", "item = ();")
        .operation_with_guard("take", "item >= args", "item -= args; item")
        .operation_with_guard("transfer", "items.accounts[args.from] >= args.amount", transfer)
}

fn bank() -> Site {
    let site = Site::start(|_| {});
    site.remote().define(BANK, with_operations(spec())).unwrap();
    site
}

fn add(view: &Balances, key: i64, amount: i64) -> Result<i64> {
    view.call("add", key, amount)
}

fn await_waiting_view(site: &Site) {
    let waits = || site.directory.views(BANK, 0, 99).unwrap().views.iter().any(|view| !view.waiting.is_empty());
    eventually("the call waits at the directory", waits);
}

#[test]
fn callers_and_sections_sell_each_seat_exactly_once() {
    const SEATS: i64 = 400;
    let site = bank();
    map(strong(&site.embedded())).insert(1, SEATS).unwrap();
    let by_call = |view: &Balances| match view.call::<i64>("take", 1, 1) {
        Ok(left) => Some(left),
        declined => (fails(declined, ErrorKind::Declined, "the guard is false"), None).1,
    };
    let by_section = |view: &Balances| {
        view.update(1, |free| free.filter(|free| *free > 0).map(|before| *free.insert(before - 1))).unwrap()
    };
    let views = [strong, weak, deferred, strong].map(|view| map(view(&site.remote()).timeout(PATIENCE)));
    let mut sold: Vec<i64> = thread::scope(|threads| {
        let mut sellers = Vec::new();
        for view in &views {
            sellers.extend([(); 2].map(|()| threads.spawn(|| Vec::from_iter(std::iter::from_fn(|| by_call(view))))));
            if view.status().unwrap().mode == Mode::Strong {
                sellers.push(threads.spawn(|| Vec::from_iter(std::iter::from_fn(|| by_section(view)))));
            }
        }
        sellers.into_iter().flat_map(|seller| seller.join().unwrap()).collect()
    });
    sold.sort_unstable();
    assert_eq!(sold, Vec::from_iter(0..SEATS));
    assert_eq!(views[0].get(&1).unwrap(), Some(0));
}

#[test]
fn a_call_is_one_message_each_way_and_recalls_nothing_from_its_caller() {
    let site = bank();
    let client = site.remote();
    let view = map(strong(&client));
    view.insert(1, 0).and_then(|()| add(&view, 1, 1)).unwrap();
    let before = client.statistics();
    (2..=11).for_each(|sum| assert_eq!(add(&view, 1, 1), Ok(sum)));
    let after = client.statistics();
    assert_eq!(
        (after.messages_sent - before.messages_sent, after.messages_received - before.messages_received),
        (10, 10)
    );
    assert_eq!(site.directory.statistics().recalls, 0);
}

#[test]
fn every_strong_reader_sees_a_call_as_soon_as_it_has_returned() {
    let site = bank();
    let (caller, other) = (branch(strong(&site.remote())), branch(strong(&site.remote())));
    for sum in 1..=3 {
        assert_eq!(caller.within(accounts([1])).call("add", 1), Ok(sum));
        assert_eq!([balances(&caller), balances(&other)], [[(1, sum)], [(1, sum)]]);
    }
}

#[test]
fn deferred_changes_go_in_before_a_call() {
    let site = bank();
    let (holder, caller) = (map(deferred(&site.remote())), map(weak(&site.remote())));
    holder.insert(1, 10).unwrap();
    assert_eq!(add(&caller, 1, 1), Ok(11));
    assert_eq!(holder.get(&1), Ok(Some(11)));
}

#[test]
fn a_views_unpushed_changes_go_in_before_its_call() {
    let site = bank();
    for (key, view) in (1..).zip([weak, deferred]) {
        let view = map(view(&site.remote()));
        view.insert(key, 20).unwrap();
        assert_eq!((add(&view, key, 2), view.get(&key), pending(&view)), (Ok(22), Ok(Some(22)), 0));
        assert!(view.take_rejections().is_empty());
    }
}

#[test]
fn a_call_waits_for_its_views_running_section() {
    let site = bank();
    for (key, view) in (1..).zip([strong, weak, deferred]) {
        let view = map(view(&site.remote()).timeout(PATIENCE));
        let section = paused_write(&view, key, 10);
        assert!(fails(add(&view.with_timeout(BRIEF), key, 100), ErrorKind::Timeout, "send the call").is_retryable());
        let call = thread::spawn(move || add(&view, key, 1));
        section.finish().unwrap();
        assert_eq!(call.join().unwrap(), Ok(11));
    }
}

#[test]
fn a_weak_view_sees_what_its_call_made_and_deleted_without_a_pull() {
    let site = bank();
    let view = branch(weak(&site.remote()));
    let watcher = map(weak(&site.remote()).triggers(Triggers::new().pull("unseen > 0")));
    [1, 2].into_iter().for_each(|key| _ = view.within(accounts([key])).call::<i64>("add", 5).unwrap());
    view.call::<()>("transfer", json!({"from": 1, "to": 2, "amount": 3})).unwrap();
    assert_eq!(balances(&view), [(1, 2), (2, 8)]);
    view.within(accounts([1])).call::<()>("close", ()).unwrap();
    assert_eq!(balances(&view), [(2, 8)]);
    view.write(|branch| branch.balances.insert(2, 9)).and_then(|_| view.push()).unwrap();
    eventually("the watcher follows", || entries(&watcher) == [(2, 9)]);
}

#[test]
fn a_callers_own_read_is_not_stale_while_the_outcome_is_unknown() {
    let site = bank();
    let (proxy, client) = site.proxied();
    let view = map(strong(&client));
    view.insert(1, 10).unwrap();
    proxy.stall(Direction::ToClient);
    fails(add(&view.with_timeout(BRIEF), 1, 1), ErrorKind::OutcomeUnknown, "may be committed");
    eventually("the call has run", || stored(&site) == [(1, 11)]);
    fails(view.with_timeout(BRIEF).get(&1), ErrorKind::Timeout, "grant");
    proxy.resume();
    assert_eq!(view.get(&1), Ok(Some(11)));
}

#[test]
fn a_callers_later_read_queues_behind_its_waiting_call() {
    let site = bank();
    let (holder, view) = (map(strong(&site.remote())), map(strong(&site.remote())));
    view.insert_many([(1, 10), (2, 0)]).unwrap();
    let section = paused_write(&holder, 2, 5);
    let arguments = json!({"from": 1, "to": 2, "amount": 3});
    fails(view.with_timeout(BRIEF).call_many::<()>("transfer", [1, 2], arguments), ErrorKind::OutcomeUnknown, "");
    await_waiting_view(&site);
    fails(view.with_timeout(BRIEF).get(&1), ErrorKind::Timeout, "grant");
    section.finish().unwrap();
    assert_eq!(entries(&view), [(1, 7), (2, 8)]);
}

#[test]
fn a_call_whose_answer_was_lost_returns_its_first_result() {
    let site = bank();
    let (proxy, client) = site.proxied();
    let (view, other) = (map(strong(&client).timeout(PATIENCE)), map(strong(&site.embedded())));
    proxy.stall(Direction::ToClient);
    thread::scope(|threads| {
        let call = threads.spawn(|| add(&view, 1, 1));
        eventually("the call has run", || stored(&site) == [(1, 1)]);
        assert_eq!(add(&other, 1, 10), Ok(11));
        proxy.cut();
        proxy.resume();
        assert_eq!(call.join().unwrap(), Ok(1));
    });
    assert_eq!(view.get(&1), Ok(Some(11)));
}

#[test]
fn a_call_that_was_given_up_is_not_sent_again() {
    let site = bank();
    let (proxy, client) = site.proxied();
    let view = map(strong(&client).timeout(PATIENCE));
    proxy.stall(Direction::ToServer);
    fails(add(&view.with_timeout(BRIEF), 1, 100), ErrorKind::OutcomeUnknown, "");
    proxy.cut();
    proxy.resume();
    assert_eq!(add(&view, 1, 1), Ok(1));
}

#[test]
fn closing_waits_for_a_call_that_has_left() {
    let site = bank();
    let (holder, view) = (map(strong(&site.remote())), map(weak(&site.remote()).timeout(PATIENCE)));
    let section = paused_write(&holder, 1, 5);
    thread::scope(|threads| {
        let call = threads.spawn(|| add(&view, 1, 1));
        await_waiting_view(&site);
        fails(view.with_timeout(BRIEF).close(), ErrorKind::Timeout, "");
        section.finish().unwrap();
        assert_eq!(call.join().unwrap(), Ok(6));
    });
    view.close().unwrap();
    fails(add(&view, 1, 1), ErrorKind::Closed, "");
}

#[test]
fn a_killed_server_runs_each_call_once_and_keeps_its_result() {
    let mut server = ServerProcess::start(env!("CARGO_BIN_EXE_flecc-test-process"), SHORT_LEASE);
    let client = Client::connect(&server.url()).unwrap();
    client.define(BANK, with_operations(spec())).unwrap();
    let views = [strong, weak, strong].map(|view| map(view(&client).timeout(PATIENCE)));
    let (latest, done) = (AtomicI64::new(0), AtomicBool::new(false));
    let count = |view: &Balances| -> Vec<i64> {
        let sums = std::iter::from_fn(|| (!done.load(SeqCst)).then(|| add(view, 1, 1).unwrap()));
        sums.inspect(|sum| _ = latest.fetch_max(*sum, SeqCst)).collect()
    };
    let await_calls = || {
        let before = latest.load(SeqCst);
        eventually("the calls carry on", || latest.load(SeqCst) > before + 50);
    };
    let mut sums: Vec<i64> = thread::scope(|threads| {
        let callers = views.each_ref().map(|view| threads.spawn(|| count(view)));
        let restarts = threads.spawn(|| {
            for _ in 0..2 {
                await_calls();
                server.restart();
            }
            await_calls();
            // These calls are committed, and the server dies before their answers are heard.
            server.proxy().stall(Direction::ToClient);
            eventually("an answer is held back", || server.proxy().is_holding(Direction::ToClient));
            server.restart();
            await_calls();
        });
        let restarted = restarts.join();
        done.store(true, SeqCst);
        restarted.unwrap();
        callers.into_iter().flat_map(|caller| caller.join().unwrap()).collect()
    });
    sums.sort_unstable();
    assert_eq!(sums, Vec::from_iter(1..=views[0].get(&1).unwrap().unwrap()));
}

#[test]
fn a_merge_script_guards_what_an_operation_writes() {
    let site = bank();
    let view = map(tallies(&site.remote()));
    assert_eq!(add(&view, 1, 5), Ok(5));
    fails(add(&view, 1, -6), ErrorKind::Rejected, "tally 1 is overdrawn");
    assert_eq!(view.get(&1), Ok(Some(5)));
}

#[test]
fn a_bad_call_says_why_and_changes_nothing() {
    let site = bank();
    let client = site.remote();
    let view = map(client.view(BANK, accounts(1..=9)));
    fails(view.call::<()>("rob", 1, ()), ErrorKind::UnknownOperation, r#"["add", "close", "take", "transfer"]"#);
    fails(add(&view, 10, 1), ErrorKind::OutOfScope, "accounts[10]");
    fails(view.call::<()>("add", 1, f64::NAN), ErrorKind::InvalidInput, "no JSON form");
    fails(view.call::<()>("add", 1, "x".repeat(5 << 20)), ErrorKind::LimitExceeded, "the argument");
    fails(view.call_many::<()>("add", [1, 2], 1), ErrorKind::InvalidInput, "one item");
    fails(view.call_many::<()>("add", [0; 0], 1), ErrorKind::InvalidInput, "no item");
    fails(view.inspect(&1, |_| add(&view, 2, 1)).unwrap(), ErrorKind::Reentrant, "inside");
    fails(client.define(BANK, spec().operation("add", "item +")), ErrorKind::Script, "line 1, position 7");
    assert_eq!(entries(&view), []);
    fails(view.call::<String>("add", 1, 1), ErrorKind::OutcomeUnknown, "was committed");
    assert_eq!(entries(&view), [(1, 1)]);
}

#[test]
fn an_operation_runs_on_an_applications_own_component() {
    let site = Site::start_on(StoreKind::Folder, |_| {});
    let spec = ComponentSpec::new().property(ACCOUNTS, KeyType::Integer);
    let broken = site.directory.host(BANK, spec.clone().operation("add", "("), Vault::default());
    fails(broken.map(drop), ErrorKind::Script, "does not compile");
    let _owner = site.directory.host(BANK, with_operations(spec), Vault::default()).unwrap();
    let (view, reader) = (map(weak(&site.remote())), map(strong(&site.remote())));
    assert_eq!((add(&view, 1, 100), add(&view, 2, 0), add(&view, 2, 0)), (Ok(100), Ok(0), Ok(0)));
    fails(add(&view, 2, -1), ErrorKind::Rejected, "no debts");
    view.call_many::<()>("transfer", [1, 2], json!({"from": 1, "to": 2, "amount": 30})).unwrap();
    assert_eq!(add(&view, 2, 15), Ok(45), "the hook rounds afterwards");
    assert_eq!([entries(&view), entries(&reader)], [[(1, 70), (2, 40)]; 2]);
}

#[test]
fn a_backup_keeps_operations_and_the_results_of_calls() {
    let (site, restored) = (bank(), Site::start(|_| {}));
    let (proxy, client) = site.proxied();
    let view = map(weak(&client).timeout(PATIENCE));
    proxy.stall(Direction::ToClient);
    thread::scope(|threads| {
        let call = threads.spawn(|| add(&view, 1, 7));
        eventually("the call has run", || stored(&site) == [(1, 7)]);
        let mut file = Vec::new();
        site.directory.back_up(&mut file).unwrap();
        restored.directory.restore(&file[..], Existing::Refuse).unwrap();
        proxy.cut();
        proxy.redirect(restored.server.local_addr());
        proxy.resume();
        assert_eq!(call.join().unwrap(), Ok(7));
    });
    fails(view.call::<i64>("take", 1, 8), ErrorKind::Declined, "guard");
    assert_eq!(view.call("take", 1, 7), Ok(0));
}
