//! Drives the state machines: an actor and a worker thread for each component.
//!
//! A message goes from its connection straight to the component's mailbox; a job from there to the
//! worker, and its result back. All actors share one thread, which never waits for storage. What has
//! no actor to go to is the clerk's.
//!
//! A relay runs here too. Its machines have no worker, and get what they need from above.
//! So does a node of a [cluster], whose components come and go.

mod activity;
mod actor;
mod clerk;
pub mod cluster;
mod connection;
mod directory;
mod driver;
mod flushes;
mod inspection;
mod intake;
#[allow(missing_docs, reason = "it is public only for the bindings")]
mod meter;
mod principal;
mod registry;
#[allow(missing_docs, reason = "it is public only for the relay")]
mod seam;
mod statistics;
mod threads;
mod upstream;
mod worker;

pub use activity::Survey;
pub(crate) use actor::{Mailbox, OwnRequest};
pub use directory::Directory;
pub(crate) use driver::Input;
pub use inspection::ComponentReport;
pub use meter::{FarLink, Latencies, Measurements, Timed};
pub use principal::{Principal, Restricted};
pub use seam::{Look, Machine};
pub use statistics::Statistics;
pub(crate) use threads::refuse_reentry;
pub use upstream::{Above, Inlet};
pub(crate) use worker::Store;

use flecc_protocol::{Error, ErrorKind};

/// A client is told `Disconnected`, so that it tries again; the application is told `Closed`.
pub(crate) fn shut_down(kind: ErrorKind) -> Error {
    Error::new(kind, "the directory has shut down")
}
