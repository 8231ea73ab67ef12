//! Opens a WebSocket to one address of a directory: its URL, TLS, the token and the upgrade.
//!
//! The upgrade is sent from here because tungstenite's own writes the whole request, and so the
//! token, to the application's trace log. It also leaves the body of a refusal unread.

use std::fmt::Display;
use std::io;
use std::net::SocketAddr;

use flecc_protocol::transport::{NATIVE_PATH, look_up};
use flecc_protocol::{Error, ErrorKind, Result, Value};
use rustls::pki_types::ServerName;
use serde::Deserialize;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::handshake::client::{Response, generate_key};
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;
use tokio_tungstenite::tungstenite::handshake::machine::TryParse;
use tokio_tungstenite::tungstenite::http::{StatusCode, Uri, header};
use tokio_tungstenite::tungstenite::protocol::{Role, WebSocketConfig};
use tokio_util::either::Either;

use super::tls::{self, Roots};

/// The library clears this much before every read.
const READ_BUFFER_BYTES: usize = 4 << 10;

/// The most that is read of the answer to an upgrade.
const ANSWER_BYTES: usize = 64 << 10;

/// The most that is read of the answer to any other request.
const DOCUMENT_BYTES: usize = 64 << 20;

pub(super) type Socket = Either<TcpStream, TlsStream<TcpStream>>;

pub(super) struct Dialer {
    endpoint: Uri,
    tls: Option<(TlsConnector, ServerName<'static>)>,
    /// A whole header line, or nothing.
    authorization: String,
}

impl Dialer {
    /// One for each URL of a comma-separated list.
    pub fn for_each(urls: &str, token: Option<&str>, roots: &[Roots]) -> Result<Vec<Self>> {
        // Not quoted, because this is where a secret would be. It may have a comma of its own.
        if urls.contains(['@', '?']) {
            return Err(invalid("a directory's URL has no user and no query: give the token to the client's builder"));
        }
        let (authorization, mut connector) = (authorization(token)?, None);
        let dialer = |(url, number): (&str, usize)| {
            if url.is_empty() && urls.contains(',') {
                return Err(invalid(format!("entry {number} in the list of the directory's URLs is empty")));
            }
            let endpoint = endpoint(url)?;
            let tls = match endpoint.scheme_str() {
                Some("wss") => {
                    let name = ServerName::try_from(host(&endpoint).to_owned());
                    let connector = connector.get_or_insert_with(|| tls::connector(roots)).clone()?;
                    Some((connector, name.map_err(|cause| invalid(format!("{url:?}: {cause}")))?))
                }
                _ if roots.is_empty() => None,
                _ => {
                    return Err(invalid(format!(
                        "certificates to trust were given, but {url:?} is not an https:// URL"
                    )));
                }
            };
            Ok(Self { endpoint, tls, authorization: authorization.clone() })
        };
        urls.split(',').map(str::trim).zip(1..).map(dialer).collect()
    }

    fn authority(&self) -> &str {
        self.endpoint.authority().map_or("", |authority| authority.as_str())
    }

    pub(super) fn broken(&self, cause: &dyn Display) -> Error {
        self.failure(ErrorKind::Disconnected, cause)
    }

    fn failure(&self, kind: ErrorKind, cause: &dyn Display) -> Error {
        Error::new(kind, format!("no connection to the directory at {}: {cause}", self.authority()))
    }

    /// The IP addresses of its host, of which there is at least one.
    pub(super) async fn resolve(&self) -> Result<Vec<SocketAddr>> {
        let port = self.endpoint.port_u16().unwrap_or(if self.tls.is_some() { 443 } else { 80 });
        let found = look_up(host(&self.endpoint), port).await.map_err(|cause| self.broken(&cause))?;
        let mut addresses = Vec::new();
        for address in found {
            if !addresses.contains(&address) {
                addresses.push(address);
            }
        }
        if addresses.is_empty() { Err(self.broken(&"its name has no address")) } else { Ok(addresses) }
    }

    pub(super) async fn dial(&self, address: SocketAddr) -> Result<WebSocketStream<Socket>> {
        let key = generate_key();
        let headers = format!(
            "Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: {key}\r\n{}",
            self.authorization,
        );
        let (socket, response, rest) = self.exchange(address, NATIVE_PATH, &headers, ANSWER_BYTES).await?;
        let accepted = response.headers().get(header::SEC_WEBSOCKET_ACCEPT);
        if response.status() != StatusCode::SWITCHING_PROTOCOLS
            || accepted.is_none_or(|accepted| *accepted != derive_accept_key(key.as_bytes()))
        {
            return Err(self.refusal(response.status(), &rest, "opened no WebSocket"));
        }
        let config = WebSocketConfig::default().read_buffer_size(READ_BUFFER_BYTES);
        Ok(WebSocketStream::from_partially_read(socket, rest, Role::Client, Some(config)).await)
    }

    /// The body of a route's answer to the bearer of `token`, who need not be the dialer's own.
    pub(super) async fn get(&self, address: SocketAddr, path: &str, token: Option<&str>) -> Result<Vec<u8>> {
        let headers = format!("Connection: close\r\n{}", authorization(token)?);
        match self.exchange(address, path, &headers, DOCUMENT_BYTES).await? {
            (_, response, body) if response.status() == StatusCode::OK => Ok(body),
            (_, response, body) => Err(self.refusal(response.status(), &body, &format!("did not serve {path}"))),
        }
    }

