//! The way in to a directory.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use flecc_protocol::message::{Answer, Question};
use flecc_protocol::transport::Connector;
use flecc_protocol::{ComponentSpec, ConflictMatrices, Error, ErrorKind, Name, PropertySet, Result, Time};
use parking_lot::Mutex;

use crate::driver::{Addresses, Call, Driver, Gate, RawView, Runtime, Tasks, WebSocket};
use crate::machine::{Config, Tally};
use crate::object::Inside;
use crate::question::{self, Absence};
use crate::{ClientBuilder, Map, MapKey, MapValue, Statistics, Variables, ViewBuilder};

/// Long enough to outlast a dead holder's lease or a directory's restart, at the default term.
pub(crate) const DEFAULT_TIMEOUT: Duration = Duration::from_secs(15);

/// A client of one directory. Clones share its thread and its connections, one for each component
/// that it has views of; a broken connection comes back by itself.
///
/// When the last clone and the last view are dropped, the client pushes what is pending, for up to
/// two seconds, and gives its grants back. Call [`close`](Self::close) to learn how that went.
#[derive(Clone)]
pub struct Client {
    shared: Arc<Shared>,
}

struct Shared {
    connector: Arc<dyn Connector>,
    drivers: Mutex<Drivers>,
    runtime: Runtime,
}

#[derive(Default)]
struct Drivers {
    by_component: BTreeMap<Name, Arc<Driver>>,
    closed: bool,
}

impl Drop for Shared {
    fn drop(&mut self) {
        let drivers = std::mem::take(&mut self.drivers.get_mut().by_component);
        self.runtime.stop(move || drivers.values().for_each(|driver| driver.leave()));
    }
}

fn closed() -> Error {
    Error::new(ErrorKind::Closed, "the client is closed")
}

impl Client {
    /// Connects to a directory in another process, such as `http://127.0.0.1:7420`. Fails at once
    /// if none is there.
    ///
    /// `url` may list several addresses of one directory, as in `http://a:7420,http://b:7420`. The
    /// client uses any that serves, and moves on by itself with its views and their unpushed changes.
    pub async fn connect(url: &str) -> Result<Self> {
        Self::builder(url).connect().await
    }

    /// [`connect`](Self::connect) with a token, or with certificates of your own to trust.
    pub fn builder(url: &str) -> ClientBuilder {
        ClientBuilder::new(url)
    }

    pub(crate) async fn dial(addresses: Addresses) -> Result<Self> {
        let runtime = Runtime::start()?;
        let client = Self::new(Arc::new(WebSocket::new(addresses, runtime.tasks.clone())), runtime);
        client.ask(Question::Probe, Absence::Fails).await?;
        Ok(client)
    }

    /// A client of a `flecc_directory::Directory` in this process. It needs no socket.
    pub fn embedded(directory: &(impl Connector + Clone)) -> Result<Self> {
        Ok(Self::new(Arc::new(directory.clone()), Runtime::start()?))
    }

    fn new(connector: Arc<dyn Connector>, runtime: Runtime) -> Self {
        Self { shared: Arc::new(Shared { connector, drivers: Mutex::default(), runtime }) }
    }

    /// Creates a component in the directory's built-in store, or changes its declaration. It is safe to repeat,
    /// also after a timeout. A property can be added, but neither removed nor given another key type.
    ///
    /// Give the declaration a [`revision`](ComponentSpec::revision) if older instances of your application may still
    /// start: their declarations then change nothing. Without revisions, the latest declaration replaces the policies,
    /// operations, links and static map, unless it has fewer properties and adds nothing new.
    pub async fn define(&self, component: &str, spec: ComponentSpec) -> Result<()> {
        self.ask(Question::Define(component.into(), spec), Absence::IsOutwaited).await.map(drop)
    }

    /// Starts building a view of these items of a component.
    pub fn view(&self, component: &str, properties: PropertySet) -> ViewBuilder {
        ViewBuilder::new(self.clone(), component.into(), properties)
    }

