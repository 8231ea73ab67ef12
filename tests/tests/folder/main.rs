//! The data folder under power cuts, damage, shortages and copying.
//!
//! These tests use strace, `/proc` and namespaces, so they need Linux.

#![cfg(target_os = "linux")]

mod damage;
mod file_layer;
mod format_1;
mod power_cuts;
#[path = "../../src/bin/commits/series.rs"]
mod series;
mod support;
