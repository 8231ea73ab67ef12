//! Efficiency: how many messages it takes to give every agent current data, as more of them conflict.

use anyhow::Result;
use flecc::{Mode, Triggers};
use flecc_plot::{Figure, Panel, Series};

use super::findings::{Findings, Row};
use super::trial::{Agent, Trial, close_all};

#[derive(Clone, Copy, PartialEq)]
enum Protocol {
    /// Weak views, whose every pull gathers from the views that they conflict with.
    Flecc,
    /// The same, but every view declares every flight, so that a pull asks all the others.
    Multicast,
    /// The same as `Flecc`, but each agent closes before the next opens.
    TimeSharing,
    /// Strong views, which are current without a pull.
    FleccStrong,
}

impl Protocol {
    const ALL: [Self; 4] = [Self::Flecc, Self::Multicast, Self::TimeSharing, Self::FleccStrong];

    fn label(self) -> &'static str {
        match self {
            Self::Flecc => "Flecc",
            Self::Multicast => "multicast",
            Self::TimeSharing => "time-sharing",
            Self::FleccStrong => "Flecc in strong mode",
        }
    }

    /// The first `conflicting` agents all serve each other's flights, and the rest only their own.
    fn open(self, trial: &Trial, number: usize, conflicting: usize, agents: usize) -> Result<Agent<'_>> {
        let flights = match self {
            Self::Multicast => 1..=agents,
            _ if number <= conflicting => 1..=conflicting,
            _ => number..=number,
        };
        match self {
            Self::FleccStrong => trial.open(number, flights, Mode::Strong, Triggers::new()),
            _ => trial.open(number, flights, Mode::Weak, Triggers::new().validity("true")),
        }
    }
}

struct Sample {
    protocol: Protocol,
    agents: usize,
    conflicting: usize,
    messages: u64,
    unseen: u32,
}

impl Row for Sample {
    const HEADER: &str = "protocol,agents,conflicting,messages,unseen";

    fn cells(&self) -> String {
        let Self { protocol, agents, conflicting, messages, unseen } = self;
        format!("{},{agents},{conflicting},{messages},{unseen}", protocol.label())
    }
}

pub(super) fn run(agents: usize) -> Result<Findings> {
    let mut sizes: Vec<_> = (1..=10).map(|tenths| (agents * tenths).div_ceil(10)).collect();
    sizes.dedup();
    let cases = Protocol::ALL.into_iter().flat_map(|protocol| sizes.iter().map(move |size| (protocol, *size)));
    let samples = cases.map(|(protocol, size)| measure(protocol, size, agents)).collect::<Result<Vec<_>>>()?;
    let summary = samples.chunks(sizes.len()).map(summarise).collect();
    Ok(Findings::new(&samples, figure(&samples, agents), summary))
}

fn measure(protocol: Protocol, conflicting: usize, agents: usize) -> Result<Sample> {
    let trial = Trial::start(agents)?;
    let open_at_once = if protocol == Protocol::TimeSharing { 1 } else { agents };
    let (mut messages, mut unseen) = (0, 0);
    for first in (1..=agents).step_by(open_at_once) {
        let open = |number| protocol.open(&trial, number, conflicting, agents);
        let present = (first..first + open_at_once).map(open).collect::<Result<Vec<_>>>()?;
        for agent in &present {
            if protocol != Protocol::FleccStrong {
                agent.view.pull()?;
            }
            unseen += agent.reserve()?.unseen;
        }
        messages += close_all(present)?;
    }
    trial.finish()?;
    Ok(Sample { protocol, agents, conflicting, messages, unseen })
}

/// Takes one protocol's samples.
fn summarise(samples: &[Sample]) -> [String; 2] {
    let (first, last) = (&samples[0], &samples[samples.len() - 1]);
    let unseen: u32 = samples.iter().map(|sample| sample.unseen).sum();
    let figures = format!(
        "{} messages with {} in conflict, {} with {}; {unseen} updates unseen",
        first.messages, first.conflicting, last.messages, last.conflicting
    );
    [first.protocol.label().into(), figures]
}

fn figure(samples: &[Sample], agents: usize) -> Figure {
    let panel = |heading, protocols: &[Protocol]| {
        protocols.iter().fold(Panel::new("Messages").heading(heading), |panel, protocol| {
            let own = samples.iter().filter(|sample| sample.protocol == *protocol);
            let points = own.map(|sample| (sample.conflicting as f64, sample.messages as f64));
            panel.series(Series::line(protocol.label(), points))
        })
    };
    Figure::new(format!("Efficiency: {agents} agents each reserve a seat on current data"), "Agents in conflict")
        .panel(panel("The paper's three protocols", &Protocol::ALL[..3]))
        .panel(panel("Strong mode beside time-sharing, on a smaller scale", &Protocol::ALL[2..]))
}
