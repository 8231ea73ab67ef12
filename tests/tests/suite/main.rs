//! Flecc as its users meet it: real directories, sockets and processes.

mod allocation;
mod asynchronous;
mod bounded;
mod calls;
mod components;
mod conflicts;
mod crashes;
mod deferred;
mod errors;
mod failover;
mod gate;
mod hellos;
mod hooks;
mod live_changes;
mod outcomes;
mod pitfalls;
mod spelling;
mod strong;
mod support;
mod traffic;
mod transcripts;
mod transitions;
mod triggers;
mod weak;
