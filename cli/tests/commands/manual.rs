//! The manual's examples.

use std::path::Path;
use std::process::Command;

use crate::bench::*;

#[test]
fn the_shell_examples_run_in_order() {
    let bench = Bench::with("");
    let pages = [
        include_str!("../../../docs/cli.md"),
        include_str!("../../../docs/import.md"),
        include_str!("../../../docs/backup.md"),
    ];
    let examples =
        pages.iter().flat_map(|page| page.split("```sh\n").skip(1)).map(|rest| rest.split("```").next().unwrap());
    let binaries = Path::new(env!("CARGO_BIN_EXE_flecc")).parent().unwrap();
    let mut shell = Command::new("bash");
    shell.args(["-euo", "pipefail", "-c", &examples.collect::<String>()]).current_dir(bench.path("")).env_clear();
    shell
        .env("PATH", format!("{}:{}", binaries.display(), std::env::var("PATH").unwrap()))
        .env("FLECC_SERVER", &bench.url);
    let output = Process::start(&mut shell).finish(b"").ok();
    assert!(output.contains("imported 2 rows") && output.contains("restored 1 component with 3 items"), "{output}");
}
