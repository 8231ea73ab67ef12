//! One worker's connections to the other nodes.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;
use std::{fmt, io};

use actix_tls::connect::{ConnectError, ConnectInfo, Connection};
use actix_web::dev::fn_service;
use actix_web::http::header::{self, HeaderValue};
use actix_web::http::{Method, Uri};
use actix_web::rt::net::{ActixStream, Ready, TcpStream};
use actix_web::{HttpRequest, rt};
use awc::ws::WebsocketsRequest;
use awc::{Client, ClientRequest, Connector};
use flecc_protocol::transport::NATIVE_PATH;
use futures_lite::future::{BoxedLocal, FutureExt};
use serde::de::DeserializeOwned;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::Semaphore;

use super::routes::{Host, Routes};
use super::{Forwarding, MARK};
use crate::descriptors::{self, Headroom};

/// For the socket, and again for TLS.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);

/// A connection is given up when its packets go unanswered for two lease terms, and at least this long.
const LEAST_SILENCE: Duration = Duration::from_secs(2);

/// How long a node waits for another's answer, if there is something to say without it.
const ASKING_PATIENCE: Duration = Duration::from_secs(1);
const ANSWER_BYTES: usize = 64 << 20;

#[derive(Clone)]
pub(crate) struct Peers(Client);

impl Peers {
    pub(super) fn new(node: &Forwarding) -> Self {
        let (tls, routes, silence) = (node.tls.clone(), node.routes.clone(), LEAST_SILENCE.max(2 * node.lease));
        let connector = (Connector::new()
            .connector(fn_service(move |target| connect(target, routes.clone(), silence)))
            .rustls_0_23(tls))
        .timeout(CONNECT_TIMEOUT)
        .handshake_timeout(CONNECT_TIMEOUT)
        // Each stands for a caller's connection, and those have a limit.
        .limit(Semaphore::MAX_PERMITS)
        // A write on a connection that the owner is closing as idle would be left in doubt.
        .conn_keep_alive(node.idle_timeout / 2);
        Self(Client::builder().connector(connector).disable_timeout().disable_redirects().finish())
    }

    pub(super) fn request(&self, method: Method, url: &str, path_and_query: &str) -> ClientRequest {
        self.0.request(method, format!("{url}{path_and_query}")).no_decompress().insert_header((MARK, "1"))
    }

    pub(super) fn native(&self, url: &str, credentials: Option<&HeaderValue>) -> WebsocketsRequest {
        let request = self.0.ws(format!("{url}{NATIVE_PATH}")).set_header(MARK, "1");
        credentials.into_iter().fold(request, |request, own| request.set_header(header::AUTHORIZATION, own.clone()))
    }

    /// What the node at `url` says to the caller of `request` on the same path, if it answers soon.
    pub async fn ask<T: DeserializeOwned>(&self, url: &str, request: &HttpRequest) -> Option<T> {
        let credentials = request.headers().get(header::AUTHORIZATION).into_iter();
        let question = credentials.fold(self.request(Method::GET, url, request.path()), |question, own| {
            question.insert_header((header::AUTHORIZATION, own.clone()))
        });
        let answer = async {
            let mut response = question.send().await.ok().filter(|response| response.status().is_success())?;
            response.json().limit(ANSWER_BYTES).await.ok()
        };
        rt::time::timeout(ASKING_PATIENCE, answer).await.ok()?
    }
}

/// Only a probe names an address.
async fn connect(
    target: ConnectInfo<Uri>,
    routes: Routes,
    silence: Duration,
) -> Result<Connection<Uri, Wire>, ConnectError> {
    let host = Host::of(target.request());
    let (address, rerouted) = match target.addrs().next() {
        Some(address) => (address, std::future::pending().boxed_local()),
        None => {
            let address = routes.address_of(&host).await.map_err(ConnectError::Io)?;
            (address, routes.until_changed(host, address).boxed_local())
        }
    };
    let socket = TcpStream::connect(address).await;
    let socket = socket
        .and_then(|socket| configure(&SockRef::from(&socket), silence).map(|()| socket))
        .map_err(ConnectError::Io)?;
    // Idle connections to the other nodes are kept, so they can outnumber the callers'.
    if descriptors::headroom(&socket) == Headroom::None {
        return Err(ConnectError::Io(io::Error::other("the node is close to its limit on open files")));
    }
    Ok(Connection::new(target.request().clone(), Wire { socket, rerouted: Some(rerouted) }))
}

/// A firewall may forget one connection while new ones work, so that no probe notices. The system then ends it.
fn configure(socket: &SockRef<'_>, silence: Duration) -> io::Result<()> {
    socket.set_tcp_nodelay(true)?;
    #[cfg(target_os = "linux")]
    socket.set_tcp_user_timeout(Some(silence))?;
    // The system counts these in whole seconds, and refuses more than about nine hours.
    let interval = (silence / 4).clamp(Duration::from_secs(1), Duration::from_secs(60));
    socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(interval).with_interval(interval))
}

/// A socket whose end is an error. awc takes the end of a socket for that of a body, so an export that
/// broke off would pass for a whole one.
struct Wire {
    socket: TcpStream,
    /// Ends when the socket's address has failed and the node has another, and is `None` from then on.
    rerouted: Option<BoxedLocal<()>>,
}

impl fmt::Debug for Wire {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.socket.fmt(f)
    }
}

impl Wire {
    fn check_route(&mut self, context: &mut Context<'_>) -> io::Result<()> {
        self.rerouted.take_if(|rerouted| rerouted.poll(context).is_ready());
        self.rerouted.as_ref().map(drop).ok_or_else(|| io::Error::other("the address has stopped answering"))
    }
}

impl AsyncRead for Wire {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context<'_>, into: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        self.check_route(context)?;
        let room = into.remaining();
        ready!(Pin::new(&mut self.socket).poll_read(context, into)).inspect_err(|cause| {
            if cause.kind() == io::ErrorKind::TimedOut {
                tracing::warn!("a connection to another node has gone silent, and is dropped");
            }
        })?;
        Poll::Ready(match room > 0 && into.remaining() == room {
            true => Err(io::Error::new(io::ErrorKind::UnexpectedEof, "the connection has ended")),
            false => Ok(()),
        })
    }
}

impl AsyncWrite for Wire {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.check_route(context)?;
        Pin::new(&mut self.socket).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(context)
    }
}

impl ActixStream for Wire {
    fn poll_read_ready(&self, context: &mut Context<'_>) -> Poll<io::Result<Ready>> {
        ActixStream::poll_read_ready(&self.socket, context)
    }

    fn poll_write_ready(&self, context: &mut Context<'_>) -> Poll<io::Result<Ready>> {
        ActixStream::poll_write_ready(&self.socket, context)
    }
}
