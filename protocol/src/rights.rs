//! What the bearer of a token may do with one component.

use std::fmt::{self, Display};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::message::Access;
use crate::{Address, Error, ErrorKind, PropertySet, Result};

/// How much a token may do. Each level includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Level {
    /// Opening views, pulling, and read sections.
    Read,
    /// Pushing, and write sections.
    Write,
    /// Declaring the component.
    Admin,
}

impl From<Access> for Level {
    fn from(access: Access) -> Self {
        match access {
            Access::Read => Self::Read,
            Access::Write => Self::Write,
        }
    }
}

impl Display for Level {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Read => "read",
            Self::Write => "write",
            Self::Admin => "admin",
        })
    }
}

/// A level of rights on a component, perhaps confined to some of its items. Cheap to clone.
///
/// ```
/// # use flecc_protocol::{Level, PropertySet, Rights};
/// let agent = Rights::new(Level::Write).within(PropertySet::of("flights", 1..=99));
/// assert_eq!(agent.level(), Level::Write);
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Rights {
    level: Level,
    confinement: Option<Arc<PropertySet>>,
}

impl Rights {
    /// This level on every item.
    pub fn new(level: Level) -> Self {
        Self { level, confinement: None }
    }

    /// The same level on the items of `set` alone. Confined rights never pass for admin rights,
    /// which concern the whole component.
    #[must_use]
    pub fn within(self, set: PropertySet) -> Self {
        Self { confinement: Some(Arc::new(set)), ..self }
    }

    /// The level.
    pub fn level(&self) -> Level {
        self.level
    }

    /// The only items that these rights reach, if they are confined.
    pub fn confinement(&self) -> Option<&PropertySet> {
        self.confinement.as_deref()
    }

    /// Fails with `Forbidden` if the level is below `needed`.
    #[doc(hidden)]
    pub fn check(&self, needed: Level) -> Result<()> {
        if self.level < needed {
            return Err(forbidden(format!("this needs {needed} rights, and the token has {} rights", self.level)));
        }
        if needed == Level::Admin { self.check_unconfined() } else { Ok(()) }
    }

    /// Fails with `Forbidden` unless the rights reach every item, as what spans the component needs.
    #[doc(hidden)]
    pub fn check_unconfined(&self) -> Result<()> {
        match self.confinement {
            None => Ok(()),
            Some(_) => Err(forbidden("this concerns the whole component, and the token is confined to part of it")),
        }
    }

    /// Fails with `Forbidden` unless the rights allow `needed` on every item of `set`.
    #[doc(hidden)]
    pub fn check_set(&self, needed: Level, set: &PropertySet) -> Result<()> {
        self.check(needed)?;
        match self.confinement() {
            Some(own) if !own.covers(set) => Err(outside(&set.difference(own), own)),
            _ => Ok(()),
        }
    }

    /// Fails with `Forbidden` unless the rights allow `needed` on this item.
    #[doc(hidden)]
    pub fn check_item(&self, needed: Level, address: &Address) -> Result<()> {
        self.check(needed)?;
        match self.confinement() {
            Some(own) if !own.has(address) => Err(outside(address, own)),
            _ => Ok(()),
        }
    }

    /// The part of `set` that the rights reach.
    #[must_use]
    #[doc(hidden)]
    pub fn narrow(&self, set: &PropertySet) -> PropertySet {
        self.confinement().map_or_else(|| set.clone(), |own| set.intersection(own))
    }
}

fn outside(what: &dyn Display, own: &PropertySet) -> Error {
    forbidden(format!("{what} is outside the token's set, {own}"))
}

fn forbidden(message: impl Display) -> Error {
    Error::new(ErrorKind::Forbidden, message)
}
