//! A directory's components and threads, from opening to shutdown.

mod archive;
mod relaying;
mod seat;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, Sender, SyncSender, TrySendError};
use std::sync::{Arc, OnceLock, Weak};
use std::thread::JoinHandle;
use std::time::Duration;

use flecc_protocol::{
    ComponentSpec, ConflictMatrices, Declarer, Error, ErrorKind, MergePolicy, Name, Result, Time, memory,
};
use parking_lot::{Mutex, RwLock};
use tempfile::TempDir;

use self::relaying::Relaying;
pub use self::seat::Seat;
use super::clerk::{self, Errand};
use super::cluster::{Cluster, Tenure};
use super::driver::{Backing, Driver};
use super::threads::{self, ActorThread, StoreThread};
use super::worker::{self, Store, Work};
use super::{Input, Mailbox, Measurements, shut_down};
use crate::Settings;
use crate::hosted::{Component, Hosted, Sections};
use crate::machine::{ConnectionId, DirectoryManager, Roster};
use crate::store::{Folder, Head, Ledger, Sizes, Storage, WriteFault, fresh_epoch};

/// Each component has a thread.
const MOST_COMPONENTS: usize = 1024;

/// What a drain gets beyond the lease term, to hear of the last lease's end and store that.
const DRAIN_MARGIN: Duration = Duration::from_millis(500);

/// Where connections go. Held only briefly, since sinks take it.
struct Routes {
    actors: BTreeMap<Name, Mailbox>,
    clerk: SyncSender<Errand>,
}

struct Running {
    spec: ComponentSpec,
    is_hosted: bool,
    work: Sender<Work>,
    worker: JoinHandle<()>,
}

impl Running {
    /// An application's older instance may be the one that declares, so a lost operation is worth a warning.
    fn note_spec(&mut self, component: &Name, spec: ComponentSpec) {
        let kept: BTreeSet<_> = spec.operations().map(|(name, _)| name).collect();
        let operations: Vec<_> =
            self.spec.operations().map(|(name, _)| name).filter(|own| !kept.contains(own)).collect();
        if !operations.is_empty() {
            tracing::warn!(?component, ?operations, "a declaration has removed operations");
        }
        self.spec = spec;
    }
}

/// Held across storage, so that definitions take turns. The fields are dropped in this order.
struct Resources {
    components: BTreeMap<Name, Running>,
    actor_thread: ActorThread,
    /// A node has none.
    folder: Option<Folder>,
    _temporary: Option<TempDir>,
}

impl Resources {
    fn new(actor_thread: ActorThread, folder: Option<Folder>, temporary: Option<TempDir>) -> Self {
        Self { components: BTreeMap::new(), actor_thread, folder, _temporary: temporary }
    }

    fn folder(&self) -> Result<&Folder> {
        let refusal = || Error::new(ErrorKind::InvalidInput, "this needs a directory with a data folder of its own");
        self.folder.as_ref().ok_or_else(refusal)
    }

    fn running(&mut self, name: &Name) -> Result<&mut Running> {
        self.components.get_mut(name).ok_or_else(interrupted)
    }
}

pub(super) struct Registry {
    pub settings: Settings,
    /// What clients are served under. A relay's follow from those of the directory above, as last heard.
    pub terms: Arc<RwLock<Arc<Settings>>>,
    /// A relay has this, and no `resources`.
    pub relaying: Option<Relaying>,
    /// A node has this, and runs only the components that it owns.
    pub cluster: Option<Arc<dyn Cluster>>,
    measurements: Mutex<BTreeMap<Name, Arc<Mutex<Measurements>>>>,
    routes: RwLock<Option<Routes>>,
    resources: Mutex<Option<Resources>>,
    /// Held throughout a shutdown, so that a second caller waits for the first.
    clerk_thread: Mutex<Option<JoinHandle<()>>>,
    /// Why a component has stopped for good.
    fatal: Arc<OnceLock<Error>>,
    /// Asks the data folder without `resources`, which may be held for long.
    folder_fault: OnceLock<Box<dyn Fn() -> Option<WriteFault> + Send + Sync>>,
    last_connection: AtomicU64,
    /// Held throughout a restore, since a component has only one spare shelf.
    restoring: Mutex<()>,
}

