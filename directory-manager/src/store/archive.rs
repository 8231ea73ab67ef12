//! What backups and restores need from a store.

use std::collections::BTreeMap;

use flecc_protocol::message::{ClientId, Outcome, PushId};
use flecc_protocol::{ComponentSpec, Item, Name, PropertySet, Result};

use super::{Batch, Pusher};

/// Items in order of address, which are read as they are asked for.
pub type Items = Box<dyn Iterator<Item = Result<Item>> + Send>;

/// Every component of a store, at one moment.
pub trait Snapshot {
    fn specs(&self) -> Result<BTreeMap<Name, ComponentSpec>>;

    /// One component, with its items in `scope`.
    fn contents(&self, component: &Name, scope: &PropertySet) -> Result<Contents>;
}

/// What a backup keeps of a component.
pub struct Contents {
    /// The latest commit.
    pub version: u64,
    pub pushers: BTreeMap<ClientId, Pusher>,
    pub outcomes: Box<dyn Iterator<Item = Result<(PushId, Outcome)>>>,
    pub items: Items,
}

/// Where a restore puts the components' next data, which nobody sees yet.
pub trait Staging {
    /// Starts on a component whose latest commit is `version`.
    fn begin(&mut self, component: Name, spec: ComponentSpec, version: u64) -> Result<()>;

    /// Adds items and push records to the component last begun.
    fn add(&mut self, batch: &Batch) -> Result<()>;
}
