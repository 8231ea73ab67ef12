//! The data folder under power cuts, damage, shortages and copying.
//!
//! These tests use strace, `/proc` and namespaces, so they need Linux.

#![cfg(target_os = "linux")]

mod commands;
mod copies;
mod damage;
mod file_layer;
mod format_1;
#[allow(dead_code, reason = "only plain requests are needed here")]
#[path = "../http/wire.rs"]
mod http;
mod power_cuts;
#[path = "../../src/bin/commits/series.rs"]
mod series;
mod server;
mod sharing;
mod shortages;
mod support;
