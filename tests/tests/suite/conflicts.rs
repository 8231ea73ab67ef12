//! Who conflicts with whom: the index against brute force, and the static map at work.

use std::collections::{BTreeMap, BTreeSet};

use flecc::{ComponentSpec, Domain, ErrorKind, Key, KeyType, Mode, PropertySet, StaticConflict};
use flecc_directory::Settings;
use flecc_directory::machine::{DirectoryManager, Roster, ViewKey};
use flecc_protocol::Time;
use flecc_protocol::message::{ClientId, FromView, PROTOCOL_VERSION, Registration, ToDirectory};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::support::*;

const NAMES: [&str; 4] = ["agent", "auditor", "kiosk", "viewer"];
const ENTRIES: [StaticConflict; 3] = [StaticConflict::Always, StaticConflict::Never, StaticConflict::ByProperties];
const PROPERTIES: [&str; 3] = [ACCOUNTS, TALLIES, NOTES];
const CLIENT: ClientId = ClientId([1; 16]);

/// The keys are 0 to 25, or for the notes the letters. An interval's ends lie strictly within.
fn key(property: usize, index: u8) -> Key {
    if PROPERTIES[property] == NOTES { char::from(b'a' + index).to_string().into() } else { i64::from(index).into() }
}

/// A property set, and its items listed one by one.
type Modelled = (PropertySet, BTreeSet<(usize, u8)>);

fn part(property: usize) -> impl Strategy<Value = (usize, Domain, Vec<u8>)> {
    let end = || proptest::option::weighted(0.9, 1..25_u8);
    let interval = (end(), end(), 0..5_u8).prop_map(move |(min, max, length)| {
        let max = max.map(|max| min.map_or(max, |min| (min + length).min(24)));
        let domain = Domain::interval(min.map(|min| key(property, min)), max.map(|max| key(property, max)));
        (property, domain, (min.unwrap_or(0)..=max.unwrap_or(25)).collect())
    });
    let values = vec(0..26_u8, 0..4)
        .prop_map(move |keys| (property, Domain::values(keys.iter().map(|index| key(property, *index))), keys));
    prop_oneof![interval, values]
}

fn property_set() -> impl Strategy<Value = Modelled> {
    vec((0..PROPERTIES.len()).prop_flat_map(part), 0..4).prop_map(|parts| {
        parts.into_iter().fold(Modelled::default(), |(set, mut items), (property, domain, keys)| {
            items.extend(keys.into_iter().map(|index| (property, index)));
            (set.with(PROPERTIES[property], domain), items)
        })
    })
}

/// A view's name follows from its id, since it cannot change.
fn name(view: u64) -> usize {
    view as usize % NAMES.len()
}

fn directory(static_map: &[(usize, usize, usize)]) -> DirectoryManager {
    let declare = |spec: ComponentSpec, &(a, b, entry): &(usize, usize, usize)| {
        spec.static_conflict(NAMES[a], NAMES[b], ENTRIES[entry])
    };
    let spec = static_map.iter().fold(spec(), declare);
    let mut directory = DirectoryManager::new(Settings::default(), spec, 1, &Roster::new(), Time::ZERO);
    let hello = ToDirectory::Hello {
        protocol: PROTOCOL_VERSION,
        component: BANK.into(),
        client: CLIENT,
        generation: 1,
        hears_cutoff: false,
    };
    directory.handle_message(1, hello, Time::ZERO);
    directory
}

fn open(view: u64, properties: PropertySet) -> FromView {
    let (name, mode) = (NAMES[name(view)].into(), Mode::Strong);
    FromView::Open {
        request: 1,
        registration: Registration {
            name,
            properties,
            mode,
            defers: false,
            watches: false,
            standing: Default::default(),
        },
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..Default::default() })]

    /// Views open, change their properties and close in any order.
    #[test]
    fn conflict_look_up_agrees_with_brute_force(
        static_map in vec((0..NAMES.len(), 0..NAMES.len(), 0..ENTRIES.len()), 0..5),
        steps in vec((0..12_u64, proptest::option::weighted(0.8, property_set())), 1..40),
    ) {
        let mut directory = directory(&static_map);
        let (mut order, mut items) = (Vec::new(), BTreeMap::new());
        for (view, step) in steps {
            let message = step.clone().map_or(FromView::Close, |(set, _)| open(view, set));
            directory.handle_message(1, ToDirectory::View(view, message), Time::ZERO);
            match step {
                Some((_, listed)) => order.extend(items.insert(view, listed).is_none().then_some(view)),
                None => {
                    items.remove(&view);
                    order.retain(|other| *other != view);
                }
            }
        }
        let entry = |a: u64, b: u64| {
            let set = static_map.iter().rfind(|(x, y, _)| [(*x, *y), (*y, *x)].contains(&(name(a), name(b))));
            if a == b { StaticConflict::Never } else { set.map_or(StaticConflict::ByProperties, |set| ENTRIES[set.2]) }
        };
        let conflict = |a: u64, b: u64| match entry(a, b) {
            StaticConflict::ByProperties => !items[&a].is_disjoint(&items[&b]),
            fixed => fixed == StaticConflict::Always,
        };
        let matrices = directory.conflict_matrices().unwrap();
        prop_assert_eq!(matrices.names, Vec::from_iter(order.iter().map(|view| NAMES[name(*view)].into())));
        for (row, &a) in order.iter().enumerate() {
            prop_assert_eq!(&matrices.static_map[row], &Vec::from_iter(order.iter().map(|b| entry(a, *b))));
            prop_assert_eq!(&matrices.effective[row], &Vec::from_iter(order.iter().map(|b| conflict(a, *b))));
            let found = directory.conflicts_of(ViewKey { client: CLIENT, view: a }).into_iter().map(|key| key.view);
            prop_assert_eq!(Vec::from_iter(found), Vec::from_iter(items.keys().copied().filter(|b| conflict(a, *b))));
        }
    }
}

#[test]
fn the_static_map_overrides_properties_and_both_matrices_can_be_read() {
    let site = flecc_tests::Site::start(|_| {});
    let client = site.remote();
    let spec = ComponentSpec::new()
        .property(ACCOUNTS, KeyType::Integer)
        .static_conflict("agent", "auditor", StaticConflict::Always)
        .static_conflict("kiosk", "agent", StaticConflict::Never);
    client.define(BANK, spec).unwrap();
    let views = [("agent", 1..=5), ("auditor", 8..=9), ("kiosk", 5..=8)];
    let [agent, auditor, kiosk] = views.map(|(name, keys)| map(client.view(BANK, accounts(keys)).name(name)));

    let matrices = client.conflicts(BANK).unwrap();
    let numbers = matrices.static_map.iter().map(|row| row.iter().map(|entry| entry.number()).collect::<Vec<_>>());
    assert_eq!(matrices.names, ["agent", "auditor", "kiosk"].map(Into::into));
    assert_eq!(numbers.collect::<Vec<_>>(), [[0, 1, 0], [1, 0, -1], [0, -1, 0]]);
    assert_eq!(matrices.effective, [[false, true, false], [true, false, true], [false, true, false]]);
    assert_eq!(site.directory.conflicts(BANK).unwrap(), matrices);

    let writing = paused_write(&agent, 5, 50);
    kiosk.insert(5, 5).unwrap();
    fails(auditor.with_timeout(BRIEF).get(&9), ErrorKind::Timeout, "grant");
    // The promise was broken, and versions catch that.
    fails(writing.finish(), ErrorKind::Conflict, "accounts[5]");
    assert_eq!((auditor.get(&9).unwrap(), agent.get(&5).unwrap()), (None, Some(5)));
}
