//! The faults of nodes and of their database. One that does not show its effect ends the run.

use std::fmt::{self, Display};

use anyhow::{Context, Result, ensure};
use flecc_tests::{Direction, Proxy, eventually};
use rustix::process::{Pid, Signal, kill_process};

use super::gaps::{Break, Connection};
use super::node::Node;
use super::{Cluster, NODES, Ownership};
use crate::history::now_ns;
use crate::member::{Kind, Seat};
use crate::relay::Place;
use crate::run::Run;

/// How an owner comes to lose its lease while it lives.
#[derive(Clone, Copy)]
pub enum Isolation {
    Pause,
    /// Its links to the database fall silent, and later deliver what they held.
    Stall,
    Cut,
}

#[derive(Clone, Copy)]
pub enum Fault {
    KillOwner,
    /// The owner is killed, and is back at its address while its former lease still runs.
    RestartOwner,
    KillOther,
    Isolate(Isolation),
    KillDatabase,
    Promote,
    RollingRestart,
    /// One of the owner's connections to the database goes silent.
    Silence(Connection),
    /// Nothing reaches the owner, which still reaches the database.
    Unreachable(Break),
    /// A relay loses the nodes, and its sibling does not.
    CutOffRelay(Break),
    /// The first address of every name dies.
    DeadAddresses,
}

impl Fault {
    pub const ALL: [Self; 16] = [
        Self::KillOwner,
        Self::RestartOwner,
        Self::KillOther,
        Self::Isolate(Isolation::Pause),
        Self::Isolate(Isolation::Stall),
        Self::Isolate(Isolation::Cut),
        Self::KillDatabase,
        Self::Promote,
        Self::RollingRestart,
        Self::Silence(Connection::Commits),
        Self::Silence(Connection::Heartbeat),
        Self::Unreachable(Break::Cut),
        Self::Unreachable(Break::Stall),
        Self::CutOffRelay(Break::Cut),
        Self::CutOffRelay(Break::Stall),
        Self::DeadAddresses,
    ];
}

impl Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::KillOwner => "kill owner",
            Self::RestartOwner => "restart owner",
            Self::KillOther => "kill other",
            Self::Isolate(Isolation::Pause) => "pause owner",
            Self::Isolate(Isolation::Stall) => "stall-store owner",
            Self::Isolate(Isolation::Cut) => "cut-store owner",
            Self::KillDatabase => "kill database",
            Self::Promote => "promote database",
            Self::RollingRestart => "rolling-restart nodes",
            Self::Silence(Connection::Commits) => "silence-commit owner",
            Self::Silence(Connection::Heartbeat) => "silence-heartbeat owner",
            Self::Unreachable(Break::Cut) => "cut-inbound owner",
            Self::Unreachable(Break::Stall) => "stall-inbound owner",
            Self::CutOffRelay(Break::Cut) => "cut-upstream relay",
            Self::CutOffRelay(Break::Stall) => "stall-upstream relay",
            Self::DeadAddresses => "dead-address names",
        })
    }
}

impl Isolation {
    fn begin(self, node: &Node) {
        match self {
            Self::Pause => node.server.process.signal(Signal::STOP),
            Self::Cut => node.store_links.iter().for_each(Proxy::cut),
            Self::Stall => {
                node.store_links.iter().for_each(Proxy::stall_both);
                let is_holding =
                    |link: &Proxy| [Direction::ToServer, Direction::ToClient].map(|way| link.is_holding(way));
                eventually("the stall holds something back", || {
                    node.store_links.iter().flat_map(is_holding).any(|is| is)
                });
            }
        }
    }

    fn heal(self, node: &Node) {
        match self {
            Self::Pause => node.server.process.signal(Signal::CONT),
            Self::Stall | Self::Cut => node.store_links.iter().for_each(Proxy::resume),
        }
    }
}

/// The kinds of the clients that can reach only one node.
struct Pinned(Vec<Kind>);

impl Pinned {
    fn has(&self, seat: Seat) -> bool {
        seat.place == Place::Server && self.0.contains(&seat.kind)
    }
}

