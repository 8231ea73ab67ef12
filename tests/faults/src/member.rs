//! A client as the runner sees it: a process behind proxies of its own, and the histories it writes.

use std::fs::{self, File};
use std::net::SocketAddr;
use std::process::Command;

use anyhow::{Result, ensure};
use fastrand::Rng;
use flecc_tests::Process;

use crate::fault::kill;
use crate::history::{Follower, now_ns};
use crate::links::Links;
use crate::names::use_hosts_file;
use crate::plan::{self, Role};
use crate::relay::Place;
use crate::run::Options;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Rust,
    Java,
    Http,
}

impl Kind {
    pub const ALL: [Self; 3] = [Self::Rust, Self::Java, Self::Http];

    pub fn name(self) -> &'static str {
        match self {
            Self::Rust => "rust",
            Self::Java => "java",
            Self::Http => "http",
        }
    }

    fn command(self, options: &Options) -> Result<Command> {
        let mut command =
            Command::new(if self == Self::Java { options.java.clone() } else { std::env::current_exe()? });
        match self {
            Self::Rust => command.arg("client"),
            Self::Http => command.args(["client", "--http"]),
            // A JVM that is killed every few seconds should start quickly and leave nothing behind.
            Self::Java => command
                .args(["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData", "-Xmx256m"])
                .args(["--enable-native-access=ALL-UNNAMED", "-cp", &options.class_path, "io.flecc.faults.Client"]),
        };
        Ok(command)
    }

    /// The roles of its workers, and how often they may repeat a read.
    fn workload(self) -> (&'static [Role], usize) {
        match self {
            Self::Rust | Self::Java => (&[Role::Patient, Role::Hasty, Role::Watcher], 100),
            Self::Http => (&[Role::Patient, Role::Hasty], 1),
        }
    }
}

/// Hands out plans, each under a number of its own.
pub struct Planner {
    pub random: Rng,
    pub workers: i64,
}

/// What a client is, where it connects, and how many items its view may hold.
#[derive(Clone, Copy)]
pub struct Seat {
    pub kind: Kind,
    pub place: Place,
    pub capacity: Option<usize>,
}

impl Seat {
    /// What its histories and the checker's tables go by.
    pub fn name(self) -> String {
        let kind = if self.capacity.is_some() { "bounded" } else { self.kind.name() };
        if self.place == Place::Server { kind.into() } else { format!("{kind}@{}", self.place.name()) }
    }
}

pub struct Member {
    pub seat: Seat,
    pub links: Links,
    pub process: Option<Process>,
    histories: Vec<Follower>,
}

impl Member {
    pub fn new(seat: Seat, addresses: &[SocketAddr], options: &Options) -> Self {
        // How an HTTP client connects is not Flecc's doing.
        let is_named = options.cluster && seat.kind != Kind::Http;
        Self { seat, links: Links::start(addresses, is_named), process: None, histories: Vec::new() }
    }

    /// Starts its process with new workers, and returns once they run.
    pub fn start(&mut self, options: &Options, planner: &mut Planner) -> Result<()> {
        let (name, (roles, most_repeats), mut stems) = (self.seat.name(), self.seat.kind.workload(), Vec::new());
        for &role in roles {
            planner.workers += 1;
            let stem = options.folder.join(format!("{name}-{}", planner.workers));
            let plan = plan::generate(&mut planner.random, planner.workers, role, most_repeats);
            fs::write(stem.with_extension("plan"), plan)?;
            stems.push(stem);
        }
        let log = File::options().create(true).append(true).open(options.folder.join(format!("{name}.log")))?;
        let before_ns = now_ns();
        let mut command = self.seat.kind.command(options)?;
        use_hosts_file(&mut command, options).args(self.seat.capacity.map(|items| format!("--capacity={items}")));
        let mut process = Process::start(command.arg(self.links.urls()).args(&stems).stderr(log));
        let its_ns: i64 = process.read_line().parse()?;
        ensure!((before_ns..=now_ns()).contains(&its_ns), "the {name} client reads another clock than the runner");
        self.process = Some(process);
        for stem in stems {
            self.histories.push(Follower::open(&stem.with_extension("history"))?);
        }
        Ok(())
    }

    /// Fails if its process had ended by itself.
    pub fn kill(&mut self) -> Result<()> {
        self.process.take().map_or(Ok(()), |mut process| kill(&mut process, &self.seat.name()))
    }

    /// Whether a write that it began after this time has been committed.
    pub fn has_committed_since(&mut self, time_ns: i64) -> Result<bool> {
        self.histories.iter_mut().try_for_each(Follower::catch_up)?;
        Ok(self.histories.iter().any(|history| history.last_commit_ns > time_ns))
    }

    /// How many of its operations had succeeded at the last look.
    pub fn successes(&self) -> u64 {
        self.histories.iter().map(|history| history.successes).sum()
    }
}
