//! The built-in store: a [`Ledger`], which has all the logic and performs no I/O of its own, over
//! a [`Storage`], which only keeps what it is given.

mod archive;
mod disk;
mod engine;
mod epoch;
mod folder;
pub(crate) mod history;
pub mod keys;
mod ledger;
mod memory;
pub(crate) mod merge;
pub(crate) mod operations;
pub(crate) mod records;
mod script;
mod storage;

pub use archive::{Contents, Items, Snapshot, Staging};
pub use disk::DiskStorage;
pub(crate) use disk::Staged;
pub use engine::files::Damage;
pub use engine::{Fault as WriteFault, Sizes};
pub(crate) use epoch::{fresh_epoch, next_head};
pub use folder::{Checked, FORMAT_VERSION, Folder, Salvaged, check, salvage};
pub use ledger::Ledger;
pub use memory::{Fault, MemoryStorage};
pub use storage::{Batch, Head, Pusher, Storage};
