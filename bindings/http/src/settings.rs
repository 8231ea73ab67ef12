//! How a server behaves.

use std::net::SocketAddr;
use std::time::Duration;

use flecc_protocol::{Error, ErrorKind, Result};

use crate::origin::Sites;
use crate::{ApiSettings, Tls, Token};

/// Who may reach a [`Server`](crate::Server), and its limits. Start from
/// [`ServerSettings::default`] and change what you need.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ServerSettings {
    /// With none, which is the default, whoever reaches the server is an admin of everything.
    /// A relay takes none: it knows those of the directory above.
    pub tokens: Vec<Token>,
    /// Whether it may listen beyond loopback without tokens. Default false.
    pub allow_unauthenticated: bool,
    /// With this, the server speaks only TLS.
    pub tls: Option<Tls>,
    /// The names that it answers to, besides `localhost` and numeric addresses. `"*"` is any name.
    pub allowed_hosts: Vec<String>,
    /// The other sites whose pages may call it, such as `https://shop.example.com`. Default none.
    pub allowed_origins: Vec<String>,
    /// The most sockets open at once. Default 8,192.
    pub max_connections: usize,
    /// How long a peer may keep the server waiting before it is cut. Default 30 s.
    pub idle_timeout: Duration,
    /// How much it hosts for HTTP clients.
    pub api: ApiSettings,
}

impl Default for ServerSettings {
    fn default() -> Self {
        Self {
            tokens: Vec::new(),
            allow_unauthenticated: false,
            tls: None,
            allowed_hosts: Vec::new(),
            allowed_origins: Vec::new(),
            max_connections: 8192,
            idle_timeout: Duration::from_secs(30),
            api: ApiSettings::default(),
        }
    }
}

fn invalid(message: String) -> Result<()> {
    Err(Error::new(ErrorKind::InvalidInput, message))
}

impl ServerSettings {
    /// Refuses settings under which a server on `address` would be unsafe or could not work, without
    /// opening a socket. [`Server::start_with`](crate::Server::start_with) calls this too.
    pub fn check(&self, address: SocketAddr) -> Result<()> {
        if self.tokens.is_empty() && !self.may_be_open(address) {
            return invalid(format!(
                "cannot listen on {address} without tokens: whoever reaches it could read and change all data. \
                 Add tokens, or set allow_unauthenticated"
            ));
        }
        self.check_anywhere()
    }

    /// A relay's callers are those of the directory above, so it learns only later whether it is open.
    pub(crate) fn check_for_relay(&self) -> Result<()> {
        match self.tokens.is_empty() {
            true => self.check_anywhere(),
            false => invalid("a relay has no tokens of its own: it knows those of the directory above".into()),
        }
    }

    pub(crate) fn may_be_open(&self, address: SocketAddr) -> bool {
        self.allow_unauthenticated || address.ip().to_canonical().is_loopback()
    }

    fn check_anywhere(&self) -> Result<()> {
        if self.max_connections == 0 {
            return invalid("the setting max_connections is 0, and must be at least 1".into());
        }
        if !(Duration::from_millis(10)..=Duration::from_hours(24)).contains(&self.idle_timeout) {
            return invalid(format!(
                "the setting idle_timeout is {:?}, and must be from 10ms to 24h",
                self.idle_timeout
            ));
        }
        self.tokens.iter().enumerate().try_for_each(|(index, token)| token.check(&self.tokens[..index]))?;
        self.api.check()?;
        Sites::new(self).map(drop)
    }
}
