//! One of the nodes that share a database.
//!
//! A node keeps one lease, for all that it owns, by changing the beat in its row. No clock is compared
//! with another: a node counts its lease from when it sent a beat, and the others count theirs from
//! when they first saw it. So the owner's ends first.

mod archive;
mod cluster;
mod coordinator;
mod errands;
mod placement;
mod reachability;
mod roll;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, OnceLock};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use flecc_directory::cluster::{Seat, Tenure};
use flecc_directory::{ComponentSpec, Directory, Settings};
use flecc_protocol::{Error, ErrorKind, Name, Result};
use parking_lot::{Condvar, Mutex, RwLock};
use tokio::sync::watch;

use self::reachability::Reachability;
use self::roll::{NodeId, Survey};
use crate::connection::{Database, Session};
use crate::storage::ItemCache;
use crate::{DatabaseUrl, PostgresStorage, schema};

/// How long a migration may take, with the wait for another node's.
const MIGRATION_PATIENCE: Duration = Duration::from_hours(1);

/// A node's timings, which follow from its clients' lease term.
#[derive(Clone, Copy)]
struct Timings {
    /// Its own lease. With a tenth off for drift and one beat missed, it still outlasts a client's. And
    /// a takeover still comes within two terms.
    lease: Duration,
    beat_interval: Duration,
    /// After this long without a beat, a node is given nothing more.
    silence: Duration,
    /// How long a beat may take.
    beat_patience: Duration,
    /// About how long one connection may be silent before it is replaced. A beat must find that out in time.
    connection_silence: Duration,
    /// How long it waits for another node's part, which may need a takeover and then a recall.
    patience: Duration,
}

impl Timings {
    fn new(settings: &Settings) -> Self {
        let (lease, second) = (settings.lease * 7 / 4, Duration::from_secs(1));
        let beat_interval = (settings.lease / 8).min(second / 4);
        Self {
            lease,
            beat_interval,
            silence: second.min(lease / 2),
            beat_patience: (settings.lease / 2).clamp(2 * second, 10 * second),
            connection_silence: (settings.lease / 4).clamp(second * 2 / 5, second * 5 / 2),
            patience: 2 * lease + settings.recall_deadline + 5 * second,
        }
    }
}

/// A component that this node has opened.
#[derive(Clone, Copy)]
struct Owned {
    epoch: i64,
    revision: i64,
    opened: Instant,
}

#[derive(Default)]
struct State {
    /// A node that has lost its place starts a new one.
    tenure: Arc<Tenure>,
    survey: Arc<Survey>,
    silent: BTreeSet<NodeId>,
    /// Why the last round failed.
    outage: Option<Error>,
    rounds_begun: u64,
    /// The round that read the survey.
    survey_round: u64,
    owned: BTreeMap<Name, Owned>,
    /// The components for which an errand is under way.
    busy: BTreeSet<Name>,
    /// Why a component's last errand failed, and when.
    failures: BTreeMap<Name, (Error, Instant)>,
    /// Whether a restore on this node holds components.
    is_restoring: bool,
    is_leaving: bool,
    has_left: bool,
}

/// What a node's threads share.
struct Member {
    id: NodeId,
    /// Set when it joins.
    url: OnceLock<Arc<str>>,
    database: Arc<Database>,
    cache: Arc<ItemCache>,
    seat: Seat,
    timings: Timings,
    state: Mutex<State>,
    reachability: Mutex<Reachability>,
    /// Shared while a component starts, and exclusive while the node notes that it has left.
    opening: RwLock<()>,
    changed: Condvar,
    changes: watch::Sender<()>,
    rounds_ended: watch::Sender<u64>,
    coordinator: Mutex<Option<JoinHandle<()>>>,
}

