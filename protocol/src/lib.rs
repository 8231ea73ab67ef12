//! What Flecc's directory manager and cache manager share: the data model, the messages, their
//! encoding and the seam that carries them. Nothing here performs I/O.
//!
//! Applications use the types that `flecc` and `flecc-directory` re-export. The rest of this crate
//! is internal to Flecc and changes without notice.

mod address_map;
mod domain;
mod error;
mod finite;
mod idempotency;
mod item;
mod json;
mod key;
mod limits;
mod links;
mod operation;
mod property_set;
mod reentry;
mod rights;
mod schema;
mod spec;
mod time;
mod value;

#[doc(hidden)]
pub mod allowance;
#[doc(hidden)]
pub mod inspect;
#[doc(hidden)]
pub mod memory;
#[doc(hidden)]
pub mod message;
#[doc(hidden)]
pub mod script;
#[doc(hidden)]
pub mod transport;
#[doc(hidden)]
pub mod wire;

pub use domain::Domain;
pub use error::{Error, ErrorKind, HookError, Result};
pub use item::{Address, Change, Image, Item, Versioned};
pub use key::{Key, KeyType, Name};
pub use limits::Limits;
pub use links::{Link, Prefetch};
#[doc(inline)]
pub use message::{Mode, PushId};
pub use operation::OperationSpec;
pub use property_set::PropertySet;
pub use rights::{Level, Rights};
pub use spec::{ComponentSpec, ConflictMatrices, MergePolicy, PropertySpec, StaticConflict};
pub use value::Value;

#[doc(hidden)]
pub use self::{
    address_map::AddressMap,
    domain::Bound,
    error::guard_hook,
    idempotency::hash_of_parts,
    links::Walk,
    operation::Invocation,
    reentry::Inside,
    schema::Schema,
    spec::Declarer,
    time::{Time, milliseconds},
    value::Comparison,
};
