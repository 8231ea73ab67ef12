//! What leaves, when, and who is told.

use flecc::{ErrorKind, HookError, Hooks, Image, Item, Prefetch};
use flecc_tests::Direction;

use super::*;

#[test]
fn the_least_recently_used_item_leaves() {
    for kind in KINDS {
        let site = bank_of(1..=9);
        let (view, evicted) = Evicted::of(kind(&site.remote()).capacity(3));
        let view = map(view);
        assert_eq!(in_hand(&view), 0);
        assert_eq!(fetches(&site, || read(&view, [1, 2, 3, 1, 4])), 4);
        evicted.are(&[2]);
        view.update(3, |_| ()).unwrap();
        read(&view, [5]);
        evicted.are(&[2, 1]);
        assert_eq!(fetches(&site, || read(&view, [3, 4, 5])), 0);
        assert_eq!(fetches(&site, || read(&view, [2])), 1);
        assert_eq!(in_hand(&view), 3);
    }
}

#[test]
fn keys_that_only_ever_hit_survive_a_scan() {
    for kind in [strong, weak] {
        let site = bank_of(0..700);
        let (view, evicted) = Evicted::of(kind(&site.remote()).capacity(64));
        let view = map(view);
        let scan = || (8..700).for_each(|cold| read(&view, [cold % 8, cold]));
        assert_eq!(fetches(&site, scan), 700);
        evicted.are(&(8..644).collect::<Vec<_>>());
    }
}

#[test]
fn a_scoped_handle_that_only_ever_hits_survives_a_scan() {
    let site = bank_of(0..200);
    let view = branch(strong(&site.remote()).capacity(16));
    let hot = view.within(accounts(0..=1));
    let scan = || {
        for cold in 2..200 {
            assert_eq!(hot.read(|branch| branch.balances[&1]), Ok(10));
            assert!(view.within(accounts([cold])).read(|branch| branch.balances.len() <= 16).unwrap());
        }
    };
    assert_eq!(fetches(&site, scan), 199);
}

#[test]
fn an_evicted_items_grant_goes_back() {
    let site = bank_of(1..=9);
    let view = map(strong(&site.remote()).capacity(2));
    view.insert(1, 11).unwrap();
    read(&view, [2, 3, 4]);
    eventually("the grants are back", || held(&site) == accounts([3, 4]));
    commit(&site, [(1, 12), (2, 22)]);
    assert_eq!(site.directory.statistics().recalls, 0);
    commit(&site, [(4, 44)]);
    assert_eq!(site.directory.statistics().recalls, 1);
    assert_eq!(view.get_many([1, 2, 4]).unwrap(), [Some(12), Some(22), Some(44)]);
}

#[test]
fn a_changed_item_is_pushed_before_it_leaves() {
    for kind in [deferred, weak] {
        let site = bank_of(1..=9);
        let (view, evicted) = Evicted::of(kind(&site.remote()).capacity(2));
        let view = map(view);
        view.insert(1, 11).unwrap();
        view.remove(2).unwrap();
        assert_eq!((pending(&view), stored(&site)), (2, tenfold(1..=9)));
        read(&view, [3]);
        evicted.are(&[1]);
        assert_eq!(stored(&site)[0], (1, 11));
        assert_eq!(view.get_many([1, 2]).unwrap(), [Some(11), None]);
    }
}

#[test]
fn changes_beyond_the_capacity_stay_while_they_cannot_be_pushed() {
    for kind in [deferred, weak] {
        let site = bank_of([]);
        let (proxy, client) = site.proxied();
        let view = map(kind(&client).capacity(2));
        view.update_many(1..=5, |_| proxy.stall(Direction::ToServer)).unwrap();
        // Empty keys have a bound of their own, so the range is still in hand.
        view.insert_many(tenfold(1..=5)).unwrap();
        eventually("the push is on its way", || proxy.is_holding(Direction::ToServer));
        assert_eq!((in_hand(&view), stored(&site)), (5, vec![]));
        read(&view, 1..=5);
        proxy.resume();
        eventually("they leave", || in_hand(&view) == 2);
        assert_eq!(stored(&site), tenfold(1..=5));
    }
}