    async fn exchange(
        &self,
        address: SocketAddr,
        path: &str,
        headers: &str,
        most_bytes: usize,
    ) -> Result<(Socket, Response, Vec<u8>)> {
        let mut socket = self.request(address, path, headers).await.map_err(|cause| self.broken(&cause))?;
        let (response, rest) = read_answer(&mut socket, most_bytes).await.map_err(|cause| match self.tls {
            Some(_) => self.broken(&cause),
            None => self.broken(&format!("{cause}; if the server uses TLS, its URL starts with https://")),
        })?;
        Ok((socket, response, rest))
    }

    async fn request(&self, address: SocketAddr, path: &str, headers: &str) -> io::Result<Socket> {
        let socket = TcpStream::connect(address).await?;
        socket.set_nodelay(true)?;
        let mut socket = match &self.tls {
            None => Either::Left(socket),
            Some((connector, name)) => {
                let blame = |cause| io::Error::other(format!("the TLS handshake failed: {cause}"));
                Either::Right(connector.connect(name.clone(), socket).await.map_err(blame)?)
            }
        };
        let base = self.endpoint.path().trim_end_matches(NATIVE_PATH);
        let request = format!("GET {base}{path} HTTP/1.1\r\nHost: {}\r\n{headers}\r\n", self.authority());
        socket.write_all(request.as_bytes()).await?;
        socket.flush().await?;
        Ok(socket)
    }

    fn refusal(&self, status: StatusCode, body: &[u8], failure: &str) -> Error {
        #[derive(Deserialize)]
        struct Problem {
            detail: String,
        }
        let kind = match status {
            StatusCode::UNAUTHORIZED => ErrorKind::Unauthorized,
            StatusCode::FORBIDDEN => ErrorKind::Forbidden,
            StatusCode::TOO_MANY_REQUESTS => ErrorKind::Overloaded,
            _ => ErrorKind::Disconnected,
        };
        match Value::parse(&String::from_utf8_lossy(body)).and_then(|document| document.decode()) {
            Ok(Problem { detail }) => self.failure(kind, &detail),
            Err(_) => self.failure(kind, &format!("it answered {status}, and {failure}")),
        }
    }
}

/// The head of the answer and what follows it, which is the whole body if that has a length.
async fn read_answer(socket: &mut Socket, most_bytes: usize) -> io::Result<(Response, Vec<u8>)> {
    let mut bytes = Vec::new();
    loop {
        if socket.read_buf(&mut bytes).await? == 0 {
            return Err(io::Error::other("it closed the connection"));
        }
        let parsed = Response::try_parse(&bytes).map_err(|_| io::Error::other("its answer is not HTTP/1.1"))?;
        if let Some((head_bytes, response)) = parsed {
            let length =
                response.headers().get(header::CONTENT_LENGTH).filter(|_| !response.status().is_informational());
            let body_bytes = length.and_then(|length| length.to_str().ok()?.parse().ok()).unwrap_or(0);
            if bytes.len() - head_bytes >= body_bytes || bytes.len() > most_bytes {
                return Ok((response, bytes.split_off(head_bytes)));
            }
        } else if bytes.len() > ANSWER_BYTES {
            return Err(io::Error::other("its answer is too long"));
        }
    }
}

/// A whole header line, or nothing.
fn authorization(token: Option<&str>) -> Result<String> {
    match token.map(str::trim) {
        None => Ok(String::new()),
        Some(secret) if !secret.is_empty() && secret.bytes().all(|byte| byte.is_ascii_graphic()) => {
            Ok(format!("Authorization: Bearer {secret}\r\n"))
        }
        Some(_) => Err(invalid("the token is empty, or has a space or a character that is not ASCII")),
    }
}

fn host(endpoint: &Uri) -> &str {
    endpoint.host().unwrap_or_default().trim_matches(['[', ']'])
}

fn invalid(message: impl Display) -> Error {
    Error::new(ErrorKind::InvalidInput, message)
}

fn endpoint(url: &str) -> Result<Uri> {
    let invalid = |why: &str| invalid(format!("{url:?} is not a directory's URL: {why}"));
    let (scheme, rest) = match url.split_once("://") {
        Some(("http" | "ws", rest)) => ("ws", rest),
        Some(("https" | "wss", rest)) => ("wss", rest),
        Some(_) => return Err(invalid("it must start with http://, https://, ws:// or wss://")),
        None => ("ws", url),
    };
    let base = rest.trim_end_matches('/').trim_end_matches(NATIVE_PATH);
    let uri = format!("{scheme}://{base}{NATIVE_PATH}").parse::<Uri>();
    let uri = uri.map_err(|_| invalid("expected the form http://127.0.0.1:7420"))?;
    // A port that does not parse is otherwise taken for the default one.
    let bad_port = uri.port().is_none() && uri.authority().map(|authority| authority.as_str()) != uri.host();
    if bad_port || uri.host().is_none_or(str::is_empty) {
        return Err(invalid("expected a host and a port, as in http://127.0.0.1:7420"));
    }
    Ok(uri)
}
