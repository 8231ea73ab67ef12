//! Serves a [`Directory`](flecc_directory::Directory) to the network: the native WebSocket
//! endpoint, the HTTP API, the console, `/healthz` and `/readyz`.
//!
//! ```
//! let directory = flecc_directory::Directory::temporary()?;
//! let server = flecc_http::Server::start(&directory, ([127, 0, 0, 1], 0).into())?;
//! assert!(server.url().starts_with("http://127.0.0.1:"));
//! directory.shutdown();
//! server.stop();
//! # Ok::<(), flecc_directory::Error>(())
//! ```

mod admin;
mod admission;
mod api;
mod auth;
mod blocking;
mod connections;
mod console;
mod descriptors;
mod forward;
mod frames;
mod gate;
mod metrics;
mod native;
mod origin;
mod problem;
mod relay;
mod server;
mod settings;
mod tls;
mod token;

pub use api::ApiSettings;
pub use flecc_protocol::{Level, Rights};
pub use server::Server;
pub use settings::ServerSettings;
pub use tls::Tls;
pub use token::Token;

#[cfg(doctest)]
#[doc = include_str!("../../../docs/server.md")]
struct ServerPage;

#[cfg(doctest)]
#[doc = include_str!("../../../docs/security.md")]
struct SecurityPage;
