//! A read on a held grant allocates nothing.

use std::cell::Cell;

use flecc::blocking::Map;

use crate::support::*;

thread_local! {
    /// For each thread, since other tests and Flecc's own threads allocate all the while.
    static ALLOCATIONS: Cell<u64> = const { Cell::new(0) };
}

#[allow(unsafe_code, reason = "an allocator cannot be written without it")]
mod counting {
    use std::alloc::{GlobalAlloc, Layout, System};

    struct Counting;

    #[global_allocator]
    static ALLOCATOR: Counting = Counting;

    // SAFETY: the system's allocator does the work, and the count neither allocates nor panics.
    unsafe impl GlobalAlloc for Counting {
        unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
            super::ALLOCATIONS.set(super::ALLOCATIONS.get() + 1);
            // SAFETY: the caller's promises are those that this needs.
            unsafe { System.alloc(layout) }
        }

        unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
            // SAFETY: the pointer came from `System.alloc` with this layout.
            unsafe { System.dealloc(pointer, layout) }
        }
    }
}

fn allocations(work: impl Fn()) -> u64 {
    let before = ALLOCATIONS.get();
    work();
    ALLOCATIONS.get() - before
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
