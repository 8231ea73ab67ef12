//! Scenarios in which views call operations.

use super::{BOTH, Mishap, Scenario, X, Y, deferred, delete, durable, read, weak, write};
use crate::data::{Items, Policy, Token};
use crate::invocation::Invoke;
use crate::journal::Milestone::*;
use crate::world::{Operation, Write};

/// Reads and changes `scope`, unless one of `needed` is absent.
pub fn call(token: Token, scope: Items, needed: Items) -> Operation {
    Operation::Invoke(Invoke { scope, needed, write: Write::setting(token, scope) })
}

/// A call races its own view's read, and a deferred change on which its guard depends.
pub fn calls() -> Scenario {
    Scenario {
        name: "calls",
        views: vec![durable(), deferred()],
        scripts: vec![(0, vec![read(X)]), (0, vec![call(1, BOTH, Y)]), (1, vec![write(2, Y, Y), call(3, Y, Y)])],
        milestones: vec![CallCommitted, CallDeclined, CallerRecalled, CallAfterDeferred, CallAfterOwnWrite],
        ..Scenario::default()
    }
}

/// A weak view's call meets a break, a restart or a failed write at any point.
pub fn resent_call() -> Scenario {
    Scenario {
        name: "resent-call",
        views: vec![weak()],
        opening: vec![(0, write(1, X, X))],
        scripts: vec![(0, vec![call(2, X, X), read(X)])],
        mishaps: vec![Mishap::Break(0), Mishap::Restart, Mishap::FailedWrite],
        mishaps_allowed: 1,
        ticks: 1,
        wakers: vec![0],
        wakes: 1,
        milestones: vec![CallCommitted, CallRepeated, CallAfterOwnWrite, OwnEffectRead, WriteFailed],
        ..Scenario::default()
    }
}

/// A caller gives up and reads, while its call is still on its way and another thread asks for the grant.
pub fn late_call() -> Scenario {
    Scenario {
        name: "late-call",
        views: vec![durable()],
        scripts: vec![(0, vec![call(1, X, Items::NONE), read(X)]), (0, vec![read(X)])],
        calls_time_out: true,
        ticks: 1,
        wakers: vec![0],
        wakes: 1,
        milestones: vec![CallOutlivedCaller, CallerRecalled],
        ..Scenario::default()
    }
}

/// A weak view deletes what its call has written, and after a break hears of the two in the other order.
pub fn overtaken_call() -> Scenario {
    Scenario {
        name: "overtaken-call",
        policy: Policy::Replace,
        opening: vec![(0, write(1, X, X)), (0, Operation::Push)],
        scripts: vec![(0, vec![call(2, X, X), read(X)]), (0, vec![delete(3, X), Operation::Push])],
        mishaps: vec![Mishap::Break(0)],
        milestones: vec![CallRepeated, Deduplicated, CallDeclined],
        ..resent_call()
    }
}

/// A call waits for a holder of deferred changes, while either loses its connection or the directory restarts.
pub fn call_faults() -> Scenario {
    Scenario {
        name: "call-faults",
        views: vec![durable(), deferred()],
        opening: vec![(0, read(X)), (1, write(1, Y, Y))],
        scripts: vec![(0, vec![call(2, BOTH, Y), read(X)])],
        mishaps: vec![Mishap::Break(0), Mishap::Break(1), Mishap::Restart],
        wakers: vec![0, 1],
        wakes: 2,
        milestones: vec![CallCommitted, CallRepeated, CallAfterDeferred, Recovering],
        ..resent_call()
    }
}
