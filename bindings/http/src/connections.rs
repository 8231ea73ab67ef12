//! Bounds the number of connections, and how long a peer may keep one without moving.
//!
//! actix-web stops accepting at its own limit, which leaves callers hanging. It times only request heads,
//! and by a cached clock, so a process that wakes from a pause would refuse its first callers as slow.
//! So each connection gets a deadline here, which runs whenever the server waits for the peer: for a
//! request, for more of a body, or for room to send. What has arrived, or has yet to leave, takes memory
//! all that time, so those deadlines come early when memory is short.

use std::any::Any;
use std::cell::Cell;
use std::net::{Shutdown, TcpStream};
use std::pin::Pin;
use std::rc::{Rc, Weak};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use actix_tls::accept::rustls_0_23::TlsStream;
use actix_web::body::{BodySize, BoxBody, MessageBody};
use actix_web::dev::{Extensions, Payload};
use actix_web::rt;
use actix_web::web::Bytes;
use flecc_protocol::{Error, ErrorKind, memory};
use futures_lite::{StreamExt, stream};
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};

use crate::ServerSettings;
use crate::descriptors::{self, Capacity, Headroom};

/// The longest that a TLS handshake, and then a connection's first request head, may take.
pub(crate) const GREETING_TIMEOUT: Duration = Duration::from_secs(5);

/// How long a connection past the limit may take to ask, and so to be told.
const SURPLUS_PATIENCE: Duration = Duration::from_secs(1);

/// How long a peer may keep the server waiting while memory is short, and how often that is looked at.
const PATIENCE_WHEN_SHORT: Duration = Duration::from_secs(1);
const MEMORY_INTERVAL: Duration = Duration::from_millis(20);

/// The slowest transfer that can go on for ever.
const LEAST_BYTES_PER_SECOND: f64 = 16_384.;

/// The server's open connections.
pub(crate) struct Connections {
    pub capacity: Capacity,
    max_connections: usize,
    patience: Duration,
    admitted: Arc<Semaphore>,
    surplus: Arc<Semaphore>,
    shortage: Arc<Notify>,
    /// Each request has a handle on this until its response has ended.
    exchanges: Arc<()>,
}

impl Connections {
    pub fn new(settings: &ServerSettings, is_node: bool) -> Self {
        let (max_connections, patience) = (settings.max_connections, settings.idle_timeout);
        let capacity = Capacity::new(max_connections, is_node);
        if capacity.connections < max_connections {
            let Capacity { open_files, connections, .. } = capacity;
            tracing::warn!(open_files, connections, "the limit on open files is too low for max_connections");
        }
        let [admitted, surplus] = [capacity.connections, capacity.surplus].map(|count| Arc::new(Semaphore::new(count)));
        let (shortage, exchanges) = Default::default();
        Self { capacity, max_connections, patience, admitted, surplus, shortage, exchanges }
    }

    pub fn count(&self) -> usize {
        self.capacity.connections - self.admitted.available_permits()
    }

    /// What a connection past the limit is told.
    pub fn refusal(&self) -> Error {
        let Capacity { open_files, connections, .. } = self.capacity;
        let cause = match self.count() < connections {
            true => "its process is close to the limit on open files".into(),
            false if connections == self.max_connections => format!("its limit is {connections}"),
            false => format!("its limit of {open_files} open files allows {connections}"),
        };
        Error::new(ErrorKind::Overloaded, format!("the server takes no more connections: {cause}"))
    }

    /// Has the deadlines looked at whenever memory is short. It never ends.
    pub async fn watch_memory(self: Arc<Self>) {
        loop {
            rt::time::sleep(if self.count() > 16 { MEMORY_INTERVAL } else { 10 * MEMORY_INTERVAL }).await;
            if memory::is_short() {
                self.shortage.notify_waiters();
            }
        }
    }

    pub fn begin_exchange(&self) -> Arc<()> {
        self.exchanges.clone()
    }

    /// Ends when no response is under way.
    pub async fn quiet(&self) {
        while Arc::strong_count(&self.exchanges) > 1 {
            rt::time::sleep(Duration::from_millis(2)).await;
        }
    }

    /// Gives a new connection its [`Slot`], and a second handle on its socket as an `Rc<TcpStream>`:
    /// actix-web offers no other way to cut a peer that does not read.
    pub fn accept(&self, connection: &dyn Any, data: &mut Extensions) {
        let Some(socket) = second_handle(connection).map(Rc::new) else { return };
        let headroom = descriptors::headroom(&*socket);
        let take =
            |places: &Arc<Semaphore>, least| places.clone().try_acquire_owned().ok().filter(|_| headroom >= least);
        let admitted = take(&self.admitted, Headroom::Enough);
        let (is_surplus, patience) =
            (admitted.is_none(), admitted.as_ref().map_or(SURPLUS_PATIENCE, |_| self.patience));
        let Some(permit) = admitted.or_else(|| take(&self.surplus, Headroom::Little)) else {
            return drop(socket.shutdown(Shutdown::Both));
        };
        let deadline = Rc::new(Deadline { due: Cell::new(None), since: Instant::now().into(), patience });
        deadline.start(patience.min(GREETING_TIMEOUT));
        let watchdog = rt::spawn(deadline.clone().enforce(Rc::downgrade(&socket), self.shortage.clone()));
        data.insert(Slot { is_surplus, deadline, watchdog, _permit: permit });
        data.insert(socket);
    }
}

