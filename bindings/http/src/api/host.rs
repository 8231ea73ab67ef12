//! What the server holds for HTTP clients, how much of it, and for how long.

use std::collections::HashMap;
use std::net::TcpStream;
use std::rc::Rc;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use actix_web::http::StatusCode;
use actix_web::{HttpRequest, rt, web};
use flecc::driver::{RawView, Section};
use flecc::machine::{Config, Cursor, Proxy};
use flecc::{Client, Status, Variables};
use flecc_directory::Directory;
use flecc_directory::machine::DirectoryManager;
use flecc_protocol::memory::Claim;
use flecc_protocol::message::{FetchLimit, Standing};
use flecc_protocol::{Error, ErrorKind, Limits, Name, PropertySet, Result, Rights, Time, allowance};
use futures_lite::FutureExt;
use parking_lot::{Mutex, RwLock};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot, watch};

use super::ApiSettings;
use super::departures::until_departed;
use super::ids::{self, Kind};
use super::shared_view::SharedView;
use super::triggers::Rules;
use crate::auth::{Caller, Callers};
use crate::problem::Problem;
use crate::server::Endpoint;

pub(crate) const UNKNOWN_VIEW: &str = "unknown_view";

const PAGE_ITEMS: usize = 10_000;

/// How long before the directory's recall deadline a section is ended, for its release to arrive.
const RECALL_MARGIN: Duration = Duration::from_secs(1);

const LONGEST_SWEEP_INTERVAL: Duration = Duration::from_secs(1);

/// A view that an HTTP client has opened. Dropping it closes it.
pub(super) struct HostedView {
    pub id: String,
    /// At a relay, a token may come to have other rights. It then loses its views, as it would in a restart.
    pub owner: Caller,
    /// The host's settings when it was opened.
    pub proxy: Proxy,
    pub component: Name,
    pub name: Name,
    pub raw: RawView,
    pub rules: Mutex<Rules>,
    /// Changes of settings take turns.
    pub changing: tokio::sync::Mutex<()>,
    /// The cursor of its last pull, where an event stream starts unless it is told otherwise.
    pub pulled: Mutex<Option<Cursor>>,
    /// Counts its event streams, of which only the latest is served.
    pub streams: watch::Sender<u64>,
    pub used: Mutex<Instant>,
    pub _place: OwnedSemaphorePermit,
}

impl HostedView {
    /// Memory for a request that copies the view's properties, however short it is itself.
    pub fn claim_copies(&self) -> Result<Claim> {
        let count = |status: Status| status.properties.iter().map(|(_, domain)| domain.ranges().len()).sum();
        Claim::new(allowance::serving_bytes_of_ranges(self.raw.status().map_or(0, count)))
    }
}

impl Drop for HostedView {
    fn drop(&mut self) {
        self.raw.discard();
    }
}

/// A section that an HTTP client has opened. Dropping it abandons it.
pub(super) struct HostedSection {
    pub section: Section,
    pub view: Arc<HostedView>,
    pub _place: OwnedSemaphorePermit,
}

/// The state behind the routes. Its fields are dropped in this order.
pub(crate) struct Host {
    pub(super) sections: Mutex<HashMap<String, Arc<HostedSection>>>,
    pub(super) views: RwLock<HashMap<String, Arc<HostedView>>>,
    pub(super) shared_views: RwLock<HashMap<Name, Arc<SharedView>>>,
    /// Declarations, and the opening of shared views, take turns.
    pub(super) declaring: tokio::sync::Mutex<()>,
    pub(super) opening: tokio::sync::Mutex<()>,
    pub(super) view_places: Places,
    pub(super) section_places: Places,
    pub(super) waiting_places: Places,
    client: Client,
    endpoint: web::Data<Endpoint>,
}

/// Room for a bounded number of things.
pub(super) struct Places {
    free: Arc<Semaphore>,
    limit: usize,
    what: &'static str,
}

