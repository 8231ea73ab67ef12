//! The listening socket, its threads and its routes.

use std::convert::Infallible;
use std::fmt::{self, Display};
use std::io;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use actix_web::body::MessageBody;
use actix_web::middleware::{Condition, from_fn};
use actix_web::{App, HttpResponse, HttpServer, rt, web};
use flecc_directory::{Directory, Error, ErrorKind, Result};
use flecc_protocol::transport::NATIVE_PATH;
use parking_lot::Mutex;
use tokio::sync::oneshot;

use crate::auth::Callers;
use crate::connections::{Connections, GREETING_TIMEOUT};
use crate::forward::{self, Forwarding};
use crate::metrics::{self, Metrics};
use crate::origin::Sites;
use crate::{ServerSettings, api, gate, native, relay};

/// How long a stop waits for the workers to let go of their connections.
const STOP_TIMEOUT: Duration = Duration::from_secs(5);

/// How long a stop waits for the last responses, once the directory has shut down.
const FAREWELL_TIMEOUT: Duration = Duration::from_secs(1);

/// Ends a silent connection that got no deadline of its own, because the process was out of file descriptors.
const HEAD_BACKSTOP: Duration = Duration::from_mins(1);

/// What the handlers share.
pub(crate) struct Endpoint {
    pub directory: Directory,
    pub settings: ServerSettings,
    pub callers: Callers,
    pub sites: Sites,
    pub connections: Arc<Connections>,
    pub metrics: Metrics,
    /// A node has this.
    pub forwarding: Option<Arc<Forwarding>>,
    /// Dropped last, which tells the server that nothing of its own holds the directory any more.
    _in_use: Sender<Infallible>,
}

struct Running {
    stop: oneshot::Sender<Infallible>,
    thread: JoinHandle<()>,
    released: Receiver<Infallible>,
}

/// A directory's network endpoint. It keeps the directory open, and stops when it is dropped.
///
/// Unless its [`ServerSettings`] have tokens, whoever reaches the address can read and write.
pub struct Server {
    scheme: &'static str,
    address: SocketAddr,
    running: Mutex<Option<Running>>,
}

impl Server {
    /// Listens on `address`, where port 0 picks a free one, and returns once it accepts
    /// connections. It runs on threads of its own, inside or outside any async runtime.
    pub fn start(directory: &Directory, address: SocketAddr) -> Result<Self> {
        Self::start_with(directory, address, ServerSettings::default())
    }

    /// [`start`](Self::start) with other settings.
    pub fn start_with(directory: &Directory, address: SocketAddr, settings: ServerSettings) -> Result<Self> {
        let failed =
            |cause: &dyn Display| Error::new(ErrorKind::InvalidInput, format!("cannot listen on {address}: {cause}"));
        match directory.upstream() {
            Some(_) => settings.check_for_relay()?,
            None => settings.check(address)?,
        }
        let scheme = if settings.tls.is_some() { "https" } else { "http" };
        let listener = TcpListener::bind(address).map_err(|cause| failed(&cause))?;
        let address = listener.local_addr().map_err(|cause| failed(&cause))?;
        let (in_use, released) = mpsc::channel();
        let endpoint = web::Data::new(Endpoint {
            directory: directory.clone(),
            callers: Callers::new(directory, &settings, address),
            sites: Sites::new(&settings)?.within(directory.cluster().cloned()),
            connections: Arc::new(Connections::new(&settings, directory.cluster().is_some())),
            metrics: Metrics::new()?,
            forwarding: Forwarding::new(directory, &settings)?,
            settings,
            _in_use: in_use,
        });
        let (stop, stopped) = oneshot::channel();
        let (report, started) = mpsc::channel();
        let run = move || rt::System::new().block_on(serve(listener, endpoint, report, stopped));
        let thread = thread::Builder::new().name("flecc-http".into()).spawn(run).map_err(|cause| failed(&cause))?;
        started.recv().map_err(|_| failed(&"its thread has ended"))?.map_err(|cause| failed(&cause))?;
        Ok(Self { scheme, address, running: Mutex::new(Some(Running { stop, thread, released })) })
    }

    /// The address that it listens on.
    pub fn local_addr(&self) -> SocketAddr {
        self.address
    }

    /// What a client connects to, such as `http://127.0.0.1:7420`.
    pub fn url(&self) -> String {
        format!("{}://{}", self.scheme, self.address)
    }

