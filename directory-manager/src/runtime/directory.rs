//! The handle on a running directory.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use flecc_protocol::message::{ToClient, ToDirectory};
use flecc_protocol::transport::{Connector, Sink};
use flecc_protocol::{ComponentSpec, ConflictMatrices, Declarer, Error, ErrorKind, Name, Result};

use super::cluster::{Cluster, Seat};
use super::connection::Connection;
use super::registry::Registry;
use super::{Above, Measurements, Principal, Restricted, Statistics, refuse_reentry, threads};
use crate::store::WriteFault;
use crate::{Component, Owner, Settings};

/// A running directory manager, with its components.
///
/// It is cheap to clone, and runs on threads of its own, so it needs no async runtime and may be
/// used inside any. Its methods block for about the time of a disk sync, unless they say otherwise.
///
/// Dropping the last handle stops it and frees its folder. Unlike [`shutdown`](Self::shutdown), that
/// recalls nothing: if grants were out, the next start waits for their leases.
#[derive(Clone)]
pub struct Directory(Arc<LastHandle>);

/// The directory's threads and connections share the registry, but only handles share this.
struct LastHandle(Arc<Registry>);

impl Directory {
    /// Opens a data folder, creating it if need be, and serves the components stored there.
    ///
    /// Refuses a folder that is in use, is of a newer format, holds something else, or has a damaged file.
    /// A folder of the first release is migrated.
    pub fn open(folder: impl AsRef<Path>) -> Result<Self> {
        Self::open_with(folder, Settings::default())
    }

    /// [`open`](Self::open) with other settings.
    pub fn open_with(folder: impl AsRef<Path>, settings: Settings) -> Result<Self> {
        Registry::open(folder.as_ref(), None, settings).map(Self::new)
    }

    /// A directory in a temporary folder, which is removed when the directory stops.
    pub fn temporary() -> Result<Self> {
        Self::temporary_with(Settings::default())
    }

    /// [`temporary`](Self::temporary) with other settings.
    pub fn temporary_with(settings: Settings) -> Result<Self> {
        let folder = tempfile::Builder::new().prefix("flecc-").tempdir();
        let folder = folder
            .map_err(|cause| Error::new(ErrorKind::Storage, format!("cannot create a temporary folder: {cause}")))?;
        let path = folder.path().to_owned();
        Registry::open(&path, Some(folder), settings).map(Self::new)
    }

    /// A relay of the directory above.
    #[doc(hidden)]
    pub fn relay(upstream: Arc<dyn Above>) -> Result<Self> {
        Registry::relay(upstream).map(Self::new)
    }

    /// The directory above, if this is a relay.
    #[doc(hidden)]
    pub fn upstream(&self) -> Option<&Arc<dyn Above>> {
        self.registry().relaying.as_ref().map(|relaying| &relaying.upstream)
    }

    /// A node of the cluster that `cluster` makes. The seat is of no use until this has returned.
    #[doc(hidden)]
    pub fn node(settings: Settings, cluster: impl FnOnce(Seat) -> Arc<dyn Cluster>) -> Result<Self> {
        Registry::node(settings, cluster).map(Self::new)
    }

    /// The nodes that share its store, if this is one of them.
    #[doc(hidden)]
    pub fn cluster(&self) -> Option<&Arc<dyn Cluster>> {
        self.registry().cluster.as_ref()
    }

    fn new(registry: Arc<Registry>) -> Self {
        Self(Arc::new(LastHandle(registry)))
    }

    pub(super) fn registry(&self) -> &Arc<Registry> {
        &self.0.0
    }

    /// Creates a component in the built-in store, or changes its declaration. It is durable, and
    /// safe to repeat. A property can be added, but neither removed nor given another key type.
    ///
    /// Give the declaration a [`revision`](ComponentSpec::revision) if older instances of your application may still
    /// start: their declarations then change nothing. Without revisions, the latest declaration replaces the policies,
    /// operations, links and static map, unless it has fewer properties and adds nothing new.
    pub fn define(&self, name: impl Into<Name>, spec: ComponentSpec) -> Result<()> {
        refuse_reentry()?;
        self.registry().define(name.into(), spec, Declarer::Application)
    }

