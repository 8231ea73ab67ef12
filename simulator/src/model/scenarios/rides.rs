//! Scenarios in which a release rides on a commit. Their openings recall the first view twice.

use super::{Mishap, Scenario, X, durable, read, write};
use crate::journal::Milestone::*;

/// Two writers take turns, and a release that rides crosses a recall or a break.
pub fn ride() -> Scenario {
    Scenario {
        name: "ride",
        views: vec![durable(), durable()],
        opening: vec![(0, write(1, X, X)), (1, write(2, X, X)), (0, write(3, X, X)), (1, write(4, X, X))],
        scripts: vec![(0, vec![write(5, X, X)]), (1, vec![write(6, X, X)])],
        mishaps: vec![Mishap::Break(0)],
        mishaps_allowed: 1,
        milestones: vec![ReleaseRode, RideCrossedRecall, RideBroken, StrongCommit],
        ..Scenario::default()
    }
}

/// A writer that a reader keeps recalling commits, and keeps only the right to read.
pub fn downgrade() -> Scenario {
    Scenario {
        name: "downgrade",
        views: vec![durable(), durable()],
        opening: vec![(0, write(1, X, X)), (1, read(X)), (0, write(2, X, X)), (1, read(X))],
        scripts: vec![(0, vec![write(3, X, X)]), (0, vec![read(X)]), (1, vec![read(X), write(4, X, X)])],
        milestones: vec![DowngradeRode, SharedGrant, FreshStrongRead],
        ..Scenario::default()
    }
}

/// [`ride`], where the directory may restart too, and the view comes back and resends.
pub fn broken_ride() -> Scenario {
    Scenario {
        name: "broken-ride",
        mishaps: vec![Mishap::Break(0), Mishap::Restart],
        ticks: 1,
        wakers: vec![0],
        wakes: 1,
        late_messages: true,
        milestones: vec![ReleaseRode, RideCrossedRecall, RideBroken, Deduplicated, Fenced],
        ..ride()
    }
}