impl Run<'_, Cluster> {
    pub(super) fn hit_cluster(&mut self, fault: Fault) -> Result<()> {
        match fault {
            Fault::KillOwner => self.kill_owner(),
            Fault::RestartOwner => self.restart_owner(),
            Fault::KillOther => self.kill_other(),
            Fault::Isolate(isolation) => self.isolate_owner(isolation),
            Fault::KillDatabase => self.kill_database(),
            Fault::Promote => self.kill_primary(),
            Fault::RollingRestart => self.restart_in_turn(),
            Fault::Silence(connection) => self.silence(connection),
            Fault::Unreachable(how) => self.make_owner_unreachable(how),
            Fault::CutOffRelay(how) => self.cut_off_relay(how),
            Fault::DeadAddresses => self.kill_first_addresses(),
        }
    }

    /// Leaves a native client, and perhaps the HTTP one, only the node `offset` places after the owner,
    /// and waits until they commit there. It starts over if the component moves meanwhile.
    fn pin(&mut self, offset: usize) -> Result<(Pinned, Ownership)> {
        let native = if self.random.bool() { Kind::Rust } else { Kind::Java };
        let pinned = Pinned([native].into_iter().chain(self.random.bool().then_some(Kind::Http)).collect());
        loop {
            let before = self.root.settle()?;
            for member in self.members.iter().filter(|member| pinned.has(member.seat)) {
                member.links.pin((before.node + offset) % NODES);
            }
            self.await_commits_of(|seat| pinned.has(seat))?;
            let ownership = self.root.ownership()?;
            if ownership.node == before.node {
                return Ok((pinned, ownership));
            }
            self.unpin();
        }
    }

    fn unpin(&self) {
        self.members.iter().for_each(|member| member.links.unpin());
    }

    pub(super) fn check_taken_over(&self, before: Ownership) -> Result<()> {
        let after = self.root.ownership()?;
        ensure!(after.node != before.node && after.epoch > before.epoch, "{before:?} has become {after:?}");
        Ok(())
    }

    fn check_claimed_anew(&self, before: Ownership) -> Result<()> {
        let after = self.root.ownership()?;
        ensure!(after.epoch > before.epoch, "{before:?} has become {after:?}");
        Ok(())
    }

    fn kill_owner(&mut self) -> Result<()> {
        let (_, before) = self.pin(0)?;
        self.root.nodes[before.node].kill()?;
        self.unpin();
        self.measure(Fault::KillOwner, |_| true)?;
        self.check_taken_over(before)?;
        self.root.nodes[before.node].restart()
    }

    fn restart_owner(&mut self) -> Result<()> {
        let (_, before) = self.pin(0)?;
        self.root.nodes[before.node].kill()?;
        self.root.nodes[before.node].restart()?;
        self.await_commits()?;
        self.unpin();
        self.check_claimed_anew(before)
    }

    fn kill_other(&mut self) -> Result<()> {
        let offset = self.random.usize(1..NODES);
        let victim = (self.pin(offset)?.1.node + offset) % NODES;
        self.root.nodes[victim].kill()?;
        self.unpin();
        self.await_commits()?;
        self.root.await_roll(NODES - 1);
        self.root.nodes[victim].restart()
    }

    /// Some clients stay with the deposed owner while the rest commit at its successor.
    fn isolate_owner(&mut self, isolation: Isolation) -> Result<()> {
        let (pinned, before) = self.pin(0)?;
        isolation.begin(&self.root.nodes[before.node]);
        self.measure(Fault::Isolate(isolation), |seat| !pinned.has(seat))?;
        self.check_taken_over(before)?;
        self.hold(0..50);
        isolation.heal(&self.root.nodes[before.node]);
        self.await_commits()?;
        self.unpin();
        Ok(())
    }

    fn kill_database(&mut self) -> Result<()> {
        self.root.settle()?;
        let [primary, standby] = [self.root.primary, 1 - self.root.primary];
        [primary, standby].into_iter().for_each(|host| self.root.hosts[host].kill());
        let down_ns = now_ns();
        eventually("every node says that it is not ready", || {
            self.root.nodes.iter().all(|node| node.server.is_unready())
        });
        self.hold(0..200);
        for member in &mut self.members {
            ensure!(!member.has_committed_since(down_ns)?, "{} has committed without a database", member.seat.name());
        }
        [primary, standby].into_iter().for_each(|host| self.root.hosts[host].restart());
        Ok(())
    }

    /// Replication is frozen first, so that the primary dies with commits that its standby never gets.
    fn kill_primary(&mut self) -> Result<()> {
        self.root.settle()?;
        let sender = self.root.sql("SELECT pid FROM pg_stat_replication WHERE sync_state = 'sync'");
        kill_process(sender.parse().ok().and_then(Pid::from_raw).context("no standby is in sync")?, Signal::STOP)?;
        let unsent = "SELECT pg_current_wal_flush_lsn() > sent_lsn FROM pg_stat_replication";
        eventually("the primary is ahead of its standby", || self.root.sql(unsent) == "t");
        self.hold(10..50);
        self.root.primary().kill();
        self.root.promote();
        self.await_commits()?;
        self.root.replace_standby();
        Ok(())
    }

    fn restart_in_turn(&mut self) -> Result<()> {
        let (before, mut order) = (self.root.settle()?, Vec::from_iter(0..NODES));
        self.random.shuffle(&mut order);
        for index in order {
            let node = &mut self.root.nodes[index];
            node.stop()?;
            node.restart()?;
            eventually("the node is ready", || node.server.is_ready());
            self.hold(0..30);
        }
        self.check_claimed_anew(before)
    }
}