    /// [`define`](Self::define) for a settings file, which removes and weakens nothing unless it has a higher revision.
    #[doc(hidden)]
    pub fn define_from_file(&self, name: impl Into<Name>, spec: ComponentSpec) -> Result<()> {
        self.registry().require_store("declaring from a settings file")?;
        self.registry().define(name.into(), spec, Declarer::SettingsFile)
    }

    /// Serves the application's own component until the directory stops. Call it at every start,
    /// before clients can connect.
    pub fn host<C: Component>(&self, name: impl Into<Name>, spec: ComponentSpec, component: C) -> Result<Owner<C>> {
        refuse_reentry()?;
        let (sections, actor) = self.registry().host(name.into(), spec, component)?;
        Ok(Owner::new(sections, actor, self.clone()))
    }

    /// Who conflicts with whom among a component's open views.
    pub fn conflicts(&self, component: impl Into<Name>) -> Result<ConflictMatrices> {
        self.registry().conflicts(&component.into())
    }

    /// The settings that clients are served under. A relay's follow from those of the directory above,
    /// which are the same for all components, and are the defaults until it has reached one.
    #[doc(hidden)]
    pub fn terms(&self) -> Arc<Settings> {
        self.registry().terms.read().clone()
    }

    /// The settings that it was opened with.
    pub fn settings(&self) -> &Settings {
        &self.registry().settings
    }

    /// What it has done so far.
    pub fn statistics(&self) -> Statistics {
        self.measurements().into_iter().fold(Statistics::default(), |sum, (_, own)| sum.plus(own.statistics))
    }

    /// Each component's figures, in order of name.
    #[doc(hidden)]
    pub fn measurements(&self) -> Vec<(Name, Measurements)> {
        self.registry().measurements()
    }

    /// A connector whose connections have only the principal's rights.
    #[doc(hidden)]
    pub fn restricted(&self, principal: Arc<dyn Principal>) -> Restricted {
        Restricted { directory: self.clone(), principal }
    }

    pub(super) fn connect_as(
        &self,
        principal: Option<Arc<dyn Principal>>,
        replies: Arc<dyn Sink<ToClient>>,
    ) -> Arc<dyn Sink<ToDirectory>> {
        Arc::new(Connection::new(self.registry().clone(), principal, replies))
    }

    /// Why the data folder takes no writes at present, or why a store has stopped for good.
    #[doc(hidden)]
    pub fn write_fault(&self) -> Option<WriteFault> {
        self.registry().write_fault()
    }

    /// False once a shutdown has begun, while the data folder takes no writes, as on a full disk, and
    /// while a node cannot reach its database.
    pub fn is_serving(&self) -> bool {
        self.registry().is_serving()
    }

    /// Recalls every grant, which collects deferred changes, then closes the connections and frees
    /// the folder. A holder that does not answer delays this by about one lease term, and a running
    /// hook until it returns. From inside a hook, it only sets the shutdown going.
    pub fn shutdown(&self) {
        self.0.shut_down(true);
    }
}

impl LastHandle {
    fn shut_down(&self, drain: bool) {
        if !threads::is_own_thread() {
            return self.0.shut_down(drain);
        }
        // A thread cannot wait for its own end.
        let registry = self.0.clone();
        if let Err(error) = threads::spawn(threads::named("shutdown"), move || registry.shut_down(drain)) {
            tracing::error!(%error, "the directory cannot shut down");
        }
    }
}

impl Drop for LastHandle {
    fn drop(&mut self) {
        self.shut_down(false);
    }
}

impl Connector for Directory {
    fn connect(&self, replies: Arc<dyn Sink<ToClient>>) -> Arc<dyn Sink<ToDirectory>> {
        self.connect_as(None, replies)
    }
}

impl fmt::Debug for Directory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Directory").field("is_serving", &self.is_serving()).finish_non_exhaustive()
    }
}
