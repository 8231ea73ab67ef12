//! What the tests across crates and processes share. Everything here stays on loopback, and panics
//! where a test could not go on.

mod load;
mod postgres;
mod process;
mod proxy;
mod site;
mod store;
mod wait;

pub use load::{tally, under_load};
pub use postgres::{Database, Postgres, PostgresOptions};
pub use process::{Process, ServerProcess};
pub use proxy::{Break, Direction, Proxy, Silence};
pub use site::Site;
pub use store::{Store, StoreKind};
pub use wait::{PATIENCE, eventually, wait_for};
