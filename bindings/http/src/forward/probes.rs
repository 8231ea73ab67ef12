//! Checks all the time that the nodes answer at the URLs that they advertise, by the way that forwarded
//! requests take. The cluster decides what follows from that.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use actix_web::http::header::HeaderName;
use actix_web::http::{Method, StatusCode, Uri};
use actix_web::rt::time::{sleep, timeout};
use actix_web::{HttpRequest, rt};
use flecc_protocol::Time;
use flecc_protocol::transport::first_success;
use futures_util::future::{Either, select};

use super::peers::Peers;
use super::routes::{Host, resolve};
use super::{Forwarder, Forwarding};
use crate::gate::HEALTH_PATH;

/// A probe may take half a lease term, and at least this long.
const LEAST_PATIENCE: Duration = Duration::from_millis(400);

/// How long one of a name's addresses has before the next is tried beside it.
const HEAD_START: Duration = Duration::from_millis(250);

/// On a probe, the URL of the node that it is meant for. That URL may have come to lead to another node.
const PROBED_URL: HeaderName = HeaderName::from_static("flecc-probed-url");

/// Whether this is a probe of another node.
pub(crate) fn is_misdirected(request: &HttpRequest) -> bool {
    let own_url = || Forwarder::of(request)?.shared.cluster.url();
    request.headers().get(PROBED_URL).is_some_and(|meant| own_url().is_none_or(|own| *meant != *own))
}

/// Keeps one task for each node, until the server stops.
pub(super) async fn probe_nodes(node: Arc<Forwarding>) {
    let peers = Peers::new(&node);
    let (mut changes, mut tasks) = (node.cluster.changes(), BTreeMap::<_, rt::task::JoinHandle<()>>::new());
    loop {
        let targets = node.cluster.probe_targets();
        tasks.extract_if(.., |id, _| !targets.contains_key(id)).for_each(|(_, task)| task.abort());
        node.routes.keep_only(targets.values().filter_map(|url| Some(Host::of(&url.parse().ok()?))).collect());
        for (id, url) in targets {
            tasks
                .entry(id)
                .or_insert_with(|| rt::spawn(Prober { node: node.clone(), peers: peers.clone(), url }.run(id)));
        }
        if changes.changed().await.is_err() {
            return;
        }
    }
}

struct Prober {
    node: Arc<Forwarding>,
    peers: Peers,
    url: Arc<str>,
}

impl Prober {
    async fn run(self, id: i64) {
        loop {
            let (began, result) = (Time::now(), self.probe().await);
            sleep(self.node.cluster.note_probe(id, began, result)).await;
        }
    }

    /// A route changes only when its address fails, since that ends the connections which use it.
    async fn probe(&self) -> Result<(), String> {
        let host = Host::of(&self.url.parse::<Uri>().map_err(|cause| cause.to_string())?);
        let Some(current) = self.node.routes.get(&host) else {
            let (address, addresses) = self.search(&host, None).await?;
            if addresses.len() > 1 {
                if address != addresses[0] {
                    let (url, first) = (&*self.url, addresses[0]);
                    tracing::warn!(url, %first, next = %address, "a node's first address has failed, and another is used");
                }
                self.node.routes.set(host, address);
            }
            return Ok(());
        };
        let others = async {
            sleep(HEAD_START).await;
            self.search(&host, Some(current)).await
        };
        let (cause, found) = match select(pin!(self.ask(current)), pin!(others)).await {
            Either::Left((Ok(_), _)) => return Ok(()),
            Either::Left((Err(cause), others)) => (cause, others.await),
            Either::Right((found, answer)) => match answer.await {
                Ok(_) => return Ok(()),
                Err(cause) => (cause, found),
            },
        };
        let Ok((next, _)) = found else { return Err(cause) };
        tracing::warn!(url = &*self.url, %cause, %next, "an address of a node has failed, and another is used");
        self.node.routes.set(host, next);
        Ok(())
    }

    /// The first of the host's addresses that answers, and all of them.
    async fn search(&self, host: &Host, except: Option<SocketAddr>) -> Result<(SocketAddr, Vec<SocketAddr>), String> {
        let addresses = self.in_time(async { resolve(host).await.map_err(|cause| cause.to_string()) }).await?;
        let attempts = addresses.iter().filter(|address| Some(**address) != except).map(|address| self.ask(*address));
        let found = first_success(attempts.collect(), || sleep(HEAD_START)).await;
        found.map(|address| (address, addresses)).map_err(|causes| causes.join("; "))
    }

    /// On a new connection, since old ones may outlast a fault that keeps new ones out.
    async fn ask(&self, address: SocketAddr) -> Result<SocketAddr, String> {
        let request = self.peers.request(Method::GET, &self.url, HEALTH_PATH).address(address).force_close();
        let request = request.insert_header((PROBED_URL, &*self.url));
        let answer = self.in_time(async { request.send().await.map_err(|cause| cause.to_string()) }).await;
        match answer.map(|answer| answer.status()) {
            Ok(status) if status.is_success() => Ok(address),
            Ok(StatusCode::MISDIRECTED_REQUEST) => Err(format!("{address} leads to another node")),
            Ok(status) => Err(format!("{address} answers {status}")),
            Err(cause) => Err(format!("{address}: {cause}")),
        }
    }

    async fn in_time<T>(&self, work: impl Future<Output = Result<T, String>>) -> Result<T, String> {
        let patience = LEAST_PATIENCE.max(self.node.lease / 2);
        timeout(patience, work).await.unwrap_or_else(|_| Err(format!("no answer in {patience:?}")))
    }
}
