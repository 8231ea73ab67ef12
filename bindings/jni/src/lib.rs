//! The native library behind `io.flecc`. Java keeps each view's object, its lock and its hooks;
//! this crate passes the steps of a section on to the cache manager.
//!
//! Apart from the read check, all calls share one entry, with arguments and results as bytes. A
//! call that must wait returns a handle, which Java polls again when it is woken. Only the calls
//! that start and stop things block for long, and Java makes those on a thread of their own.

mod bytes;
mod client;
mod component;
mod directory;
mod gates;
mod handles;
#[allow(unsafe_code, reason = "this is the JNI boundary")]
mod jvm;
mod logs;
mod model;
mod operations;
mod pending;
mod section;
mod server;
mod view;

use flecc_directory::memory::CountingAllocator;

/// It counts this library's memory alone, and none of the JVM's.
#[global_allocator]
static ALLOCATOR: CountingAllocator = CountingAllocator::new(std::alloc::System);
