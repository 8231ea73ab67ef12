//! A ledger over any storage, with the means to run one test over each.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering};

use flecc_directory::machine::{Done, Job};
use flecc_directory::store::*;
use flecc_directory::{ComponentSpec, Name, Result, Settings};
use flecc_postgres::{Node, PostgresStorage};
use flecc_protocol::message::{ClientId, Delta, Fetch, Outcome, Push};

use crate::peer::patient;
use crate::pushes::*;

pub const EPOCH: u64 = 77;

/// Where a storage comes from, and what is left of it after a restart.
pub trait Place: Default {
    type Storage: Storage;
    fn open(&mut self, earlier: Option<Ledger<Self::Storage>>) -> Self::Storage;
}

#[derive(Default)]
pub struct Memory;

impl Place for Memory {
    type Storage = MemoryStorage;

    fn open(&mut self, earlier: Option<Ledger<MemoryStorage>>) -> MemoryStorage {
        earlier.map(|ledger| ledger.storage().clone()).unwrap_or_default()
    }
}

#[derive(Default)]
pub struct OnDisk(Option<Folder>, Option<tempfile::TempDir>);

impl Place for OnDisk {
    type Storage = DiskStorage;

    fn open(&mut self, earlier: Option<Ledger<DiskStorage>>) -> DiskStorage {
        drop((earlier, self.0.take()));
        let path = self.1.get_or_insert_with(|| tempfile::tempdir().unwrap()).path();
        self.0.insert(Folder::open(path, Default::default(), Default::default()).unwrap()).storage("c".into())
    }
}

/// One of many components in one database.
pub struct Postgres(Name);

impl Default for Postgres {
    fn default() -> Self {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        Self(format!("c{}", COUNT.fetch_add(1, Ordering::Relaxed)).into())
    }
}

impl Place for Postgres {
    type Storage = PostgresStorage;

    fn open(&mut self, _: Option<Ledger<PostgresStorage>>) -> PostgresStorage {
        static NODE: LazyLock<Node> = LazyLock::new(|| {
            let url = flecc_tests::Postgres::shared().database().url();
            Node::connect(&url.parse().unwrap(), patient()).unwrap()
        });
        NODE.seize(&self.0, &spec()).unwrap()
    }
}

pub struct Bench<P: Place> {
    pub ledger: Ledger<P::Storage>,
    place: P,
    settings: Settings,
    pub wall_ms: u64,
}

pub fn commit_job(client: ClientId, push: &Push) -> Job {
    Job::Commit { client, push: push.clone(), refusal: None }
}

pub fn outcome(done: Done) -> Outcome {
    let Done::Commit { outcome, .. } = done else { panic!("{done:?}") };
    outcome
}

impl<P: Place> Bench<P> {
    pub fn new() -> Self {
        Self::with(&spec(), |_| {})
    }

    pub fn with(spec: &ComponentSpec, change: impl FnOnce(&mut Settings)) -> Self {
        let (mut settings, mut place) = (Settings::default(), P::default());
        change(&mut settings);
        Self { ledger: Ledger::open(place.open(None), spec, &settings, EPOCH).unwrap(), place, settings, wall_ms: 0 }
    }

    pub fn restart(mut self) -> Self {
        let storage = self.place.open(Some(self.ledger));
        self.ledger = Ledger::open(storage, &spec(), &self.settings, EPOCH + 1).unwrap();
        self
    }

    pub fn run(&mut self, jobs: impl IntoIterator<Item = Job>) -> Vec<Done> {
        self.ledger.execute((1..).zip(jobs), self.wall_ms).into_iter().map(|(_, done)| done).collect()
    }

    pub fn commit(&mut self, client: ClientId, push: &Push) -> Outcome {
        outcome(self.run([commit_job(client, push)]).remove(0))
    }

    pub fn read(&mut self, fetch: Fetch) -> Result<Delta> {
        let Done::Read(delta) = self.run([Job::Read { fetch, enrol: None }]).remove(0) else { panic!() };
        delta
    }

    pub fn contents(&mut self) -> Vec<String> {
        show(&self.read(whole(everything())).unwrap().items)
    }

    pub fn records(&self, client: ClientId) -> Vec<u64> {
        self.ledger.storage().recorded(client, 0..u64::MAX).unwrap().iter().map(|id| id.sequence).collect()
    }
}

/// Makes a test on each storage of each of these functions, which take a [`Place`] as their type.
macro_rules! on_each_storage {
    ($($name:ident),* $(,)?) => {
        mod memory { $(#[test] fn $name() { super::$name::<crate::bench::Memory>() })* }
        mod folder { $(#[test] fn $name() { super::$name::<crate::bench::OnDisk>() })* }
        mod postgres { $(#[test] fn $name() { super::$name::<crate::bench::Postgres>() })* }
    };
}

pub(crate) use on_each_storage;
