//! Drives the state machines: an actor and a worker thread for each component.
//!
//! A message goes from its connection straight to the component's actor; a job from there to the
//! worker, and its result back. All actors share one thread, which never blocks. What has no actor
//! to go to is the clerk's.

mod actor;
mod clerk;
mod connection;
mod directory;
mod flushes;
mod inspection;
#[allow(missing_docs, reason = "it is public only for the bindings")]
mod meter;
mod principal;
mod registry;
mod statistics;
mod threads;
mod worker;

pub(crate) use actor::{ComponentActor, Input, OwnRequest};
pub use directory::Directory;
pub use inspection::ComponentReport;
pub use meter::{Latencies, Measurements, Timed};
pub use principal::{Principal, Restricted};
pub use statistics::Statistics;
pub(crate) use threads::refuse_reentry;
pub(crate) use worker::{Items, Store};

use flecc_protocol::{Error, ErrorKind};

/// A client is told `Disconnected`, so that it tries again; the application is told `Closed`.
pub(crate) fn shut_down(kind: ErrorKind) -> Error {
    Error::new(kind, "the directory has shut down")
}
