//! The working tree against the real programs of the release. `scripts/test-compat` builds those and runs these tests.

#![cfg(unix)]

mod clients;
mod contents;
mod declarations;
mod programs;
#[allow(dead_code, reason = "only its processes and its bare HTTP are needed here")]
#[path = "../operations/support.rs"]
mod served;
mod stores;
