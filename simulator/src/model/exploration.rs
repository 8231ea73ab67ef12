//! A scenario's states, the moves between them, and their properties.

use std::time::Duration;

use flecc_directory::Settings;
use flecc_directory::store::Fault;
use flecc_protocol::message::ViewId;
use stateright::{Model, Property};

use super::scenarios::{Mishap, Scenario};
use crate::journal::{Check, Milestone, Milestones};
use crate::world::{
    Action, End, Hooks, Operation, Peer, Phase, RelayAction, Request, Setup, Stage, World, fingerprint,
};

/// Two ticks end the shortest lease. One makes a renewal due, or ends a backoff.
const TICK: Duration = Duration::from_millis(100);

/// Each client has one view, and this is the first id that a machine gives out.
const VIEW: ViewId = 1;

#[derive(Clone, Hash)]
#[allow(clippy::derived_hash_with_manual_eq, reason = "equality is that of the hashes")]
pub struct State {
    world: World,
    /// How many calls of each script have been made.
    calls_made: Vec<usize>,
    mishaps_left: u8,
    ticks_left: u8,
    wakes_left: u8,
    /// Which of the scenario's milestones the last move reached.
    reached: Milestones,
}

/// The machines can be hashed but not compared, and the checker itself goes by hashes.
impl PartialEq for State {
    fn eq(&self, other: &Self) -> bool {
        fingerprint(self) == fingerprint(other)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Move {
    Step(Action),
    /// The next call of this script.
    Call(usize),
    Mishap(Action),
    Tick,
    /// From a state in which nothing is under way, heals the world and demands progress.
    Heal,
}

pub struct Exploration {
    scenario: Scenario,
    /// The state that every successful healing leads to, which has no moves.
    end: State,
}

macro_rules! properties {
    (always $($check:ident)*; sometimes $($milestone:ident)*) => {
        pub const CHECKS: &[Check] = &[$(Check::$check),*];

        /// Stateright takes plain functions, so each property has one of its own.
        fn all_properties() -> Vec<Property<Exploration>> {
            vec![
                $(Property::always(Check::$check.name(), |_, state: &State| {
                    state.world.journal().violation.as_ref().is_none_or(|violation| violation.check != Check::$check)
                }),)*
                $(Property::sometimes(Milestone::$milestone.name(), |_, state: &State| {
                    state.reached.has(Milestone::$milestone)
                }),)*
            ]
        }
    };
}

properties! {
    always Grants StrongRead StrongCommit Calls Releases ExactlyOnce Groups WeakRead Bounds Gathers NothingDropped
        Progress Loans Evictions Capacity Prefetch;
    sometimes SharedGrant Recalled FreshStrongRead StrongCommit DeferredCommit Fenced Acknowledged Deduplicated
        GroupCommit HandedBack OutcomeUnknown OwnWriteRead StaleWeakRead StalenessBound PendingBound Gathered Switched
        Rescoped LeaseLapsed Reconnected LateMessage Recovering Drained WriteFailed Converged CallCommitted
        CallDeclined CallRepeated CallOutlivedCaller CallerRecalled CallAfterDeferred CallAfterOwnWrite OwnEffectRead
        ReleaseRode DowngradeRode RideCrossedRecall RideBroken Evicted ChangeEvicted OverCapacity Prefetched PassedOver
        Lent LentOn RecallPassedDown RelayEvicted RenewalHeldBack AgedAnswer CommitRelayed CallRelayed RepeatRelayed
        RepeatAfterDeletion ResentToHolder GatheredThrough GatherCutShort RelayReconnected RelayRestarted RelayDrained
        ToldOfCutoff LeftCutOffRelay
}

impl Exploration {
    pub fn new(scenario: Scenario) -> Self {
        let mut end = Self::start(&scenario, false);
        end.world.now = Duration::MAX;
        end.reached = Milestones::from_iter([Milestone::Converged]);
        Self { scenario, end }
    }

    /// Opens the views and makes the opening calls, one after the other and without faults.
    fn start(scenario: &Scenario, traced: bool) -> State {
        let mut settings = Settings::default();
        // No deadline comes to the rescue of a waiter, here or in a call.
        let longest_tick = TICK * 2_u32.pow(scenario.levels_of_relays());
        (settings.lease, settings.recall_deadline) = (2 * longest_tick, Duration::from_hours(1));
        settings.gather_deadline = longest_tick;
        let mut setup = Setup::new(settings, [scenario.policy; 2], vec![scenario.clock(); scenario.views.len()]);
        setup.servers.iter_mut().zip(&scenario.servers).for_each(|(own, server)| *own = vec![*server]);
        setup.servers[0].splice(..0, scenario.fallback);
        (setup.relays, setup.late_messages) = (scenario.relays.clone(), scenario.late_messages);
        let mut world =
            World::new(setup.with_operations(scenario.has_calls()).with_links(scenario.has_links()), traced);
        for (host, profile) in scenario.views.iter().enumerate() {
            world.perform((host, VIEW), Operation::Open { name: "view", profile: *profile, check_scopes: false });
        }
        scenario.opening.iter().for_each(|(host, operation)| world.perform((*host, VIEW), *operation));
        world.journal_mut().milestones = Milestones::default();
        let Scenario { mishaps_allowed, ticks, wakes, .. } = *scenario;
        let calls_made = vec![0; scenario.scripts.len()];
        State {
            world,
            calls_made,
            mishaps_left: mishaps_allowed,
            ticks_left: ticks,
            wakes_left: wakes,
            reached: Milestones::default(),
        }
    }

    pub fn milestones(&self) -> impl Iterator<Item = Milestone> {
        self.scenario.milestones.iter().copied().chain([Milestone::Converged])
    }

    /// Replays a counterexample with a trace.
    pub fn explain(&self, moves: &[Move]) -> String {
        let start = Self::start(&self.scenario, true);
        let state = moves.iter().fold(start, |state, next| self.after(state, *next));
        let journal = state.world.journal();
        let violation = journal.violation.as_ref().map(ToString::to_string).unwrap_or_default();
        format!(
            "{}\nscenario {} fails {violation}",
            journal.trace.clone().unwrap_or_default().join("\n"),
            self.scenario.name
        )
    }

    fn after(&self, mut state: State, next: Move) -> State {
        let world = &mut state.world;
        match next {
            Move::Step(action) => {
                state.wakes_left -=
                    u8::from(matches!(action, Action::WakeClient(_) | Action::Relay(_, RelayAction::Wake)));
                world.apply(action);
            }
            Move::Call(script) => {
                let (host, operations) = &self.scenario.scripts[script];
                let operation = operations[state.calls_made[script]];
                let is_timed = self.scenario.calls_time_out && matches!(operation, Operation::Invoke(_));
                let request = Request { view: VIEW, operation, timeout: is_timed.then_some(TICK) };
                state.calls_made[script] += 1;
                world.apply(Action::Call(*host, script, request));
            }
            Move::Mishap(action) => {
                state.mishaps_left -= 1;
                world.apply(action);
            }
            Move::Tick => {
                state.ticks_left -= 1;
                world.apply(Action::Advance(world.now + TICK));
            }
            Move::Heal => {
                world.heal();
                return if world.has_failed() { state } else { self.end.clone() };
            }
        }
        while let Some(action) = self.immediate(&state.world) {
            state.world.apply(action);
        }
        let reached = std::mem::take(&mut state.world.journal_mut().milestones);
        State { reached: self.milestones().filter(|milestone| reached.has(*milestone)).collect(), ..state }
    }

    /// A step that is taken at once, to keep the states few. The simulation delays these too.
    fn immediate(&self, world: &World) -> Option<Action> {
        let mut ready = Vec::new();
        world.ready(&mut ready);
        ready.into_iter().filter(|_| !world.has_failed()).find(|action| match *action {
            Action::Proceed(host, caller, _) => {
                !matches!(world.clients[host].callers[&caller].stage, Stage::Writing { .. })
            }
            Action::WakeDirectory => true,
            Action::TakeResults => !self.scenario.slow_results,
            _ => false,
        })
    }

    fn add_mishaps(&self, world: &World, moves: &mut Vec<Move>) {
        let ways = |id| vec![Action::Reset(id, End::Client), Action::Reset(id, End::Directory), Action::Sever(id)];
        let ways_to_break = |peer| world.network.whole_connection(peer).map(|(id, _)| ways(id)).unwrap_or_default();
        for mishap in &self.scenario.mishaps {
            let actions = match *mishap {
                Mishap::Break(host) => ways_to_break(Peer::Client(host)),
                Mishap::HangUp(host) => ways_to_break(Peer::Client(host)).into_iter().take(1).collect(),
                Mishap::BreakAbove(place) => ways_to_break(Peer::Relay(place)),
                Mishap::RestartRelay(place) => vec![Action::Relay(place, RelayAction::Restart)],
                Mishap::DrainRelay(place) if world.relays[place].phase == Phase::Serving => {
                    vec![Action::Relay(place, RelayAction::Drain)]
                }
                Mishap::Restart => vec![Action::Restart],
                Mishap::Drain if world.directory.phase == Phase::Serving => vec![Action::Drain],
                Mishap::FailedWrite if world.directory.has_jobs() => {
                    [Fault::BeforeWrite, Fault::AfterWrite].map(|fault| Action::Store(Some(fault))).into()
                }
                Mishap::FailedHook => {
                    let mut ready = Vec::new();
                    world.ready(&mut ready);
                    let spoil = |action| match action {
                        Action::Proceed(host, caller, _) => Some(Action::Proceed(host, caller, Hooks::Fail)),
                        _ => None,
                    };
                    ready.into_iter().filter_map(spoil).collect()
                }
                Mishap::Drain | Mishap::DrainRelay(_) | Mishap::FailedWrite => Vec::new(),
            };
            moves.extend(actions.into_iter().map(Move::Mishap));
        }
    }
}

impl Model for Exploration {
    type State = State;
    type Action = Move;

    fn init_states(&self) -> Vec<State> {
        vec![Self::start(&self.scenario, false)]
    }

    fn actions(&self, state: &State, moves: &mut Vec<Move>) {
        let (world, mut ready) = (&state.world, Vec::new());
        if world.has_failed() || world.now == self.end.world.now {
            return;
        }
        world.ready(&mut ready);
        ready.retain(|action| match action {
            Action::WakeClient(host) => state.wakes_left > 0 && self.scenario.wakers.contains(host),
            Action::Relay(place, _) => state.wakes_left > 0 && self.scenario.waking_relays.contains(place),
            _ => true,
        });
        let may_tick = state.ticks_left > 0 && (ready.is_empty() || !self.scenario.ticks_at_rest);
        moves.extend(ready.into_iter().map(Move::Step));
        for (script, (host, operations)) in self.scenario.scripts.iter().enumerate() {
            if state.calls_made[script] < operations.len() && !world.clients[*host].callers.contains_key(&script) {
                moves.push(Move::Call(script));
            }
        }
        if moves.is_empty() {
            moves.push(Move::Heal);
        }
        moves.extend(may_tick.then_some(Move::Tick));
        if state.mishaps_left > 0 {
            self.add_mishaps(world, moves);
        }
    }

    fn next_state(&self, state: &State, next: Move) -> Option<State> {
        Some(self.after(state.clone(), next))
    }

    fn properties(&self) -> Vec<Property<Self>> {
        let is_wanted = |name| {
            CHECKS.iter().any(|check| check.name() == name)
                || self.milestones().any(|milestone| milestone.name() == name)
        };
        all_properties().into_iter().filter(|property| is_wanted(property.name)).collect()
    }
}