#[test]
fn a_changed_item_that_is_rejected_on_its_way_out_is_handed_back() {
    let site = bank_of(1..=9);
    let (view, heard) = listened(weak(&site.remote()).capacity(1));
    let view = map(view);
    view.insert(1, 11).unwrap();
    commit(&site, [(1, 12)]);
    read(&view, [2]);
    assert_eq!(heard.rejection().changes[0].address.key, 1.into());
    assert_eq!(view.get(&1).unwrap(), Some(12));
}

#[test]
fn an_item_in_use_stays() {
    for kind in KINDS {
        let site = bank_of(1..=9);
        let (view, evicted) = Evicted::of(kind(&site.remote()).capacity(1));
        let view = map(view);
        let writing = paused_write(&view, 1, 11);
        let before = site.directory.statistics().items_sent;
        std::thread::scope(|threads| {
            let miss = threads.spawn(|| read(&view, [2]));
            eventually("both are in hand", || in_hand(&view) == 2);
            evicted.are(&[]);
            writing.finish().unwrap();
            miss.join().unwrap();
        });
        assert_eq!(site.directory.statistics().items_sent - before, 1);
        view.push().unwrap();
        eventually("one leaves", || in_hand(&view) == 1);
        assert_eq!(stored(&site)[..2], [(1, 11), (2, 20)]);
    }
}

/// Tells evictions from deletions.
#[derive(Default)]
struct Auditor {
    branch: Branch,
    deleted: Vec<i64>,
    evicted: Vec<i64>,
    fails_once: bool,
}

impl Hooks for Auditor {
    fn extract(&self, scope: &PropertySet, image: &mut Image) -> Result<(), HookError> {
        self.branch.extract(scope, image)
    }

    fn merge(&mut self, items: &[Item]) -> Result<(), HookError> {
        self.deleted.extend(items.iter().filter(|item| item.value.is_none()).filter_map(|item| item.key().as_i64()));
        self.branch.merge(items)
    }

    fn evict(&mut self, items: &[Item]) -> Result<(), HookError> {
        if std::mem::take(&mut self.fails_once) {
            return Err("not now".into());
        }
        self.evicted.extend(items.iter().filter_map(|item| item.key().as_i64()));
        self.branch.merge(items)
    }
}

#[test]
fn hooks_and_listeners_tell_an_eviction_from_a_deletion() {
    let site = bank_of(1..=9);
    let (view, evicted) = Evicted::of(strong(&site.remote()).capacity(2));
    let view = view.open(Auditor::default()).unwrap();
    let visit = |key: i64| view.within(accounts([key])).read(|own| (own.deleted.clone(), own.evicted.clone())).unwrap();
    visit(1);
    visit(2);
    map(strong(&site.embedded())).remove(1).unwrap();
    assert_eq!(visit(1), (vec![1], vec![]));
    assert_eq!(visit(3), (vec![1], vec![2]));
    assert_eq!(visit(4), (vec![1], vec![2]), "an absence leaves in silence");
    evicted.are(&[2]);
}

#[test]
fn an_item_that_leaves_before_it_is_merged_is_no_deletion() {
    let site = bank_of([]);
    let view = weak(&site.remote()).capacity(2).open(Auditor::default()).unwrap();
    view.read(|_| ()).unwrap();
    commit(&site, tenfold(1..=5));
    view.pull().unwrap();
    let seen = view.within(accounts([5])).read(|own| (own.deleted.len(), own.branch.balances.len()));
    assert_eq!(seen, Ok((0, 2)));
}

#[test]
fn a_failed_evict_hook_runs_again_and_a_listeners_panic_fails_nothing() {
    let site = bank_of(1..=9);
    let view = strong(&site.remote()).capacity(1).on_evict(|_| panic!("a careless listener"));
    let view = view.open(Auditor { fails_once: true, ..Auditor::default() }).unwrap();
    let visit = |key: i64| view.within(accounts([key])).read(|own| own.branch.balances.keys().copied().collect());
    assert_eq!(visit(1), Ok(vec![1]));
    fails(visit(2), ErrorKind::Hook, "the evict hook failed: not now");
    assert_eq!(visit(2), Ok(vec![2]));
}