fn second_handle(connection: &dyn Any) -> Option<TcpStream> {
    let within_tls = || connection.downcast_ref::<TlsStream<rt::net::TcpStream>>().map(|tls| tls.get_ref().0);
    let socket: &rt::net::TcpStream = connection.downcast_ref().or_else(within_tls)?;
    #[cfg(unix)]
    let handle = std::os::fd::AsFd::as_fd(socket).try_clone_to_owned();
    #[cfg(windows)]
    let handle = std::os::windows::io::AsSocket::as_socket(socket).try_clone_to_owned();
    handle.ok().map(TcpStream::from)
}

/// A connection's place among the others, until it ends.
pub(crate) struct Slot {
    /// It is past the limit, and is kept only to be told so.
    pub is_surplus: bool,
    pub deadline: Rc<Deadline>,
    watchdog: rt::task::JoinHandle<()>,
    _permit: OwnedSemaphorePermit,
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.watchdog.abort();
    }
}

/// When the peer must have moved. There is none while the peer waits for the server.
pub(crate) struct Deadline {
    due: Cell<Option<Instant>>,
    /// When the server began to wait.
    since: Cell<Instant>,
    patience: Duration,
}

impl Deadline {
    fn has_passed(&self) -> bool {
        let is_late =
            || memory::is_exhausted() || (memory::is_short() && self.since.get().elapsed() > PATIENCE_WHEN_SHORT);
        self.due.get().is_some_and(|due| Instant::now() >= due || is_late())
    }

    async fn enforce(self: Rc<Self>, socket: Weak<TcpStream>, shortage: Arc<Notify>) {
        loop {
            let left = self.due.get().map_or(Duration::MAX, |due| due.saturating_duration_since(Instant::now()));
            let _ = rt::time::timeout(left.min(self.patience / 4), shortage.notified()).await;
            if self.has_passed() {
                break;
            }
        }
        tracing::debug!("an idle or slow connection is cut");
        let _ = socket.upgrade().map(|socket| socket.shutdown(Shutdown::Both));
    }

    fn start(&self, allowance: Duration) {
        self.since.set(Instant::now());
        self.due.set(Some(self.since.get() + allowance));
    }

    pub fn suspend(&self) {
        self.due.set(None);
    }

    /// Waiting for a request's body spends an allowance, which only bytes earn back. So a trickle
    /// runs out too.
    pub fn watch_request(self: Rc<Self>, mut payload: Payload) -> Payload {
        let mut allowance = self.patience;
        let chunks = stream::poll_fn(move |context| {
            let polled = payload.poll_next(context);
            if let Some(due) = self.due.take() {
                allowance = due.saturating_duration_since(Instant::now());
            }
            match &polled {
                Poll::Pending => self.start(allowance),
                Poll::Ready(Some(Ok(chunk))) => allowance = self.patience.min(allowance + time_for(chunk)),
                Poll::Ready(_) => {}
            }
            polled
        });
        Payload::Stream { payload: chunks.boxed_local() }
    }

    pub fn watch_response(self: Rc<Self>, body: BoxBody, exchange: Arc<()>) -> BoxBody {
        BoxBody::new(Watched { body, deadline: self, _exchange: exchange })
    }
}

fn time_for(chunk: &Bytes) -> Duration {
    Duration::from_secs_f64(chunk.len() as f64 / LEAST_BYTES_PER_SECOND)
}

/// actix-web asks a body for more only once the peer has taken most of what it gave.
struct Watched {
    body: BoxBody,
    deadline: Rc<Deadline>,
    _exchange: Arc<()>,
}

impl MessageBody for Watched {
    type Error = <BoxBody as MessageBody>::Error;

    fn size(&self) -> BodySize {
        self.body.size()
    }

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Result<Bytes, Self::Error>>> {
        let polled = Pin::new(&mut self.body).poll_next(context);
        match &polled {
            Poll::Ready(Some(Ok(chunk))) => self.deadline.start(self.deadline.patience + time_for(chunk)),
            _ => self.deadline.suspend(),
        }
        polled
    }
}

impl Drop for Watched {
    fn drop(&mut self) {
        self.deadline.start(self.deadline.patience);
    }
}
