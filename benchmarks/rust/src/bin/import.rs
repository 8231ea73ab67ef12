//! Whether `flecc import` takes time in proportion to its rows, in flat memory.
//!
//! The only argument is the smaller number of rows; the larger is ten times that. The server and
//! the importer are processes of their own: this program, started with the command's arguments.

use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::path::Path;
use std::process::ExitCode;
use std::time::Instant;

use flecc::blocking::Client;
use flecc::{ComponentSpec, KeyType};
use flecc_benchmarks::process::{Process, peak_mib, this_program};
use flecc_benchmarks::{Result, Targets};

const ROWS: u64 = 100_000;
const RUNS: usize = 3;
const TIME_RATIO: f64 = 12.0;
const MEMORY_RATIO: f64 = 1.25;

struct Measured {
    seconds: f64,
    importer_mib: f64,
    server_mib: f64,
}

/// The keys are scattered, so that no batch is one interval and the store gets them in no order.
fn write_rows(path: &Path, rows: u64) -> Result<()> {
    let mut file = BufWriter::new(File::create(path)?);
    writeln!(file, "id,flight,date,origin,destination,seats")?;
    for row in 0..rows {
        let key = row.wrapping_mul(0x9E37_79B9_7F4A_7C15).cast_signed();
        writeln!(file, "{key},UA{},2031-01-{:02},EWR,IAH,{}", row % 5000, row % 28 + 1, row % 300)?;
    }
    Ok(file.flush()?)
}

/// Imports into a fresh server, and checks that it has every row.
fn import(rows: u64) -> Result<Measured> {
    let folder = tempfile::tempdir()?;
    let folder = folder.path();
    write_rows(&folder.join("rows.csv"), rows)?;
    let (server, url) = Process::serve(folder, &[])?;
    let url = url.as_str();
    Client::connect(url)?.define("airline", ComponentSpec::new().property("flights", KeyType::Integer))?;

    let started = Instant::now();
    let output =
        this_program(folder, &["import", "airline", "flights", "rows.csv", "--quiet", "--server", url])?.output()?;
    let (seconds, server_mib) = (started.elapsed().as_secs_f64(), peak_mib(server.id())?);

    let mut export = this_program(folder, &["export", "airline", "flights", "--quiet", "--server", url])?.spawn()?;
    let stored = BufReader::new(export.stdout.take().ok_or("no output")?).lines().count() as u64;
    if !(output.status.success() && export.wait()?.success() && stored == rows) {
        return Err(format!("the import of {rows} rows left {stored} items").into());
    }
    let importer_mib = String::from_utf8(output.stdout)?.lines().last().ok_or("no peak memory")?.parse()?;
    Ok(Measured { seconds, importer_mib, server_mib })
}

fn median_import(rows: u64) -> Result<Measured> {
    let mut runs = (0..RUNS).map(|_| import(rows)).collect::<Result<Vec<_>>>()?;
    runs.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
    let (fastest, slowest) = (runs[0].seconds, runs[RUNS - 1].seconds);
    let median @ Measured { seconds, importer_mib, server_mib } = runs.swap_remove(RUNS / 2);
    println!(
        "{rows:>9} rows  {seconds:>7.2} s ({fastest:.2} to {slowest:.2})  {:>7.0} rows/s  \
         peak memory: importer {importer_mib:.1} MiB, server {server_mib:.1} MiB",
        rows as f64 / seconds
    );
    Ok(median)
}

fn main() -> Result<ExitCode> {
    let rows = match std::env::args().nth(1).as_deref() {
        Some("serve" | "export") => return Ok(flecc_cli::run()),
        Some("import") => {
            let exit = flecc_cli::run();
            println!("{}", peak_mib(std::process::id())?);
            return Ok(exit);
        }
        rows => rows.map_or(Ok(ROWS), str::parse).map_err(|_| "the only argument is a number of rows")?,
    };
    let (small, large) = (median_import(rows)?, median_import(10 * rows)?);
    let (time, memory) = (large.seconds / small.seconds, large.importer_mib / small.importer_mib);
    println!("ten times the rows: {time:.1} times the time, {memory:.2} times the importer's memory");
    let mut targets = Targets::default();
    targets.require(time <= TIME_RATIO, format!("at most {TIME_RATIO} times the time"));
    targets.require(memory <= MEMORY_RATIO, format!("at most {MEMORY_RATIO} times the memory"));
    Ok(targets.verdict())
}
