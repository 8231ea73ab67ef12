//! Misses that bring linked items.

use flecc::blocking::Map;
use flecc::{ComponentSpec, Domain, ErrorKind, HookError, Image, Prefetch};
use flecc_directory::{Component, Group, MergeError};
use flecc_http::{Level, Rights, Server, ServerSettings, Token};
use flecc_tests::StoreKind;
use serde_json::{Value, json};

use super::*;

type Graph = Map<i64, Value>;

fn linked() -> ComponentSpec {
    spec().link(ACCOUNTS, "to", ACCOUNTS).link(ACCOUNTS, "about.notes", NOTES)
}

/// Item `n` links to `2n` and `2n + 1`, so breadth-first order is that of the keys.
fn tree() -> impl Iterator<Item = (i64, Value)> {
    (1..64).map(|key| (key, json!({"to": [2 * key, 2 * key + 1]})))
}

fn site_of(items: impl IntoIterator<Item = (i64, Value)>) -> Site {
    let site = bank_of([]);
    site.directory.define(BANK, linked()).unwrap();
    let writer = graph(weak(&site.embedded()));
    writer.insert_many(items).and_then(|()| writer.close()).unwrap();
    site
}

fn graph(view: ViewBuilder<Client>) -> Graph {
    view.open_map().unwrap()
}

/// Checks that one miss on the first item leaves exactly `keys` in hand, and returns the view.
#[track_caller]
fn assert_brings(site: &Site, view: ViewBuilder<Client>, keys: impl IntoIterator<Item = i64>) -> Graph {
    let (view, keys) = (graph(view), Vec::from_iter(keys));
    assert_eq!(fetches(site, || assert!(view.get(&1).unwrap().is_some())), 1);
    assert_eq!(in_hand(&view), keys.len());
    assert_eq!(fetches(site, || keys.iter().for_each(|key| _ = view.get(key).unwrap())), 0);
    view
}

#[test]
fn a_miss_brings_what_is_linked_to_its_depth_in_one_round_trip() {
    let site = site_of(tree());
    for (kind, depth) in KINDS.into_iter().zip([1, 2, 3]) {
        let client = site.remote();
        let view = graph(kind(&client).capacity(100).prefetch(Prefetch::depth(depth)));
        let near = tree().take((2 << depth) - 1);
        let before = client.statistics();
        near.for_each(|(key, value)| assert_eq!(view.get(&key).unwrap(), Some(value)));
        let after = client.statistics();
        assert_eq!(
            (after.messages_sent - before.messages_sent, after.messages_received - before.messages_received),
            (1, 1)
        );
        assert_eq!(in_hand(&view), (2 << depth) - 1);
    }
}

#[test]
fn each_budget_cuts_the_walk_off_in_breadth_first_order() {
    let site = site_of(tree());
    for kind in [strong, weak] {
        let view = |capacity, prefetch| kind(&site.remote()).capacity(capacity).prefetch(prefetch);
        assert_brings(&site, view(100, Prefetch::depth(9).max_items(9)), 1..=10);
        // An item here counts as about 70 bytes.
        assert_brings(&site, view(100, Prefetch::depth(9).max_bytes(300)), 1..=5);
        assert_brings(&site, view(12, Prefetch::depth(9)), 1..=7);
    }
}

#[test]
fn the_farthest_prefetched_items_leave_first() {
    let site = site_of(tree().chain((100..110).map(|key| (key, json!({})))));
    let (view, evicted) = Evicted::of(strong(&site.remote()).capacity(12).prefetch(Prefetch::depth(2)));
    let view = graph(view);
    [1].into_iter().chain(100..108).for_each(|key| _ = view.get(&key).unwrap());
    evicted.are(&[7, 6, 5]);
}

#[test]
fn cycles_end_dangling_links_are_absences_and_ill_typed_ones_are_ignored() {
    let odd = json!({"to": [1, 2, 99, "4", 4.5, null, {"to": 4}]});
    let site = site_of([(1, json!({"to": 2})), (2, json!({"to": [3, 1]})), (3, odd), (4, json!("text"))]);
    for kind in [strong, weak] {
        let view = assert_brings(&site, kind(&site.remote()).capacity(20).prefetch(Prefetch::depth(50)), [1, 2, 3, 99]);
        assert_eq!((view.get(&99), view.get(&4)), (Ok(None), Ok(Some(json!("text")))));
    }
}

struct Forgetful;

impl flecc::Hooks for Forgetful {
    fn extract(&self, _: &PropertySet, _: &mut Image) -> Result<(), HookError> {
        Ok(())
    }

    fn merge(&mut self, _: &[flecc::Item]) -> Result<(), HookError> {
        Ok(())
    }
}

