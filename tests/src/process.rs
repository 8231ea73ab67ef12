//! Child processes that end with the test that started them.

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, ExitStatus, Stdio};
use std::time::Duration;

use crate::{Proxy, Store, StoreKind, wait_for};

/// A child whose output is read line by line. Dropping it kills it.
pub struct Process {
    child: Child,
    stdout: BufReader<ChildStdout>,
}

impl Process {
    /// Starts the command. Its input stays open, and silent, for as long as the test lives.
    pub fn start(command: &mut Command) -> Self {
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().expect("cannot start the process");
        Self { stdout: BufReader::new(child.stdout.take().expect("its output is piped")), child }
    }

    /// Waits for its next line.
    pub fn read_line(&mut self) -> String {
        let mut line = String::new();
        assert!(self.stdout.read_line(&mut line).is_ok_and(|length| length > 0), "the process has ended");
        line.trim_end().into()
    }

    /// Its id, which stays its own until it is killed or waited for.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Sends SIGTERM.
    #[cfg(unix)]
    pub fn terminate(&self) {
        self.signal(rustix::process::Signal::TERM);
    }

    /// Sends any signal.
    #[cfg(unix)]
    pub fn signal(&self, signal: rustix::process::Signal) {
        use rustix::process::{Pid, kill_process};
        kill_process(Pid::from_child(&self.child), signal).expect("cannot signal the process");
    }

    /// Waits until it ends by itself.
    pub fn wait(&mut self) -> ExitStatus {
        wait_for("the process ends", || self.child.try_wait().expect("cannot wait for the process"))
    }

    /// Sends SIGKILL, and waits until the process is gone.
    pub fn kill(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}

/// `flecc serve` on a store of its own, of the [chosen](StoreKind::chosen) kind.
///
/// It is reached through a [`Proxy`], so that its address outlives a restart: a port that was freed
/// could go to another test.
pub struct ServerProcess {
    process: Process,
    proxy: Proxy,
    program: PathBuf,
    lease: Duration,
    store: Store,
}

fn serve(program: &Path, store: &Store, lease: Duration) -> (Process, SocketAddr) {
    let mut command = Command::new(program);
    command.args(["serve", "--listen", "127.0.0.1:0", "--lease", &format!("{}ms", lease.as_millis())]);
    let mut process = Process::start(store.name_in(&mut command).env("FLECC_LOG", "error"));
    let line = process.read_line();
    let address = line.strip_prefix("listening on http://").and_then(|address| address.parse().ok());
    (process, address.unwrap_or_else(|| panic!("the server said {line:?}")))
}

impl ServerProcess {
    /// Starts `program`, which in this package's tests is `env!("CARGO_BIN_EXE_flecc-test-process")`,
    /// and returns once it listens.
    pub fn start(program: impl Into<PathBuf>, lease: Duration) -> Self {
        let (program, store) = (program.into(), StoreKind::chosen().create());
        let (process, address) = serve(&program, &store, lease);
        Self { process, proxy: Proxy::start(address), program, lease, store }
    }

    /// What a client connects to, before and after a restart.
    pub fn url(&self) -> String {
        self.proxy.url()
    }

    /// The way in, for faults that hit every client.
    pub fn proxy(&self) -> &Proxy {
        &self.proxy
    }

    /// Sends SIGKILL, and waits until the server is gone.
    pub fn kill(&mut self) {
        self.process.kill();
        self.proxy.cut();
    }

    /// Kills the server if it runs, and starts it again on the same store.
    pub fn restart(&mut self) {
        self.kill();
        let (process, address) = serve(&self.program, &self.store, self.lease);
        self.process = process;
        self.proxy.redirect(address);
        self.proxy.resume();
    }
}
