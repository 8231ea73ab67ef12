//! Changing the mode, properties, triggers and bounds of a live view.

use std::thread;
use std::time::Duration;

use flecc::{Commit, ErrorKind, Mode, PropertySet, Triggers};
use flecc_tests::eventually;

use crate::support::*;

#[test]
fn going_strong_pushes_first_and_going_weak_gives_the_grants_back() {
    let site = bank();
    let (view, other) = (map(weak(&site.remote())), map(strong(&site.remote())));
    view.insert(1, 1).and_then(|()| view.insert(2, 2)).unwrap();
    other.insert_many([(2, 20), (3, 30)]).unwrap();
    view.set_mode(Mode::Strong).unwrap();
    assert_eq!(stored(&site), [(1, 1), (2, 20), (3, 30)]);
    assert_eq!((entries(&view), view.take_rejections().len()), (stored(&site), 1));

    view.set_mode(Mode::Weak).and_then(|()| view.pull()).unwrap();
    let recalls = site.directory.statistics().recalls;
    other.insert(1, 10).unwrap();
    assert_eq!(site.directory.statistics().recalls, recalls);
    assert_eq!((view.status().unwrap().mode, view.get(&1).unwrap()), (Mode::Weak, Some(1)));
}

#[test]
fn narrowing_pushes_what_leaves_and_widening_fetches_what_enters() {
    for mode in [Mode::Weak, Mode::Strong] {
        let site = bank();
        let other = map(strong(&site.remote()));
        other.insert_many([(1, 1), (2, 2), (3, 3)]).unwrap();
        let view = branch(site.remote().view(BANK, accounts(1..=2)).mode(mode).commit(Commit::Deferred));
        view.write(|branch| branch.balances.insert(1, 10)).unwrap();
        view.set_properties(accounts(2..=3)).unwrap();
        assert_eq!(stored(&site), [(1, 10), (2, 2), (3, 3)]);
        assert_eq!(balances(&view), [(2, 2), (3, 3)]);
        assert_eq!(*view.status().unwrap().properties, accounts(2..=3));
        fails(view.within(accounts([1])).read(|_| ()), ErrorKind::OutOfScope, "accounts[1]");
        other.insert(1, 11).unwrap();
        view.set_properties(accounts(..)).unwrap();
        assert_eq!(balances(&view), [(1, 11), (2, 2), (3, 3)]);
    }
}

#[test]
fn a_refused_change_leaves_the_view_as_it_was() {
    let site = bank();
    let view = map(weak(&site.remote()));
    view.insert(1, 1).unwrap();
    let before = view.status().unwrap();
    fails(view.set_properties(PropertySet::of("acounts", ..)), ErrorKind::UnknownProperty, "acounts");
    fails(view.set_max_pending(Some(0)), ErrorKind::InvalidInput, "max_pending");
    assert_eq!((view.status().unwrap(), entries(&view)), (before, vec![(1, 1)]));
}

#[test]
fn a_key_that_has_left_a_map_is_an_error_and_not_an_absent_entry() {
    let site = bank();
    let view = map(strong(&site.remote()));
    view.insert(1, 1).unwrap();
    view.set_properties(accounts(2..)).unwrap();
    fails(view.get(&1), ErrorKind::OutOfScope, "accounts[1]");
    assert_eq!(entries(&view), []);
}

#[test]
fn triggers_and_bounds_take_effect_and_can_be_removed() {
    let site = bank();
    let (view, writer) = (map(weak(&site.remote())), map(strong(&site.remote())));
    writer.insert(1, 1).unwrap();
    view.set_triggers(Triggers::new().pull("unseen > 0")).unwrap();
    eventually("it has what came before the trigger", || view.get(&1).unwrap() == Some(1));
    writer.insert(1, 2).unwrap();
    eventually("it has what came after", || view.get(&1).unwrap() == Some(2));
    view.set_triggers(Triggers::new()).unwrap();
    writer.insert(1, 3).unwrap();
    assert_eq!(view.get(&1).unwrap(), Some(2));

    view.set_max_staleness(Some(Duration::ZERO)).unwrap();
    assert_eq!(view.get(&1).unwrap(), Some(3));
    view.set_max_staleness(None).unwrap();
    writer.insert(1, 4).unwrap();
    assert_eq!(view.get(&1).unwrap(), Some(3));

    let write_three = || (0..3).for_each(|_| _ = view.update(2, increment).unwrap());
    write_three();
    view.set_max_pending(Some(1)).unwrap();
    write_three();
    assert_eq!(pending(&view), 1);
    view.set_max_pending(None).unwrap();
    write_three();
    assert_eq!(pending(&view), 4);
}

#[test]
fn nothing_is_lost_when_settings_change_under_running_sections() {
    let site = bank();
    let views = [(); 2].map(|()| map(tallies(&site.remote())));
    thread::scope(|threads| {
        for view in &views {
            let writers =
                [(); 2].map(|()| threads.spawn(|| (0..150).for_each(|_| _ = view.update(1, increment).unwrap())));
            threads.spawn(move || {
                for round in (0..).take_while(|_| writers.iter().any(|writer| !writer.is_finished())) {
                    view.set_mode([Mode::Weak, Mode::Strong][round % 2]).unwrap();
                    view.set_commit([Commit::Deferred, Commit::Durable, Commit::Durable][round % 3]).unwrap();
                    view.set_properties(PropertySet::of(TALLIES, 1..=round as i64 % 5 + 1)).unwrap();
                }
            });
        }
    });
    for view in &views {
        view.close().unwrap();
        assert_eq!(view.take_rejections(), []);
    }
    assert_eq!(entries(&map(tallies(&site.embedded()))), [(1, 600)]);
}

#[test]
fn a_new_property_can_be_used_before_news_of_it_has_arrived() {
    let site = bank();
    let (proxy, client) = site.proxied();
    let open = branch(strong(&client));
    proxy.stall(flecc_tests::Direction::ToClient);
    site.embedded().define(BANK, spec().property("loans", flecc::KeyType::Integer)).unwrap();
    let sent = client.statistics().messages_sent;
    thread::scope(|threads| {
        let opening =
            threads.spawn(|| client.map::<i64, i64>(BANK, "loans").and_then(|loans| loans.update(1, increment)));
        let widening = threads.spawn(|| open.set_properties(accounts(..).with("loans", [2])));
        eventually("both ask", || client.statistics().messages_sent == sent + 2 || widening.is_finished());
        proxy.resume();
        assert_eq!((opening.join().unwrap(), widening.join().unwrap()), (Ok(1), Ok(())));
    });
}

#[test]
fn a_view_with_a_pull_trigger_is_fresh_when_it_has_gone_weak() {
    let site = bank();
    let view = map(strong(&site.remote()).triggers(flecc::Triggers::new().pull("t > 3600000")));
    map(strong(&site.remote())).insert(1, 10).unwrap();
    view.set_mode(flecc::Mode::Weak).unwrap();
    assert_eq!(view.get(&1).unwrap(), Some(10));
}
