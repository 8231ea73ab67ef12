//! `flecc relay` as real processes, each behind proxies that can cut or stall its links.

#![cfg(unix)]

mod command;
mod copies;
mod cutoffs;
mod failures;
mod http;
mod idempotency;
mod outcomes;
mod rights;
mod strong;
mod support;
mod weak;
#[path = "../http/wire.rs"]
#[allow(dead_code, reason = "the HTTP API's own tests use the rest")]
mod wire;
