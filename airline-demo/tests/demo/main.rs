//! The demo, in parts and as a process.

mod audit;
mod command;
mod demand;
mod experiments;
mod faults;
mod schedule;
mod sharing;
mod support;
