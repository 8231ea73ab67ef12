//! The bounds of the model check. Each scenario is small, and aims at one kind of race.

mod bounded;
mod calls;
mod relays;
mod rides;

use std::time::Duration;

use flecc::{Commit, Mode};

use crate::data::{Items, Policy, Token};
use crate::journal::Milestone::{self, *};
use crate::world::Operation::{self, Pull, Push, Update};
use crate::world::{Bounds, Clock, Host, Place, Profile, RelaySetup, Server, Write};

const X: Items = Items(0b01);
const Y: Items = Items(0b10);
const BOTH: Items = Items(0b11);

/// A fault that may strike in any state.
#[derive(Clone, Copy)]
pub(super) enum Mishap {
    /// This client's connection breaks: at either end first, or in the middle.
    Break(Host),
    /// It breaks at the client's end first, and in no other way.
    HangUp(Host),
    /// The directory is killed, and starts again.
    Restart,
    Drain,
    /// A write to the disk fails, having stored everything or nothing.
    FailedWrite,
    /// A write section fails, and so does its rollback.
    FailedHook,
    /// A relay's far link breaks, in the same ways as a client's.
    BreakAbove(Place),
    RestartRelay(Place),
    DrainRelay(Place),
}

/// What one exhaustive search covers.
#[derive(Clone, Default)]
pub struct Scenario {
    /// What it is called.
    pub name: &'static str,
    /// One view for each client.
    pub(super) views: Vec<Profile>,
    /// The servers of the first clients. The rest connect to the root.
    pub(super) servers: Vec<Server>,
    /// Where the first client's second connection goes, if not to the same server.
    pub(super) fallback: Option<Server>,
    pub(super) relays: Vec<RelaySetup>,
    pub(super) policy: Policy,
    /// Calls that are over before the search begins.
    pub(super) opening: Vec<(Host, Operation)>,
    /// The calls of each thread, in order.
    pub(super) scripts: Vec<(Host, Vec<Operation>)>,
    pub(super) mishaps: Vec<Mishap>,
    pub(super) mishaps_allowed: u8,
    /// How often half a lease may pass.
    pub(super) ticks: u8,
    /// Whether it passes only while no message or job is under way, which leaves far fewer states.
    pub(super) ticks_at_rest: bool,
    /// The clients and relays whose timers may fire, to renew or to reconnect, and how often in all.
    pub(super) wakers: Vec<Host>,
    pub(super) waking_relays: Vec<Place>,
    pub(super) wakes: u8,
    pub(super) late_messages: bool,
    /// Whether the store's results can be delayed, as well as its work.
    pub(super) slow_results: bool,
    /// Whether the caller of an operation gives up after a tick.
    pub(super) calls_time_out: bool,
    /// What must happen on some path.
    pub(super) milestones: Vec<Milestone>,
}

impl Scenario {
    pub(super) fn has_calls(&self) -> bool {
        self.scripts.iter().flat_map(|(_, script)| script).any(|operation| matches!(operation, Operation::Invoke(_)))
    }

    pub(super) fn has_links(&self) -> bool {
        self.views.iter().any(|view| view.prefetch.is_some())
    }

    /// Each level halves the lease.
    pub(super) fn levels_of_relays(&self) -> u32 {
        self.relays.iter().map(|relay| if relay.upstream == Server::Root { 1 } else { 2 }).max().unwrap_or(0)
    }

    pub(super) fn clock(&self) -> Clock {
        self.relays.first().map_or(Clock::TRUE, |relay| relay.clock)
    }
}

fn durable() -> Profile {
    Profile { items: BOTH, ..Profile::default() }
}

fn deferred() -> Profile {
    Profile { commit: Commit::Deferred, ..durable() }
}

fn weak() -> Profile {
    Profile { mode: Mode::Weak, ..durable() }
}

fn read(scope: Items) -> Operation {
    Operation::Section(Some(scope), None)
}

/// Reads `scope`, and changes `set`.
fn write(token: Token, scope: Items, set: Items) -> Operation {
    Operation::Section(Some(scope), Some(Write::setting(token, set)))
}

fn delete(token: Token, scope: Items) -> Operation {
    Operation::Section(Some(scope), Some(Write { delete: scope, ..Write::setting(token, Items::NONE) }))
}

/// Those that the tests run.
pub(super) fn small() -> Vec<Scenario> {
    vec![
        contention(),
        switching(),
        crossed_recall(),
        gather(),
        expiry(),
        fencing(),
        break_up(),
        comeback(),
        restart(),
        failed_write(),
        drain(),
        calls::calls(),
        calls::resent_call(),
        calls::late_call(),
        calls::overtaken_call(),
        rides::ride(),
        rides::downgrade(),
        bounded::eviction(),
        bounded::weak_eviction(),
        bounded::prefetch(),
        relays::relay(),
        relays::relay_eviction(),
        relays::relay_copy(),
        relays::relay_gather(),
        relays::ceiling(),
        relays::relay_break(),
        relays::relay_restart(),
        relays::bypass(),
        relays::relay_drain(),
        relays::overtaken_push(),
        relays::chain_resend(),
        relays::fallback(),
        relays::cutoff(),
        relays::ride_out(),
    ]
}

