//! The stores and the directory's runtime, tested through jobs and messages.

mod backup;
mod bench;
mod extremes;
mod folder;
mod hosted;
mod ledger;
mod moving;
mod operations;
mod peer;
mod policies;
mod pushes;
mod runtime;
mod survey;
