//! The real `flecc serve --store`, with a proxy before it and one to each of the database's hosts.

use std::fs::File;
use std::process::Command;

use anyhow::{Result, ensure};
use flecc_tests::{Database, Postgres, Proxy};

use super::Cluster;
use crate::fault::kill;
use crate::names::{FirstAddress, use_hosts_file};
use crate::run::{Options, Root};
use crate::server::Server;

pub struct Node {
    pub server: Server,
    /// Its address for clients and the other nodes, which outlives a restart.
    pub door: Proxy,
    pub store_links: [Proxy; 2],
    /// Those of the door and of each store link, which the nodes know by name.
    pub first_addresses: [FirstAddress; 3],
    command: Command,
}

impl Node {
    /// Returns once it has joined.
    pub fn start(options: &Options, index: usize, database: &Database, hosts: &[Postgres; 2]) -> Result<Self> {
        // It lets nothing through until it knows the node's port.
        let door = Proxy::start(([127, 0, 0, 1], 0).into());
        door.cut();
        let store_links = hosts.each_ref().map(|host| Proxy::start(host.address()));
        let mut command = Command::new(&options.server);
        command.args(["serve", "--listen", "127.0.0.1:0", "--lease", &format!("{}ms", Cluster::LEASE.as_millis())]);
        let first_addresses = [&door, &store_links[0], &store_links[1]].map(FirstAddress::before);
        let [advertised, one_host, other_host] = first_addresses.each_ref().map(FirstAddress::host);
        command.args(["--store", &format!("postgres://postgres@{one_host},{other_host}/{}", database.name())]);
        command.args(["--advertise", &format!("http://{advertised}")]);
        use_hosts_file(&mut command, options)
            .stderr(File::create_new(options.folder.join(format!("node-{index}.log")))?);
        let node = Self { server: Server::listen(&mut command)?, door, store_links, first_addresses, command };
        node.open_door();
        Ok(node)
    }

    pub fn advertised(&self) -> String {
        format!("http://{}", self.first_addresses[0].host())
    }

    fn open_door(&self) {
        self.door.redirect(self.server.address);
        self.door.resume();
    }

    /// Fails if its process had ended by itself.
    pub fn kill(&mut self) -> Result<()> {
        kill(&mut self.server.process, "node").map(|()| self.door.cut())
    }

    /// Sends SIGTERM, and demands a clean end.
    pub fn stop(&mut self) -> Result<()> {
        self.server.process.terminate();
        let status = self.server.process.wait();
        self.door.cut();
        ensure!(status.success(), "the node did not stop in order: {status}");
        Ok(())
    }

    /// Starts it again after a kill or a stop.
    pub fn restart(&mut self) -> Result<()> {
        self.server = Server::listen(&mut self.command)?;
        self.open_door();
        Ok(())
    }
}
