//! The real `flecc serve`, and a way to make its store's writes fail.

use std::fs::{self, File};
use std::io;
use std::net::SocketAddr;
use std::path::Path;
use std::process::Command;
use std::thread;

use anyhow::{Context, Result};
use flecc_tests::Process;
use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit};

use crate::client::http::Http;
use crate::links::urls;
use crate::run::Root;

pub fn pid(process: &Process) -> Result<Pid> {
    Pid::from_raw(process.id().try_into()?).context("the process has no id")
}

pub struct Server {
    pub process: Process,
    pub address: SocketAddr,
}

impl Server {
    /// Starts `program` on the data of the run in `folder`, and returns once it listens.
    pub fn on_folder(program: &Path, folder: &Path) -> Result<Self> {
        // The log goes through a pipe, since a limit on the size of files would hit it too.
        let (mut log, log_writer) = io::pipe()?;
        let mut log_file = File::options().create(true).append(true).open(folder.join("server.log"))?;
        thread::spawn(move || io::copy(&mut log, &mut log_file));
        // With SIGXFSZ ignored, a write past that limit fails as one to a full disk does.
        let mut command = Command::new("sh");
        command.args(["-c", r#"trap '' XFSZ; exec "$0" "$@""#]).arg(program);
        command.args(["serve", "--listen", "127.0.0.1:0", "--lease", &format!("{}ms", Self::LEASE.as_millis())]);
        Self::listen(command.arg("--data-dir").arg(folder.join("data")).stderr(log_writer))
    }

    /// Starts a server, a node or a relay, and returns once it listens.
    pub fn listen(command: &mut Command) -> Result<Self> {
        let mut process = Process::start(command);
        let line = process.read_line();
        let address = line.rsplit('/').next().and_then(|address| address.parse().ok());
        Ok(Self { process, address: address.with_context(|| format!("the server said {line:?}"))? })
    }

    fn readiness(&self) -> Option<u16> {
        Http::new(&urls([self.address])).send("GET", "/readyz", None, &().into()).ok().map(|answer| answer.status)
    }

    pub fn is_ready(&self) -> bool {
        self.readiness() == Some(200)
    }

    /// Whether it says that it cannot serve.
    pub fn is_unready(&self) -> bool {
        self.readiness() == Some(503)
    }

    /// Makes the kernel refuse every write past this offset of any file, or lifts that limit.
    pub fn limit_files(&self, bytes: Option<u64>) -> Result<()> {
        let own = getrlimit(Resource::Fsize);
        prlimit(Some(pid(&self.process)?), Resource::Fsize, Rlimit { current: bytes.or(own.current), ..own })?;
        Ok(())
    }

    /// An offset in the log's present segment, about this far past the latest write to the data in `folder`.
    pub fn log_offset(folder: &Path, ahead_bytes: u64) -> Result<u64> {
        const SEGMENT_BYTES: u64 = 1 << 20;
        let frame = fs::read(folder.join("data/log/last"))?;
        let position = frame.get(16..24).context("the log is empty")?;
        Ok((u64::from_le_bytes(position.try_into()?) + ahead_bytes) % SEGMENT_BYTES)
    }
}
