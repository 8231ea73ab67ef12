//! A node's components, which start and stop as it gains and loses their ownership.

use std::sync::{Arc, Weak, mpsc};

use flecc_protocol::{ComponentSpec, Declarer, Error, ErrorKind, Name, Result};

use super::{DRAIN_MARGIN, Registry, Resources, Start, StoreThread, fresh_epoch, updated};
use crate::Settings;
use crate::runtime::cluster::{Cluster, Location, SharedStorage, Tenure};
use crate::runtime::threads::ActorThread;
use crate::runtime::{Input, Mailbox, shut_down, worker};
use crate::store::Ledger;
use crate::store::merge::Policies;

/// How a [`Cluster`] runs components in its directory. It takes one step at a time for each.
#[derive(Clone)]
pub struct Seat(Weak<Registry>);

impl Seat {
    fn registry(&self) -> Result<Arc<Registry>> {
        self.0.upgrade().ok_or_else(|| shut_down(ErrorKind::Closed))
    }

    fn actor(&self, name: &str) -> Option<Mailbox> {
        self.0.upgrade()?.routes.read().as_ref()?.actors.get(name).cloned()
    }

    /// Serves a component until it is stopped, its storage fails or the tenure ends.
    pub fn open(
        &self,
        name: &Name,
        spec: ComponentSpec,
        storage: impl SharedStorage,
        tenure: Arc<Tenure>,
    ) -> Result<()> {
        let registry = self.registry()?;
        let thread = StoreThread::start(false)?;
        let ledger = Ledger::open(storage, &spec, &registry.settings, fresh_epoch())?;
        let (epoch, roster) = (ledger.head().epoch, ledger.roster()?);
        let start = Start { spec, epoch, roster, is_hosted: false, tenure: Some(tenure), thread };
        registry.with_resources(|resources| registry.start(resources, name, start, ledger).map(drop))
    }

    /// Reports a fault that only a restart mends.
    pub fn fail(&self, reason: Error) {
        if let Some(registry) = self.0.upgrade() {
            registry.fatal.get_or_init(|| reason);
        }
    }

    /// Whether it has been opened, and has not stopped.
    pub fn is_running(&self, name: &str) -> bool {
        self.actor(name).is_some_and(|actor| !actor.is_stopped())
    }

    /// Puts a stored declaration in force.
    pub fn redefine(&self, name: &Name, spec: ComponentSpec) -> Result<()> {
        let registry = self.registry()?;
        let work = registry.with_resources(|resources| Ok(resources.running(name)?.work.clone()))?;
        worker::redefine(&work, spec.clone())?;
        registry.with_resources(|resources| resources.running(name).map(|running| running.note_spec(name, spec)))
    }

    /// Waits until the changes that were deferred are stored.
    pub fn flush(&self, name: &Name) -> Result<()> {
        let registry = self.registry()?;
        let spec = registry.with_resources(|resources| Ok(resources.running(name)?.spec.clone()))?;
        registry.flush(name, spec.schema(&registry.settings.limits).everything())?.wait()
    }

    /// Recalls every grant, and waits for them for about a lease term. Whoever has not answered by
    /// then stays on the roster, so the next owner waits for its lease.
    pub fn drain(&self, name: &Name) {
        let (draining, drained) = mpsc::channel();
        if let Ok(registry) = self.registry()
            && registry.post(name, Input::Drain(draining)).is_ok()
        {
            let _ = drained.recv_timeout(registry.settings.lease + DRAIN_MARGIN);
        }
    }

    /// Ends the component's connections. Once this returns, it promises nothing more.
    pub fn stop(&self, name: &Name, reason: Error) {
        let Ok(registry) = self.registry() else { return };
        let actor = registry.routes.write().as_mut().and_then(|routes| routes.actors.remove(name));
        actor.into_iter().for_each(|actor| actor.stop(reason.clone()));
        // The worker ends by itself. What it still writes is fenced off, or comes before the next owner.
        let _ = registry.with_resources(|resources| Ok(resources.components.remove(name)));
        registry.measurements.lock().remove(name);
    }

    /// Lets the components see that their tenure has been extended, or has ended.
    pub fn wake(&self) {
        let Ok(registry) = self.registry() else { return };
        let routes = registry.routes.read();
        routes.iter().flat_map(|routes| routes.actors.values()).for_each(|actor| actor.post(Input::Timeout));
    }
}

impl Registry {
    pub fn node(settings: Settings, cluster: impl FnOnce(Seat) -> Arc<dyn Cluster>) -> Result<Arc<Self>> {
        settings.check()?;
        let resources = Resources::new(ActorThread::start()?, None, None);
        Self::with_clerk(settings, Some(resources), |registry| (None, Some(cluster(Seat(registry)))))
    }

    pub(super) fn define_in(
        &self,
        cluster: &dyn Cluster,
        name: &Name,
        spec: &ComponentSpec,
        declarer: Declarer,
    ) -> Result<()> {
        let limits = &self.settings.limits;
        self.about(name, || {
            self.check_open().map_err(|_| shut_down(ErrorKind::Closed))?;
            cluster.define(name, &|current, components| {
                let next = current.map_or_else(|| Ok(spec.clone()), |own| updated(name, own, spec, declarer))?;
                match current {
                    Some(current) if *current == next => return Ok(next),
                    Some(current) => next.check(Some(current), limits)?,
                    None => self.check_new(components, &next)?,
                }
                Policies::compile(&next, limits)?;
                Ok(next)
            })
        })
    }
}

/// Why a component does not run on this node, if it exists.
pub(super) fn absence(cluster: &dyn Cluster, component: &Name) -> Option<Error> {
    let away = |place: &str| Some(Error::new(ErrorKind::Disconnected, format!("component {component:?} is {place}")));
    match cluster.locate(component) {
        Location::Unknown => None,
        Location::Unavailable(reason) => Some(reason),
        Location::At(url) => away(&format!("served by the node at {url}")),
        Location::Here | Location::Moving => away("moving between nodes"),
    }
}
