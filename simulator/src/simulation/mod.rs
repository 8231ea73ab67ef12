//! Drives the world from a seed, which picks the settings, the calls, the faults and their order.

mod faults;
mod layout;
mod workload;

use std::fmt;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use fastrand::Rng;

use self::faults::Faults;
use self::workload::{Theme, Workload};
use crate::journal::{Check, Milestone, Milestones, Violation};
use crate::world::{Action, World};

/// The seeds from this one on have bounded views, links and relays. Those before it have none.
pub const FIRST_NEAR_SEED: u64 = 1_000_000_000;

/// In the seeds from this one on, connections to the root also part, as when a node of a cluster stops.
pub const FIRST_PARTING_SEED: u64 = 2_000_000_000;

/// How one seed went.
#[derive(Debug, PartialEq, Eq)]
pub struct Run {
    /// The first promise that was broken.
    pub violation: Option<Violation>,
    /// The situations reached.
    pub milestones: Milestones,
    /// The commits that became durable.
    pub commits: usize,
    /// Every step and what came of it, if that was asked for.
    pub trace: Vec<String>,
}

/// Runs one seed. The same seed on the same source gives the same run.
pub fn run(seed: u64, traced: bool) -> Run {
    let mut rng = Rng::with_seed(seed);
    let (theme, is_near) = (Theme::of(seed), seed >= FIRST_NEAR_SEED);
    let mut setup = workload::setup(&mut rng).with_operations(theme != Theme::Sections);
    let mut workload = Workload::new(theme, &mut rng);
    if is_near {
        setup = layout::add_relays(setup.with_links(rng.bool()), &mut rng);
        workload = workload.near(&setup, &mut rng);
    }
    let mut world = World::new(setup, traced);
    let setup = world.setup.clone();
    world.journal_mut().note(format_args!("{setup:?}"));
    let ran = catch_unwind(AssertUnwindSafe(|| {
        stir(&mut world, workload, seed >= FIRST_PARTING_SEED, &mut rng);
        world.heal();
    }));
    if ran.is_err() {
        world.journal_mut().fail(Check::NoPanic, "the last step panicked".into());
    }
    let (commits, journal) = (world.commits(), std::mem::take(world.journal_mut()));
    Run {
        violation: journal.violation,
        milestones: journal.milestones,
        commits,
        trace: journal.trace.unwrap_or_default(),
    }
}

/// The part of a run that has faults.
fn stir(world: &mut World, mut workload: Workload, has_partings: bool, rng: &mut Rng) {
    let mut faults = Faults::new(rng);
    let (lease, mut ready) = (world.setup.settings.lease, Vec::new());
    // Each relay adds steps to every request, and renewals of its own.
    for _ in 0..rng.usize(200..900) * (1 + world.relays.len()) {
        ready.clear();
        world.ready(&mut ready);
        ready.retain(|action| !faults.holds_up(*action, world));
        let action = if let Some(repair) = Faults::repair(world, rng) {
            Some(repair)
        } else if has_partings && rng.u8(..100) == 0 {
            Faults::part(world, rng)
        } else if faults.is_due(rng) {
            faults.inject(world, rng)
        } else if workload.is_due(ready.is_empty(), rng) {
            workload.next_call(world, rng)
        } else if ready.is_empty() {
            let events = world.next_deadline().into_iter().chain(faults.next_end(world.now));
            events.chain([world.now + up_to(lease / 2, rng)]).min().map(Action::Advance)
        } else if rng.u8(..16) == 0 {
            Some(Action::Advance(world.now + up_to(lease / 100, rng)))
        } else {
            rng.choice(&ready).map(|action| faults.spoil(*action, rng))
        };
        action.into_iter().for_each(|action| world.apply(action));
    }
}

fn up_to(most: Duration, rng: &mut Rng) -> Duration {
    Duration::from_micros(rng.u64(1..=most.as_micros() as u64))
}

fn pick<T: Copy>(choices: &[T], rng: &mut Rng) -> T {
    choices[rng.u32(..choices.len() as u32) as usize]
}

/// What a range of seeds has shown, none of which broke a promise.
#[derive(Debug)]
pub struct Summary {
    seeds: Range<u64>,
    commits: usize,
    /// How many seeds reached each of [`Milestone::ALL`].
    reached: Vec<u64>,
}

impl Summary {
    /// The situations that no seed reached.
    pub fn missed(&self) -> Vec<Milestone> {
        Milestone::ALL.iter().zip(&self.reached).filter(|(_, seeds)| **seeds == 0).map(|(missed, _)| *missed).collect()
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (milestone, seeds) in Milestone::ALL.iter().zip(&self.reached) {
            writeln!(f, "{seeds:>9} seeds: {}", milestone.name())?;
        }
        write!(f, "seeds {:?} passed, with {} commits", self.seeds, self.commits)
    }
}

/// A seed that broke a promise.
#[derive(Debug)]
pub struct Failure {
    /// The seed.
    pub seed: u64,
    /// What it broke.
    pub violation: Violation,
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { seed, violation } = self;
        write!(f, "seed {seed} fails {violation}\nreplay it with: cargo run -p flecc-simulator -- replay {seed}")
    }
}

/// Runs seeds until one fails.
pub fn run_all(seeds: Range<u64>) -> Result<Summary, Failure> {
    let mut summary = Summary { seeds: seeds.clone(), commits: 0, reached: vec![0; Milestone::ALL.len()] };
    for seed in seeds {
        let Run { violation, milestones, commits, .. } = run(seed, false);
        if let Some(violation) = violation {
            return Err(Failure { seed, violation });
        }
        summary.commits += commits;
        for (milestone, seeds) in Milestone::ALL.iter().zip(&mut summary.reached) {
            *seeds += u64::from(milestones.has(*milestone));
        }
    }
    Ok(summary)
}
