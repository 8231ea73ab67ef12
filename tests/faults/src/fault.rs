//! The faults, and how each begins and heals. One that does not take hold ends the run.

use std::fmt::{self, Display};
use std::thread;

use anyhow::{Context, Result, ensure};
use flecc_tests::{Direction, Process, eventually};
use rustix::process::{Signal, kill_process};

use crate::member::Kind;
use crate::run::Run;
use crate::server::{LEASE, pid};

#[derive(Clone, Copy)]
pub enum ServerFault {
    Kill,
    Pause,
    /// Every write to a file is refused.
    RefuseWrites,
    /// The journal takes a few more bytes, so that a write fails part of the way through.
    TearWrite,
}

#[derive(Clone, Copy)]
pub enum ClientFault {
    Kill,
    Pause,
    Cut,
    Stall(Direction),
    /// A stall that ends in a cut, so that the other direction's messages arrive and these never do.
    Lose(Direction),
}

#[derive(Clone, Copy)]
pub enum Fault {
    Server(ServerFault),
    Client(ClientFault, Kind),
}

const SERVER_FAULTS: [ServerFault; 4] =
    [ServerFault::Kill, ServerFault::Pause, ServerFault::RefuseWrites, ServerFault::TearWrite];

const CLIENT_FAULTS: [ClientFault; 7] = [
    ClientFault::Kill,
    ClientFault::Pause,
    ClientFault::Cut,
    ClientFault::Stall(Direction::ToServer),
    ClientFault::Stall(Direction::ToClient),
    ClientFault::Lose(Direction::ToServer),
    ClientFault::Lose(Direction::ToClient),
];

impl Fault {
    /// Every fault, on every kind of process that it can hit.
    pub fn all() -> Vec<Self> {
        let on_clients = CLIENT_FAULTS.into_iter().flat_map(|fault| Kind::ALL.map(|kind| Self::Client(fault, kind)));
        SERVER_FAULTS.into_iter().map(Self::Server).chain(on_clients).collect()
    }
}

impl Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = match self {
            Self::Server(ServerFault::Kill) | Self::Client(ClientFault::Kill, _) => "kill",
            Self::Server(ServerFault::Pause) | Self::Client(ClientFault::Pause, _) => "pause",
            Self::Server(ServerFault::RefuseWrites) => "refuse-writes",
            Self::Server(ServerFault::TearWrite) => "tear-write",
            Self::Client(ClientFault::Cut, _) => "cut",
            Self::Client(ClientFault::Stall(Direction::ToServer), _) => "stall-to-server",
            Self::Client(ClientFault::Stall(Direction::ToClient), _) => "stall-to-client",
            Self::Client(ClientFault::Lose(Direction::ToServer), _) => "lose-to-server",
            Self::Client(ClientFault::Lose(Direction::ToClient), _) => "lose-to-client",
        };
        write!(f, "{name} {}", if let Self::Client(_, kind) = self { kind.name() } else { "server" })
    }
}

fn signal(process: Option<&Process>, signal: Signal) -> Result<()> {
    Ok(kill_process(pid(process.context("the client is not running")?)?, signal)?)
}

/// A process that has ended by itself has crashed, and a kill must not cover that up.
pub fn kill(process: &mut Process, name: &str) -> Result<()> {
    use std::os::unix::process::ExitStatusExt;
    process.kill();
    let status = process.wait();
    ensure!(status.signal() == Some(Signal::KILL.as_raw()), "the {name} process had ended by itself: {status}");
    Ok(())
}

impl Run<'_> {
    /// Returns once the fault has healed.
    pub fn inject(&mut self, fault: Fault) -> Result<()> {
        self.note(format_args!("began {fault}"))?;
        match fault {
            Fault::Server(fault) => self.hit_server(fault)?,
            Fault::Client(fault, kind) => self.hit_client(fault, kind)?,
        }
        self.note(format_args!("healed {fault}"))
    }

    /// Sleeps for a seeded share of a lease, in percent.
    pub fn hold(&mut self, percent: std::ops::Range<u32>) {
        thread::sleep(LEASE * self.random.u32(percent) / 100);
    }

    fn hit_server(&mut self, fault: ServerFault) -> Result<()> {
        match fault {
            ServerFault::Kill => self.restart_server(false),
            ServerFault::Pause => {
                signal(Some(&self.server.process), Signal::STOP)?;
                self.hold(120..220);
                signal(Some(&self.server.process), Signal::CONT)
            }
            ServerFault::RefuseWrites => self.fail_store(0),
            ServerFault::TearWrite => {
                let limit_bytes = self.server.journal_offset()? + self.random.u64(2_000..10_000);
                self.fail_store(limit_bytes)
            }
        }
    }

    fn fail_store(&mut self, limit_bytes: u64) -> Result<()> {
        self.server.limit_files(Some(limit_bytes))?;
        eventually("the server reports that its store has failed", || self.server.is_unready());
        self.hold(20..100);
        // With room again, whatever the store has kept in a buffer may yet reach the file.
        if self.random.bool() {
            self.server.limit_files(None)?;
            self.hold(20..60);
        }
        let gently = self.random.bool();
        self.restart_server(gently)
    }

    fn hit_client(&mut self, fault: ClientFault, kind: Kind) -> Result<()> {
        let of_kind: Vec<_> = (0..self.members.len()).filter(|&index| self.members[index].kind == kind).collect();
        let index = self.random.choice(of_kind).context("there is no such client")?;
        let member = &mut self.members[index];
        match fault {
            ClientFault::Kill => member.kill()?,
            ClientFault::Pause => signal(member.process.as_ref(), Signal::STOP)?,
            ClientFault::Cut => member.proxy.cut(),
            ClientFault::Stall(direction) | ClientFault::Lose(direction) => {
                member.proxy.stall(direction);
                eventually("the stall holds something back", || member.proxy.is_holding(direction));
            }
        }
        // A client that cannot learn of a restart is the hardest case for the server's next start.
        if self.random.u8(..6) == 0 {
            let other = SERVER_FAULTS[self.random.usize(..SERVER_FAULTS.len())];
            self.inject(Fault::Server(other))?;
        }
        self.hold(match fault {
            ClientFault::Pause | ClientFault::Stall(_) => 120..220,
            ClientFault::Kill => 0..20,
            ClientFault::Cut | ClientFault::Lose(_) => 0..150,
        });
        let member = &mut self.members[index];
        match fault {
            ClientFault::Kill => member.start(self.options, &mut self.planner)?,
            ClientFault::Pause => signal(member.process.as_ref(), Signal::CONT)?,
            ClientFault::Lose(_) => member.proxy.cut(),
            ClientFault::Cut | ClientFault::Stall(_) => {}
        }
        member.proxy.resume();
        Ok(())
    }
}
