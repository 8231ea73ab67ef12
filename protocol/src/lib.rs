//! What Flecc's directory manager and cache manager share: the data model, the messages, their
//! encoding and the seam that carries them. Nothing here performs I/O.
//!
//! Applications use the types that `flecc` and `flecc-directory` re-export. The rest of this crate
//! is internal to Flecc and changes without notice.

mod address_map;
mod domain;
mod error;
mod finite;
mod item;
mod json;
mod key;
mod limits;
mod links;
mod operation;
mod property_set;
mod reentry;
mod rights;
mod spec;
mod time;
mod value;

#[doc(hidden)]
pub mod inspect;
pub mod message;
pub mod script;
pub mod transport;
pub mod wire;

pub use address_map::AddressMap;
pub use domain::{Bound, Domain};
pub use error::{Error, ErrorKind, HookError, Result, guard_hook};
pub use item::{Address, Change, Image, Item, Versioned};
pub use key::{Key, KeyType, Name};
pub use limits::Limits;
pub use links::{Link, Prefetch, Walk};
pub use operation::{Invocation, OperationSpec};
pub use property_set::PropertySet;
pub use reentry::Inside;
pub use rights::{Level, Rights};
pub use spec::{ComponentSpec, ConflictMatrices, MergePolicy, PropertySpec, Schema, StaticConflict};
pub use time::Time;
pub use value::Value;
