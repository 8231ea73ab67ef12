//! The quick share of the checks. `scripts/soak` runs the rest.

mod findings;
mod model;
mod mutants;
mod simulation;
