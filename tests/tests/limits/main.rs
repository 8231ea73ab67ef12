//! No request kills the server, and clients cannot use up what the store needs. Each test has a server
//! process of its own, under the limits of the operating system that it names.

#![cfg(target_os = "linux")]

mod capped;
mod floods;
mod native;
mod parsers;
mod scripts;
mod shortages;
#[path = "../operations/support.rs"]
#[allow(dead_code, reason = "the tests of operations use the rest")]
mod support;