/// Those that `scripts/soak` runs as well.
pub(super) fn large() -> Vec<Scenario> {
    vec![
        renewals(),
        slow_commit(),
        two_faults(),
        three_holders(),
        crowd(),
        broken_switch(),
        calls::call_faults(),
        rides::broken_ride(),
        bounded::broken_eviction(),
        relays::relay_faults(),
        relays::chain(),
        relays::silent_gather(),
    ]
}

/// Three views want the same two items.
fn contention() -> Scenario {
    Scenario {
        name: "contention",
        views: vec![durable(), deferred(), weak()],
        scripts: vec![
            (0, vec![write(1, BOTH, BOTH), read(BOTH)]),
            (1, vec![write(2, X, X), read(Y)]),
            (2, vec![write(3, Y, Y), Push]),
        ],
        milestones: vec![SharedGrant, Recalled, FreshStrongRead, StrongCommit, DeferredCommit, GroupCommit, HandedBack],
        ..Scenario::default()
    }
}

/// One thread changes a view's mode and properties under another's sections.
fn switching() -> Scenario {
    Scenario {
        name: "switching",
        views: vec![deferred(), durable()],
        scripts: vec![
            (0, vec![write(1, X, X), read(X)]),
            (0, vec![Update(weak()), Update(Profile { items: X, ..durable() })]),
            (1, vec![write(2, BOTH, BOTH)]),
        ],
        milestones: vec![Switched, Rescoped, Recalled, StaleWeakRead, OwnWriteRead, HandedBack],
        ..Scenario::default()
    }
}

/// A recall crosses the release of a view that goes weak, and then writes the item twice.
fn crossed_recall() -> Scenario {
    Scenario {
        name: "crossed-recall",
        views: vec![durable(), weak()],
        opening: vec![(0, read(X)), (1, write(1, X, X))],
        scripts: vec![(0, vec![Update(weak()), write(2, X, X), Push]), (0, vec![write(3, X, X)]), (1, vec![Push])],
        milestones: vec![Switched, Recalled, HandedBack],
        ..Scenario::default()
    }
}

/// Weak views under their bounds, one of which gathers.
fn gather() -> Scenario {
    let bounds = Bounds { max_staleness: Some(Duration::from_millis(50)), max_pending: Some(1) };
    Scenario {
        name: "gather",
        views: vec![Profile { bounds, ..weak() }, Profile { bounds, validity: Some("true"), ..weak() }],
        scripts: vec![(0, vec![write(1, BOTH, BOTH), write(2, X, X)]), (1, vec![Pull, read(BOTH)])],
        mishaps: vec![Mishap::FailedHook],
        mishaps_allowed: 1,
        ticks: 1,
        milestones: vec![Gathered, PendingBound, StalenessBound, StaleWeakRead, GroupCommit],
        ..Scenario::default()
    }
}

/// A reader's renewal is slow, and a writer waits for its lease to end.
fn expiry() -> Scenario {
    Scenario {
        name: "expiry",
        views: vec![durable(), durable()],
        opening: vec![(0, read(X))],
        scripts: vec![(1, vec![write(1, X, X)])],
        ticks: 3,
        wakers: vec![0, 1],
        wakes: 2,
        milestones: vec![LeaseLapsed, Recalled, StrongCommit],
        ..Scenario::default()
    }
}

/// A commit that has read both items is resent after a restart, behind a push to one of them.
fn fencing() -> Scenario {
    Scenario {
        name: "fencing",
        views: vec![durable(), weak()],
        opening: vec![(0, write(1, BOTH, X)), (1, write(2, Y, Y))],
        scripts: vec![(0, vec![write(3, BOTH, X)]), (1, vec![Push])],
        mishaps: vec![Mishap::Restart],
        mishaps_allowed: 1,
        ticks: 1,
        wakers: vec![0, 1],
        wakes: 2,
        milestones: vec![Fenced, StrongCommit, HandedBack],
        ..Scenario::default()
    }
}

/// A holder's connection breaks at any point of a commit, and it comes back.
fn break_up() -> Scenario {
    Scenario {
        name: "break",
        views: vec![durable(), durable()],
        scripts: vec![(0, vec![write(1, X, X)]), (1, vec![write(2, X, X)])],
        mishaps: vec![Mishap::Break(0)],
        mishaps_allowed: 1,
        ticks: 1,
        wakers: vec![0],
        wakes: 1,
        late_messages: true,
        milestones: vec![Reconnected, Deduplicated, LateMessage, Recalled],
        ..Scenario::default()
    }
}

