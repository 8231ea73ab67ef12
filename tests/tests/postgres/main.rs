//! What is PostgreSQL's own as a store, against a real server.
#![cfg(unix)]

mod access;
mod archive;
mod command;
mod failures;
mod plans;
mod schema;
mod server;
mod silence;
mod support;