impl Registry {
    pub fn open(path: &Path, temporary: Option<TempDir>, settings: Settings) -> Result<Arc<Self>> {
        settings.check()?;
        let folder = Folder::open(path, settings.lease, Sizes::default())?;
        let faults = folder.faults();
        let resources = Resources::new(ActorThread::start()?, Some(folder), temporary);
        let registry = Self::with_clerk(settings, Some(resources), |_| (None, None))?;
        let _ = registry.folder_fault.set(Box::new(faults));
        registry.reload(path).inspect_err(|_| registry.shut_down(false)).map(|()| registry)
    }

    fn with_clerk(
        settings: Settings,
        resources: Option<Resources>,
        role: impl FnOnce(Weak<Self>) -> (Option<Relaying>, Option<Arc<dyn Cluster>>),
    ) -> Result<Arc<Self>> {
        let (clerk, errands) = mpsc::sync_channel(clerk::ERRANDS);
        let registry = Arc::new_cyclic(|registry| {
            let (relaying, cluster) = role(registry.clone());
            Self {
                terms: Arc::new(RwLock::new(Arc::new(settings.clone()))),
                settings,
                relaying,
                cluster,
                measurements: Mutex::default(),
                routes: RwLock::new(Some(Routes { actors: BTreeMap::new(), clerk })),
                resources: Mutex::new(resources),
                clerk_thread: Mutex::new(None),
                fatal: Arc::default(),
                folder_fault: OnceLock::new(),
                last_connection: AtomicU64::new(0),
                restoring: Mutex::new(()),
            }
        });
        let own = registry.clone();
        let thread = threads::spawn(threads::named("clerk"), move || clerk::run(&own, errands))?;
        *registry.clerk_thread.lock() = Some(thread);
        Ok(registry)
    }

    fn reload(&self, path: &Path) -> Result<()> {
        let blame = |what: String, error: Error| {
            Error::new(error.kind(), format!("cannot load {what} from the data folder {}: {error}", path.display()))
        };
        self.with_resources(|resources| {
            for (name, spec) in resources.folder()?.specs().map_err(|error| blame("the components".into(), error))? {
                self.start_ledger(resources, &name, spec).map_err(|error| blame(format!("{name:?}"), error))?;
            }
            Ok(())
        })
    }

    pub fn next_connection(&self) -> ConnectionId {
        self.last_connection.fetch_add(1, Ordering::Relaxed) + 1
    }

    /// How much one connection may have in a mailbox, and one store in its queue.
    pub fn queue_limit_bytes(&self) -> usize {
        let limits = &self.terms.read().limits;
        limits.outbox_bytes.saturating_add(limits.request_bytes)
    }

    /// Each component's figures, in order of name. A relay's count once they have proved to exist.
    pub fn measurements(&self) -> Vec<(Name, Measurements)> {
        let all: Vec<_> = self.measurements.lock().iter().map(|(name, own)| (name.clone(), *own.lock())).collect();
        all.into_iter().filter(|(_, own)| self.relaying.is_none() || own.far_link.is_some()).collect()
    }

    pub fn check_open(&self) -> Result<()> {
        self.routes.read().as_ref().map(drop).ok_or_else(|| shut_down(ErrorKind::Disconnected))
    }

    pub fn is_serving(&self) -> bool {
        let is_member = self.cluster.as_ref().is_none_or(|cluster| cluster.check_ready().is_ok());
        self.check_open().is_ok() && self.write_fault().is_none() && is_member
    }

    pub fn write_fault(&self) -> Option<WriteFault> {
        self.fatal.get().cloned().map(WriteFault::Fatal).or_else(|| self.folder_fault.get()?())
    }

    /// Sends under the lock, so that the input is ahead of a shutdown's in the mailbox.
    pub fn post(&self, component: &Name, input: Input) -> Result<Mailbox> {
        self.terms.read().limits.check_name("a component's name", component)?;
        let routes = self.routes.read();
        if let Some(actor) = routes.as_ref().ok_or_else(|| shut_down(ErrorKind::Disconnected))?.actors.get(component) {
            actor.post(input);
            return Ok(actor.clone());
        }
        drop(routes);
        if let Some(relaying) = &self.relaying {
            return self.post_to_new(relaying, component, input);
        }
        let absence = self.cluster.as_deref().and_then(|cluster| seat::absence(cluster, component));
        Err(absence
            .unwrap_or_else(|| Error::new(ErrorKind::UnknownComponent, format!("unknown component {component:?}"))))
    }

