//! `airline-demo experiment`: the three experiments of the Flecc paper's section 5.2.

mod adaptability;
mod efficiency;
mod findings;
mod flexibility;
mod trial;

use std::fs;
use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::builder::RangedU64ValueParser;
use clap::{Args, ValueEnum};

use crate::options::AGENT_LIMIT;
use findings::Findings;

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Experiment {
    /// Messages, as more of the agents conflict, beside multicast and time-sharing
    Efficiency,
    /// Time per call and unseen updates, as the agents go weak, strong and weak
    Adaptability,
    /// Unseen updates and messages, with and without a timed pull trigger
    Flexibility,
}

/// Which experiments to run, at what size, and where their files go.
#[derive(Clone, Debug, Args)]
pub struct Experiments {
    /// The experiments to run [default: all three]
    #[arg(value_name = "NAME")]
    names: Vec<Experiment>,

    /// The folder for NAME.csv and NAME.svg, which replace any earlier ones
    #[arg(long, value_name = "FOLDER", default_value = "experiment-results")]
    out: PathBuf,

    /// How many travel agents [default: 100 for efficiency, otherwise 10]
    #[arg(long, value_name = "N", value_parser = RangedU64ValueParser::<usize>::new().range(2..=AGENT_LIMIT))]
    agents: Option<usize>,

    /// Calls by each agent: in each phase of adaptability, and in each run of flexibility
    #[arg(long, value_name = "N", default_value_t = 40, value_parser = clap::value_parser!(u32).range(1..=10_000))]
    calls: u32,
}

impl Experiments {
    /// Runs them one after another, writes their files, and prints one table of their figures to `output`.
    pub fn run(&self, output: &mut impl Write, mut progress: impl FnMut(String)) -> Result<()> {
        fs::create_dir_all(&self.out).with_context(|| format!("cannot create the folder {}", self.out.display()))?;
        let chosen = if self.names.is_empty() { Experiment::value_variants() } else { &self.names };
        let (mut rows, mut files) = (Vec::new(), String::new());
        for &experiment in chosen {
            let name = format!("{experiment:?}").to_lowercase();
            progress(format!("running {name}"));
            let findings = self.conduct(experiment).with_context(|| format!("the {name} experiment failed"))?;
            let [csv, svg] = findings.save(&self.out, &name)?;
            files += &format!("wrote {} and {}\n", csv.display(), svg.display());
            rows.extend(findings.summary.into_iter().map(|[case, figures]| [name.clone(), case, figures]));
        }
        write!(output, "{}\n{files}", findings::table(rows)).context("cannot print the results")
    }

    fn conduct(&self, experiment: Experiment) -> Result<Findings> {
        match experiment {
            Experiment::Efficiency => efficiency::run(self.agents.unwrap_or(100)),
            Experiment::Adaptability => adaptability::run(self.agents.unwrap_or(10), self.calls),
            Experiment::Flexibility => flexibility::run(self.agents.unwrap_or(10), self.calls),
        }
    }
}
