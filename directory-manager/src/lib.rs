//! Flecc's directory manager, which keeps the views of its components coherent.
//!
//! A [`Directory`] serves components of the built-in durable store, and an application's own
//! [`Component`]s. Clients reach it in the same process, or through `flecc-http`.
//!
//! ```
//! use flecc_directory::{ComponentSpec, Directory, KeyType};
//!
//! let directory = Directory::temporary()?;
//! directory.define("airline", ComponentSpec::new().property("flights", KeyType::Integer))?;
//! directory.shutdown();
//! # Ok::<(), flecc_directory::Error>(())
//! ```

pub mod backup;
mod hosted;
#[doc(hidden)]
pub mod machine;
mod runtime;
mod settings;
#[doc(hidden)]
#[allow(missing_docs, reason = "it is public only for simulation")]
pub mod store;

pub use flecc_protocol::{
    Address, ComponentSpec, ConflictMatrices, Domain, Error, ErrorKind, HookError, Image, Item, Key, KeyType, Limits,
    Link, MergePolicy, Mode, Name, OperationSpec, PropertySet, PropertySpec, PushId, Result, StaticConflict, Value,
};
pub use hosted::{Component, Group, MergeError, MergeItem, Owner};
#[doc(hidden)]
pub use machine::{ViewListing, ViewReport};
#[doc(hidden)]
pub use runtime::cluster;
#[doc(hidden)]
pub use runtime::{
    Above, FarLink, Inlet, Latencies, Look, Machine, Measurements, Principal, Restricted, Survey, Timed,
};
pub use runtime::{ComponentReport, Directory, Statistics};
pub use settings::Settings;

/// The limit on the memory that clients' work may take, for all directories and servers of the process.
pub mod memory {
    pub use flecc_protocol::memory::{CountingAllocator, limit, set_limit};
    #[doc(hidden)]
    pub use flecc_protocol::memory::{check_setting, tune_allocator};
}

#[cfg(doctest)]
#[doc = include_str!("../../docs/components.md")]
struct ComponentsPage;
