//! The faults of a single server, its relays and its clients, and how each begins and heals.
//! One that does not take hold ends the run.

use std::fmt::{self, Display};
use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use flecc_tests::{Direction, Process, Proxy, eventually};
use rustix::process::{Signal, kill_process};

use crate::member::Kind;
use crate::relay::Place;
use crate::run::{Options, Root, Run};
use crate::server::{Server, pid};

#[derive(Clone, Copy)]
pub enum ServerFault {
    Kill,
    Pause,
    /// Every write to a file is refused.
    RefuseWrites,
    /// The journal takes a few more bytes, so that a write fails part of the way through.
    TearWrite,
}

/// A fault of a client or its link. A relay is a client of the directory above it.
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
    Relay(ClientFault, Place),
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

const RELAY_FAULTS: [Fault; 6] = [
    Fault::Relay(ClientFault::Kill, Place::Relay),
    Fault::Relay(ClientFault::Pause, Place::Relay),
    Fault::Relay(ClientFault::Stall(Direction::ToClient), Place::Relay),
    Fault::Relay(ClientFault::Lose(Direction::ToClient), Place::Relay),
    Fault::Relay(ClientFault::Kill, Place::Chain),
    Fault::Relay(ClientFault::Cut, Place::Chain),
];

impl Root for Server {
    type Fault = Fault;

    const LEASE: Duration = Duration::from_millis(400);

    fn start(options: &Options) -> Result<Self> {
        Self::on_folder(&options.server, &options.folder)
    }

    fn addresses(&self) -> Vec<SocketAddr> {
        vec![self.address]
    }

    /// Every fault on the server and on every kind of client, and some on each relay.
    fn faults() -> Vec<Fault> {
        let on_clients = CLIENT_FAULTS.into_iter().flat_map(|fault| Kind::ALL.map(|kind| Fault::Client(fault, kind)));
        SERVER_FAULTS.into_iter().map(Fault::Server).chain(on_clients).chain(RELAY_FAULTS).collect()
    }

    fn hit(run: &mut Run<'_, Self>, fault: Fault) -> Result<()> {
        match fault {
            Fault::Server(fault) => run.hit_server(fault),
            Fault::Client(fault, kind) => run.hit_client(fault, kind),
            Fault::Relay(fault, place) => run.hit_relay(fault, place),
        }
    }

    fn crash(run: &mut Run<'_, Self>) -> Result<()> {
        run.restart_server(false)
    }
}

impl ClientFault {
    fn name(self) -> &'static str {
        match self {
            Self::Kill => "kill",
            Self::Pause => "pause",
            Self::Cut => "cut",
            Self::Stall(Direction::ToServer) => "stall-to-server",
            Self::Stall(Direction::ToClient) => "stall-to-client",
            Self::Lose(Direction::ToServer) => "lose-to-server",
            Self::Lose(Direction::ToClient) => "lose-to-client",
        }
    }

    /// All but a kill.
    fn begin(self, process: Option<&Process>, proxy: &Proxy) -> Result<()> {
        match self {
            Self::Kill => {}
            Self::Pause => signal(process, Signal::STOP)?,
            Self::Cut => proxy.cut(),
            Self::Stall(direction) | Self::Lose(direction) => {
                proxy.stall(direction);
                eventually("the stall holds something back", || proxy.is_holding(direction));
            }
        }
        Ok(())
    }

    fn heal(self, process: Option<&Process>, proxy: &Proxy) -> Result<()> {
        match self {
            Self::Pause => signal(process, Signal::CONT)?,
            Self::Lose(_) => proxy.cut(),
            Self::Kill | Self::Cut | Self::Stall(_) => {}
        }
        proxy.resume();
        Ok(())
    }
}

impl Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, target) = match *self {
            Self::Server(ServerFault::Kill) => ("kill", "server"),
            Self::Server(ServerFault::Pause) => ("pause", "server"),
            Self::Server(ServerFault::RefuseWrites) => ("refuse-writes", "server"),
            Self::Server(ServerFault::TearWrite) => ("tear-write", "server"),
            Self::Client(fault, kind) => (fault.name(), kind.name()),
            Self::Relay(fault, place) => (fault.name(), place.name()),
        };
        write!(f, "{name} {target}")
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

impl Run<'_, Server> {
    /// Stops the server with SIGKILL, or `gently` with SIGTERM, and starts it on the same data.
    fn restart_server(&mut self, gently: bool) -> Result<()> {
        self.redirect(Place::Server, None);
        if gently {
            self.root.process.terminate();
            let status = self.root.process.wait();
            ensure!(status.code().is_some(), "the server did not stop in order: {status}");
        } else {
            kill(&mut self.root.process, "server")?;
        }
        self.root = Server::start(self.options)?;
        self.redirect(Place::Server, Some(self.root.address));
        Ok(())
    }

    fn hit_server(&mut self, fault: ServerFault) -> Result<()> {
        match fault {
            ServerFault::Kill => self.restart_server(false),
            ServerFault::Pause => {
                signal(Some(&self.root.process), Signal::STOP)?;
                self.hold(120..220);
                signal(Some(&self.root.process), Signal::CONT)
            }
            ServerFault::RefuseWrites => self.fail_store(0),
            ServerFault::TearWrite => {
                let limit_bytes = Server::log_offset(&self.options.folder, self.random.u64(2_000..10_000))?;
                self.fail_store(limit_bytes)
            }
        }
    }

    fn fail_store(&mut self, limit_bytes: u64) -> Result<()> {
        self.root.limit_files(Some(limit_bytes))?;
        eventually("the server reports that its store has failed", || self.root.is_unready());
        self.hold(20..100);
        if self.random.bool() {
            self.root.limit_files(None)?;
            eventually("the server serves again by itself", || self.root.is_ready());
            return Ok(());
        }
        let gently = self.random.bool();
        self.restart_server(gently)
    }

    fn hit_client(&mut self, fault: ClientFault, kind: Kind) -> Result<()> {
        let of_kind: Vec<_> = (0..self.members.len()).filter(|&index| self.members[index].seat.kind == kind).collect();
        let index = self.random.choice(of_kind).context("there is no such client")?;
        let member = &mut self.members[index];
        if matches!(fault, ClientFault::Kill) {
            member.kill()?;
        }
        fault.begin(member.process.as_ref(), member.links.sole())?;
        self.endure(fault)?;
        let member = &mut self.members[index];
        if matches!(fault, ClientFault::Kill) {
            member.start(self.options, &mut self.planner)?;
        }
        fault.heal(member.process.as_ref(), member.links.sole())
    }

    fn hit_relay(&mut self, fault: ClientFault, place: Place) -> Result<()> {
        let index = self.relays.iter().position(|relay| relay.place == place).context("there is no such relay")?;
        if matches!(fault, ClientFault::Kill) {
            self.redirect(place, None);
            self.relays[index].kill()?;
        }
        fault.begin(Some(&self.relays[index].server.process), self.relays[index].uplink.sole())?;
        self.endure(fault)?;
        if matches!(fault, ClientFault::Kill) {
            self.relays[index].restart(self.options)?;
            self.redirect(place, Some(self.relays[index].server.address));
        }
        fault.heal(Some(&self.relays[index].server.process), self.relays[index].uplink.sole())
    }

    fn endure(&mut self, fault: ClientFault) -> Result<()> {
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
        Ok(())
    }
}
