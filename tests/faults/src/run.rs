//! One run: start everything, deal faults from shuffled decks, heal, and read everything back.
//!
//! `run.log` tells the checker what to expect and what happened, in lines of `TIME client NAME`,
//! and of `TIME planned`, `began` or `healed`, then `FAULT TARGET`.

use std::fs::{self, File};
use std::io::Write;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::{fmt, thread};

use anyhow::{Context, Result, bail, ensure};
use fastrand::Rng;
use flecc::blocking::Client;
use flecc::{ComponentSpec, KeyType};
use flecc_tests::{PATIENCE, Proxy};

use crate::client::native::Native;
use crate::client::{Items, round_key};
use crate::fault::{Fault, kill};
use crate::history::{Operation, Recorder, now_ns};
use crate::member::{Kind, Member, Planner, Seat};
use crate::plan::{BLOCKS, COMPONENT, KEYS_PER_ROUND, PROPERTY, ROUND_MS};
use crate::relay::{Place, Relay};
use crate::server::{LEASE, Server};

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

pub struct Run<'a> {
    pub options: &'a Options,
    pub random: Rng,
    pub planner: Planner,
    pub members: Vec<Member>,
    pub server: Server,
    pub relays: Vec<Relay>,
    /// Where links go while there is no server, whose port another program could take.
    dead_end: Proxy,
    log: File,
}

pub fn run(options: &Options) -> Result<()> {
    let start_ns = now_ns();
    let mut run = Run::start(options)?;
    let (mut deck, mut dealt) = (Vec::new(), 0);
    while dealt < options.faults.max(Fault::all().len()) || run.successes() < options.operations {
        if deck.is_empty() {
            deck = Fault::all();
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

impl<'a> Run<'a> {
    fn start(options: &'a Options) -> Result<Self> {
        let log = File::create_new(options.folder.join("run.log")).context("cannot begin a run in that folder")?;
        let server = Server::start(&options.server, &options.folder)?;
        Client::connect(&server.url())?.define(COMPONENT, ComponentSpec::new().property(PROPERTY, KeyType::Integer))?;
        let dead_end = Proxy::start(server.address);
        dead_end.cut();
        let mut random = Rng::with_seed(options.seed);
        let mut planner = Planner { random: random.fork(), workers: 0 };
        let near = Relay::start(options, Place::Relay, server.address)?;
        let chained = Relay::start(options, Place::Chain, near.server.address)?;
        let address_of = |place| match place {
            Place::Server => server.address,
            Place::Relay => near.server.address,
            Place::Chain => chained.server.address,
        };
        let mut members = Vec::from(SEATS.map(|seat| Member::new(seat, address_of(seat.place))));
        members.iter_mut().try_for_each(|member| member.start(options, &mut planner))?;
        let mut run = Self { options, random, planner, members, server, relays: vec![near, chained], dead_end, log };
        SEATS.iter().try_for_each(|seat| run.note(format_args!("client {}", seat.name())))?;
        Fault::all().iter().try_for_each(|fault| run.note(format_args!("planned {fault}")))?;
        run.await_commits()?;
        Ok(run)
    }

    pub fn note(&mut self, text: fmt::Arguments<'_>) -> Result<()> {
        Ok(writeln!(self.log, "{} {text}", now_ns())?)
    }

    fn successes(&self) -> u64 {
        self.members.iter().map(Member::successes).sum()
    }

    /// Once a fault has healed, every client must get back to work by itself.
    fn await_commits(&mut self) -> Result<()> {
        let since_ns = now_ns();
        for member in &mut self.members {
            while !member.has_committed_since(since_ns)? {
                if u128::try_from(now_ns() - since_ns)? > PATIENCE.as_nanos() {
                    member.kill()?;
                    bail!("a {} client runs, but has committed nothing for {PATIENCE:?}", member.seat.name());
                }
                thread::sleep(LEASE / 20);
            }
        }
        Ok(())
    }

    /// Stops the server with SIGKILL, or `gently` with SIGTERM, and starts it on the same data.
    pub fn restart_server(&mut self, gently: bool) -> Result<()> {
        self.redirect(Place::Server, None);
        if gently {
            self.server.process.terminate();
            let status = self.server.process.wait();
            ensure!(status.code().is_some(), "the server did not stop in order: {status}");
        } else {
            kill(&mut self.server.process, "server")?;
        }
        self.server = Server::start(&self.options.server, &self.options.folder)?;
        self.redirect(Place::Server, Some(self.server.address));
        Ok(())
    }

    /// Says where the process at `place` now listens, if anywhere, to the proxies that lead to it.
    pub fn redirect(&self, place: Place, address: Option<SocketAddr>) {
        let clients = self.members.iter().filter(|member| member.seat.place == place).map(|member| &member.proxy);
        let relays = self.relays.iter().filter(|relay| relay.place.above() == Some(place)).map(|relay| &relay.uplink);
        clients.chain(relays).for_each(|proxy| proxy.redirect(address.unwrap_or(self.dead_end.address())));
    }

    /// Kills everything, so that the final read sees only what the data folder has.
    fn finish(mut self, start_ns: i64) -> Result<()> {
        self.members.iter_mut().try_for_each(Member::kill)?;
        self.relays.iter_mut().try_for_each(Relay::kill)?;
        self.restart_server(false)?;
        let reader = Native::connect(&self.server.url(), None);
        let mut recorder = Recorder::create(&self.options.folder.join("final-0.history"))?;
        let rounds = round_key(start_ns, ROUND_MS)..=round_key(now_ns(), ROUND_MS);
        for first_key in rounds.step_by(KEYS_PER_ROUND.try_into()?) {
            for block in BLOCKS {
                let read = Operation::Read { keys: block.iter().map(|slot| first_key + slot).collect() };
                ensure!(recorder.record(&read, || None, || reader.perform(&read))?, "the final `{read}` failed");
            }
        }
        for name in SEATS.map(Seat::name).into_iter().chain(Place::ALL.map(|place| place.name().into())) {
            let log = fs::read_to_string(self.options.folder.join(format!("{name}.log")))?;
            ensure!(!log.contains("panicked"), "{name}.log tells of a panic");
        }
        Ok(())
    }
}
