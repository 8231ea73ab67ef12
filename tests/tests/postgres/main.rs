//! What is PostgreSQL's own as a store, against a real server.
#![cfg(unix)]

mod server;
