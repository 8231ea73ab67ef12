//! Runs a scenario several times, each with a seed of its own, and estimates its figures from those.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::mpsc;
use std::thread;

use fastrand::Rng;

use crate::error::Fault;
use crate::plan::Scenario;
use crate::run::{self, Tally};
use crate::{Estimate, Kind, Measure, Part};

/// Runs go side by side only while together they stay within this share of the limits on one run's size.
const SHARED_WEIGHT: f64 = 0.2;

/// What one run found for one part.
struct Findings {
    figures: Vec<(Measure, f64)>,
    errors: BTreeMap<&'static str, String>,
}

pub(crate) fn run(scenario: &Scenario, mut ran_one: impl FnMut()) -> Result<Vec<Part>, Fault> {
    let mut random = Rng::with_seed(scenario.seed);
    // The graph was drawn from the seed itself.
    let mut random = random.fork();
    let seeds: &Vec<_> = &(0..scenario.repetitions).map(|_| random.u64(..)).collect();
    let cores = thread::available_parallelism().map_or(1, usize::from);
    let threads = cores.min((SHARED_WEIGHT / scenario.weight()) as usize).clamp(1, seeds.len());
    let (sender, results) = mpsc::channel();
    let runs: BTreeMap<_, _> = thread::scope(|scope| {
        for (first, sender) in std::iter::repeat_n(sender, threads).enumerate() {
            scope.spawn(move || {
                for (index, seed) in seeds.iter().enumerate().skip(first).step_by(threads) {
                    let result = run::once(scenario, *seed).map(|tallies| findings(scenario, tallies));
                    let has_failed = result.is_err();
                    if sender.send((index, result)).is_err() || has_failed {
                        return;
                    }
                }
            });
        }
        results.into_iter().inspect(|_| ran_one()).collect()
    });
    // In the order of the seeds, so that neither the sums nor the first fault depend on the threads.
    let runs = runs.into_values().collect::<Result<Vec<_>, _>>()?;
    Ok((0..scenario.uplinks.len()).map(|index| part(scenario, index, runs.iter().map(|run| &run[index]))).collect())
}

fn findings(scenario: &Scenario, tallies: Vec<Tally>) -> Vec<Findings> {
    let of_part = |(part, tally): (usize, &Tally)| {
        let below = scenario.uplinks.iter().zip(&tallies).filter(|(uplink, _)| uplink.upstream == Some(part));
        let figures = match kind_of(scenario, part) {
            Kind::Relays => tally.relay_figures(below.map(|(_, below)| below)),
            Kind::Clients => tally.client_figures(),
        };
        Findings { figures, errors: tally.errors.clone() }
    };
    tallies.iter().enumerate().map(of_part).collect()
}

fn kind_of(scenario: &Scenario, part: usize) -> Kind {
    if part < scenario.relays.len() { Kind::Relays } else { Kind::Clients }
}

fn part<'a>(scenario: &Scenario, index: usize, runs: impl Iterator<Item = &'a Findings>) -> Part {
    let (mut samples, mut errors, mut kinds) = (BTreeMap::<_, Vec<_>>::new(), Vec::new(), BTreeSet::new());
    for run in runs {
        run.figures.iter().for_each(|(measure, value)| samples.entry(*measure).or_default().push(*value));
        errors.extend(run.errors.iter().filter(|(kind, _)| kinds.insert(**kind)).map(|(_, error)| error.clone()));
    }
    Part {
        name: scenario.uplinks[index].name.clone(),
        kind: kind_of(scenario, index),
        count: scenario.uplinks[index].count,
        upstream: scenario.upstream_name(index).into(),
        figures: samples.into_iter().filter_map(|(measure, values)| Some((measure, Estimate::of(&values)?))).collect(),
        errors,
    }
}
