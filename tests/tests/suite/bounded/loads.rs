//! Misses, absences, wide sections, and what follows a lost connection.

use flecc::Mode;
use flecc::blocking::Map;
use flecc_tests::{Direction, Proxy};
use futures_lite::future::block_on;

use super::*;

#[test]
fn concurrent_misses_on_one_item_make_one_fetch() {
    for mode in [Mode::Strong, Mode::Weak] {
        let site = bank_of(1..=9);
        let proxy = Proxy::start(site.server.local_addr());
        let client = block_on(flecc::Client::connect(&proxy.url())).unwrap();
        let view = block_on(client.view(BANK, accounts(..)).mode(mode).capacity(1).open_map::<i64, i64>()).unwrap();
        proxy.stall(Direction::ToClient);
        let both = || assert_eq!(overlap(view.get(&7), view.get(&7), || proxy.resume()), (Ok(Some(70)), Ok(Some(70))));
        assert_eq!(fetches(&site, both), 1);
    }
}

#[test]
fn a_hit_allocates_nothing_and_sends_nothing() {
    for kind in [strong, weak] {
        let site = bank_of(1..=9);
        let client = site.remote();
        let view = map(kind(&client).capacity(4));
        read(&view, (1..=9).chain(6..=9));
        let hits =
            || assert_eq!(allocation_counter::measure(|| read(&view, (6..=9).cycle().take(1000))).count_total, 0);
        assert_eq!(sent(&client, hits), 0);
    }
}

#[test]
fn an_absence_is_cached_takes_room_and_ends_with_a_write() {
    for kind in [strong, weak] {
        let site = bank_of(1..=9);
        let client = site.remote();
        let view = map(kind(&client).capacity(2));
        let lacks = |key: i64| assert_eq!(view.get(&key).unwrap(), None);
        assert_eq!(fetches(&site, || [20, 30].into_iter().for_each(lacks)), 2);
        assert_eq!(sent(&client, || [30, 20, 30, 20].into_iter().for_each(lacks)), 0);
        read(&view, [1]);
        assert_eq!((fetches(&site, || lacks(20)), in_hand(&view)), (0, 2));
        commit(&site, tenfold([20, 30]));
        if view.status().unwrap().mode == Mode::Weak {
            lacks(20);
            view.pull().unwrap();
        }
        read(&view, [20, 30]);
    }
}

#[test]
fn as_many_absences_as_fit_are_kept() {
    let site = bank_of([]);
    let view = map(strong(&site.embedded()).capacity(60_000).timeout(4 * PATIENCE));
    view.get_many((0..51_000).map(|key| 2 * key)).unwrap();
    assert_eq!(fetches(&site, || assert_eq!(view.get(&0).unwrap(), None)), 0);
}

#[test]
fn a_write_to_an_item_that_is_not_in_hand_starts_from_its_value() {
    for kind in KINDS {
        let site = bank_of(1..=4);
        let view = map(kind(&site.remote()).capacity(1));
        assert_eq!(view.update(1, increment), Ok(11));
        assert_eq!((view.remove(2), view.remove(5)), (Ok(true), Ok(false)));
        view.insert(3, 33).unwrap();
        view.update_many([1, 4], |both| both.swap(0, 1)).unwrap();
        view.close().unwrap();
        assert_eq!(stored(&site), [(1, 40), (3, 33), (4, 11)]);
    }
}

#[test]
fn a_section_wider_than_the_capacity_sees_all_of_its_scope() {
    for kind in KINDS {
        let even = || (0..50).map(|key| 2 * key);
        let site = bank_of(even());
        let view = branch(kind(&site.remote()).capacity(4));
        let sum = |branch: &Branch| branch.balances.range(10..=30).map(|(_, balance)| balance).sum::<i64>();
        for _ in 0..2 {
            assert_eq!(view.within(accounts(10..=30)).read(sum), Ok(2200));
            assert_eq!(balances(&view), tenfold(even()));
            assert_eq!(in_hand(&view), 4);
        }
        view.write(|branch| branch.balances.retain(|key, _| *key >= 80)).and_then(|()| view.push()).unwrap();
        assert_eq!((in_hand(&view), stored(&site)), (4, tenfold(even().skip(40))));
    }
}