    pub fn hand_to_clerk(&self, errand: Errand) {
        let handed = match &*self.routes.read() {
            Some(routes) => routes.clerk.try_send(errand),
            None => Err(TrySendError::Disconnected(errand)),
        };
        match handed {
            Ok(()) => {}
            Err(TrySendError::Disconnected(errand)) => errand.turn_away(shut_down(ErrorKind::Disconnected)),
            Err(TrySendError::Full(errand)) => errand.turn_away(clerk::too_busy()),
        }
    }

    /// Asks a component's machine a question, and waits for the answer.
    pub fn look<T: Send + 'static>(
        &self,
        component: &Name,
        look: impl FnOnce(&DirectoryManager) -> T + Send + 'static,
    ) -> Result<T> {
        let (reply, answer) = mpsc::channel();
        self.post(component, Input::Inspect(Box::new(move |machine| _ = reply.send(machine.map(look)))))?;
        answer.recv().map_err(|_| shut_down(ErrorKind::Disconnected))?
    }

    pub fn conflicts(&self, component: &Name) -> Result<ConflictMatrices> {
        self.look(component, DirectoryManager::conflict_matrices)?
    }

    pub fn define(&self, name: Name, spec: ComponentSpec, declarer: Declarer) -> Result<()> {
        if let Some(relaying) = &self.relaying {
            let (reply, result) = mpsc::channel();
            relaying.define(name, spec, move |defined| _ = reply.send(defined));
            return result.recv().map_err(|_| shut_down(ErrorKind::Closed))?;
        }
        if let Some(cluster) = &self.cluster {
            return self.define_in(&**cluster, &name, &spec, declarer);
        }
        self.declare(&name, |resources| {
            let Some(running) = resources.components.get_mut(&name) else {
                self.check_new(resources.components.len(), &spec)?;
                return self.start_ledger(resources, &name, spec);
            };
            // A hosted component's store refuses every declaration.
            let spec = if running.is_hosted { spec } else { updated(&name, &running.spec, &spec, declarer)? };
            if spec == running.spec && !running.is_hosted {
                return Ok(());
            }
            spec.check(Some(&running.spec), &self.settings.limits)?;
            worker::redefine(&running.work, spec.clone())?;
            running.note_spec(&name, spec);
            Ok(())
        })
    }

    pub fn host<C: Component>(
        &self,
        name: Name,
        spec: ComponentSpec,
        component: C,
    ) -> Result<(Arc<Sections<C>>, Mailbox)> {
        self.require_store("hosting a component")?;
        self.declare(&name, |resources| {
            let invalid = |message: &str| Err(Error::new(ErrorKind::InvalidInput, message));
            match resources.components.get(&name) {
                Some(running) if running.is_hosted => return invalid("it is hosted already"),
                Some(_) => return invalid("the built-in store has a component of that name"),
                None => self.check_new(resources.components.len(), &spec)?,
            }
            if spec.properties().any(|(_, property)| property.merge != MergePolicy::default()) {
                return invalid("merge policies are for the built-in store: a hosted component has its merge hook");
            }
            let (thread, storage) = (StoreThread::start(true)?, resources.folder()?.storage(name.clone()));
            let roster = storage.roster()?;
            let version = u64::try_from(worker::wall_clock().as_micros()).unwrap_or(0).max(1);
            let head = Head { epoch: fresh_epoch(), version, floor: version };
            let store = Hosted::new(component, &spec, &self.settings, head, storage)?;
            let sections = store.sections();
            let start = Start { spec, epoch: head.epoch, roster, is_hosted: true, tenure: None, thread };
            Ok((sections, self.start(resources, &name, start, store)?))
        })
    }

    fn declare<T>(&self, name: &Name, action: impl FnOnce(&mut Resources) -> Result<T>) -> Result<T> {
        self.about(name, || self.with_resources(action))
    }

    fn about<T>(&self, name: &Name, action: impl FnOnce() -> Result<T>) -> Result<T> {
        self.settings.limits.check_name("a component's name", name)?;
        action().map_err(|error| Error::new(error.kind(), format!("component {name:?}: {error}")))
    }

    fn with_resources<T>(&self, action: impl FnOnce(&mut Resources) -> Result<T>) -> Result<T> {
        action(self.resources.lock().as_mut().ok_or_else(|| shut_down(ErrorKind::Closed))?)
    }

    fn check_new(&self, components: usize, spec: &ComponentSpec) -> Result<()> {
        if components >= MOST_COMPONENTS {
            let message = format!("the directory has {MOST_COMPONENTS} components, which is the limit");
            return Err(Error::new(ErrorKind::LimitExceeded, message));
        }
        spec.check(None, &self.settings.limits).and_then(|()| memory::check_room_to_keep())
    }

    fn start_ledger(&self, resources: &mut Resources, name: &Name, spec: ComponentSpec) -> Result<()> {
        let thread = StoreThread::start(false)?;
        let ledger = Ledger::open(resources.folder()?.storage(name.clone()), &spec, &self.settings, fresh_epoch())?;
        let start = Start {
            spec,
            epoch: ledger.head().epoch,
            roster: ledger.roster()?,
            is_hosted: false,
            tenure: None,
            thread,
        };
        self.start(resources, name, start, ledger).map(drop)
    }

    fn start(
        &self,
        resources: &mut Resources,
        name: &Name,
        Start { spec, epoch, roster, is_hosted, tenure, thread }: Start,
        store: impl Store,
    ) -> Result<Mailbox> {
        if !roster.is_empty() {
            tracing::info!(component = ?name, clients = roster.len(), "waiting for earlier clients or their leases");
        }
        let machine = DirectoryManager::new(self.settings.clone(), spec.clone(), epoch, &roster, Time::now());
        let machine = if tenure.is_some() { machine.owned() } else { machine };
        let (work, queue) = mpsc::channel();
        let measurements = self.measurements.lock().entry(name.clone()).or_default().clone();
        let driver = Driver::new(
            Box::new(machine),
            Backing::Store(work.clone(), tenure),
            self.queue_limit_bytes(),
            measurements,
        );
        let actor = Mailbox::start(driver, resources.actor_thread.arbiter());
        let (results, fatal) = (actor.clone(), self.fatal.clone());
        let worker = thread.run(move || worker::run(store, &queue, &results, &fatal));
        resources.components.insert(name.clone(), Running { spec, is_hosted, work, worker });
        if let Some(routes) = &mut *self.routes.write() {
            routes.actors.insert(name.clone(), actor.clone());
        }
        Ok(actor)
    }

    /// Stops everything and frees the folder; with `drain`, after recalling every grant.
    pub fn shut_down(&self, drain: bool) {
        let mut clerk_thread = self.clerk_thread.lock();
        self.cluster.iter().for_each(|cluster| cluster.leave(drain));
        let mut resources = self.resources.lock().take();
        let Some(actors) = self.routes.write().take().map(|routes| routes.actors) else { return };
        if drain {
            let (draining, drained) = mpsc::channel();
            actors.values().for_each(|actor| actor.post(Input::Drain(draining.clone())));
            drop(draining);
            // A relay's own lease is twice that of its clients.
            let terms = if self.relaying.is_some() { 2 } else { 1 };
            let term = self.terms.read().lease * terms;
            let _ = drained.recv_timeout(term + DRAIN_MARGIN);
        }
        actors.values().for_each(|actor| actor.post(Input::Stop(shut_down(ErrorKind::Disconnected))));
        let components = resources.as_mut().map(|own| std::mem::take(&mut own.components)).unwrap_or_default();
        let workers: Vec<_> = components.into_values().map(|own| own.worker).collect();
        for thread in workers.into_iter().chain(clerk_thread.take()) {
            let _ = thread.join();
        }
        self.relaying.iter().for_each(Relaying::stop);
    }
}

/// What a component starts with, besides its store.
struct Start {
    spec: ComponentSpec,
    epoch: u64,
    roster: Roster,
    is_hosted: bool,
    tenure: Option<Arc<Tenure>>,
    thread: StoreThread,
}

/// What is to be in force once `spec` is declared over `current`. Logs what of `spec` is ignored.
fn updated(
    component: &Name,
    current: &ComponentSpec,
    spec: &ComponentSpec,
    declarer: Declarer,
) -> Result<ComponentSpec> {
    let update = spec.update(current, declarer)?;
    if let Some(warning) = update.warning {
        tracing::warn!(?component, "{warning}");
    }
    Ok(update.spec)
}

fn interrupted() -> Error {
    Error::new(ErrorKind::Disconnected, "the component was stopped, moved or restored meanwhile")
}
