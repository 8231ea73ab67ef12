//! The lock-free read path under loom. This crate *is* the cache manager, as `build.rs` has edited
//! it, so the checks call the same `View::read`, `Map::get` and driver as an application does.

#![allow(dead_code, unused_imports, reason = "the checks use a small part of the cache manager")]

include!(concat!(env!("OUT_DIR"), "/flecc/lib.rs"));

#[deny(dead_code, unused_imports)]
mod model;
