//! How the two machines name their states, for the test that derives `docs/transitions.md`.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};

use crate::message::Access;

/// The name for what lasts only within one step, and so is never seen.
pub const PASSING: &str = "Passing";

/// One thing that has a state, such as a certain section.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Subject {
    /// What kind of thing it is.
    pub part: &'static str,
    id: u64,
}

impl Subject {
    /// The one of its kind that `id` names.
    pub fn new(part: &'static str, id: impl Hash) -> Self {
        Self { part, id: BuildHasherDefault::<DefaultHasher>::default().hash_one(id) }
    }
}

/// One case of several.
#[derive(Clone, Copy, Debug)]
pub struct Case {
    /// Which it is.
    pub name: &'static str,
    /// All that there are.
    pub names: &'static [&'static str],
}

/// A `match` whose arms are names, as a [`Case`]. The list of names cannot drift from the arms, and a
/// new variant breaks the build.
#[doc(hidden)]
#[macro_export]
macro_rules! case {
    ($value:expr, { $($pattern:pat => $name:expr,)+ }) => {
        $crate::inspect::Case { name: match $value { $($pattern => $name,)+ }, names: &[$($name),+] }
    };
}

impl Case {
    /// The state of a grant, which both ends name alike.
    pub fn of_grant(held: Access, recalled: bool) -> Self {
        case!((held, recalled), {
            (Access::Read, false) => "Shared",
            (Access::Write, false) => "Exclusive",
            (_, true) => "Recalled",
        })
    }
}
