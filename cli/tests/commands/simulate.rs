//! `flecc simulate`, which needs no server.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::bench::{Process, Ran};

const PLAN: &str = "title = \"Far\\u001b[2J\"
data.keys = 3
clients.app = { round_trip = '80ms', workload = { pattern = 'recorded', file = 'trace.txt' } }
";

/// Runs in `folder`, on a plan that lies in a folder of its own with its recording.
fn simulate(folder: &Path, plan: &str, flags: &[&str]) -> Ran {
    fs::create_dir_all(folder.join("plans")).unwrap();
    fs::write(folder.join("plans/plan.toml"), plan).unwrap();
    fs::write(folder.join("plans/trace.txt"), "r1\nr1\n").unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_flecc"));
    Process::start(command.args(["simulate", "plans/plan.toml"]).args(flags).current_dir(folder)).finish(b"")
}

#[test]
fn a_plan_is_reported_as_tables_json_and_a_plot() {
    let folder = tempfile::tempdir().unwrap();
    let tables = simulate(folder.path(), PLAN, &[]).ok();
    assert!(tables.starts_with("Far\\u001b[2J\n") && tables.contains("\napp      40 "), "{tables}");
    let report = simulate(folder.path(), PLAN, &["--json", "--plot", "plot.svg"]).json();
    assert_eq!(report["points"][0]["parts"][0]["figures"]["latency_mean_ms"]["mean"], 40.0);
    assert!(fs::read_to_string(folder.path().join("plot.svg")).unwrap().starts_with("<svg"));
}

#[test]
fn a_mistake_names_the_file_and_the_line() {
    let folder = tempfile::tempdir().unwrap();
    simulate(folder.path(), &PLAN.replace("keys", "kees"), &[])
        .fails(1, "plans/plan.toml: line 2: unknown field `kees`");
}

#[test]
fn the_figures_are_printed_even_if_the_plot_cannot_be_written() {
    let folder = tempfile::tempdir().unwrap();
    let ran = simulate(folder.path(), PLAN, &["--plot", "nowhere/plot.svg"]);
    assert!(ran.out.contains("Latency"), "{ran:?}");
    ran.fails(1, "cannot write nowhere/plot.svg");
}
