//! The algebra of property sets, and maps over them.

use std::collections::BTreeMap;

use flecc_protocol::{AddressMap, Domain, Key, PropertySet};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::model::{Listed, list, property_set, seeded, universe};

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn operations_agree_with_sets_of_items((a, in_a) in property_set(), (b, in_b) in property_set()) {
        prop_assert_eq!(&list(&a), &in_a);
        prop_assert_eq!(list(&a.union(&b)), &in_a | &in_b);
        prop_assert_eq!(list(&a.intersection(&b)), &in_a & &in_b);
        prop_assert_eq!(list(&a.difference(&b)), &in_a - &in_b);
        prop_assert_eq!(a.overlaps(&b), !in_a.is_disjoint(&in_b));
        prop_assert_eq!(a.covers(&b), in_a.is_superset(&in_b));
        prop_assert_eq!(a.is_empty(), in_a.is_empty());
    }

    #[test]
    fn sets_with_the_same_items_are_equal((a, _) in property_set(), (b, _) in property_set()) {
        prop_assert_eq!(a.difference(&b).union(&a.intersection(&b)), a.intersection(&a));
    }

    #[test]
    fn a_set_selects_exactly_its_entries_of_a_map_in_order((set, listed) in property_set()) {
        let map: BTreeMap<_, _> = universe().into_iter().map(|address| (address, ())).collect();
        prop_assert!(set.select(&map).map(|(address, _)| address).eq(&listed));
        prop_assert_eq!(list(&PropertySet::of_addresses(&listed)), listed);
    }

    #[test]
    fn an_address_map_agrees_with_a_map_of_items(
        steps in vec((property_set(), proptest::option::of(0..3_u8)), 0..6),
        (scope, in_scope) in property_set(),
    ) {
        let (mut map, mut model) = (AddressMap::default(), BTreeMap::new());
        for ((set, listed), value) in steps {
            match value {
                Some(value) => map.set(&set, value),
                None => map.remove(&set),
            }
            model.retain(|address, _| !listed.contains(address));
            model.extend(listed.into_iter().filter_map(|address| Some((address, value?))));
        }
        for address in universe() {
            prop_assert_eq!(map.get(&address.property, &address.key), model.get(&address));
        }
        let present: Listed = model.keys().cloned().collect();
        prop_assert_eq!(map.covers(&scope), present.is_superset(&in_scope));
        prop_assert_eq!(list(&map.within(&scope)), &in_scope & &present);
        prop_assert_eq!(list(&map.gaps(&scope)), &in_scope - &present);
        prop_assert_eq!((map.is_empty(), list(&map.addresses())), (present.is_empty(), present));
    }
}

#[test]
fn a_domain_lists_its_keys_only_if_they_are_few() {
    let keys = |keys: &[i64]| Some(keys.iter().map(Key::from).collect::<Vec<_>>());
    let domain = Domain::from(1..=3).union([9]);
    assert_eq!((domain.keys(4), domain.keys(3)), (keys(&[1, 2, 3, 9]), None));
    assert_eq!(Domain::from(["b", ""]).keys(2), Some(vec!["".into(), "b".into()]));
    assert_eq!(Domain::from([i64::MIN, i64::MAX]).keys(2), keys(&[i64::MIN, i64::MAX]));
    for endless in [Domain::all(), Domain::from(1..), Domain::from("a"..="b")] {
        assert_eq!(endless.keys(1000), None);
    }
}