#[test]
fn no_eviction_is_pushed_as_a_deletion() {
    for (kind, checks) in KINDS.into_iter().flat_map(|kind| [(kind, false), (kind, true)]) {
        let site = bank_of(1..=20);
        let client = site.remote();
        let open = || kind(&client).capacity(3).check_scopes(checks);
        let (complete, mapped) = (branch(open()), map(open()));
        for key in 1..=10 {
            let scope = complete.within(accounts(key..=key + 4));
            scope.write(|branch| branch.balances.insert(key, 0)).unwrap();
            let failed = scope.try_write(|branch| -> Result<(), HookError> {
                branch.balances.remove(&(key + 1));
                Err("no".into())
            });
            assert!(failed.is_err());
        }
        complete.write(|_| ()).and_then(|()| complete.close()).unwrap();
        for key in 11..=20 {
            mapped.insert(key, 0).unwrap();
            mapped.get_many(1..=5).unwrap();
            mapped.update(key - 10, |_| ()).unwrap();
        }
        mapped.close().unwrap();
        assert_eq!(stored(&site), (1..=20).map(|key| (key, 0)).collect::<Vec<_>>());
    }
}

#[test]
fn a_map_frees_what_it_evicts() {
    static ALIVE: std::sync::LazyLock<Arc<()>> = std::sync::LazyLock::new(Arc::default);

    #[derive(Clone, serde::Serialize, serde::Deserialize)]
    #[serde(transparent)]
    struct Counted {
        balance: i64,
        #[serde(skip, default = "count")]
        _alive: Arc<()>,
    }

    fn count() -> Arc<()> {
        ALIVE.clone()
    }

    let site = bank_of(0..500);
    let view = strong(&site.remote()).capacity(10).open_map::<i64, Counted>().unwrap();
    assert_eq!(view.snapshot().unwrap().len(), 500);
    eventually("the values are dropped", || Arc::strong_count(&ALIVE) == 1 + 10);
}

#[test]
fn a_bounded_view_stays_so_through_changes_of_its_settings() {
    let site = bank_of(1..=9);
    let view = map(deferred(&site.remote()).capacity(2));
    view.insert(9, 99).and_then(|()| view.set_mode(flecc::Mode::Weak)).unwrap();
    read(&view, 1..=3);
    view.set_properties(accounts(3..=5)).unwrap();
    assert_eq!(in_hand(&view), 1);
    fails(view.get(&2), ErrorKind::OutOfScope, "outside");
    view.set_properties(accounts(..)).and_then(|()| view.set_mode(flecc::Mode::Strong)).unwrap();
    assert_eq!(in_hand(&view), 1);
    assert_eq!(view.get_many([2, 9]).unwrap(), [Some(20), Some(99)]);
    assert_eq!(in_hand(&view), 2);
}

#[test]
fn settings_that_could_do_nothing_are_refused() {
    let site = bank_of(1..=9);
    let client = site.remote();
    let refused = |view: ViewBuilder<Client>, words| fails(view.open_map::<i64, i64>(), ErrorKind::InvalidInput, words);
    refused(strong(&client).capacity(0), "capacity must be at least 1");
    refused(strong(&client).capacity(1).prefetch(Prefetch::depth(1)), "at least 2");
    refused(strong(&client).prefetch(Prefetch::depth(0)), "depth");
    refused(strong(&client).prefetch(Prefetch::depth(1).max_items(0)), "max_items");
    refused(strong(&client).prefetch(Prefetch::depth(1).max_bytes(0)), "max_bytes");
    let vast = Prefetch::depth(u32::MAX).max_items(usize::MAX).max_bytes(usize::MAX);
    read(&map(strong(&client).capacity(usize::MAX).prefetch(vast)), 1..=9);
    assert_eq!(in_hand(&map(strong(&client))), 9);
}
