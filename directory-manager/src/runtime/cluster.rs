//! What a node has in place of a data folder: a store that it shares with other nodes, each of which
//! owns some of the components.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use flecc_protocol::{ComponentSpec, Error, Name, PropertySet, Result, Time};
use futures_lite::future::Boxed;
use tokio::sync::watch;

pub use super::registry::Seat;
use crate::store::{Head, Items, Snapshot, Staging, Storage};

/// The nodes of one shared store, as one of them sees them. Methods that return a `Result` of data
/// may block; the others do not.
pub trait Cluster: Send + Sync + 'static {
    /// Where a component is served, as last heard.
    fn locate(&self, component: &str) -> Location;

    /// Asks the store anew, and ends once it has answered or failed. It runs on any executor.
    fn refresh(&self) -> Boxed<()>;

    /// Changes whenever a location or the report may have.
    fn changes(&self) -> watch::Receiver<()>;

    /// The nodes and what they own, as last heard.
    fn report(&self) -> ClusterReport;

    /// The URL that this node advertises, once it has joined.
    fn url(&self) -> Option<Arc<str>>;

    /// The nodes whose URLs the server is to probe, by id. This node is among them, unless it is alone.
    fn probe_targets(&self) -> BTreeMap<i64, Arc<str>>;

    /// Takes a probe's result, and says how long to wait before the next one of that node.
    fn note_probe(&self, node: i64, began: Time, result: Result<(), String>) -> Duration;

    /// Fails with the reason unless this node has its lease and is not leaving.
    fn check_ready(&self) -> Result<()>;

    /// Whether this node has begun to stop.
    fn is_leaving(&self) -> bool;

    /// Every component's declaration, as last heard.
    fn specs(&self) -> BTreeMap<Name, ComponentSpec>;

    /// Stores the declaration that `decide` returns, and waits until it is in force. `decide` is given the stored one,
    /// and how many components there are. It is asked again if another node changes the declaration meanwhile.
    fn define(&self, name: &Name, decide: Definition<'_>) -> Result<()>;

    /// All components at one moment, after every owner has collected its deferred changes.
    fn snapshot(&self) -> Result<Box<dyn Snapshot>>;

    /// Starts a restore, of which nothing shows unless it is switched to.
    fn begin_restore(&self) -> Result<Box<dyn Restore>>;

    /// Gives up this node's components and its place; with `drain`, after recalling every grant.
    fn leave(&self, drain: bool);
}

/// See [`Cluster::define`].
pub type Definition<'a> = &'a dyn Fn(Option<&ComponentSpec>, usize) -> Result<ComponentSpec>;

/// Where a request for a component belongs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Location {
    /// This node serves it.
    Here,
    /// The node at this URL owns it.
    At(Arc<str>),
    /// It is between owners, which is worth waiting for.
    Moving,
    /// This node cannot serve it, or cannot tell who does.
    Unavailable(Error),
    /// There was no such component when the store was last asked.
    Unknown,
}

/// The nodes of a shared store.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ClusterReport {
    /// In order of URL.
    pub nodes: Vec<NodeReport>,
    /// Each component, with its owner's URL if it has one, and its ownership epoch.
    pub components: BTreeMap<Name, (Option<Arc<str>>, u64)>,
    /// Why this node cannot reach the store, if it cannot. The rest is then out of date.
    pub outage: Option<Error>,
}

/// One node of a shared store.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NodeReport {
    /// Where the other nodes reach it.
    pub url: Arc<str>,
    /// Whether it is the one that reports.
    pub is_self: bool,
    /// How it is doing.
    pub state: NodeState,
}

/// How a node is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NodeState {
    /// It renews its lease.
    Live,
    /// It is handing its components over, or waits to be given some.
    Draining,
    /// The other nodes cannot reach it, so it has given up its components.
    Unreachable,
    /// It has missed renewals, and loses its components when its lease ends.
    Silent,
}

/// Until when a node may serve the components that it owns. One that another node has ended is
/// never extended again.
#[derive(Debug, Default)]
pub struct Tenure(AtomicU64);

impl Tenure {
    /// By this machine's clock.
    pub fn end(&self) -> Time {
        Time(self.0.load(Ordering::Acquire))
    }

    /// Never shortens it.
    pub fn extend(&self, end: Time) {
        self.0.fetch_max(end.0, Ordering::Release);
    }
}

/// One component's data in a shared store, under one ownership epoch.
pub trait SharedStorage: Storage + Send + 'static {
    /// The items in `scope` as they are now.
    fn snapshot(&self, scope: PropertySet) -> Result<Items>;

    /// Why a read or a write has failed, if one has. The component then stops.
    fn loss(&self) -> Option<Error>;
}

/// A restore into a shared store.
pub trait Restore: Staging {
    /// Takes the staged components from their owners and puts their new data in force, in one step.
    /// `check` is given the components that exist, and `head` the latest version of either history.
    fn switch(self: Box<Self>, check: &dyn Fn(&[Name]) -> Result<()>, head: &dyn Fn(u64) -> Head) -> Result<()>;
}
