//! Flecc's PostgreSQL store, behind `flecc serve --store postgres://...`.
//!
//! Several nodes share one database, and each component has one owner at a time. This crate serves
//! the `flecc` command, and has no API of its own.

mod connection;
mod node;
mod schema;
mod storage;

#[doc(hidden)]
pub use connection::DatabaseUrl;
#[doc(hidden)]
pub use node::Node;
#[doc(hidden)]
pub use storage::PostgresStorage;
