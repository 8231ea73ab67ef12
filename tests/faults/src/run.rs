//! One run: start everything, deal faults from shuffled decks, heal, and read everything back.
//!
//! `run.log` tells the checker what to expect and what happened, in lines of `TIME client NAME`,
//! and of `TIME planned`, `began` or `healed`, then `FAULT TARGET`.

use std::fs::{self, File};
use std::io::Write;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::{Duration, Instant};
use std::{fmt, thread};

use anyhow::{Context, Result, bail, ensure};
use fastrand::Rng;
use flecc::blocking::Client;
use flecc::{ComponentSpec, KeyType};
use flecc_tests::{PATIENCE, Proxy};

use crate::client::native::Native;
use crate::client::{Items, round_key};
use crate::history::{Operation, Recorder, now_ns};
use crate::links::urls;
use crate::member::{Kind, Member, Planner, Seat};
use crate::plan::{BLOCKS, COMPONENT, KEYS_PER_ROUND, PROPERTY, ROUND_MS};
use crate::relay::{Place, Relay};

/// The bounded view has room for fewer items than a round uses, so it evicts all the time.
const SEATS: [Seat; 6] = [
    Seat { kind: Kind::Rust, place: Place::Server, capacity: None },
    Seat { kind: Kind::Java, place: Place::Server, capacity: None },
    Seat { kind: Kind::Http, place: Place::Server, capacity: None },
    Seat { kind: Kind::Rust, place: Place::Relay, capacity: Some(4) },
    Seat { kind: Kind::Http, place: Place::Relay, capacity: None },
    Seat { kind: Kind::Rust, place: Place::Chain, capacity: None },
];

#[derive(clap::Args)]
pub struct Options {
    /// Runs three nodes on PostgreSQL, with faults of their own, in place of one server
    #[arg(long)]
    pub cluster: bool,
    /// Decides the plans and the faults, though not how the processes interleave
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Goes on until this many operations have succeeded
    #[arg(long, default_value_t = 0)]
    operations: u64,
    /// Goes on until this many faults have healed, and in any case one of each kind
    #[arg(long, default_value_t = 0)]
    faults: usize,
    /// An empty folder for the data, the histories and the logs
    #[arg(long)]
    pub folder: PathBuf,
    /// The `flecc` command
    #[arg(long)]
    pub server: PathBuf,
    /// The `java` command
    #[arg(long)]
    pub java: PathBuf,
    /// Where the Java client and its libraries are
    #[arg(long)]
    pub class_path: String,
}

/// The directory at the top, and the faults that go with it.
pub trait Root: Sized {
    type Fault: Copy + fmt::Display;

    const LEASE: Duration;

    /// How many relays there are right below it. Their clients have all their addresses.
    const NEAR_RELAYS: usize = 1;

    fn start(options: &Options) -> Result<Self>;

    fn addresses(&self) -> Vec<SocketAddr>;

    /// Every run has each of these.
    fn faults() -> Vec<Self::Fault>;

    /// Returns once the fault has healed.
    fn hit(run: &mut Run<'_, Self>, fault: Self::Fault) -> Result<()>;

    /// Kills it and starts it again, so that it knows only what it has stored.
    fn crash(run: &mut Run<'_, Self>) -> Result<()>;
}

pub struct Run<'a, R> {
    pub options: &'a Options,
    pub random: Rng,
    pub planner: Planner,
    pub members: Vec<Member>,
    pub root: R,
    pub relays: Vec<Relay>,
    /// Where links go while there is no server, whose port another program could take.
    dead_end: Proxy,
    log: File,
}

pub fn run<R: Root>(options: &Options) -> Result<()> {
    let start_ns = now_ns();
    let mut run = Run::<R>::start(options)?;
    let (mut deck, mut dealt) = (Vec::new(), 0);
    while dealt < options.faults.max(R::faults().len()) || run.successes() < options.operations {
        if deck.is_empty() {
            deck = R::faults();
            run.random.shuffle(&mut deck);
        }
        let fault = deck.pop().context("there are no faults")?;
        run.hold(20..120);
        run.inject(fault).and_then(|()| run.await_commits()).with_context(|| format!("in the fault `{fault}`"))?;
        dealt += 1;
        if deck.is_empty() {
            let seconds = (now_ns() - start_ns) / 1_000_000_000;
            println!("{seconds} s: {dealt} faults dealt, {} operations have succeeded", run.successes());
        }
    }
    run.finish(start_ns)
}

impl<'a, R: Root> Run<'a, R> {
    fn start(options: &'a Options) -> Result<Self> {
        let log = File::create_new(options.folder.join("run.log")).context("cannot begin a run in that folder")?;
        let root = R::start(options)?;
        let addresses = root.addresses();
        Client::connect(&urls(root.addresses()))?
            .define(COMPONENT, ComponentSpec::new().property(PROPERTY, KeyType::Integer))?;
        let dead_end = Proxy::start(addresses[0]);
        dead_end.cut();
        let mut random = Rng::with_seed(options.seed);
        let mut planner = Planner { random: random.fork(), workers: 0 };
        let near = (0..R::NEAR_RELAYS).map(|_| Relay::start(options, Place::Relay, &addresses));
        let mut relays = near.collect::<Result<Vec<_>>>()?;
        let near: Vec<_> = relays.iter().map(|relay| relay.server.address).collect();
        let chained = Relay::start(options, Place::Chain, &near)?;
        let addresses_of = |place| match place {
            Place::Server => addresses.clone(),
            Place::Relay => near.clone(),
            Place::Chain => vec![chained.server.address],
        };
        let mut members = Vec::from(SEATS.map(|seat| Member::new(seat, &addresses_of(seat.place), options)));
        members.iter_mut().try_for_each(|member| member.start(options, &mut planner))?;
        relays.push(chained);
        let mut run = Self { options, random, planner, members, root, relays, dead_end, log };
        SEATS.iter().try_for_each(|seat| run.note(format_args!("client {}", seat.name())))?;
        R::faults().iter().try_for_each(|fault| run.note(format_args!("planned {fault}")))?;
        run.await_commits()?;
        Ok(run)
    }

