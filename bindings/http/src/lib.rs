//! Serves a [`Directory`](flecc_directory::Directory) to the network: the native WebSocket
//! endpoint, `/healthz` and `/readyz`.
//!
//! ```
//! let directory = flecc_directory::Directory::temporary()?;
//! let server = flecc_http::Server::start(&directory, ([127, 0, 0, 1], 0).into())?;
//! assert!(server.url().starts_with("http://127.0.0.1:"));
//! directory.shutdown();
//! server.stop();
//! # Ok::<(), flecc_directory::Error>(())
//! ```

mod frames;
mod native;
mod origin;
mod server;

pub use server::Server;

#[cfg(doctest)]
#[doc = include_str!("../../../docs/server.md")]
struct ServerPage;
