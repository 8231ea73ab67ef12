//! Strong mode with deferred commits.

use flecc::{Commit, ErrorKind, Mode, Triggers};
use flecc_tests::eventually;

use crate::support::*;

#[test]
fn changes_stay_in_the_view_until_something_calls_for_them() {
    let site = bank();
    let reader = map(strong(&site.remote()));
    let calls: [&dyn Fn(&Balances); 6] = [
        &|view| view.push().unwrap(),
        &|view| view.close().unwrap(),
        &|view| view.set_commit(Commit::Durable).unwrap(),
        &|view| view.set_mode(Mode::Weak).unwrap(),
        &|view| view.set_triggers(Triggers::new().push("pending > 0")).unwrap(),
        &|view| assert_eq!(reader.get(&1).unwrap(), view.get(&1).unwrap()),
    ];
    for (round, call) in (1..).zip(calls) {
        let view = map(deferred(&site.remote()));
        (0..10).for_each(|_| _ = view.update(1, increment).unwrap());
        assert_eq!((pending(&view), site.directory.statistics().commits), (10, round - 1));
        call(&view);
        eventually("the changes are committed", || stored(&site) == [(1, 10 * round as i64)]);
    }
}

#[test]
fn dropping_the_last_handle_pushes() {
    let site = bank();
    let client = site.remote();
    map(deferred(&client)).insert(1, 1).unwrap();
    eventually("the dropped view has pushed", || stored(&site) == [(1, 1)]);
    map(weak(&client)).insert(2, 2).unwrap();
    drop(client);
    assert_eq!(stored(&site), [(1, 1), (2, 2)]);
}

#[test]
fn a_shutdown_collects_deferred_changes() {
    let store = flecc_tests::StoreKind::chosen().create();
    let open = || {
        let directory = store.open(Default::default());
        directory.define(BANK, spec()).unwrap();
        (map(deferred(&flecc::blocking::Client::embedded(&directory).unwrap())), directory)
    };
    let (view, directory) = open();
    view.insert(1, 1).unwrap();
    directory.shutdown();
    await_connected(&view, false);
    assert_eq!(pending(&view), 0);
    assert_eq!(entries(&open().0), [(1, 1)]);
}

#[test]
fn after_a_lost_grant_changes_are_merged_like_weak_ones() {
    let site = bank_with(|settings| settings.lease = SHORT_LEASE);
    let (proxy, client) = site.proxied();
    let (view, heard) = listened(deferred(&client));
    let view = map(view);
    view.insert(1, 1).and_then(|()| view.insert(2, 2)).unwrap();
    proxy.cut();
    map(strong(&site.embedded())).insert(1, 10).unwrap();
    proxy.resume();
    assert_eq!(entries(&view), [(1, 10), (2, 2)]);
    let rejection = heard.rejection();
    assert_eq!((rejection.error.kind(), rejection.changes.len()), (ErrorKind::Conflict, 1));
    assert_eq!(stored(&site), [(1, 10), (2, 2)]);
}

#[test]
fn a_section_is_rejected_with_the_unpushed_change_that_it_read() {
    let site = bank();
    let view = map(tallies(&site.remote()).commit(Commit::Deferred));
    view.insert(1, -5).unwrap();
    view.update_many([1, 2], |values| values[1] = values[0].map(i64::abs)).unwrap();
    view.insert(3, 1).unwrap();
    fails(view.push(), ErrorKind::Rejected, "overdrawn");
    assert_eq!(entries(&view), [(3, 1)]);
    assert_eq!(view.take_rejections()[0].changes.len(), 2);
}