impl Places {
    fn new(limit: usize, what: &'static str) -> Self {
        Self { free: Arc::new(Semaphore::new(limit.min(Semaphore::MAX_PERMITS))), limit, what }
    }

    pub fn take(&self) -> Result<OwnedSemaphorePermit> {
        let full = |_| {
            Error::new(
                ErrorKind::Overloaded,
                format!("the server has {} {}, which is the limit", self.limit, self.what),
            )
        };
        self.free.clone().try_acquire_owned().map_err(full)
    }
}

impl Host {
    /// Call this within an actix system, on which it then expires what has been left idle.
    pub fn start(endpoint: &web::Data<Endpoint>) -> Result<web::Data<Self>> {
        let settings = &endpoint.settings.api;
        let host = Arc::new(Self {
            sections: Mutex::default(),
            views: RwLock::default(),
            shared_views: RwLock::default(),
            declaring: tokio::sync::Mutex::default(),
            opening: tokio::sync::Mutex::default(),
            view_places: Places::new(settings.max_views, "hosted views"),
            section_places: Places::new(settings.max_views, "open sections"),
            waiting_places: Places::new(settings.max_waiting_requests, "requests waiting"),
            client: Client::embedded(&endpoint.directory)?,
            endpoint: endpoint.clone(),
        });
        let interval = (settings.view_idle_timeout / 4).min(LONGEST_SWEEP_INTERVAL);
        rt::spawn(Self::sweep_while_alive(Arc::downgrade(&host), interval));
        if let Some(cluster) = endpoint.directory.cluster() {
            rt::spawn(Self::follow_departures(Arc::downgrade(&host), cluster.clone()));
        }
        Ok(host.into())
    }

    async fn sweep_while_alive(host: Weak<Self>, interval: Duration) {
        while host.upgrade().map(|host| host.sweep()).is_some() {
            rt::time::sleep(interval).await;
        }
    }

    /// The machine ends sections on time by itself. This only forgets them.
    fn sweep(&self) {
        self.sections.lock().retain(|_, hosted| hosted.section.is_open());
        let (mut views, proxy) = (self.views.write(), self.proxy());
        views.retain(|_, view| {
            let mut used = view.used.lock();
            // Each request, section and event stream has a handle on its view.
            if Arc::strong_count(view) > 1 {
                *used = Instant::now();
            }
            // A relay's timings change when the root restarts with others, where the view would be lost too.
            used.elapsed() < self.settings().view_idle_timeout && view.proxy == proxy
        });
    }

    pub(super) fn directory(&self) -> &Directory {
        &self.endpoint.directory
    }

    pub(super) fn settings(&self) -> &ApiSettings {
        &self.endpoint.settings.api
    }

    pub(super) fn callers(&self) -> &Callers {
        &self.endpoint.callers
    }

    pub(super) fn limits(&self) -> Limits {
        self.directory().terms().limits.clone()
    }

    /// Long enough to outlast a holder that never answers.
    pub(super) fn timeout(&self) -> Duration {
        let settings = self.directory().terms();
        settings.recall_deadline + 2 * settings.lease
    }

    pub(super) fn deadline(&self) -> Time {
        Time::now() + self.timeout()
    }

    pub(super) fn page_limit(&self, items: Option<usize>) -> FetchLimit {
        FetchLimit { items: items.map_or(PAGE_ITEMS, |items| items.min(PAGE_ITEMS)), bytes: self.settings().page_bytes }
    }

    pub(super) fn proxy(&self) -> Proxy {
        let settings = self.directory().terms();
        let patience = settings.recall_deadline - RECALL_MARGIN.min(settings.recall_deadline / 2);
        let within_lease = self.directory().upstream().is_some() || self.directory().cluster().is_some();
        Proxy { standing: Standing::Resident, term: settings.lease, patience, kept_bytes: 0, within_lease }
    }

