//! Views that cover more than they hold.

mod eviction;
mod loads;
mod prefetch;
mod pulls;
mod random;

use std::pin::pin;
use std::sync::Arc;

use flecc::blocking::Client;
use flecc::{PropertySet, ViewBuilder};
use flecc_tests::{PATIENCE, Site, eventually};
use parking_lot::Mutex;

use crate::support::*;

type Kind = fn(&Client) -> ViewBuilder<Client>;

const KINDS: [Kind; 3] = [strong, deferred, weak];

/// A bank in which each of these accounts has ten times its number. No lease ends by itself.
fn bank_of(keys: impl IntoIterator<Item = i64>) -> Site {
    let site = bank_with(|settings| settings.lease = 20 * PATIENCE);
    commit(&site, tenfold(keys));
    site
}

fn tenfold(keys: impl IntoIterator<Item = i64>) -> Vec<(i64, i64)> {
    keys.into_iter().map(|key| (key, 10 * key)).collect()
}

/// Commits through a view that keeps no grant.
fn commit(site: &Site, entries: impl IntoIterator<Item = (i64, i64)>) {
    let writer = map(weak(&site.embedded()));
    writer.insert_many(entries).and_then(|()| writer.close()).unwrap();
}

#[track_caller]
fn read(view: &Balances, keys: impl IntoIterator<Item = i64>) {
    keys.into_iter().for_each(|key| assert_eq!(view.get(&key).unwrap(), Some(10 * key)));
}

/// The requests for items that the directory answered during `work`.
fn fetches(site: &Site, work: impl FnOnce()) -> u64 {
    let before = site.directory.statistics();
    work();
    let after = site.directory.statistics();
    after.grants + after.pulls - before.grants - before.pulls
}

fn sent(client: &Client, work: impl FnOnce()) -> u64 {
    let before = client.statistics().messages_sent;
    work();
    client.statistics().messages_sent - before
}

/// All that the directory has granted.
fn held(site: &Site) -> PropertySet {
    let views = site.directory.views(BANK, 0, 100).unwrap().views;
    views.iter().fold(PropertySet::new(), |held, view| held.union(&view.shared).union(&view.exclusive))
}

fn in_hand(view: &flecc::blocking::ViewControl) -> usize {
    view.status().unwrap().items
}

/// The keys that a view's eviction listener has heard.
#[derive(Clone, Default)]
struct Evicted(Arc<Mutex<Vec<i64>>>);

impl Evicted {
    fn of(view: ViewBuilder<Client>) -> (ViewBuilder<Client>, Self) {
        let evicted = Self::default();
        let own = evicted.clone();
        (view.on_evict(move |address| own.0.lock().extend(address.key.as_i64())), evicted)
    }

    #[track_caller]
    fn are(&self, keys: &[i64]) {
        eventually("the listener hears of the evictions", || self.0.lock().len() >= keys.len());
        assert_eq!(*self.0.lock(), keys);
    }
}

/// Takes each call as far as it goes without an answer, in order, then does `meanwhile` and ends them.
fn overlap<A, B>(first: impl Future<Output = A>, second: impl Future<Output = B>, meanwhile: impl FnOnce()) -> (A, B) {
    use futures_lite::future::{block_on, poll_once, zip};
    let mut both = pin!(zip(first, second));
    assert!(block_on(poll_once(&mut both)).is_none());
    meanwhile();
    block_on(both)
}
