//! What a relay has in place of a data folder: a way to the directory above.

use std::sync::{Arc, OnceLock};
use std::time::Instant;

use flecc_protocol::message::ToClient;
use flecc_protocol::transport::Sink;
use flecc_protocol::{ComponentSpec, Error, Name, Result};
use futures_lite::future::Boxed;
use parking_lot::RwLock;

use super::{Input, Machine, Mailbox};
use crate::Settings;

/// The directory above a relay. Its futures run on any executor.
pub trait Above: Send + Sync + 'static {
    /// Where it is. This holds no secret.
    fn url(&self) -> &str;

    /// A machine that relays the component, should it exist.
    fn machine(&self, component: &Name, inlet: Inlet) -> Box<dyn Machine>;

    /// Declares a component there, with the relay's own rights.
    fn define(&self, component: Name, spec: ComponentSpec) -> Boxed<Result<()>>;

    /// The body of an HTTP route's answer to the bearer of `token`.
    fn get(&self, path: &'static str, token: Option<&str>) -> Boxed<Result<Vec<u8>>>;

    /// When any machine last had a message from there.
    fn last_heard(&self) -> Option<Instant>;

    /// Blocks briefly, for the last messages of the machines to leave.
    fn stop(&self);
}

/// How what a relay's machine hears from above gets into the runtime. It keeps the machine alive, so
/// the machine drops it when it stops.
#[derive(Clone)]
pub struct Inlet {
    /// Set before the machine's first input.
    pub(super) mailbox: Arc<OnceLock<Mailbox>>,
    pub(super) terms: Arc<RwLock<Arc<Settings>>>,
}

impl Inlet {
    /// Where the replies on the connection of this generation go.
    pub fn sink(&self, generation: u64) -> Arc<dyn Sink<ToClient>> {
        Arc::new(FromAbove { generation, mailbox: self.mailbox.clone() })
    }

    /// Says under which settings the machine now serves.
    pub fn set_terms(&self, settings: &Settings) {
        if **self.terms.read() != *settings {
            *self.terms.write() = Arc::new(settings.clone());
        }
    }
}

struct FromAbove {
    generation: u64,
    mailbox: Arc<OnceLock<Mailbox>>,
}

impl Sink<ToClient> for FromAbove {
    fn send(&self, messages: Vec<ToClient>) {
        if let Some(mailbox) = self.mailbox.get().filter(|_| !messages.is_empty()) {
            mailbox.post(Input::FromAbove(self.generation, messages));
        }
    }

    fn close(&self, reason: Error) {
        self.send(vec![ToClient::Closed(reason)]);
    }
}
