//! Scenarios with relays between views and the root.

use std::time::Duration;

use super::calls::call;
use super::{BOTH, Mishap, Scenario, X, Y, deferred, delete, durable, read, weak, write};
use crate::data::Policy;
use crate::journal::Milestone::*;
use crate::world::Operation::{Pull, Push};
use crate::world::{Bounds, Clock, Profile, RelaySetup, Server};

const FIRST: Server = Server::Relay(0);
const SECOND: Server = Server::Relay(1);

/// A clock that has only just started could not tell the age of a copy.
const CLOCK: Clock = Clock { offset: Duration::from_secs(10), ..Clock::TRUE };

fn below(upstream: Server, capacity: usize) -> RelaySetup {
    RelaySetup::new(upstream, CLOCK, capacity, None)
}

/// A weak view for which any copy is young enough.
fn tolerant() -> Profile {
    Profile { bounds: Bounds { max_staleness: Some(Duration::from_secs(5)), max_pending: None }, ..weak() }
}

/// The first view is behind a relay with room for everything.
fn one_relay() -> Scenario {
    Scenario { relays: vec![below(Server::Root, 100)], servers: vec![FIRST], ..Scenario::default() }
}

/// Two views behind a relay and one at the root want the same item.
pub fn relay() -> Scenario {
    Scenario {
        name: "relay",
        views: vec![deferred(), durable(), durable()],
        servers: vec![FIRST, FIRST],
        scripts: vec![(0, vec![write(1, X, X)]), (1, vec![read(X)]), (2, vec![write(2, X, X)])],
        milestones: vec![Lent, RecallPassedDown, CommitRelayed, DeferredCommit, FreshStrongRead],
        ..one_relay()
    }
}

/// A relay with room for one item takes back a changed one, while a call needs it.
pub fn relay_eviction() -> Scenario {
    Scenario {
        name: "relay-eviction",
        views: vec![deferred(), durable()],
        relays: vec![below(Server::Root, 1)],
        servers: vec![FIRST, FIRST],
        opening: vec![(1, write(1, BOTH, BOTH)), (0, write(2, X, X))],
        scripts: vec![(0, vec![read(Y)]), (1, vec![call(3, X, X), read(X)])],
        milestones: vec![RelayEvicted, CallRelayed, CallAfterDeferred],
        ..Scenario::default()
    }
}

/// A weak view misses and pulls at a relay whose copy ages, while the root commits.
pub fn relay_copy() -> Scenario {
    let bounds = Bounds { max_staleness: Some(Duration::from_millis(90)), max_pending: None };
    Scenario {
        name: "relay-copy",
        views: vec![Profile { bounds, capacity: Some(1), ..weak() }, durable()],
        opening: vec![(0, read(BOTH)), (1, write(1, X, X))],
        scripts: vec![(0, vec![read(X), Pull, read(Y)]), (1, vec![write(2, BOTH, BOTH)])],
        ticks: 1,
        milestones: vec![AgedAnswer, StaleWeakRead, StalenessBound],
        ..one_relay()
    }
}

/// A gather goes up through one relay and down through its sibling.
pub fn relay_gather() -> Scenario {
    Scenario {
        name: "relay-gather",
        views: vec![Profile { validity: Some("true"), ..weak() }, weak()],
        relays: vec![below(Server::Root, 100), below(Server::Root, 100)],
        servers: vec![FIRST, SECOND],
        scripts: vec![(0, vec![Pull, read(BOTH)]), (1, vec![write(1, BOTH, BOTH), write(2, X, X)])],
        milestones: vec![GatheredThrough, GroupCommit],
        ..Scenario::default()
    }
}

/// A reader goes on renewing at a relay that does not.
pub fn ceiling() -> Scenario {
    Scenario {
        name: "ceiling",
        views: vec![durable()],
        opening: vec![(0, read(X))],
        ticks: 3,
        wakers: vec![0],
        waking_relays: vec![0],
        wakes: 3,
        milestones: vec![Lent, RenewalHeldBack, LeaseLapsed],
        ..one_relay()
    }
}

/// The far link breaks under a view with a deferred change, for which a reader at the root waits.
pub fn relay_break() -> Scenario {
    Scenario {
        name: "relay-break",
        views: vec![deferred(), durable()],
        opening: vec![(0, write(1, X, X))],
        scripts: vec![(1, vec![read(X)])],
        mishaps: vec![Mishap::BreakAbove(0)],
        mishaps_allowed: 1,
        ticks: 1,
        waking_relays: vec![0],
        wakes: 1,
        milestones: vec![RelayReconnected, RepeatRelayed, FreshStrongRead],
        ..one_relay()
    }
}

/// A relay is killed at any point of a commit, which its client sends again through its successor.
pub fn relay_restart() -> Scenario {
    Scenario {
        name: "relay-restart",
        views: vec![durable()],
        opening: vec![(0, write(1, X, X))],
        scripts: vec![(0, vec![write(2, X, X)])],
        mishaps: vec![Mishap::RestartRelay(0)],
        mishaps_allowed: 1,
        ticks: 1,
        wakers: vec![0],
        wakes: 1,
        milestones: vec![RelayRestarted, RepeatRelayed, Fenced],
        ..one_relay()
    }
}

