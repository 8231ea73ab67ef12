//! Several `flecc serve` processes on one real PostgreSQL.

#![cfg(unix)]

mod declarations;
mod forwarding;
mod manual;
mod moves;
mod names;
mod reachability;
mod restarts;
#[allow(dead_code, reason = "only its processes and its bare HTTP are needed here")]
#[path = "../operations/support.rs"]
mod served;
mod standby;
mod status;
mod support;
mod takeovers;
