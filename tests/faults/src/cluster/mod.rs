//! Three nodes on a PostgreSQL with a synchronous standby.

mod fault;
mod gaps;
mod node;

use std::fs;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use flecc_tests::{Database, Postgres, PostgresOptions, eventually, wait_for};

use self::fault::Fault;
use self::node::Node;
use crate::names::write_hosts_file;
use crate::run::{Options, Root, Run};

const NODES: usize = 3;

pub struct Cluster {
    nodes: Vec<Node>,
    /// In the order of the store's URL.
    hosts: [Postgres; 2],
    primary: usize,
    database: Database,
    folder: PathBuf,
}

/// The component's owner, as the database has it.
#[derive(Clone, Copy, Debug)]
struct Ownership {
    node: usize,
    epoch: u64,
}

impl Root for Cluster {
    type Fault = Fault;

    /// Longer than a single server's, since a node must renew its own at the database well within it.
    const LEASE: Duration = Duration::from_secs(1);

    const NEAR_RELAYS: usize = 2;

    fn start(options: &Options) -> Result<Self> {
        write_hosts_file(options)?;
        // A standby otherwise looks for a primary that is back only every 5 s. No fault here loses what the
        // system has cached, and on a slow disk two syncs would not fit in a renewal of the node's lease.
        let settings = &["wal_retrieve_retry_interval = 100ms", "fsync = off"];
        let primary = Postgres::start_with(PostgresOptions { settings, ..Default::default() });
        let (database, standby) = (primary.database(), primary.standby());
        let hosts = [primary, standby];
        let nodes = (0..NODES).map(|index| Node::start(options, index, &database, &hosts)).collect::<Result<_>>()?;
        Ok(Self { nodes, hosts, primary: 0, database, folder: options.folder.clone() })
    }

    fn addresses(&self) -> Vec<SocketAddr> {
        self.nodes.iter().map(|node| node.door.address()).collect()
    }

    fn faults() -> Vec<Fault> {
        Fault::ALL.into()
    }

    fn hit(run: &mut Run<'_, Self>, fault: Fault) -> Result<()> {
        run.hit_cluster(fault)
    }

    fn crash(run: &mut Run<'_, Self>) -> Result<()> {
        run.root.nodes.iter_mut().try_for_each(Node::kill)?;
        run.root.nodes.iter_mut().try_for_each(Node::restart)
    }
}

impl Cluster {
    fn primary(&self) -> &Postgres {
        &self.hosts[self.primary]
    }

    fn sql(&self, statement: &str) -> String {
        self.database.on(self.primary()).sql(statement)
    }

    /// Waits until there is an owner.
    fn ownership(&self) -> Result<Ownership> {
        let row = wait_for("the component has an owner", || {
            let row = self.sql("SELECT url, epoch FROM flecc.components JOIN flecc.nodes ON owner = id");
            row.split_once('|').map(|(url, epoch)| (url.to_owned(), epoch.parse()))
        });
        let node = self.nodes.iter().position(|node| node.advertised() == row.0).context("the owner is no node")?;
        Ok(Ownership { node, epoch: row.1? })
    }

    /// Waits until the database knows of this many nodes.
    fn await_roll(&self, nodes: usize) {
        eventually(&format!("{nodes} nodes have a lease"), || {
            self.sql("SELECT count(*) FROM flecc.nodes") == nodes.to_string()
        });
    }

    /// Waits until nothing is left of earlier faults.
    fn settle(&self) -> Result<Ownership> {
        eventually("every node is ready", || self.nodes.iter().all(|node| node.server.is_ready()));
        self.await_roll(NODES);
        self.ownership()
    }

    /// Promotes the standby of a dead primary.
    fn promote(&mut self) {
        self.primary = 1 - self.primary;
        self.primary().promote();
    }

    /// Puts a new standby in the place of a dead primary.
    fn replace_standby(&mut self) {
        let (index, standby) = (1 - self.primary, self.primary().standby());
        self.nodes.iter().for_each(|node| node.store_links[index].redirect(standby.address()));
        self.hosts[index] = standby;
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        for (index, host) in self.hosts.iter().enumerate() {
            _ = fs::write(self.folder.join(format!("postgres-{index}.log")), host.log());
        }
    }
}
