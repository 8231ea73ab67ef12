//! Checks Flecc's guarantees on its production state machines, in virtual time.
//!
//! There is one deterministic world, watched by one set of oracles. [`simulation`] picks its
//! actions from a seed, and [`model`] tries every order of them within small bounds.

mod data;
mod invocation;
mod journal;
pub mod model;
mod oracle;
pub mod simulation;
mod world;

pub use journal::{Check, Milestone, Milestones, Violation};
