//! Where components belong. Every node works this out from what it has read, and acts only on its own
//! part. Nodes that disagree cost time, never safety: the database lets one claim succeed.

use std::collections::{BTreeMap, BTreeSet};

use flecc_protocol::Name;

use super::roll::{NodeId, Survey};

/// The components that should get another owner, and who that is.
pub(super) fn moves<'a>(survey: &'a Survey, silent: &BTreeSet<NodeId>) -> BTreeMap<&'a Name, NodeId> {
    let takers = survey.nodes.iter().filter(|(id, node)| !node.is_draining && !silent.contains(id));
    let free = survey.components.iter().filter(|(_, row)| row.held_by.is_none());
    // What a silent node has stays with it until its lease ends.
    let movable = free.filter(|(_, row)| row.owner.is_none_or(|owner| !silent.contains(&owner)));
    spread(takers.map(|(id, _)| *id), movable.map(|(name, row)| (name, row.owner)))
}

/// The fewest moves after which no taker has two components more than another.
fn spread<C: Ord>(
    takers: impl Iterator<Item = NodeId>,
    owners: impl Iterator<Item = (C, Option<NodeId>)>,
) -> BTreeMap<C, NodeId> {
    let (mut kept, mut loose): (BTreeMap<_, Vec<C>>, _) = (takers.map(|id| (id, Vec::new())).collect(), Vec::new());
    let mut total = 0;
    for (component, owner) in owners {
        owner.and_then(|owner| kept.get_mut(&owner)).unwrap_or(&mut loose).push(component);
        total += 1;
    }
    let mut nodes: Vec<_> = kept.into_iter().collect();
    nodes.sort_by_key(|(_, own)| std::cmp::Reverse(own.len()));
    let (count, mut places) = (nodes.len(), Vec::new());
    for (rank, (id, mut own)) in nodes.into_iter().enumerate() {
        let share = total / count + usize::from(rank < total % count);
        places.extend(std::iter::repeat_n(id, share.saturating_sub(own.len())));
        loose.extend(own.drain(share.min(own.len())..));
    }
    loose.into_iter().zip(places).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_start_is_balanced_in_one_go_with_no_needless_move() {
        const OWNERS: [Option<NodeId>; 5] = [None, Some(1), Some(2), Some(3), Some(9)];
        let plan = |owners: &[Option<NodeId>]| spread(1..=3, owners.iter().copied().enumerate());
        for start in 0..5usize.pow(5) {
            let before: Vec<_> = (0..5).map(|place| OWNERS[start / 5usize.pow(place) % 5]).collect();
            let mut after = before.clone();
            plan(&before).into_iter().for_each(|(component, to)| after[component] = Some(to));
            let load = |owners: &[Option<NodeId>], id| owners.iter().filter(|owner| **owner == Some(id)).count();
            assert!((1..=3).all(|id| (1..=2).contains(&load(&after, id))), "{before:?} became {after:?}");
            assert_eq!((1..=3).map(|id| load(&after, id)).sum::<usize>(), 5);
            let gains: usize = (1..=3).map(|id| load(&after, id).saturating_sub(load(&before, id))).sum();
            assert_eq!(plan(&before).len(), gains, "{before:?} became {after:?}");
            assert!(plan(&after).is_empty());
        }
    }

    #[test]
    fn nothing_moves_while_no_node_takes_components() {
        assert!(spread(std::iter::empty(), [("a", None), ("b", Some(1))].into_iter()).is_empty());
    }
}
