//! The airline reservation system of the Flecc paper, on Flecc's public API.
//!
//! Travel agents are views over overlapping sets of flights. Their clients browse in weak mode and
//! buy in strong mode, and an [`Audit`] then checks the store against what they were told.
//! `agent.rs` and `inventory.rs` are the code that an application would write.

mod agent;
mod audit;
mod database;
mod demand;
mod experiment;
mod flight;
mod inventory;
mod ledger;
mod measures;
mod options;
mod report;
mod scenario;
mod schedule;
mod web;

pub use audit::{Audit, Fault};
pub use database::{COMPONENT, PROPERTY};
pub use demand::{Demand, Request};
pub use experiment::Experiments;
pub use flight::{Flight, FlightId, Flights};
pub use ledger::{Ledger, Promises, Staleness};
pub use measures::{ModeSummary, Outcomes};
pub use options::{Command, Options};
pub use report::Report;
pub use scenario::{Progress, run};
pub use schedule::Schedule;
pub use web::serve;