    /// Opens a view in a task of its own, so that one whose request is dropped is still closed.
    pub(super) async fn open<T: 'static>(
        &self,
        component: &Name,
        config: Config,
        variables: Variables,
        own: impl FnOnce(RawView) -> T + 'static,
    ) -> Result<T> {
        let (raw, opened) = self.client.open_raw(component, config, variables, self.deadline())?;
        let (cluster, component) = (self.directory().cluster().cloned(), component.clone());
        let opening = async move {
            let departed = async {
                until_departed(cluster, &component).await;
                raw.discard();
                Err(Error::new(ErrorKind::Disconnected, "the component has left this node"))
            };
            opened.or(departed).await.map(|_| own(raw))
        };
        rt::spawn(opening).await.map_err(|_| stopping())?
    }

    /// Asks a component's state machine a question.
    pub(crate) async fn inspect<T: Send + 'static>(
        &self,
        component: &Name,
        look: impl FnOnce(&DirectoryManager) -> T + Send + 'static,
    ) -> Result<T> {
        let (reply, answer) = oneshot::channel();
        self.directory().inspect(component, move |machine| _ = reply.send(machine.map(look)))?;
        answer.await.map_err(|_| stopping())?
    }

    /// Checks that the rights allow such a view. The embedded client has none of its own.
    pub(super) async fn permit(
        &self,
        rights: &Rights,
        component: &Name,
        name: &Name,
        properties: Arc<PropertySet>,
    ) -> Result<()> {
        if rights.confinement().is_none() {
            return Ok(());
        }
        let (rights, name) = (rights.clone(), name.clone());
        self.inspect(component, move |machine| machine.check_view(&rights, &name, &properties)).await?
    }

    /// [`permit`](Self::permit) for an open view, which the static map may have come to name since.
    pub(super) async fn permit_again(&self, view: &HostedView, scope: Arc<PropertySet>) -> Result<()> {
        self.permit(view.owner.rights(&view.component)?, &view.component, &view.name, scope).await
    }

    /// The caller's own view. Another's is no different from none.
    pub(super) fn view(&self, caller: &Caller, id: &str) -> Result<Arc<HostedView>, Problem> {
        let view = self.views.read().get(id).filter(|view| view.owner.is_same(caller)).cloned();
        view.inspect(|view| *view.used.lock() = Instant::now()).ok_or_else(unknown_view)
    }

    /// The caller's own section, which may have expired since the last sweep.
    pub(super) fn section(&self, caller: &Caller, id: &str) -> Result<Arc<HostedSection>, Problem> {
        let section = self.sections.lock().get(id).filter(|hosted| hosted.view.owner.is_same(caller)).cloned();
        section.inspect(|hosted| *hosted.view.used.lock() = Instant::now()).ok_or_else(|| {
            match ids::component_of(Kind::Section, caller, id) {
                Some(_) => section_gone(),
                None => Problem::new(StatusCode::NOT_FOUND, "unknown_section", "this token has opened no such section"),
            }
        })
    }
}

pub(super) fn stopping() -> Error {
    Error::new(ErrorKind::Disconnected, "the server is stopping")
}

pub(super) fn unknown_view() -> Problem {
    let detail = "this token has no such view: it may have been closed, left idle, or lost in a restart or a move";
    Problem::new(StatusCode::NOT_FOUND, UNKNOWN_VIEW, detail)
}

pub(super) fn section_gone() -> Problem {
    Error::new(ErrorKind::LeaseLost, "the section has expired or ended").into()
}

/// Whether the peer has closed its end. actix-web lets a handler run on regardless.
pub(crate) fn has_hung_up(request: &HttpRequest) -> bool {
    request.conn_data::<Rc<TcpStream>>().is_some_and(|socket| match socket.peek(&mut [0]) {
        Ok(bytes) => bytes == 0,
        Err(cause) => !matches!(cause.kind(), std::io::ErrorKind::WouldBlock | std::io::ErrorKind::Interrupted),
    })
}
