//! The store and the runtime, tested through jobs and messages.

mod backup;
mod folder;
mod hosted;
mod ledger;
mod operations;
mod peer;
mod policies;
mod pushes;
mod runtime;
