//! The real `flecc relay`, behind proxies of its own: one below the server, and one below that.
//! In a cluster's run the first has a sibling.

use std::fs::File;
use std::net::SocketAddr;
use std::process::Command;

use anyhow::Result;

use crate::fault::kill;
use crate::links::Links;
use crate::names::use_hosts_file;
use crate::run::Options;
use crate::server::Server;

/// A process that clients connect to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Place {
    /// The server, or the nodes of a cluster.
    Server,
    Relay,
    /// A relay of the relay.
    Chain,
}

impl Place {
    pub fn name(self) -> &'static str {
        match self {
            Self::Server => "server",
            Self::Relay => "relay",
            Self::Chain => "chain",
        }
    }

    pub fn above(self) -> Option<Self> {
        match self {
            Self::Server => None,
            Self::Relay => Some(Self::Server),
            Self::Chain => Some(Self::Relay),
        }
    }
}

pub struct Relay {
    pub place: Place,
    pub server: Server,
    pub uplink: Links,
}

fn listen(options: &Options, place: Place, uplink: &Links) -> Result<Server> {
    // A round uses seven items. The first relay evicts those of past rounds, the second also live ones.
    let capacity = if place == Place::Relay { "10" } else { "6" };
    let log = File::options().create(true).append(true).open(options.folder.join(format!("{}.log", place.name())))?;
    let mut command = Command::new(&options.server);
    command.args(["relay", "--listen", "127.0.0.1:0", "--capacity", capacity, "--upstream", &uplink.urls()]);
    Server::listen(use_hosts_file(&mut command, options).stderr(log))
}

impl Relay {
    /// Returns once it listens.
    pub fn start(options: &Options, place: Place, upstream: &[SocketAddr]) -> Result<Self> {
        let uplink = Links::start(upstream, options.cluster);
        Ok(Self { place, server: listen(options, place, &uplink)?, uplink })
    }

    /// Fails if its process had ended by itself.
    pub fn kill(&mut self) -> Result<()> {
        kill(&mut self.server.process, self.place.name())
    }

    /// Starts it again after a kill, on another port.
    pub fn restart(&mut self, options: &Options) -> Result<()> {
        self.server = listen(options, self.place, &self.uplink)?;
        Ok(())
    }
}
