//! Scenarios in which views evict and prefetch.

use flecc_protocol::Prefetch;

use super::{BOTH, Mishap, Scenario, X, Y, deferred, durable, read, weak, write};
use crate::data::{Items, Token};
use crate::journal::Milestone::*;
use crate::world::{Operation, Profile, Write};

fn with_room_for_one(profile: Profile) -> Profile {
    Profile { capacity: Some(1), ..profile }
}

fn link(token: Token, from: Items, to_key: u8) -> Operation {
    Operation::Section(Some(from), Some(Write { link: Some(to_key), ..Write::setting(token, from) }))
}

/// A deferred change must make room, while another thread uses both items and another view wants them.
pub fn eviction() -> Scenario {
    Scenario {
        name: "eviction",
        views: vec![with_room_for_one(deferred()), durable()],
        opening: vec![(1, write(1, BOTH, BOTH))],
        scripts: vec![(0, vec![write(2, X, X), read(Y)]), (0, vec![read(BOTH)]), (1, vec![write(3, X, X)])],
        milestones: vec![Evicted, ChangeEvicted, OverCapacity, DeferredCommit, Recalled],
        ..Scenario::default()
    }
}

/// A weak view's change must make room, while its loads cross a pull and another view's commit.
pub fn weak_eviction() -> Scenario {
    Scenario {
        name: "weak-eviction",
        views: vec![with_room_for_one(weak()), durable()],
        scripts: vec![
            (0, vec![write(2, X, X), read(Y)]),
            (0, vec![Operation::Pull, read(Y)]),
            (1, vec![write(3, Y, Y)]),
        ],
        milestones: vec![Evicted, ChangeEvicted, StaleWeakRead],
        ..eviction()
    }
}

/// Two items link to each other, and a miss on one races a writer of the other.
pub fn prefetch() -> Scenario {
    let walker = Profile { capacity: Some(2), prefetch: Some(Prefetch::depth(2)), ..durable() };
    Scenario {
        name: "prefetch",
        views: vec![walker, durable(), weak()],
        opening: vec![(2, link(1, X, 1)), (2, link(2, Y, 0)), (2, Operation::Push)],
        scripts: vec![
            (0, vec![read(X), read(Y)]),
            (1, vec![write(3, Y, Y)]),
            (2, vec![write(4, Y, Y), Operation::Push]),
        ],
        slow_results: true,
        milestones: vec![Prefetched, PassedOver, Recalled],
        ..Scenario::default()
    }
}

/// [`eviction`], while the view's connection breaks and comes back.
pub fn broken_eviction() -> Scenario {
    Scenario {
        name: "broken-eviction",
        scripts: vec![(0, vec![write(2, X, X), read(Y)]), (1, vec![write(3, X, X)])],
        mishaps: vec![Mishap::Break(0)],
        mishaps_allowed: 1,
        ticks: 1,
        ticks_at_rest: true,
        wakers: vec![0],
        wakes: 1,
        milestones: vec![ChangeEvicted, Reconnected, Deduplicated],
        ..eviction()
    }
}
