//! What a server does differently when its directory is one of several nodes: it sends each request
//! for a component on to the node that owns it.
//!
//! All nodes have the same tokens, so a request travels with its caller's own, and a node has none.

mod answer;
mod peers;
mod probes;
mod requests;
mod routes;
mod search;
mod tunnel;

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Once};
use std::time::Duration;

use actix_web::http::header::HeaderName;
use actix_web::{HttpRequest, rt, web};
use flecc_directory::Directory;
use flecc_directory::cluster::{Cluster, Location};
use flecc_protocol::{Error, ErrorKind, Result};
use rustls::ClientConfig;

use self::peers::Peers;
pub(crate) use self::probes::is_misdirected;
pub(crate) use self::requests::pass;
use self::routes::Routes;
pub(crate) use self::tunnel::Entrance;
use crate::ServerSettings;

/// On a request, it says that a node has sent it on, so it goes no further. On an answer, it says that
/// nothing was done because the component is not there.
const MARK: HeaderName = HeaderName::from_static("flecc-forwarded");

/// What a stop allows beyond the lease term, within which a parting client's grants come back.
const STOP_MARGIN: Duration = Duration::from_secs(1);

/// What all of a node's workers share.
pub(crate) struct Forwarding {
    pub cluster: Arc<dyn Cluster>,
    lease: Duration,
    /// Longer than an owner takes over any answer, but for the wait that a section asks for.
    answer_patience: Duration,
    idle_timeout: Duration,
    tls: Arc<ClientConfig>,
    routes: Routes,
    probing: Once,
    requests_sent: AtomicU64,
    /// Each tunnel has a handle on this, and each forwarded request but an event stream on the next.
    tunnels: Arc<()>,
    requests: Arc<()>,
    is_stopping: AtomicBool,
}

impl Forwarding {
    /// `None` unless the directory is a node.
    pub fn new(directory: &Directory, settings: &ServerSettings) -> Result<Option<Arc<Self>>> {
        let Some(cluster) = directory.cluster().cloned() else { return Ok(None) };
        Ok(Some(Arc::new(Self {
            cluster,
            lease: directory.terms().lease,
            answer_patience: 3 * (directory.terms().recall_deadline + 2 * directory.terms().lease),
            idle_timeout: settings.idle_timeout,
            tls: crate::tls::for_peers(settings.tls.as_ref())?,
            routes: Routes::default(),
            probing: Once::new(),
            requests_sent: AtomicU64::new(0),
            tunnels: Arc::default(),
            requests: Arc::default(),
            is_stopping: AtomicBool::new(false),
        })))
    }

    /// Gives one worker its connections to the other nodes. The first worker also probes them.
    pub fn configure(self: &Arc<Self>, config: &mut web::ServiceConfig) {
        self.probing.call_once(|| drop(rt::spawn(probes::probe_nodes(self.clone()))));
        config.app_data(Forwarder { shared: self.clone(), peers: Peers::new(self) });
    }

    pub fn requests_sent(&self) -> u64 {
        self.requests_sent.load(Ordering::Relaxed)
    }

    pub fn open_tunnels(&self) -> usize {
        Arc::strong_count(&self.tunnels) - 1
    }

    /// Forwards nothing new, and waits for what is under way.
    pub async fn finish(&self) {
        self.is_stopping.store(true, Ordering::SeqCst);
        let ended = async {
            while self.open_tunnels() > 0 || Arc::strong_count(&self.requests) > 1 {
                rt::time::sleep(Duration::from_millis(2)).await;
            }
        };
        let _ = rt::time::timeout(self.lease + STOP_MARGIN, ended).await;
    }

    /// Why the node is not ready, in words fit for somebody without a token.
    pub fn unreadiness(&self) -> Option<String> {
        let reason = self.cluster.check_ready().err()?;
        let is_outage = self.cluster.report().outage.is_some() && !self.cluster.is_leaving();
        Some(if is_outage { "the node cannot use its database".into() } else { reason.to_string() })
    }

    /// Ends once another node than the one at `url` has the component. That one may be frozen, and
    /// never say so itself. Having no owner is no such news: it may be this node that is cut off.
    async fn until_replaced(&self, component: &str, url: &str) {
        until(&*self.cluster, |cluster| match cluster.locate(component) {
            Location::Here => true,
            Location::At(owner) => *owner != *url,
            Location::Moving | Location::Unavailable(_) | Location::Unknown => false,
        })
        .await;
    }

    async fn until_leaving(&self) {
        until(&*self.cluster, |cluster| cluster.is_leaving()).await;
    }
}

/// Ends once something holds of the cluster.
pub(crate) async fn until(cluster: &dyn Cluster, holds: impl Fn(&dyn Cluster) -> bool) {
    let mut changes = cluster.changes();
    while !holds(cluster) {
        if changes.changed().await.is_err() {
            return std::future::pending().await;
        }
    }
}

/// One worker's means of forwarding.
#[derive(Clone)]
pub(crate) struct Forwarder {
    shared: Arc<Forwarding>,
    pub peers: Peers,
}

impl Forwarder {
    /// `None` unless the server is a node's.
    pub fn of(request: &HttpRequest) -> Option<&Self> {
        request.app_data()
    }
}

pub(crate) fn is_forwarded(request: &HttpRequest) -> bool {
    request.headers().contains_key(MARK)
}

fn unavailable(message: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Disconnected, message)
}

fn stopping() -> Error {
    unavailable("the node is stopping")
}

fn moving(component: &str) -> Error {
    unavailable(format!("component {component:?} is moving between nodes"))
}

fn unreached(component: &str, cause: &dyn std::fmt::Display) -> Error {
    unavailable(format!("the owner of component {component:?} does not answer: {cause}"))
}