    /// Returns once the fault has healed.
    pub fn inject(&mut self, fault: R::Fault) -> Result<()> {
        self.note(format_args!("began {fault}"))?;
        R::hit(self, fault)?;
        self.note(format_args!("healed {fault}"))
    }

    /// Sleeps for a seeded share of a lease, in percent.
    pub fn hold(&mut self, percent: std::ops::Range<u32>) {
        thread::sleep(R::LEASE * self.random.u32(percent) / 100);
    }

    fn note(&mut self, text: fmt::Arguments<'_>) -> Result<()> {
        Ok(writeln!(self.log, "{} {text}", now_ns())?)
    }

    fn successes(&self) -> u64 {
        self.members.iter().map(Member::successes).sum()
    }

    /// Once a fault has healed, every client must get back to work by itself.
    pub fn await_commits(&mut self) -> Result<()> {
        self.await_commits_of(|_| true)
    }

    /// Waits until each of these clients has committed a write that it begins from now on.
    pub fn await_commits_of(&mut self, is_meant: impl Fn(Seat) -> bool) -> Result<()> {
        let since_ns = now_ns();
        for member in self.members.iter_mut().filter(|member| is_meant(member.seat)) {
            while !member.has_committed_since(since_ns)? {
                if u128::try_from(now_ns() - since_ns)? > PATIENCE.as_nanos() {
                    member.kill()?;
                    bail!("a {} client runs, but has committed nothing for {PATIENCE:?}", member.seat.name());
                }
                thread::sleep(R::LEASE / 20);
            }
        }
        Ok(())
    }

    /// [`await_commits_of`](Self::await_commits_of) right after a fault has begun, and prints how long that took.
    pub fn measure(&mut self, fault: R::Fault, is_meant: impl Fn(Seat) -> bool) -> Result<()> {
        let began = Instant::now();
        self.await_commits_of(is_meant)?;
        println!("`{fault}` cost {:.1} lease terms", began.elapsed().div_duration_f64(R::LEASE));
        Ok(())
    }

    /// Says where the process at `place` now listens, if anywhere, to the proxies that lead to it.
    pub fn redirect(&self, place: Place, address: Option<SocketAddr>) {
        let clients = self.members.iter().filter(|member| member.seat.place == place).map(|member| &member.links);
        let relays = self.relays.iter().filter(|relay| relay.place.above() == Some(place)).map(|relay| &relay.uplink);
        clients.chain(relays).for_each(|links| links.sole().redirect(address.unwrap_or(self.dead_end.address())));
    }

    /// Kills everything, so that the final read sees only what is stored.
    fn finish(mut self, start_ns: i64) -> Result<()> {
        self.members.iter_mut().try_for_each(Member::kill)?;
        self.relays.iter_mut().try_for_each(Relay::kill)?;
        R::crash(&mut self)?;
        let reader = Native::connect(&urls(self.root.addresses()), None);
        let mut recorder = Recorder::create(&self.options.folder.join("final-0.history"))?;
        let rounds = round_key(start_ns, ROUND_MS)..=round_key(now_ns(), ROUND_MS);
        for first_key in rounds.step_by(KEYS_PER_ROUND.try_into()?) {
            for block in BLOCKS {
                let read = Operation::Read { keys: block.iter().map(|slot| first_key + slot).collect() };
                ensure!(recorder.record(&read, || None, || reader.perform(&read))?, "the final `{read}` failed");
            }
        }
        for entry in fs::read_dir(&self.options.folder)? {
            let path = entry?.path();
            let is_log = path.extension().is_some_and(|extension| extension == "log");
            ensure!(!is_log || !fs::read_to_string(&path)?.contains("panicked"), "{path:?} tells of a panic");
        }
        Ok(())
    }
}
