//! Several `flecc serve` processes on one real PostgreSQL.

#![cfg(unix)]

mod forwarding;
mod moves;
#[allow(dead_code, reason = "only its processes and its bare HTTP are needed here")]
#[path = "../operations/support.rs"]
mod served;
mod status;
mod support;
