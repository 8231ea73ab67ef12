//! Flexibility: what a timed pull trigger buys in freshness, and what it costs in messages.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use flecc::Triggers;
use flecc_plot::{Figure, Panel, Series};

use super::findings::{Findings, Row, Spread};
use super::trial::{Trial, close_all};

const CALL_INTERVAL: Duration = Duration::from_millis(100);
const CALLS_PER_PULL: u32 = 10;
/// Fires twice between two explicit pulls, and is not about to fire when the next comes.
const PULL_TRIGGER: &str = "t > 360";

struct Sample {
    trigger: bool,
    call: u32,
    agent: usize,
    at_ms: u64,
    pulled_first: bool,
    unseen: u32,
    /// The same in every sample of a run.
    messages_in_run: u64,
}

impl Row for Sample {
    const HEADER: &str = "trigger,call,agent,at_ms,pulled_first,unseen,messages_in_run";

    fn cells(&self) -> String {
        let Self { trigger, call, agent, at_ms, pulled_first, unseen, messages_in_run } = self;
        format!("{trigger},{call},{agent},{at_ms},{pulled_first},{unseen},{messages_in_run}")
    }
}

pub(super) fn run(agents: usize, calls: u32) -> Result<Findings> {
    let runs = [measure(agents, calls, false)?, measure(agents, calls, true)?];
    let most = runs.iter().flatten().map(|sample| sample.unseen).max().unwrap_or(0);
    let title = format!("Flexibility: the first of {agents} conflicting weak agents");
    let figure = (runs.iter())
        .fold(Figure::new(title, "Time (ms)"), |figure, run| figure.panel(panel(run).reaching(most.into())));
    let summary = runs.iter().map(|run| summarise(run)).collect();
    Ok(Findings::new(&runs.into_iter().flatten().collect::<Vec<_>>(), figure, summary))
}

/// The agents take turns at an even pace, and each pushes its reservation at once.
fn measure(agent_count: usize, calls: u32, trigger: bool) -> Result<Vec<Sample>> {
    let trial = Trial::start(agent_count)?;
    let agents = trial.open_all(&if trigger { Triggers::new().pull(PULL_TRIGGER) } else { Triggers::new() })?;
    let turns = (1..=calls).flat_map(|call| agents.iter().map(move |agent| (call, agent)));
    let (began, mut samples) = (Instant::now(), Vec::new());
    for ((call, agent), turn) in turns.zip(0..) {
        thread::sleep((CALL_INTERVAL * turn / agent_count as u32).saturating_sub(began.elapsed()));
        let pulled_first = call % CALLS_PER_PULL == 0;
        if pulled_first {
            agent.view.pull()?;
        }
        let (at_ms, unseen) = (began.elapsed().as_millis() as u64, agent.reserve()?.unseen);
        agent.view.push()?;
        samples.push(Sample { trigger, call, agent: agent.number, at_ms, pulled_first, unseen, messages_in_run: 0 });
    }
    let messages_in_run = close_all(agents)?;
    trial.finish()?;
    Ok(samples.into_iter().map(|sample| Sample { messages_in_run, ..sample }).collect())
}

fn label(run: &[Sample]) -> String {
    if run[0].trigger { format!("with the pull trigger {PULL_TRIGGER}") } else { "without a trigger".into() }
}

fn summarise(run: &[Sample]) -> [String; 2] {
    let Spread { mean, most, .. } = Spread::of(run.iter().map(|sample| sample.unseen.into()));
    [label(run), format!("{} messages; {mean:.1} updates unseen on average, at most {most}", run[0].messages_in_run)]
}

fn panel(run: &[Sample]) -> Panel {
    let own = || run.iter().filter(|sample| sample.agent == 1);
    let point = |sample: &Sample| (sample.at_ms as f64, f64::from(sample.unseen));
    Panel::new("Remote updates unseen")
        .heading(format!("Agents {}: {} messages", label(run), run[0].messages_in_run))
        .series(Series::line("a call", own().map(point)))
        .series(Series::points("a call after an explicit pull", own().filter(|sample| sample.pulled_first).map(point)))
}