/// A holder with deferred changes comes back while a reader waits.
fn comeback() -> Scenario {
    Scenario {
        name: "comeback",
        views: vec![deferred(), durable()],
        opening: vec![(0, write(1, BOTH, BOTH))],
        scripts: vec![(0, vec![write(2, X, X)]), (1, vec![read(BOTH)])],
        late_messages: false,
        milestones: vec![Reconnected, Deduplicated, DeferredCommit, FreshStrongRead],
        ..break_up()
    }
}

/// The directory is killed at any point, under a reader that may not notice.
fn restart() -> Scenario {
    Scenario {
        name: "restart",
        views: vec![durable(), durable()],
        opening: vec![(0, read(X))],
        scripts: vec![(1, vec![write(1, X, X)])],
        mishaps: vec![Mishap::Restart],
        mishaps_allowed: 1,
        ticks: 2,
        wakers: vec![0, 1],
        wakes: 1,
        slow_results: true,
        milestones: vec![Recovering, Reconnected, Deduplicated, Fenced],
        ..Scenario::default()
    }
}

/// A write to the disk fails, and the directory is restarted.
fn failed_write() -> Scenario {
    Scenario {
        name: "failed-write",
        views: vec![durable(), weak()],
        scripts: vec![(0, vec![write(1, X, X)]), (1, vec![write(2, BOTH, BOTH), Push, read(BOTH)])],
        mishaps: vec![Mishap::FailedWrite],
        mishaps_allowed: 1,
        slow_results: true,
        milestones: vec![WriteFailed, OutcomeUnknown, Acknowledged],
        ..Scenario::default()
    }
}

/// The directory stops gracefully, collecting deferred changes.
fn drain() -> Scenario {
    Scenario {
        name: "drain",
        views: vec![deferred(), durable()],
        scripts: vec![(0, vec![write(1, BOTH, BOTH)]), (1, vec![write(2, X, X)])],
        mishaps: vec![Mishap::Drain, Mishap::Restart],
        mishaps_allowed: 2,
        milestones: vec![Drained, DeferredCommit, Recovering],
        ..Scenario::default()
    }
}

/// [`expiry`], where the writer can renew its lease too.
fn renewals() -> Scenario {
    Scenario { name: "renewals", wakes: 3, ..expiry() }
}

/// [`fencing`], where the grant is lost to the clock instead of a restart.
fn slow_commit() -> Scenario {
    let milestones = vec![LeaseLapsed, Fenced, StrongCommit, HandedBack];
    Scenario { name: "slow-commit", mishaps_allowed: 0, ticks: 3, wakes: 1, milestones, ..fencing() }
}

/// A break, a restart and a failed write, any two of them, around one commit.
fn two_faults() -> Scenario {
    Scenario {
        name: "two-faults",
        mishaps: vec![Mishap::Break(0), Mishap::Break(1), Mishap::Restart, Mishap::FailedWrite],
        mishaps_allowed: 2,
        ticks: 1,
        wakes: 2,
        milestones: vec![Recovering, Reconnected, Deduplicated, Fenced, WriteFailed],
        ..restart()
    }
}

/// Three strong views, one with deferred changes, under a break or a restart.
fn three_holders() -> Scenario {
    Scenario {
        name: "three-holders",
        views: vec![deferred(), durable(), durable()],
        opening: vec![(0, write(1, BOTH, BOTH))],
        scripts: vec![(1, vec![write(2, BOTH, X)]), (2, vec![read(Y)])],
        mishaps: vec![Mishap::Break(0), Mishap::Restart],
        mishaps_allowed: 1,
        ticks: 1,
        wakers: vec![0, 1, 2],
        wakes: 1,
        milestones: vec![SharedGrant, FreshStrongRead, DeferredCommit, Deduplicated, Recovering],
        ..Scenario::default()
    }
}

/// [`contention`], with longer scripts and a change of mode.
fn crowd() -> Scenario {
    Scenario {
        name: "crowd",
        scripts: vec![
            (0, vec![write(1, BOTH, BOTH), read(BOTH), write(4, Y, Y)]),
            (1, vec![write(2, X, X), read(Y), write(5, BOTH, Y)]),
            (2, vec![write(3, Y, Y), Update(durable()), read(BOTH)]),
        ],
        ..contention()
    }
}

/// [`switching`], while the view's connection breaks and comes back.
fn broken_switch() -> Scenario {
    Scenario {
        name: "broken-switch",
        opening: vec![(0, write(1, X, X))],
        scripts: vec![
            (0, vec![Update(weak()), Update(Profile { items: X, ..durable() })]),
            (1, vec![write(2, BOTH, BOTH)]),
        ],
        mishaps: vec![Mishap::Break(0)],
        mishaps_allowed: 1,
        ticks: 1,
        wakers: vec![0],
        wakes: 1,
        milestones: vec![Switched, Rescoped, Reconnected, Deduplicated],
        ..switching()
    }
}