impl Member {
    fn change<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let result = change(&mut self.state.lock());
        self.changed.notify_all();
        self.changes.send_replace(());
        result
    }

    /// Has the next round begin at once.
    fn nudge(&self) {
        self.database.news.changed.notify_one();
    }

    fn await_state(&self, what: &str, is_reached: impl Fn(&State) -> bool) -> Result<()> {
        self.nudge();
        let mut state = self.state.lock();
        self.changed.wait_while_for(&mut state, |state| !is_reached(state) && !state.has_left, self.timings.patience);
        match &state.outage {
            _ if is_reached(&state) => Ok(()),
            _ if state.has_left => Err(stopping()),
            Some(outage) => Err(outage.clone()),
            None => Err(Error::new(ErrorKind::Timeout, format!("timed out waiting until {what}"))),
        }
    }

    fn stop(&self, name: &Name, reason: Error) {
        self.seat.stop(name, reason);
        self.change(|state| state.owned.remove(name));
    }

    fn stop_all(&self, reason: &Error) {
        let owned: Vec<_> = self.state.lock().owned.keys().cloned().collect();
        owned.iter().for_each(|name| self.stop(name, reason.clone()));
    }
}

fn stopping() -> Error {
    Error::new(ErrorKind::Disconnected, "the node is stopping")
}

/// Checks and migrates the database. That is one transaction, so it can start over if its connection goes silent.
fn prepare(database: &Database) -> Result<()> {
    let migrate = |session: &mut Session| schema::check_settings(session).and_then(|()| schema::migrate(session));
    let mut session = database.find_primary(MIGRATION_PATIENCE)?;
    match migrate(&mut session) {
        Err(_) if session.is_silent() => migrate(&mut database.find_primary(MIGRATION_PATIENCE)?),
        result => result,
    }
}

/// A directory whose components are in PostgreSQL. It serves nothing until it has [joined](Self::join),
/// and leaves when its directory shuts down.
pub struct Node {
    directory: Directory,
    member: Arc<Member>,
}

impl Node {
    /// Checks the database, and creates or migrates its tables.
    pub fn connect(url: &DatabaseUrl, settings: Settings) -> Result<Self> {
        schema::check_limits(&settings.limits)?;
        let (high, low) = uuid::Uuid::new_v4().as_u64_pair();
        let id = ((high ^ low) >> 1).cast_signed();
        let mut made = None;
        let directory = Directory::node(settings.clone(), |seat| {
            let (timings, name) = (Timings::new(&settings), roll::session_name(id));
            let database =
                Arc::new(Database::new(url.clone(), &name, timings.beat_patience, timings.connection_silence));
            let member = made.insert(Arc::new(Member {
                id,
                url: OnceLock::new(),
                database,
                cache: Arc::default(),
                seat,
                timings,
                state: Mutex::default(),
                reachability: Mutex::new(Reachability::new(id, settings.lease)),
                opening: RwLock::default(),
                changed: Condvar::new(),
                changes: watch::Sender::new(()),
                rounds_ended: watch::Sender::new(0),
                coordinator: Mutex::default(),
            }));
            Arc::new(cluster::Membership(member.clone()))
        })?;
        let member = made.ok_or_else(stopping)?;
        member.database.start_watchdog()?;
        prepare(&member.database)
            .map_err(|error| Error::new(error.kind(), format!("cannot open the store {url}: {error}")))?;
        Ok(Self { directory, member })
    }

    /// The directory, for a server to serve.
    pub fn directory(&self) -> &Directory {
        &self.directory
    }

    /// Takes its place among the nodes, which reach it at `url`.
    pub fn join(&self, url: &str) -> Result<()> {
        let joined = |_| Error::new(ErrorKind::InvalidInput, "the node has joined already");
        self.member.url.set(url.trim_end_matches('/').into()).map_err(joined)?;
        *self.member.coordinator.lock() = Some(coordinator::start(self.member.clone())?);
        self.member.await_state("the node has joined", |state| state.survey.nodes.contains_key(&self.member.id))
    }

    /// For tests of the storage alone: takes a component from whoever has it, creating it if need be.
    pub fn seize(&self, name: &Name, spec: &ComponentSpec) -> Result<PostgresStorage> {
        let Member { database, cache, .. } = &*self.member;
        roll::declare(database, name, spec, None)?;
        PostgresStorage::open(database.clone(), cache, roll::seize(database, name)?)
    }
}
