//! Choosing how to reach a directory in another process.

use std::fmt;
use std::marker::PhantomData;
use std::path::PathBuf;

use flecc_protocol::Result;

use crate::Client;
use crate::driver::{Addresses, Roots};

/// A connection's settings, from [`Client::builder`]. They are checked when it connects.
///
/// `C` is the kind of client that it makes, and decides whether connecting blocks.
#[must_use]
pub struct ClientBuilder<C = Client> {
    url: String,
    token: Option<String>,
    roots: Vec<Roots>,
    kind: PhantomData<C>,
}

impl<C> ClientBuilder<C> {
    pub(crate) fn new(url: &str) -> Self {
        Self { url: url.into(), token: None, roots: Vec::new(), kind: PhantomData }
    }

    /// The secret of a bearer token. Only an `https://` URL keeps it from those on the path.
    pub fn token(mut self, secret: impl Into<String>) -> Self {
        self.token = Some(secret.into());
        self
    }

    /// Trusts the certificates in this PEM text, beside the system's. It may be called again.
    pub fn trust_pem(mut self, certificates: impl Into<Vec<u8>>) -> Self {
        self.roots.push(Roots::Pem(certificates.into()));
        self
    }

    /// [`trust_pem`](Self::trust_pem) for the contents of a file.
    pub fn trust_file(mut self, path: impl Into<PathBuf>) -> Self {
        self.roots.push(Roots::File(path.into()));
        self
    }

    pub(crate) async fn dial(self) -> Result<Client> {
        Client::dial(Addresses::new(&self.url, self.token.as_deref(), &self.roots)?).await
    }
}

impl ClientBuilder {
    /// Fails at once if no directory is at any address, and with `Unauthorized` if one refuses the token.
    pub async fn connect(self) -> Result<Client> {
        self.dial().await
    }
}

impl<C> fmt::Debug for ClientBuilder<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ClientBuilder").field("has_token", &self.token.is_some()).finish_non_exhaustive()
    }
}