/// The same, but the client comes back to the root itself, ahead of what the dead relay had sent.
pub fn bypass() -> Scenario {
    Scenario {
        name: "bypass",
        fallback: Some(Server::Root),
        late_messages: true,
        milestones: vec![RelayRestarted, Fenced],
        ..relay_restart()
    }
}

/// A relay drains at any point of a deferred write and of a read at the root.
pub fn relay_drain() -> Scenario {
    Scenario {
        name: "relay-drain",
        views: vec![deferred(), durable()],
        scripts: vec![(0, vec![write(1, X, X)]), (1, vec![read(X)])],
        mishaps: vec![Mishap::DrainRelay(0)],
        mishaps_allowed: 1,
        milestones: vec![RelayDrained, DeferredCommit, FreshStrongRead],
        ..one_relay()
    }
}

/// A push is resent, and its recorded outcome reaches the relay after another view has deleted the item.
pub fn overtaken_push() -> Scenario {
    // It keeps nothing, so each of its sections shows the relay's copy.
    Scenario {
        name: "overtaken-push",
        views: vec![weak(), Profile { capacity: Some(0), ..tolerant() }],
        servers: vec![FIRST, FIRST],
        policy: Policy::Replace,
        opening: vec![(0, write(1, X, X))],
        scripts: vec![(0, vec![Push]), (1, vec![delete(2, X), read(X)])],
        mishaps: vec![Mishap::HangUp(0)],
        ticks_at_rest: true,
        milestones: vec![RepeatAfterDeletion, AgedAnswer],
        ..relay_restart()
    }
}

/// A deferred push is resent through a chain, when only the upper relay still holds the item. So it
/// waits at the root for a recall, which must not wait for the read that follows it.
pub fn chain_resend() -> Scenario {
    Scenario {
        name: "chain-resend",
        views: vec![deferred()],
        relays: vec![below(Server::Root, 100), below(FIRST, 0)],
        servers: vec![SECOND],
        opening: Vec::new(),
        scripts: vec![(0, vec![write(1, X, X), read(X)])],
        mishaps: vec![Mishap::BreakAbove(1)],
        ticks_at_rest: true,
        waking_relays: vec![1],
        milestones: vec![LentOn, ResentToHolder, RepeatRelayed],
        ..relay_break()
    }
}

/// A weak view pushes through one relay, and comes back by a sibling whose copy is older.
pub fn fallback() -> Scenario {
    Scenario {
        name: "fallback",
        views: vec![tolerant(), weak()],
        relays: vec![below(Server::Root, 100), below(Server::Root, 100)],
        servers: vec![FIRST, SECOND],
        fallback: Some(SECOND),
        scripts: vec![(0, vec![Push, read(X)])],
        milestones: vec![CommitRelayed, RepeatRelayed, Reconnected],
        ..overtaken_push()
    }
}

/// The far link breaks at any point of a commit, and the client leaves for the root. The relay lives on,
/// and sends its own copy of the push too.
pub fn cutoff() -> Scenario {
    Scenario {
        name: "cutoff",
        fallback: Some(Server::Root),
        mishaps: vec![Mishap::BreakAbove(0)],
        ticks: 2,
        waking_relays: vec![0],
        milestones: vec![LeftCutOffRelay, RelayReconnected],
        ..relay_restart()
    }
}

/// The far link stays broken for longer than the relay's grace, under a client that has no other server.
/// Its read waits, and is served when the link is back.
pub fn ride_out() -> Scenario {
    Scenario {
        name: "ride-out",
        fallback: None,
        opening: Vec::new(),
        scripts: vec![(0, vec![read(X)])],
        milestones: vec![ToldOfCutoff, RelayReconnected, Lent],
        ..cutoff()
    }
}

/// A commit through a relay and one at the root, under a fault on either side of the relay or of the root.
pub fn relay_faults() -> Scenario {
    Scenario {
        name: "relay-faults",
        views: vec![durable(), durable()],
        scripts: vec![(0, vec![write(2, X, X)]), (1, vec![write(3, X, X)])],
        mishaps: vec![Mishap::Break(0), Mishap::BreakAbove(0), Mishap::RestartRelay(0), Mishap::Restart],
        waking_relays: vec![0],
        ticks_at_rest: true,
        milestones: vec![RelayRestarted, RelayReconnected, RepeatRelayed, Recovering, RecallPassedDown],
        ..relay_restart()
    }
}

/// Either far link of a chain breaks under a deferred push, and a view at the upper relay wants the item.
pub fn chain() -> Scenario {
    Scenario {
        name: "chain",
        views: vec![deferred(), durable()],
        relays: vec![below(Server::Root, 100), below(FIRST, 100)],
        servers: vec![SECOND, FIRST],
        opening: vec![(0, write(1, X, X))],
        scripts: vec![(0, vec![Push, read(X)]), (1, vec![write(2, X, X)])],
        mishaps: vec![Mishap::BreakAbove(0), Mishap::BreakAbove(1)],
        waking_relays: vec![0, 1],
        ..chain_resend()
    }
}

/// [`relay_gather`], where a deadline may pass at any level.
pub fn silent_gather() -> Scenario {
    Scenario {
        name: "silent-gather",
        opening: vec![(1, write(1, BOTH, BOTH))],
        scripts: vec![(0, vec![Pull, read(BOTH)])],
        ticks: 2,
        waking_relays: vec![1],
        wakes: 1,
        milestones: vec![GatheredThrough, GatherCutShort],
        ..relay_gather()
    }
}
