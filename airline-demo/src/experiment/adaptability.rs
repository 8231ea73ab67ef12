//! Adaptability: what a call costs and what it misses, as conflicting agents go weak, strong and weak.

use std::panic::resume_unwind;
use std::thread;

use anyhow::Result;
use flecc::{Mode, Triggers};
use flecc_plot::{Figure, Panel, Point, Series};

use super::findings::{Findings, Row, Spread};
use super::trial::{Agent, Call, Trial, close_all};
use crate::scenario::spawn;

const PHASES: [(&str, Mode); 3] = [("weak", Mode::Weak), ("strong", Mode::Strong), ("weak again", Mode::Weak)];

struct Sample {
    phase: &'static str,
    call: u32,
    agent: usize,
    time_us: f64,
    unseen: u32,
}

impl Row for Sample {
    const HEADER: &str = "phase,call,agent,time_us,unseen";

    fn cells(&self) -> String {
        let Self { phase, call, agent, time_us, unseen } = self;
        format!("{phase},{call},{agent},{time_us},{unseen}")
    }
}

pub(super) fn run(agent_count: usize, calls: u32) -> Result<Findings> {
    let trial = Trial::start(agent_count)?;
    let agents = trial.open_all(&Triggers::new())?;
    let mut samples = Vec::new();
    for ((phase, mode), phases_done) in PHASES.into_iter().zip(0..) {
        agents.iter().try_for_each(|agent| agent.view.set_mode(mode))?;
        for call in phases_done * calls + 1..=(phases_done + 1) * calls {
            let sample = |(Call { time_us, unseen }, agent)| Sample { phase, call, agent, time_us, unseen };
            samples.extend(round(&agents)?.into_iter().zip(1..).map(sample));
        }
    }
    close_all(agents)?;
    trial.finish()?;
    let summary = samples.chunk_by(|a, b| a.phase == b.phase).map(summarise).collect();
    Ok(Findings::new(&samples, figure(&samples, agent_count, calls), summary))
}

/// Every agent makes one call, side by side.
fn round(agents: &[Agent]) -> Result<Vec<Call>> {
    thread::scope(|threads| {
        let calls = agents.iter().map(|agent| spawn(threads, || agent.reserve())).collect::<Result<Vec<_>>>()?;
        calls.into_iter().map(|call| call.join().unwrap_or_else(|panic| resume_unwind(panic))).collect()
    })
}

/// Takes one phase's samples.
fn summarise(samples: &[Sample]) -> [String; 2] {
    let time_us = Spread::of(samples.iter().map(|sample| sample.time_us)).median;
    let unseen = Spread::of(samples.iter().map(|sample| sample.unseen.into())).most;
    [samples[0].phase.into(), format!("median call {time_us:.0} µs; at most {unseen} updates unseen")]
}

fn figure(samples: &[Sample], agents: usize, calls: u32) -> Figure {
    let series = |value: fn(&Sample) -> f64| {
        let points = samples.chunks(agents).map(|round| {
            let Spread { least, median, most, .. } = Spread::of(round.iter().map(value));
            Point::new(round[0].call.into(), median).between(least, most)
        });
        Series::line("median of the agents, with a bar from least to most", points)
    };
    let figure = Figure::new(format!("Adaptability: {agents} conflicting agents switch modes"), "Each agent's call")
        .panel(Panel::new("Remote updates unseen").series(series(|sample| sample.unseen.into())))
        // A coarse clock can time a local call as nothing, which a logarithmic axis cannot show.
        .panel(
            Panel::new("Time per call (ms)").logarithmic().series(series(|sample| sample.time_us.max(0.1) / 1000.0)),
        );
    let edge = |phases: u32| f64::from(phases * calls) + 0.5;
    PHASES.into_iter().zip(0..).fold(figure, |figure, ((name, _), done)| figure.phase(name, edge(done)..edge(done + 1)))
}
