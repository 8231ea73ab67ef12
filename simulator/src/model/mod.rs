//! Drives the world as a Stateright model: every order of a few scripted calls, a few faults and a
//! few ticks of the clock.

mod exploration;
mod scenarios;

use std::fmt;

use stateright::{Checker, HasDiscoveries, Model};

use self::exploration::Exploration;
pub use self::scenarios::Scenario;

/// A scenario that outgrows this many transitions fails, instead of taking all memory.
const MOST_TRANSITIONS: usize = 200_000_000;

/// Bounds that replace a scenario's own.
#[derive(clap::Args, Default)]
pub struct Budget {
    /// How many faults may strike.
    #[arg(long)]
    pub faults: Option<u8>,
    /// How often half a lease may pass.
    #[arg(long)]
    pub ticks: Option<u8>,
    /// How often the timer of a client or a relay may fire, to renew or to reconnect.
    #[arg(long)]
    pub wakes: Option<u8>,
    /// After how many transitions a search that is not finished fails.
    #[arg(long)]
    pub transitions: Option<usize>,
}

impl Budget {
    fn applied_to(&self, scenario: Scenario) -> Scenario {
        Scenario {
            mishaps_allowed: self.faults.unwrap_or(scenario.mishaps_allowed),
            ticks: self.ticks.unwrap_or(scenario.ticks),
            wakes: self.wakes.unwrap_or(scenario.wakes),
            ..scenario
        }
    }
}

/// The scenarios of these names, or without names all of one size.
pub fn select(names: &[String], large: bool) -> Result<Vec<Scenario>, String> {
    if names.is_empty() {
        return Ok(if large { scenarios::large() } else { scenarios::small() });
    }
    let all: Vec<_> = scenarios::small().into_iter().chain(scenarios::large()).collect();
    let find = |name| {
        all.iter().find(|scenario| scenario.name == name).cloned().ok_or_else(|| {
            let known: Vec<_> = all.iter().map(|scenario| scenario.name).collect();
            format!("there is no scenario {name:?}; there are {}", known.join(", "))
        })
    };
    names.iter().map(|name| find(name.as_str())).collect()
}

/// A scenario that was explored to its end, kept every promise and reached all its milestones.
#[derive(Debug)]
pub struct Explored {
    name: &'static str,
    states: usize,
    transitions: usize,
    depth: usize,
}

impl fmt::Display for Explored {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { name, states, transitions, depth } = self;
        write!(f, "scenario {name} passed: {states} states, {transitions} transitions, depth {depth}")
    }
}

/// Explores a scenario. The error is a counterexample with its trace, or why the pass would be empty.
pub fn check(scenario: Scenario, budget: &Budget) -> Result<Explored, String> {
    let (scenario, most_transitions) = (budget.applied_to(scenario), budget.transitions.unwrap_or(MOST_TRANSITIONS));
    let (name, builder) = (scenario.name, Exploration::new(scenario).checker());
    let checker =
        builder.finish_when(HasDiscoveries::AnyFailures).target_state_count(most_transitions).spawn_dfs().join();
    let (model, mut discoveries) = (checker.model(), checker.discoveries());
    if let Some(path) = exploration::CHECKS.iter().find_map(|check| discoveries.remove(check.name())) {
        return Err(model.explain(&path.into_actions()));
    }
    if checker.state_count() >= most_transitions {
        return Err(format!("scenario {name} was stopped unfinished after {most_transitions} transitions"));
    }
    if let Some(missed) = model.milestones().find(|milestone| !discoveries.contains_key(milestone.name())) {
        return Err(format!("scenario {name} proves too little: it never happens that {}", missed.name()));
    }
    Ok(Explored {
        name,
        states: checker.unique_state_count(),
        transitions: checker.state_count(),
        depth: checker.max_depth(),
    })
}
