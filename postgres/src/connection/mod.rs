//! The way to the database: its URL, single sessions, and the pool that the components share.

mod hosts;
mod pool;
mod session;
mod socket;
mod tls;
mod traffic;
mod url;
mod watchdog;

pub(crate) use self::pool::{Database, Dedicated};
pub(crate) use self::session::{AS_LOGIN_ROLE, REPORT_CHANNEL, Row, Session, Values, damaged};
pub use self::url::DatabaseUrl;
