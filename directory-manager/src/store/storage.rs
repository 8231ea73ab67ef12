//! What a ledger needs from the place where one component's data is kept.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use flecc_protocol::message::{ClientId, FetchLimit, Outcome, PushId};
use flecc_protocol::{Address, ComponentSpec, Item, PropertySet, Result, Versioned};
use minicbor::{Decode, Encode};

use crate::machine::Roster;

/// Where a component's history stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Encode, Decode)]
pub struct Head {
    /// Drawn when the component was created.
    #[n(0)]
    pub epoch: u64,
    /// The latest commit.
    #[n(1)]
    pub version: u64,
    /// The latest commit of which a deletion has been forgotten.
    #[n(2)]
    pub floor: u64,
}

/// A client that has pushed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Encode, Decode)]
pub struct Pusher {
    /// Its pushes before this one have no record, and never run again.
    #[n(0)]
    pub settled_below: u64,
    /// When it last pushed, since the Unix epoch.
    #[n(1)]
    pub active_ms: u64,
}

/// One atomic write. In each map, `None` removes the entry.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Batch {
    pub head: Option<Head>,
    pub spec: Option<ComponentSpec>,
    pub items: BTreeMap<Address, Option<Versioned>>,
    /// The version at which each item was deleted.
    pub deletions: BTreeMap<Address, Option<u64>>,
    pub outcomes: BTreeMap<PushId, Option<Outcome>>,
    pub pushers: BTreeMap<ClientId, Option<Pusher>>,
    pub roster: BTreeMap<ClientId, Option<Duration>>,
}

impl Batch {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }
}

/// One component's durable data. Its ledger is the only writer.
pub trait Storage {
    /// `None` until the component has been created.
    fn head(&self) -> Result<Option<Head>>;

    /// An item that exists.
    fn get(&self, address: &Address) -> Result<Option<Versioned>>;

    /// Says which items are about to be read, for a storage that is faster at many than at each.
    fn prepare<'a>(&self, _addresses: impl Iterator<Item = &'a Address>) {}

    /// The items that exist in `scope` with a version past `since`, in order of address.
    fn scan(&self, scope: &PropertySet, since: u64) -> Result<Vec<Item>>;

    /// A [`scan`](Self::scan) that may stop after the first item for which `limit` has no room.
    fn scan_page(&self, scope: &PropertySet, since: u64, _limit: Option<FetchLimit>) -> Result<Vec<Item>> {
        self.scan(scope, since)
    }

    /// The retained deletions. Read once, at open.
    fn deletions(&self) -> Result<BTreeMap<Address, u64>>;

    /// A push's record.
    fn outcome(&self, push: PushId) -> Result<Option<Outcome>>;

    /// Which of these pushes of a client have a record.
    fn recorded(&self, client: ClientId, sequences: Range<u64>) -> Result<Vec<PushId>>;

    /// Every client that has pushed and not expired. Read once, at open.
    fn pushers(&self) -> Result<BTreeMap<ClientId, Pusher>>;

    /// The clients that may hold grants.
    fn roster(&self) -> Result<Roster>;

    /// Returns once all of the batch is on stable storage. After an error, all or none of it is.
    fn write(&mut self, batch: &Batch) -> Result<()>;

    /// Fails while the storage knows that it cannot take a commit, as on a full disk.
    fn check_writable(&self) -> Result<()> {
        Ok(())
    }

    /// Whether a write that has failed may be stored after all. If not, the storage is as it was before it.
    fn is_in_doubt(&self) -> bool {
        true
    }
}