    /// Opens a strong, durable map over all of one property. For other settings or fewer keys, use
    /// [`view`](Self::view) and [`ViewBuilder::open_map`].
    pub async fn map<K: MapKey, V: MapValue>(&self, component: &str, property: &str) -> Result<Map<K, V>> {
        self.view(component, PropertySet::of(property, ..)).open_map().await
    }

    /// The static and the effective conflict matrix of a component's open views. It fails above 4,096 of them.
    pub async fn conflicts(&self, component: &str) -> Result<ConflictMatrices> {
        match self.ask(Question::Conflicts(component.into()), Absence::IsOutwaited).await? {
            Answer::Conflicts(matrices) => Ok(matrices),
            Answer::Done => Err(Error::new(ErrorKind::Protocol, "the directory answered another question")),
        }
    }

    /// The messages that this client's views have exchanged so far.
    pub fn statistics(&self) -> Statistics {
        self.drivers().iter().map(|driver| driver.statistics()).fold(Statistics::default(), |sum, one| Statistics {
            messages_sent: sum.messages_sent + one.messages_sent,
            messages_received: sum.messages_received + one.messages_received,
            renewals: sum.renewals + one.renewals,
        })
    }

    /// [Closes](crate::ViewControl::close) every view, then the client. After an error the client
    /// stays open, with the views that could not push.
    pub async fn close(&self) -> Result<()> {
        Inside::forbid()?;
        self.close_views(false, Time::now() + DEFAULT_TIMEOUT).await
    }

    /// [`close`](Self::close), which with `force` closes the client whatever happens.
    #[doc(hidden)]
    pub async fn close_views(&self, force: bool, deadline: Time) -> Result<()> {
        let views = self.drivers().into_iter().flat_map(|driver| driver.views());
        let close = |view: RawView| (view.status().is_ok_and(|status| status.pending > 0), view.close(force, deadline));
        let mut tally = Tally::default();
        for (had_changes, closing) in views.map(close).collect::<Vec<_>>() {
            let closed = closing.await;
            if had_changes || closed.is_err() {
                tally.add(&closed);
            }
        }
        let result = tally.result();
        if force || result.is_ok() {
            self.shared.drivers.lock().closed = true;
            self.drivers().iter().for_each(|driver| driver.leave());
        }
        result
    }

    /// Opens a view without an object, for a binding that keeps the object itself.
    #[doc(hidden)]
    pub fn open_raw(
        &self,
        component: &Name,
        config: Config,
        variables: Variables,
        deadline: Time,
    ) -> Result<(RawView, Call)> {
        self.open_raw_with_gate(component, config, variables, Arc::default(), deadline)
    }

    /// [`open_raw`](Self::open_raw) with a gate that outlives the view, and that no other is using.
    #[doc(hidden)]
    pub fn open_raw_with_gate(
        &self,
        component: &Name,
        config: Config,
        variables: Variables,
        gate: Arc<Gate>,
        deadline: Time,
    ) -> Result<(RawView, Call)> {
        let mut drivers = self.shared.drivers.lock();
        if drivers.closed {
            return Err(closed());
        }
        let start = || Driver::start(component.clone(), self.shared.connector.clone(), self.tasks());
        drivers.by_component.entry(component.clone()).or_insert_with(start).open(config, variables, gate, deadline)
    }

    pub(crate) fn tasks(&self) -> &Tasks {
        &self.shared.runtime.tasks
    }

    fn drivers(&self) -> Vec<Arc<Driver>> {
        self.shared.drivers.lock().by_component.values().cloned().collect()
    }

    async fn ask(&self, question: Question, absence: Absence) -> Result<Answer> {
        Inside::forbid()?;
        if self.shared.drivers.lock().closed {
            return Err(closed());
        }
        let connector = self.shared.connector.clone();
        let answer = self.tasks().spawn(async move { question::ask(&*connector, &question, absence).await });
        answer.await.map_err(|_| closed())?
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client").finish_non_exhaustive()
    }
}
