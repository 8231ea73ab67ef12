//! What a view's application does: which item next, whether to write it, and after how long.

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::time::Duration;

use fastrand::Rng;
use flecc_protocol::message::Access;

/// One entry of a sequence. Without an access, the share of writes decides.
pub(crate) type Step = (u32, Option<Access>);

#[derive(Clone, Debug)]
pub(crate) enum Pattern {
    Uniform,
    /// The running total of the keys' weights.
    Zipf(Vec<f64>),
    /// With the chance `repeats`, one of the last `window` keys used. Otherwise any.
    Recent {
        repeats: f64,
        window: usize,
    },
    /// It starts again when it ends.
    Sequence(Vec<Step>),
}

impl Pattern {
    pub fn zipf(keys: usize, exponent: f64) -> Self {
        let totals = (1..=keys).scan(0.0, |total, rank| {
            *total += (rank as f64).powf(-exponent);
            Some(*total)
        });
        Self::Zipf(totals.collect())
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Workload {
    pub keys: RangeInclusive<u32>,
    pub pattern: Pattern,
    pub writes: f64,
    pub think_time: Duration,
    pub is_steady: bool,
    pub delay: Duration,
    pub warm_up: u64,
    /// `None` goes on for the plan's duration.
    pub sections: Option<u64>,
}

/// One view's way through a workload. Its choices do not depend on how the deployment behaves, so
/// every point of a sweep meets the same ones.
#[derive(Debug)]
pub(crate) struct Chooser {
    random: Rng,
    position: usize,
    recent: VecDeque<u32>,
}

impl Chooser {
    pub fn new(seed: u64) -> Self {
        Self { random: Rng::with_seed(seed), position: 0, recent: VecDeque::new() }
    }

    pub fn next(&mut self, workload: &Workload) -> (u32, Access) {
        let (key, access) = self.step(workload);
        let drawn = if self.random.f64() < workload.writes { Access::Write } else { Access::Read };
        (key, access.unwrap_or(drawn))
    }

    fn step(&mut self, Workload { keys, pattern, .. }: &Workload) -> Step {
        match pattern {
            Pattern::Uniform => (self.random.u32(keys.clone()), None),
            Pattern::Zipf(totals) => {
                let drawn = self.random.f64() * totals[totals.len() - 1];
                (keys.start() + totals.partition_point(|total| *total < drawn) as u32, None)
            }
            Pattern::Recent { repeats, window } => {
                let key = match !self.recent.is_empty() && self.random.f64() < *repeats {
                    true => self.recent[self.random.u32(0..self.recent.len() as u32) as usize],
                    false => self.random.u32(keys.clone()),
                };
                self.recent.push_front(key);
                self.recent.truncate(*window);
                (key, None)
            }
            Pattern::Sequence(steps) => {
                self.position += 1;
                steps[(self.position - 1) % steps.len()]
            }
        }
    }

    /// The pause before a section.
    pub fn pause(&mut self, workload: &Workload) -> Duration {
        let share = -(1.0 - self.random.f64()).ln();
        if workload.is_steady { workload.think_time } else { workload.think_time.mul_f64(share.abs()) }
    }
}
