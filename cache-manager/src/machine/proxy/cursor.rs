//! What the far end has of a scope, and how a fetch that is cut into pages still ends consistent.
//!
//! A *pass* goes through the scope in order of address, a page at a time. Its pages are of different
//! moments, so unless nothing was committed meanwhile, another pass follows with what changed since
//! the first page. A pass that fits in one page is of one moment, and is the last.

use std::hash::{DefaultHasher, Hash, Hasher};

use flecc_protocol::message::{Delta, Fetch, FetchLimit};
use flecc_protocol::{Address, Item, PropertySet, Schema};

/// What the far end has of one scope. It comes back from outside, so nothing in it is trusted.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Cursor {
    /// The epoch of its versions.
    pub epoch: u64,
    /// Tells its scope from others.
    pub scope_hash: u64,
    /// It has every commit up to this version. `None` if it has nothing beyond the pass.
    pub since: Option<u64>,
    /// The pass that is under way.
    pub pass: Option<Pass>,
}

/// How far a pass has come.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Pass {
    /// The version of its first page.
    pub began: u64,
    /// The last item of its latest page.
    pub through: Address,
}

/// One answer to a fetch.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Page {
    /// Changed items and deletions, in order of address.
    pub items: Vec<Item>,
    /// What the far end has once it has applied them.
    pub cursor: Cursor,
    /// Whether the copy needs another page to be of one moment.
    pub more: bool,
    /// Whether the far end must first drop its copy of the scope.
    pub reset: bool,
    /// If there was a gather, how many views missed its deadline.
    pub unanswered: u32,
}

/// The hasher's keys are fixed. Should a later build hash otherwise, that only causes a reset.
fn hash_of(scope: &PropertySet) -> u64 {
    let mut hasher = DefaultHasher::new();
    scope.hash(&mut hasher);
    hasher.finish()
}

impl Cursor {
    /// The cursor from which to fetch `scope`: the offered one if it is of that scope, or of a
    /// finished pass over `wider`. Otherwise one that has nothing.
    pub(super) fn resume(
        offered: Option<&Self>,
        scope: &PropertySet,
        wider: &PropertySet,
        epoch: u64,
        schema: &Schema,
    ) -> Self {
        let scope_hash = hash_of(scope);
        let usable = offered.filter(|offered| offered.epoch == epoch).filter(|offered| match &offered.pass {
            Some(pass) => offered.scope_hash == scope_hash && schema.check_address(&pass.through).is_ok(),
            None => offered.scope_hash == scope_hash || offered.scope_hash == hash_of(wider),
        });
        let (since, pass) = usable.map_or((None, None), |usable| (usable.since, usable.pass.clone()));
        Self { epoch, scope_hash, since, pass }
    }

    pub(super) fn fetch(&self, scope: &PropertySet, limit: FetchLimit) -> Fetch {
        let rest =
            self.pass.as_ref().map_or_else(|| scope.clone(), |pass| scope.difference(&scope.through(&pass.through)));
        let missing = if self.since.is_none() { rest.clone() } else { PropertySet::new() };
        Fetch { scope: rest, missing, since: self.since.unwrap_or(0), limit: Some(limit), ..Fetch::default() }
    }

    /// The page that a delta for `asked` makes. `None` if the deletions that this pass needs have
    /// been forgotten halfway, so that it must start again from nothing.
    pub(super) fn turn(&self, asked: &PropertySet, delta: Delta, unanswered: u32) -> Option<Page> {
        let since = self.since.filter(|_| delta.complete.is_empty());
        if self.pass.is_some() && since != self.since {
            return None;
        }
        let began = self.pass.as_ref().map_or(delta.version, |pass| pass.began);
        let cut_at = delta.items.last().filter(|_| !delta.scope.covers(asked));
        let cursor = match cut_at {
            Some(last) => Self { since, pass: Some(Pass { began, through: last.address.clone() }), ..*self },
            None => Self { since: Some(began), pass: None, ..*self },
        };
        let (more, reset) = (cut_at.is_some() || began != delta.version, since.is_none() && self.pass.is_none());
        Some(Page { items: delta.items, cursor, more, reset, unanswered })
    }
}
