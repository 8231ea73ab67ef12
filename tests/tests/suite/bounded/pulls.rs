//! Pulls, notices and the bound on staleness, where a view has only some of its items.

use std::time::Duration;

use flecc::{ErrorKind, Mode, Triggers};
use flecc_tests::{Direction, Proxy};
use futures_lite::future::{block_on, poll_once};

use super::*;

#[test]
fn a_pull_brings_only_changes_to_what_is_in_hand() {
    let site = bank_of(1..=9);
    let view = map(weak(&site.remote()).capacity(2));
    read(&view, 1..=3);
    commit(&site, (1..=9).map(|key| (key, 0)));
    read(&view, 2..=3);
    assert_eq!(view.pull().unwrap().items, 2);
    assert_eq!(fetches(&site, || assert_eq!(view.get_many(2..=3).unwrap(), [Some(0); 2])), 0);
    assert_eq!((view.get(&1), held(&site)), (Ok(Some(0)), PropertySet::new()));
}

#[test]
fn unseen_counts_commits_anywhere_in_the_properties_until_a_pull() {
    let site = bank_of(1..=9);
    let view = map(weak(&site.remote()).capacity(2).triggers(Triggers::new().pull("unseen >= 3")));
    let unseen = || view.status().unwrap().unseen;
    read(&view, [1]);
    commit(&site, [(1, 11)]);
    commit(&site, [(9, 99)]);
    eventually("both are counted", || unseen() == Some(2));
    read(&view, [2, 1]);
    assert_eq!(unseen(), Some(2), "a miss is no pull");
    commit(&site, [(8, 88)]);
    eventually("it pulls", || view.get(&1).unwrap() == Some(11));
    assert_eq!((unseen(), in_hand(&view)), (Some(0), 2));
}

#[test]
fn a_pull_covers_an_item_that_was_on_its_way_when_it_left() {
    let site = bank_of(1..=9);
    let proxy = Proxy::start(site.server.local_addr());
    let client = block_on(flecc::Client::connect(&proxy.url())).unwrap();
    let view = block_on(client.view(BANK, accounts(..)).mode(Mode::Weak).capacity(2).open_map::<i64, i64>()).unwrap();
    proxy.stall(Direction::ToClient);
    let mut miss = pin!(view.get(&1));
    assert!(block_on(poll_once(&mut miss)).is_none());
    eventually("the old value is on its way", || proxy.is_holding(Direction::ToClient));
    commit(&site, [(1, 11)]);
    let (_, pulled) = overlap(miss, view.pull(), || proxy.resume());
    assert_eq!((pulled.unwrap().items, block_on(view.get(&1))), (1, Ok(Some(11))));
}

#[test]
fn hits_keep_to_max_staleness_however_many_misses_come_between() {
    let site = bank_of(1..=9);
    let (proxy, client) = site.proxied();
    let bound = Duration::from_millis(200);
    let view = map(weak(&client).capacity(3).max_staleness(bound));
    read(&view, [1]);
    commit(&site, [(1, 11)]);
    let committed = std::time::Instant::now();
    for key in (2..=9).cycle().take_while(|_| committed.elapsed() <= bound) {
        read(&view, [key]);
        view.get(&1).unwrap();
    }
    assert_eq!(view.get(&1).unwrap(), Some(11));
    proxy.cut();
    let refusal = flecc_tests::wait_for("the bound runs out", || view.with_timeout(BRIEF).get(&1).err());
    assert!(matches!(refusal.kind(), ErrorKind::Disconnected | ErrorKind::Timeout), "{refusal:?}");
}

#[test]
fn a_disconnected_view_works_on_what_it_has() {
    let site = bank_of(1..=9);
    let (proxy, client) = site.proxied();
    let view = map(weak(&client).capacity(2));
    read(&view, 1..=2);
    proxy.cut();
    await_connected(&view, false);
    assert_eq!(view.update(1, increment), Ok(11));
    assert!(view.with_timeout(BRIEF).insert(3, 0).is_err());
    read(&view, [2]);
    proxy.resume();
    view.push().unwrap();
    assert_eq!(stored(&site)[..3], [(1, 11), (2, 20), (3, 30)]);
}
