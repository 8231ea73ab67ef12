//! Names the state of each part of the machine, for the transition tables.

use flecc_protocol::inspect::{Case, PASSING, Subject};
use flecc_protocol::message::Access;
use flecc_protocol::{PropertySet, case};

use super::link::State;
use super::switch::Stage;
use super::view::{Phase, View};
use super::{CacheManager, CallId};

enum Section {
    Waiting { requested: bool },
    Admitted { running: bool },
    Committing,
}

impl CacheManager {
    /// The link, and each view with its sections and its grant on `item`.
    #[doc(hidden)]
    pub fn inspect(&self, item: &PropertySet) -> Vec<(Subject, Case)> {
        let link = case!((self.link.state, self.link.lease()), {
            (State::Idle, _) => "Idle",
            (State::Connecting { .. }, _) => "Connecting",
            (State::Resuming(_), _) => "Resuming",
            (State::Active(_), Some(_)) => "Active",
            (State::Active(_), None) => "Lapsed",
            (State::BackingOff { .. }, _) => "BackingOff",
        });
        let mut states = vec![(Subject::new("link", ()), link)];
        for (id, view) in &self.views {
            states.push((Subject::new("view", id), phase(view)));
            states.extend(sections(view).map(|(call, state)| (Subject::new("section", call), state)));
            states.extend(grant(view, item).map(|state| (Subject::new("grant", id), state)));
        }
        states
    }
}

fn phase(view: &View) -> Case {
    case!((view.phase, view.switches.stage()), {
        (Phase::Opening, Some(Stage::Queued)) => "OpeningQueued",
        (Phase::Opening, Some(Stage::Confirming(_))) => "OpeningConfirming",
        (Phase::Opening, Some(Stage::Registering(..))) => "OpeningRegistering",
        (Phase::Open, Some(Stage::Loading(_))) => "Loading",
        (Phase::Open, None) => "Open",
        (Phase::Open, Some(Stage::Queued)) => "Queued",
        (Phase::Open, Some(Stage::Confirming(_))) => "Confirming",
        (Phase::Open, Some(Stage::Draining(Some(_)))) => "Draining",
        (Phase::Open, Some(Stage::Registering(..))) => "Registering",
        (Phase::Open, Some(Stage::Draining(None))) => "Closing",
        (Phase::Opening, None | Some(Stage::Confirmed | Stage::Draining(_) | Stage::Loading(_)))
        | (Phase::Open, Some(Stage::Confirmed))
        | (Phase::Closed, _) => PASSING,
    })
}

fn sections(view: &View) -> impl Iterator<Item = (&CallId, Case)> {
    let waiting = view.sections.waiting.iter().map(|(call, section)| {
        (call, Section::Waiting { requested: section.request.is_some_and(|request| view.grants.is_requested(request)) })
    });
    let admitted =
        view.sections.admitted.iter().map(|(call, section)| (call, Section::Admitted { running: section.running }));
    let committing = view.sections.committing.keys().map(|call| (call, Section::Committing));
    waiting.chain(admitted).chain(committing).map(|(call, section)| {
        let state = case!(section, {
            Section::Waiting { requested: false } => "Waiting",
            Section::Waiting { requested: true } => "Requesting",
            Section::Admitted { running: false } => "Admitted",
            Section::Admitted { running: true } => "Running",
            Section::Committing => "Committing",
        });
        (call, state)
    })
}

fn grant(View { grants, .. }: &View, item: &PropertySet) -> Option<Case> {
    let held = [Access::Write, Access::Read].into_iter().find(|access| grants.holds(*access, item))?;
    Some(Case::of_grant(held, grants.is_recalled(held, item)))
}