#[test]
fn wide_sections_over_string_keys_leave_few_grants() {
    let site = bank_of([]);
    let notes = || (0..300).map(|number| (format!("note {number:03}"), number));
    let open = |client: &Client| client.view(BANK, PropertySet::of(NOTES, ..));
    let writer: Map<String, i64> = open(&site.embedded()).open_map().unwrap();
    writer.insert_many(notes()).and_then(|()| writer.close()).unwrap();
    let view: Map<String, i64> = open(&site.remote()).capacity(5).open_map().unwrap();
    for _ in 0..2 {
        assert_eq!(view.snapshot().unwrap(), notes().collect());
        let is_held = |key: String| held(&site).contains(NOTES, key);
        eventually("items go back", || notes().filter(|(key, _)| is_held(key.clone())).count() == 5);
        assert!(held(&site).ranges().count() <= 3 * 5);
    }
}

#[test]
fn a_whole_view_that_fits_is_read_again_without_a_message() {
    let site = bank_of([1, 3, 5]);
    let client = site.remote();
    let view = map(strong(&client).capacity(3));
    assert_eq!(entries(&view), tenfold([1, 3, 5]));
    assert_eq!(sent(&client, || assert_eq!((entries(&view).len(), view.get(&4)), (3, Ok(None)))), 0);
}

#[test]
fn after_a_reconnection_what_is_in_hand_is_brought_up_to_date() {
    for kind in [strong, weak] {
        let site = bank_with(|settings| settings.lease = SHORT_LEASE);
        commit(&site, tenfold(1..=9));
        let (proxy, client) = site.proxied();
        let view = map(kind(&client).capacity(2));
        read(&view, 1..=3);
        proxy.cut();
        await_connected(&view, false);
        assert!(view.with_timeout(BRIEF).get(&1).is_err(), "a miss is never taken for an absence");
        commit(&site, [(1, 11), (3, 33)]);
        proxy.resume();
        eventually("it has caught up", || view.get(&3).unwrap() == Some(33));
        assert_eq!((view.get(&1), in_hand(&view)), (Ok(Some(11)), 2));
    }
}

#[test]
fn a_miss_whose_answer_is_lost_is_made_again() {
    for kind in [strong, weak] {
        let site = bank_of(1..=9);
        let (proxy, client) = site.proxied();
        let view = map(kind(&client).capacity(2));
        proxy.stall(Direction::ToClient);
        std::thread::scope(|threads| {
            threads.spawn(|| read(&view, [1]));
            eventually("the answer is on its way", || proxy.is_holding(Direction::ToClient));
            proxy.cut();
            proxy.resume();
        });
    }
}

#[test]
fn in_a_new_epoch_nothing_in_hand_is_trusted() {
    for kind in [strong, weak] {
        let (first, second) = (bank_of([1, 2]), bank_of([3]));
        commit(&second, [(1, 11)]);
        let (proxy, client) = first.proxied();
        let view = map(kind(&client).capacity(3));
        assert_eq!(view.get_many(1..=3).unwrap(), [Some(10), Some(20), None]);
        proxy.redirect(second.server.local_addr());
        proxy.cut();
        await_connected(&view, false);
        proxy.resume();
        await_connected(&view, true);
        assert_eq!([1, 2, 3].map(|key| view.get(&key).unwrap()), [Some(11), None, Some(30)]);
        assert_eq!(entries(&view), [(1, 11), (3, 30)]);
    }
}

#[test]
fn a_call_on_an_item_that_is_not_in_hand_is_seen_and_takes_no_room() {
    for kind in [strong, weak] {
        let site = bank_of(1..=9);
        site.directory.define(BANK, spec().operation("add", "item += args; item")).unwrap();
        let view = map(kind(&site.remote()).capacity(2));
        (1..=9).for_each(|key| assert_eq!(view.call("add", key, 1), Ok(10 * key + 1)));
        assert_eq!(in_hand(&view), 0);
        assert_eq!(view.get_many([1, 9]).unwrap(), [Some(11), Some(91)]);
    }
}
