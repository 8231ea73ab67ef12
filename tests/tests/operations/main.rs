//! The server as an operator meets it: tokens, TLS, browsers, limits, logs, metrics and stopping.

#![cfg(unix)]

mod clients;
mod configuration;
mod limits;
mod monitoring;
mod native;
mod pages;
mod routes;
mod stopping;
mod support;
mod tls;
