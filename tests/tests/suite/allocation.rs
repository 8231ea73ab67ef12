//! A read on a held grant allocates nothing.

use flecc::blocking::Map;

use crate::support::*;

/// Counts on this thread only, since other tests and Flecc's own threads allocate all the while.
fn allocations(work: impl Fn()) -> u64 {
    allocation_counter::measure(work).count_total
}

#[track_caller]
fn assert_only_the_first_allocates(read: impl Fn()) {
    assert!(allocations(&read) > 0, "asking for the grant allocates, and that was not counted");
    assert_eq!(allocations(|| (0..1000).for_each(|_| read())), 0);
}

#[test]
fn a_read_on_a_held_grant_allocates_nothing() {
    let site = bank_with(|settings| settings.lease = std::time::Duration::from_hours(1));
    let client = site.remote();
    let long_key = "a key that is too long to be kept inline";
    site.embedded().map::<String, String>(BANK, NOTES).unwrap().insert(long_key, "text".into()).unwrap();
    map(strong(&site.embedded())).insert(1, 10).unwrap();

    let numbers = map(strong(&client));
    assert_only_the_first_allocates(|| assert_eq!(numbers.get(&1).unwrap(), Some(10)));
    assert_only_the_first_allocates(|| assert_eq!(numbers.get(&2).unwrap(), None));

    let notes: Map<String, String> = client.map(BANK, NOTES).unwrap();
    assert_only_the_first_allocates(|| assert_eq!(notes.inspect(long_key, |note| note.map(String::len)), Ok(Some(4))));

    let view = branch(strong(&client));
    let scoped = view.within(accounts(1..=5));
    assert_only_the_first_allocates(|| assert_eq!(scoped.read(|branch| branch.balances[&1]), Ok(10)));
    assert_only_the_first_allocates(|| assert_eq!(view.read(|branch| branch.balances[&1]), Ok(10)));
}
