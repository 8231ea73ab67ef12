//! `flecc simulate`: runs a plan in virtual time, and reports what its deployment would cost.

use std::fs;
use std::path::PathBuf;

use clap::Args;
use flecc_planner::{Plan, Report};

use crate::exit::{Result, failed};
use crate::terminal::{Progress, say, say_json, say_table};

#[derive(Args)]
#[command(after_help = "It needs no server. The same plan always gives the same figures.

Examples:
  flecc simulate plan.toml
  flecc simulate plan.toml --json --plot plan.svg")]
pub(crate) struct Simulate {
    /// The plan: a TOML file with the data, the relays, the clients and their workloads
    plan: PathBuf,
    /// Prints one line of JSON in place of the tables
    #[arg(long)]
    json: bool,
    /// Also draws the figures over the swept setting, as SVG
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
}

impl Simulate {
    pub fn run(self) -> Result<()> {
        let report = self.report().map_err(|error| failed(error).within(self.plan.display()))?;
        // The runs may have taken long, so neither output is lost to a failure of the other.
        let printed = if self.json { say_json(&report) } else { say_report(&report) };
        if let Some(path) = &self.plot {
            let svg = report.to_svg().map_err(failed)?;
            fs::write(path, svg).map_err(|cause| failed(format!("cannot write {}: {cause}", path.display())))?;
        }
        printed
    }

    fn report(&self) -> std::result::Result<Report, flecc_planner::Error> {
        let mut progress = Progress::new(false);
        Plan::load(&self.plan)?.run(|done, all| progress.show(format_args!("{done} of {all} runs")))
    }
}

fn say_report(report: &Report) -> Result<()> {
    report.title.iter().try_for_each(|title| say(title).and_then(|()| say("")))?;
    for table in report.tables() {
        say(table.title)?;
        say_table(&table.header, table.rows)?;
        say("")?;
    }
    report.notes().iter().try_for_each(say)
}
