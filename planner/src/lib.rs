//! Predicts what a deployment would cost, by running Flecc's own state machines in virtual time.
//! This is the library behind `flecc simulate`.
//!
//! ```
//! use flecc_planner::{Measure, Plan};
//!
//! let text = r#"
//!     data.keys = 100
//!     [clients.shop]
//!     round_trip = "80ms"
//!     capacity = 10
//!     workload = { pattern = "recorded", sequence = "r1 r2 r1 r2" }
//! "#;
//! let report = Plan::parse(text, ".".as_ref())?.run(|_, _| {})?;
//! assert_eq!(report.points[0].get("shop", Measure::LatencyMeanMs).unwrap().mean, 40.0);
//! # Ok::<(), flecc_planner::Error>(())
//! ```
//!
//! This library serves the `flecc` command, and has no stable API.

#![doc(hidden)]

mod data;
mod error;
mod plan;
mod repetitions;
mod report;
mod run;
mod workload;

pub use data::Data;
pub use error::Error;
pub use plan::Plan;
pub use report::{Estimate, Kind, Measure, Part, Point, Report, Table};
