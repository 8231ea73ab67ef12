//! How few messages and items move.

use flecc::blocking::Client;
use flecc::{Mode, Triggers};

use crate::support::*;

/// The messages that `client` sent and received during `work`.
fn traffic(client: &Client, work: impl FnOnce()) -> (u64, u64) {
    let before = client.statistics();
    work();
    let after = client.statistics();
    (after.messages_sent - before.messages_sent, after.messages_received - before.messages_received)
}

#[test]
fn a_read_on_a_held_grant_sends_no_message() {
    let site = bank();
    let client = site.remote();
    let view = map(strong(&client));
    map(strong(&site.embedded())).insert(1, 10).unwrap();
    let read = || assert_eq!((view.get(&1).unwrap(), view.get(&2).unwrap()), (Some(10), None));
    assert_eq!(traffic(&client, read), (2, 2));
    assert_eq!(traffic(&client, || (0..1000).for_each(|_| read())), (0, 0));
}

#[test]
fn a_durable_commit_on_a_held_grant_is_one_push_and_one_outcome() {
    let site = bank();
    let client = site.remote();
    let view = map(strong(&client));
    view.insert(1, 0).unwrap();
    for commits in 2..10 {
        assert_eq!(traffic(&client, || _ = view.update(1, increment).unwrap()), (1, 1));
        assert_eq!(site.directory.statistics().commits, commits);
    }
    assert_eq!(traffic(&client, || view.insert(1, 8).unwrap()), (0, 0), "the value is the same");
}

#[test]
fn a_grant_that_bounces_between_writers_goes_back_with_the_commit_until_one_is_left_alone() {
    let site = bank();
    let clients = [site.remote(), site.remote()];
    let views = [map(strong(&clients[0])), map(strong(&clients[1]))];
    let write = |turn: usize| _ = views[turn % 2].update(1, increment).unwrap();
    (0..6).for_each(write);
    let recalls = site.directory.statistics().recalls;
    for turn in 6..20 {
        assert_eq!(traffic(&clients[turn % 2], || write(turn)), (3, 2), "a request, a push and a release");
    }
    assert_eq!(site.directory.statistics().recalls, recalls);
    assert_eq!(traffic(&clients[1], || write(1)), (2, 2), "it asks once more, and keeps the grant");
    assert_eq!(traffic(&clients[1], || write(1)), (1, 1));
    assert_eq!(views[0].get(&1).unwrap(), Some(22));
}

#[test]
fn a_writer_whom_readers_keep_recalling_keeps_only_the_right_to_read() {
    let site = bank();
    let (writing, reading) = (site.remote(), site.remote());
    let (writer, reader) = (map(strong(&writing)), map(strong(&reading)));
    for round in 1..10 {
        writer.update(1, increment).unwrap();
        let read = || assert_eq!((writer.get(&1).unwrap(), reader.get(&1).unwrap()), (Some(round), Some(round)));
        assert_eq!(traffic(&writing, read), if round <= 2 { (1, 1) } else { (0, 0) }, "round {round}");
    }
}

#[test]
fn a_write_reaches_no_view_that_does_not_conflict() {
    let site = bank();
    let (apart, near) = (site.remote(), site.remote());
    let holder = map(apart.view(BANK, accounts(11..=20)));
    let watcher =
        map(apart.view(BANK, accounts([0, 11])).mode(Mode::Weak).triggers(Triggers::new().pull("unseen > 0")));
    let other_property = map(tallies(&apart));
    let neighbour = map(strong(&near));
    holder.insert(11, 1).unwrap();
    flecc_tests::eventually("the watcher has pulled", || watcher.get(&11).unwrap().is_some());
    other_property.insert(10, 1).unwrap();
    neighbour.get(&10).unwrap();
    let writer = map(site.remote().view(BANK, accounts(1..=10)).triggers(Triggers::new().validity("true")));
    let write_then_pull = |view: &Balances| {
        writer.update(10, increment).unwrap();
        // Its answer follows anything else that was sent to this client.
        view.pull().unwrap();
    };
    assert_eq!(traffic(&near, || write_then_pull(&neighbour)), (2, 2), "a recall and a pull");
    neighbour.get(&10).unwrap();
    assert_eq!(traffic(&apart, || write_then_pull(&holder)), (1, 1), "only a pull");
}

#[test]
fn a_recall_takes_only_the_overlap() {
    let site = bank();
    let client = site.remote();
    let (wide, narrow) = (branch(strong(&client)), map(strong(&site.remote())));
    wide.write(|branch| branch.balances.extend([(1, 1), (2, 2), (3, 3)])).unwrap();
    narrow.insert(2, 20).unwrap();
    assert_eq!(narrow.get(&3).unwrap(), Some(3));
    let read = |account: i64| wide.within(accounts([account])).read(|branch| branch.balances[&account]).unwrap();
    assert_eq!(traffic(&client, || assert_eq!((read(1), read(3)), (1, 3))), (0, 0));
    assert_eq!(traffic(&client, || assert_eq!(read(2), 20)), (1, 1));
}

#[test]
fn one_change_in_a_view_of_a_hundred_thousand_items_moves_one_item() {
    let site = bank();
    let writer = map(weak(&site.embedded()).timeout(4 * flecc_tests::PATIENCE));
    writer.insert_many((0..100_000).map(|account| (account, 0))).unwrap();
    writer.push().unwrap();
    let reader = map(weak(&site.remote()).timeout(4 * flecc_tests::PATIENCE));
    assert_eq!(reader.snapshot().unwrap().len(), 100_000);
    writer.insert(54_321, 1).unwrap();
    writer.push().unwrap();
    let before = site.directory.statistics().items_sent;
    assert_eq!(reader.pull().unwrap().items, 1);
    assert_eq!(reader.get(&54_321).unwrap(), Some(1));
    assert_eq!(reader.pull().unwrap().items, 0);
    assert_eq!(site.directory.statistics().items_sent - before, 1);
}

#[test]
fn grants_on_absent_items_are_given_back_once_they_pile_up() {
    let site = bank();
    let view = map(strong(&site.embedded()));
    let asks_again = |key: i64| {
        let before = site.directory.statistics().grants;
        assert_eq!(view.get(&key).unwrap(), None);
        site.directory.statistics().grants > before
    };
    let look_up = |keys: std::ops::Range<i64>| view.get_many(keys.map(|key| 2 * key)).unwrap();
    look_up(0..1_000);
    assert!(!asks_again(0));
    look_up(1_000..51_000);
    assert!(asks_again(0));
}
