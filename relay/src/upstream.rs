//! Starting a relay, and what its components share.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use flecc::driver::Uplink;
use flecc_directory::{Directory, Inlet, Machine};
use flecc_protocol::{ComponentSpec, Error, ErrorKind, Name, Result};
use futures_lite::future::{Boxed, FutureExt};
use parking_lot::Mutex;

use crate::RelaySettings;
use crate::runner::Runner;

/// How to reach the directory above a relay: a root, or another relay.
#[derive(Clone)]
#[must_use]
pub struct Upstream {
    url: String,
    token: Option<String>,
    trusted: Option<PathBuf>,
}

impl Upstream {
    /// The directory at this URL, such as `https://flecc.example.com:7420`, or at any of a
    /// comma-separated list.
    pub fn new(url: impl Into<String>) -> Self {
        Self { url: url.into(), token: None, trusted: None }
    }

    /// The secret of the relay's own token, which needs admin rights on the components that it relays.
    pub fn token(self, secret: impl Into<String>) -> Self {
        Self { token: Some(secret.into()), ..self }
    }

    /// Trusts the certificates in this PEM file, beside the system's.
    pub fn trust_file(self, path: impl Into<PathBuf>) -> Self {
        Self { trusted: Some(path.into()), ..self }
    }

    /// Starts a relay, whether or not the directory is there yet. Serve it and shut it down like any
    /// [`Directory`]. It stores nothing, so it cannot host a component, export, back up or restore.
    pub fn relay(self, settings: RelaySettings) -> Result<Directory> {
        settings.check()?;
        let uplink = Uplink::new(&self.url, self.token.as_deref(), self.trusted.as_deref())?;
        let shared =
            Arc::new(Shared { uplink, settings, last_heard: Mutex::default(), last_refusal: Mutex::default() });
        Directory::relay(Arc::new(Connected { url: self.url.trim().into(), shared }))
    }
}

/// An unchecked URL may have a password in it.
impl fmt::Debug for Upstream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Upstream").field("has_token", &self.token.is_some()).finish_non_exhaustive()
    }
}

pub(crate) struct Shared {
    pub uplink: Uplink,
    pub settings: RelaySettings,
    pub last_heard: Mutex<Option<Instant>>,
    last_refusal: Mutex<Option<Error>>,
}

impl Shared {
    /// Tells the operator why a component cannot be served, but not at each of a client's attempts.
    pub fn report_refusal(&self, component: &Name, reason: &Error) {
        if reason.kind() == ErrorKind::Disconnected
            && self.last_refusal.lock().replace(reason.clone()).as_ref() != Some(reason)
        {
            tracing::warn!(?component, %reason, "a client is turned away");
        }
    }
}

struct Connected {
    url: String,
    shared: Arc<Shared>,
}

impl flecc_directory::Above for Connected {
    fn url(&self) -> &str {
        &self.url
    }

    fn last_heard(&self) -> Option<Instant> {
        *self.shared.last_heard.lock()
    }

    fn machine(&self, component: &Name, inlet: Inlet) -> Box<dyn Machine> {
        Box::new(Runner::new(component.clone(), self.shared.clone(), inlet))
    }

    /// The caller's rights have been checked, so a want of rights is the relay's own.
    fn define(&self, component: Name, spec: ComponentSpec) -> Boxed<Result<()>> {
        let blame = |cause: Error| match cause.kind() {
            ErrorKind::Unauthorized | ErrorKind::Forbidden => {
                Error::new(ErrorKind::Forbidden, format!("the relay's own token cannot declare it: {cause}"))
            }
            _ => cause,
        };
        let defined = self.shared.uplink.define(component, spec);
        async move { defined.await.map_err(blame) }.boxed()
    }

    fn get(&self, path: &'static str, token: Option<&str>) -> Boxed<Result<Vec<u8>>> {
        self.shared.uplink.get(path, token)
    }

    fn stop(&self) {
        self.shared.uplink.stop();
    }
}