    /// Frees the port and breaks every connection, blocking until that is done. The directory runs
    /// on. To part with clients in good order, call [`Directory::shutdown`] first: responses that are
    /// under way then get up to a second to end, and what a node is forwarding a lease term more.
    pub fn stop(&self) {
        let mut running = self.running.lock();
        let Some(Running { stop, thread, released }) = running.take() else { return };
        drop(stop);
        let _ = thread.join();
        let _ = released.recv_timeout(STOP_TIMEOUT);
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.stop();
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server").field("address", &self.address).finish_non_exhaustive()
    }
}

async fn serve(
    listener: TcpListener,
    endpoint: web::Data<Endpoint>,
    report: Sender<io::Result<()>>,
    stopped: oneshot::Receiver<Infallible>,
) {
    let (connections, tls) = (endpoint.connections.clone(), endpoint.settings.tls.clone());
    let (idle_timeout, parting) = (endpoint.settings.idle_timeout, endpoint.clone());
    let host = match api::Host::start(&endpoint) {
        Ok(host) => host,
        Err(cause) => return drop(report.send(Err(io::Error::other(cause)))),
    };
    let application = move || {
        App::new()
            .app_data(endpoint.clone())
            .configure(|config| endpoint.forwarding.iter().for_each(|forwarding| forwarding.configure(config)))
            .wrap(Condition::new(endpoint.forwarding.is_some(), from_fn(forward::pass)))
            .wrap(endpoint.sites.cors())
            .wrap(from_fn(gate::pass))
            .route("/metrics", web::get().to(metrics::scrape))
            .route(NATIVE_PATH, web::get().to(native::upgrade))
            .route(gate::HEALTH_PATH, web::get().to(health))
            .route("/readyz", web::get().to(readiness))
            .configure(|config| api::configure(config, &host))
            .configure(crate::admin::routes)
            .configure(crate::console::routes)
    };
    rt::spawn(connections.clone().watch_memory());
    let server = HttpServer::new(application)
        .workers(connections.capacity.workers)
        .disable_signals()
        .tcp_nodelay(true)
        .max_connections(connections.capacity.sockets_per_worker)
        .keep_alive(idle_timeout)
        .client_request_timeout(idle_timeout.max(HEAD_BACKSTOP))
        .tls_handshake_timeout(idle_timeout.min(GREETING_TIMEOUT))
        .on_connect(move |connection, data| connections.accept(connection, data));
    let listening = match tls {
        Some(tls) => server.listen_rustls_0_23(listener, tls.config),
        None => server.listen(listener),
    };
    let mut server = match listening {
        Ok(server) => server.run(),
        Err(cause) => return drop(report.send(Err(cause))),
    };
    // The first poll starts the workers, and is where that can fail.
    if let Some(ended) = futures_lite::future::poll_once(&mut server).await {
        return drop(report.send(ended.and(Err(io::Error::other("the server ended at once")))));
    }
    let _ = report.send(Ok(()));
    let handle = server.handle();
    rt::spawn(async move {
        let _ = stopped.await;
        if let Some(forwarding) = parting.forwarding.as_ref().filter(|own| own.cluster.is_leaving()) {
            forwarding.finish().await;
        }
        if !parting.directory.is_serving() {
            let _ = rt::time::timeout(FAREWELL_TIMEOUT, parting.connections.quiet()).await;
        }
        handle.stop(false).await;
    });
    if let Err(error) = server.await {
        tracing::error!(%error, "the server has failed");
    }
}

async fn health(request: actix_web::HttpRequest) -> HttpResponse {
    match crate::forward::is_misdirected(&request) {
        true => plain(HttpResponse::MisdirectedRequest(), "this is not the node that the probe is meant for\n"),
        false => plain(HttpResponse::Ok(), "ok\n"),
    }
}

async fn readiness(endpoint: web::Data<Endpoint>) -> HttpResponse {
    if let Some(reason) = endpoint.forwarding.as_ref().and_then(|forwarding| forwarding.unreadiness()) {
        return plain(HttpResponse::ServiceUnavailable(), format!("{reason}\n"));
    }
    if let Some(fault) = endpoint.directory.write_fault() {
        return plain(HttpResponse::ServiceUnavailable(), format!("{}\n", fault.into_error()));
    }
    match endpoint.directory.is_serving() {
        true if relay::reaches_root(&endpoint.directory).await => plain(HttpResponse::Ok(), "ready\n"),
        true => plain(HttpResponse::ServiceUnavailable(), "the relay is cut off from the root, or that is not ready\n"),
        false => plain(HttpResponse::ServiceUnavailable(), "the directory is shutting down\n"),
    }
}

pub(crate) fn plain(mut response: actix_web::HttpResponseBuilder, text: impl MessageBody + 'static) -> HttpResponse {
    response.content_type("text/plain; charset=utf-8").body(text)
}
