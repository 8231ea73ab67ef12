//! Whether `flecc import` takes time in proportion to its rows, in flat memory.
//!
//! The only argument is the smaller number of rows; the larger is ten times that. The server and
//! the importer are processes of their own: this program, started with the command's arguments.

use std::error::Error;
use std::fs::{self, File};
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::path::Path;
use std::process::{Child, Command, ExitCode, Stdio};
use std::time::Instant;

use flecc::blocking::Client;
use flecc::{ComponentSpec, KeyType};
use flecc_benchmarks::Targets;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const ROWS: u64 = 100_000;
const RUNS: usize = 3;
const TIME_RATIO: f64 = 12.0;
const MEMORY_RATIO: f64 = 1.25;

struct Measured {
    seconds: f64,
    importer_mib: f64,
    server_mib: f64,
}

struct Server(Child);

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

fn flecc(folder: &Path, arguments: &[&str]) -> Result<Command> {
    let mut command = Command::new(std::env::current_exe()?);
    command.args(arguments).current_dir(folder).env_clear().stdout(Stdio::piped()).stderr(Stdio::inherit());
    Ok(command)
}

/// The most that a process has had in memory, as Linux tells it.
fn peak_mib(process: u32) -> Result<f64> {
    let status = fs::read_to_string(format!("/proc/{process}/status"))?;
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).ok_or("the kernel tells no peak memory")?;
    Ok(peak.trim_end_matches("kB").trim().parse::<f64>()? / 1024.0)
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
    let mut server = Server(flecc(folder, &["serve", "--listen", "127.0.0.1:0", "--log", "warn"])?.spawn()?);
    let line = BufReader::new(server.0.stdout.take().ok_or("no output")?).lines().next().ok_or("no server")??;
    let url = line.trim_start_matches("listening on ");
    Client::connect(url)?.define("airline", ComponentSpec::new().property("flights", KeyType::Integer))?;

    let started = Instant::now();
    let output = flecc(folder, &["import", "airline", "flights", "rows.csv", "--quiet", "--server", url])?.output()?;
    let (seconds, server_mib) = (started.elapsed().as_secs_f64(), peak_mib(server.0.id())?);

    let mut export = flecc(folder, &["export", "airline", "flights", "--quiet", "--server", url])?.spawn()?;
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
