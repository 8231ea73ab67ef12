//! The way to the database: its URL, single sessions, and the pool that the components share.

mod pool;
mod session;
mod tls;
mod url;

pub(crate) use self::pool::{Database, Dedicated};
pub(crate) use self::session::{Row, Session, Values, damaged};
pub use self::url::DatabaseUrl;
