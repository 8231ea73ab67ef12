//! What stays the same throughout a run.

use std::time::Duration;

use flecc_directory::Settings;
use flecc_protocol::message::ClientId;
use flecc_protocol::{ComponentSpec, KeyType, Prefetch, StaticConflict, Time};
use flecc_relay::RelaySettings;

use super::{Host, Place};
use crate::data::{LINKS, PROPERTIES, Policy};
use crate::invocation;

/// The clock of a client or a relay. The directory's shows the true time.
#[derive(Clone, Copy, Debug, Hash)]
pub struct Clock {
    pub offset: Duration,
    pub rate_per_mille: u64,
}

impl Clock {
    pub const TRUE: Self = Self { offset: Duration::ZERO, rate_per_mille: 1000 };

    pub fn read(self, now: Duration) -> Time {
        Time(now.as_nanos() as u64 * self.rate_per_mille / 1000) + self.offset
    }

    /// The first true time at which it shows `time` or later.
    pub fn reaches(self, time: Time) -> Duration {
        let elapsed = (time - (Time::ZERO + self.offset)).as_nanos() as u64;
        Duration::from_nanos(elapsed.saturating_mul(1000).div_ceil(self.rate_per_mille))
    }
}

/// Who takes connections.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Server {
    Root,
    Relay(Place),
}

/// Who opens them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Peer {
    Client(Host),
    Relay(Place),
}

impl Peer {
    /// In hexadecimal, an id is two digits of `incarnation` and one for the place. Relays' begin at `a`.
    pub fn id(self, incarnation: u128) -> ClientId {
        let digit = match self {
            Self::Client(host) => host,
            Self::Relay(place) => 0xa + place,
        };
        ClientId((incarnation << 4 | digit as u128).to_be_bytes())
    }
}

/// The id of the process that takes this one's place.
pub fn successor(id: ClientId) -> ClientId {
    ClientId((u128::from_be_bytes(id.0) + (1 << 4)).to_be_bytes())
}

#[derive(Clone, Debug)]
pub struct RelaySetup {
    pub upstream: Server,
    pub clock: Clock,
    pub settings: RelaySettings,
}

impl RelaySetup {
    pub fn new(upstream: Server, clock: Clock, capacity: usize, prefetch: Option<Prefetch>) -> Self {
        let mut settings = RelaySettings::default();
        (settings.capacity, settings.prefetch) = (capacity, prefetch);
        Self { upstream, clock, settings }
    }
}

#[derive(Debug)]
pub struct Setup {
    pub settings: Settings,
    pub policies: [Policy; PROPERTIES.len()],
    pub spec: ComponentSpec,
    /// One for each client.
    pub clocks: Vec<Clock>,
    /// For each client, the servers that its connections go to in turn.
    pub servers: Vec<Vec<Server>>,
    pub relays: Vec<RelaySetup>,
    /// Whether a client still gets the messages of a connection that it has given up.
    pub late_messages: bool,
}

impl Setup {
    pub fn new(settings: Settings, policies: [Policy; PROPERTIES.len()], clocks: Vec<Clock>) -> Self {
        let spec = PROPERTIES.into_iter().zip(policies).fold(ComponentSpec::new(), |spec, (name, policy)| {
            spec.property_with_merge(name, KeyType::Integer, policy.declaration())
        });
        let servers = vec![vec![Server::Root]; clocks.len()];
        Self { settings, policies, spec, clocks, servers, relays: Vec::new(), late_messages: true }
    }

    pub fn with_links(self, wanted: bool) -> Self {
        let links = LINKS.into_iter().filter(|_| wanted);
        Self {
            spec: links.fold(self.spec, |spec, (from, to)| spec.link(PROPERTIES[from], "to", PROPERTIES[to])),
            ..self
        }
    }

    pub fn has_links(&self) -> bool {
        self.spec.links().next().is_some()
    }

    pub fn server_of(&self, peer: Peer, generation: u64) -> Server {
        match peer {
            Peer::Client(host) => self.servers[host][generation as usize % self.servers[host].len()],
            Peer::Relay(place) => self.relays[place].upstream,
        }
    }

    /// Only runs with calls declare operations, since every start of the directory compiles them.
    pub fn with_operations(self, wanted: bool) -> Self {
        if wanted { Self { spec: invocation::declare(self.spec), ..self } } else { self }
    }

    pub fn has_operations(&self) -> bool {
        self.spec.operations().next().is_some()
    }

    /// Whether a static `0` names this view. The workload does not keep that promise.
    pub fn waives(&self, name: &str) -> bool {
        let mut entries = self.spec.static_conflicts();
        entries.any(|(a, b, entry)| entry == StaticConflict::Never && [a.as_str(), b.as_str()].contains(&name))
    }
}
