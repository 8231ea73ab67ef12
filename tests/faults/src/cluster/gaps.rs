//! The faults in which every process lives and only a way between them is broken. Each stays in place until
//! the clients commit again.

use anyhow::{Result, ensure};
use flecc_tests::{Proxy, Silence, eventually};

use super::Cluster;
use super::fault::Fault;
use crate::links::Links;
use crate::member::{Kind, Seat};
use crate::names::FirstAddress;
use crate::relay::Place;
use crate::run::Run;

#[derive(Clone, Copy)]
pub enum Connection {
    Commits,
    Heartbeat,
}

#[derive(Clone, Copy)]
pub enum Break {
    Cut,
    Stall,
}

impl Break {
    fn begin(self, proxy: &Proxy) {
        match self {
            Self::Cut => proxy.cut(),
            Self::Stall => proxy.stall_both(),
        }
    }
}

/// An HTTP client chooses its own address, and may wait at a useless one for its whole timeout.
fn is_native(seat: Seat) -> bool {
    seat.kind != Kind::Http
}

impl Run<'_, Cluster> {
    pub(super) fn silence(&mut self, connection: Connection) -> Result<()> {
        let owner = self.root.settle()?.node;
        let silence = [Silence::Request, Silence::RequestEnd, Silence::Answer][self.random.usize(..3)];
        let link = &self.root.nodes[owner].store_links[self.root.primary];
        match connection {
            Connection::Commits => link.silence_one(silence, "WITH target"),
            Connection::Heartbeat => link.silence_one(silence, "LISTEN flecc"),
        }
        eventually("a connection has gone silent", || link.has_silenced());
        self.measure(Fault::Silence(connection), |_| true)?;
        let beat = |cluster: &Cluster| cluster.sql("SELECT beat FROM flecc.nodes JOIN flecc.components ON owner = id");
        for _ in 0..2 {
            let last = beat(&self.root);
            eventually("the owner renews its lease", || beat(&self.root) != last);
        }
        Ok(())
    }

    pub(super) fn make_owner_unreachable(&mut self, how: Break) -> Result<()> {
        // A node that was unreachable before waits ever longer to take components, unless it restarts.
        let waiting = self.root.sql("SELECT url FROM flecc.nodes WHERE is_draining");
        for node in self.root.nodes.iter_mut().filter(|node| waiting.lines().any(|url| url == node.advertised())) {
            node.stop()?;
            node.restart()?;
        }
        eventually("every node takes components", || {
            self.root.sql("SELECT bool_or(is_draining) FROM flecc.nodes") == "f"
        });
        let before = self.root.settle()?;
        self.await_commits()?;
        how.begin(&self.root.nodes[before.node].door);
        self.measure(Fault::Unreachable(how), is_native)?;
        self.check_taken_over(before)?;
        self.root.nodes[before.node].door.resume();
        Ok(())
    }

    pub(super) fn cut_off_relay(&mut self, how: Break) -> Result<()> {
        let (victim, is_below) = (self.random.usize(..2), |seat: Seat| seat.place != Place::Server && is_native(seat));
        self.root.settle()?;
        self.links_to_near_relays().for_each(|links| links.pin(victim));
        self.await_commits_of(is_below)?;
        self.links_to_near_relays().for_each(Links::unpin);
        self.relays[victim].uplink.all().iter().for_each(|link| how.begin(link));
        self.measure(Fault::CutOffRelay(how), is_below)?;
        ensure!(self.relays[victim].server.is_unready(), "the relay is not cut off");
        self.relays[victim].uplink.unpin();
        Ok(())
    }

    fn links_to_near_relays(&self) -> impl Iterator<Item = &Links> {
        let clients =
            self.members.iter().filter(|member| member.seat.place == Place::Relay).map(|member| &member.links);
        clients.chain(self.relays.iter().filter(|relay| relay.place == Place::Chain).map(|relay| &relay.uplink))
    }

    pub(super) fn kill_first_addresses(&mut self) -> Result<()> {
        self.root.settle()?;
        self.first_addresses().for_each(FirstAddress::die);
        self.measure(Fault::DeadAddresses, |_| true)?;
        self.first_addresses().for_each(FirstAddress::revive);
        Ok(())
    }

    fn first_addresses(&self) -> impl Iterator<Item = &FirstAddress> {
        let links =
            self.members.iter().map(|member| &member.links).chain(self.relays.iter().map(|relay| &relay.uplink));
        let of_nodes = self.root.nodes.iter().flat_map(|node| &node.first_addresses);
        links.flat_map(|links| &links.first_addresses).chain(of_nodes)
    }
}