#[test]
fn nested_fields_lead_into_another_property() {
    let site = site_of([(1, json!({"about": [{"notes": "a"}, {"notes": ["b"]}], "notes": "c"}))]);
    let view = site.remote().view(BANK, accounts(..).with(NOTES, ..)).capacity(20).prefetch(Prefetch::depth(1));
    let view = view.open(Forgetful).unwrap();
    view.within(accounts([1])).read(|_| ()).unwrap();
    assert_eq!(held(&site), accounts([1]).with(NOTES, ["a", "b"]));
}

#[test]
fn a_prefetch_recalls_no_writer_and_passes_its_item_over() {
    let site = site_of(tree());
    let writer = graph(deferred(&site.remote()));
    writer.insert(2, json!("unpushed")).unwrap();
    let view = assert_brings(&site, strong(&site.remote()).capacity(20).prefetch(Prefetch::depth(1)), [1, 3]);
    assert_eq!((site.directory.statistics().recalls, pending(&writer)), (0, 1));
    assert_eq!(view.get(&2).unwrap(), Some(json!("unpushed")));
}

#[test]
fn a_prefetched_item_is_recalled_like_any_other_and_is_held_only_for_reading() {
    let site = site_of(tree());
    let view = assert_brings(&site, strong(&site.remote()).capacity(20).prefetch(Prefetch::depth(1)), 1..=3);
    let other = graph(strong(&site.remote()));
    other.get(&3).unwrap();
    other.insert(2, json!("new")).unwrap();
    assert_eq!((site.directory.statistics().recalls, view.get(&2)), (1, Ok(Some(json!("new")))));
    view.insert(3, json!("own")).unwrap();
    assert_eq!(other.get(&3).unwrap(), Some(json!("own")));
}

#[test]
fn a_walk_stays_within_the_views_properties() {
    let site = site_of(tree());
    for mode in [flecc::Mode::Strong, flecc::Mode::Weak] {
        let view = site.remote().view(BANK, accounts(Domain::values([1, 2]).union(4..))).mode(mode);
        let view = view.capacity(20).prefetch(Prefetch::depth(2));
        let before = site.directory.statistics().items_sent;
        assert_brings(&site, view, [1, 2, 4, 5]);
        assert_eq!(site.directory.statistics().items_sent - before, 4);
    }
}

#[test]
fn a_walk_stays_within_a_confined_tokens_rights() {
    let (site, secret) = (site_of(tree()), "confined-0123456789abcdefghij");
    let mut settings = ServerSettings::default();
    let rights = Rights::new(Level::Read).within(accounts(1..=4));
    settings.tokens = vec![Token::new("confined", secret).unwrap().allow(BANK, rights)];
    let server = Server::start_with(&site.directory, ([127, 0, 0, 1], 0).into(), settings).unwrap();
    let client = Client::builder(&server.url()).token(secret).connect().unwrap();
    let view = |keys| client.view(BANK, accounts(keys)).capacity(20).prefetch(Prefetch::depth(5));
    assert_eq!(view(1..=5).open_map::<i64, Value>().unwrap_err().kind(), ErrorKind::Forbidden);
    let before = site.directory.statistics().items_sent;
    let _view = assert_brings(&site, view(1..=4), 1..=4);
    assert_eq!((site.directory.statistics().items_sent - before, held(&site)), (4, accounts(1..=4)));
}

#[test]
fn an_unbounded_strong_view_prefetches_grants() {
    let site = site_of(tree());
    let view = graph(strong(&site.remote()).prefetch(Prefetch::depth(2)));
    assert_eq!(fetches(&site, || (1..=7).for_each(|key| _ = view.get(&key).unwrap())), 1);
    assert_eq!(held(&site), accounts(1..=7));
}

struct Tree;

impl Component for Tree {
    fn extract(&mut self, scope: &PropertySet, image: &mut Image) -> Result<(), HookError> {
        tree()
            .filter(|(key, _)| scope.contains(ACCOUNTS, key))
            .for_each(|(key, value)| image.put(ACCOUNTS, key, &value));
        Ok(())
    }

    fn merge(&mut self, _: &Group) -> Result<(), MergeError> {
        Err(MergeError::rejected("the tree is fixed"))
    }
}

#[test]
fn an_applications_own_component_is_walked_too() {
    let site = Site::start_on(StoreKind::Folder, |settings| settings.lease = 20 * PATIENCE);
    let spec = ComponentSpec::new().property(ACCOUNTS, flecc::KeyType::Integer).link(ACCOUNTS, "to", ACCOUNTS);
    let _owner = site.directory.host(BANK, spec, Tree).unwrap();
    for kind in [strong, weak] {
        assert_brings(&site, kind(&site.remote()).capacity(20).prefetch(Prefetch::depth(2)), 1..=7);
    }
}
