//! The socket under a session. It is opened here and not by the library, which tries a name's addresses
//! one after the other and does not show whether bytes are moving.

use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::{fmt, io};

use flecc_protocol::transport::look_up;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio_postgres::Config;
use tokio_postgres::config::Host;

use super::traffic::Traffic;

const DEFAULT_PORT: u16 = 5432;

/// The system keeps no more than this unsent, so a write that succeeds shows that earlier bytes have left.
#[cfg(target_os = "linux")]
const UNSENT_BYTES: u32 = 64 << 10;

/// One address of a database host.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Endpoint {
    /// With the name that its certificate must have.
    Tcp(String, SocketAddr),
    #[cfg(unix)]
    Unix(std::path::PathBuf),
}

/// Every address that the settings `host`, `hostaddr` and `port` stand for. There is at least one.
pub(super) async fn resolve(config: &Config) -> io::Result<Vec<Endpoint>> {
    let (hosts, addresses, ports) = (config.get_hosts(), config.get_hostaddrs(), config.get_ports());
    let count = hosts.len().max(addresses.len());
    if ![0, count].contains(&hosts.len().min(addresses.len())) || ![0, 1, count].contains(&ports.len()) {
        return Err(io::Error::other("the numbers of its hosts, hostaddrs and ports do not match"));
    }
    let (mut endpoints, mut failure) = (Vec::new(), io::Error::other("its name has no address"));
    for index in 0..count {
        let port = ports.get(index).or(ports.first()).copied().unwrap_or(DEFAULT_PORT);
        match (hosts.get(index), addresses.get(index)) {
            (Some(Host::Tcp(name)), Some(ip)) => endpoints.push(Endpoint::Tcp(name.clone(), (*ip, port).into())),
            (_, Some(ip)) => endpoints.push(Endpoint::Tcp(ip.to_string(), (*ip, port).into())),
            (Some(Host::Tcp(name)), None) => match look_up(name, port).await {
                Ok(found) => endpoints.extend(found.into_iter().map(|address| Endpoint::Tcp(name.clone(), address))),
                Err(cause) => failure = cause,
            },
            #[cfg(unix)]
            (Some(Host::Unix(folder)), None) => endpoints.push(Endpoint::Unix(folder.join(format!(".s.PGSQL.{port}")))),
            (None, None) => {}
        }
    }
    if endpoints.is_empty() { Err(failure) } else { Ok(endpoints) }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(_, address) => address.fmt(f),
            #[cfg(unix)]
            Self::Unix(path) => path.display().fmt(f),
        }
    }
}

impl Endpoint {
    /// The name for TLS, which a Unix socket does not use.
    pub fn name(&self) -> &str {
        match self {
            Self::Tcp(name, _) => name,
            #[cfg(unix)]
            Self::Unix(_) => "",
        }
    }

    pub async fn connect(&self, config: &Config, traffic: Arc<Traffic>) -> io::Result<Socket> {
        let stream: Box<dyn Stream> = match self {
            Self::Tcp(_, address) => {
                let stream = TcpStream::connect(address).await?;
                configure(&SockRef::from(&stream), config)?;
                Box::new(stream)
            }
            #[cfg(unix)]
            Self::Unix(path) => Box::new(tokio::net::UnixStream::connect(path).await?),
        };
        Ok(Socket { stream, traffic })
    }
}

fn configure(socket: &SockRef<'_>, config: &Config) -> io::Result<()> {
    socket.set_tcp_nodelay(true)?;
    #[cfg(target_os = "linux")]
    {
        // Some sandboxes lack it. A large statement on a slow link then takes a second attempt.
        _ = socket.set_tcp_notsent_lowat(UNSENT_BYTES);
        if let Some(timeout) = config.get_tcp_user_timeout() {
            socket.set_tcp_user_timeout(Some(*timeout))?;
        }
    }
    if config.get_keepalives() {
        let mut keepalive = TcpKeepalive::new().with_time(config.get_keepalives_idle());
        if let Some(interval) = config.get_keepalives_interval() {
            keepalive = keepalive.with_interval(interval);
        }
        if let Some(retries) = config.get_keepalives_retries() {
            keepalive = keepalive.with_retries(retries);
        }
        socket.set_tcp_keepalive(&keepalive)?;
    }
    Ok(())
}

trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

/// A stream that notes when bytes pass.
pub(super) struct Socket {
    stream: Box<dyn Stream>,
    traffic: Arc<Traffic>,
}

impl AsyncRead for Socket {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context<'_>, into: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let before = into.filled().len();
        ready!(Pin::new(&mut self.stream).poll_read(context, into))?;
        self.traffic.note_read(into.filled().len() - before);
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Socket {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let written = ready!(Pin::new(&mut self.stream).poll_write(context, bytes))?;
        self.traffic.note_write(written);
        Poll::Ready(Ok(written))
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
