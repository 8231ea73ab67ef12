//! A relay serves clients near it as a directory does, and is itself a bounded view of the directory
//! above. It stores nothing.
//!
//! [`Upstream::relay`] starts one, as a [`Directory`](flecc_directory::Directory) that `flecc-http`
//! serves like any other.

#[doc(hidden)]
pub mod machine;
mod runner;
mod settings;
mod upstream;

pub use settings::RelaySettings;
pub use upstream::Upstream;

#[cfg(doctest)]
#[doc = include_str!("../../docs/relays.md")]
struct RelaysPage;
