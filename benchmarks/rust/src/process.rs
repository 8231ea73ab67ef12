//! Processes that a benchmark starts, and what Linux says of them.
//!
//! Each is the benchmark's own program, whose `main` hands a command such as `serve` to `flecc_cli::run`.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use crate::Result;

/// The unit of the times in `/proc`, whatever the kernel's own tick.
const TICKS_PER_SECOND: f64 = 100.0;

/// This program with other arguments, in `folder`, with no environment and its output piped.
pub fn this_program(folder: &Path, arguments: &[&str]) -> Result<Command> {
    let mut command = Command::new(std::env::current_exe()?);
    command.args(arguments).current_dir(folder).env_clear().stdout(Stdio::piped()).stderr(Stdio::inherit());
    Ok(command)
}

/// A child process, which is killed when this is dropped.
#[derive(Debug)]
pub struct Process(Child);

impl Process {
    /// Starts [`this_program`], and waits for the line by which it says that it is ready.
    pub fn start(folder: &Path, arguments: &[&str]) -> Result<(Self, String)> {
        let mut process = Self(this_program(folder, arguments)?.stdin(Stdio::piped()).spawn()?);
        let line = BufReader::new(process.0.stdout.as_mut().ok_or("no output")?).lines().next();
        Ok((process, line.ok_or_else(|| format!("the process {arguments:?} did not start"))??))
    }

    /// Starts `flecc serve` in `folder` on a free port of loopback, and returns it with its URL.
    pub fn serve(folder: &Path, arguments: &[&str]) -> Result<(Self, String)> {
        let arguments = [&["serve", "--listen", "127.0.0.1:0", "--log", "warn"], arguments].concat();
        let (server, line) = Self::start(folder, &arguments)?;
        Ok((server, line.trim_start_matches("listening on ").into()))
    }

    /// Its process id.
    pub fn id(&self) -> u32 {
        self.0.id()
    }

    /// Closes its standard input, and fails unless it then ends well.
    pub fn finish(mut self) -> Result<()> {
        let status = self.0.wait()?;
        if status.success() { Ok(()) } else { Err(format!("a process of the benchmark ended with {status}").into()) }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

/// What a process has in memory now.
pub fn resident_mib(process: u32) -> Result<f64> {
    memory_mib(process, "VmRSS:")
}

/// The most that a process has had in memory.
pub fn peak_mib(process: u32) -> Result<f64> {
    memory_mib(process, "VmHWM:")
}

fn memory_mib(process: u32, field: &str) -> Result<f64> {
    let status = fs::read_to_string(format!("/proc/{process}/status"))?;
    let found = status.lines().find_map(|line| line.strip_prefix(field));
    let kib = found.ok_or_else(|| format!("process {process} tells no memory: it may have ended"))?;
    Ok(kib.trim_end_matches("kB").trim().parse::<f64>()? / 1024.0)
}

/// The processor time that all of a process's threads have used, in the kernel too.
pub fn processor_seconds(process: u32) -> Result<f64> {
    let stat = fs::read_to_string(format!("/proc/{process}/stat"))?;
    // The name in brackets may hold anything. `utime` and `stime` are the 12th and 13th fields after it.
    let (_, fields) = stat.rsplit_once(')').ok_or("the kernel tells no processor time")?;
    fields.split_whitespace().skip(11).take(2).map(|ticks| Ok(ticks.parse::<f64>()? / TICKS_PER_SECOND)).sum()
}
