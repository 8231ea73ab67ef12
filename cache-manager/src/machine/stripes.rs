//! A summary, in constant space, of the items that have stopped being readable.
//!
//! Each item belongs to one *stripe*, by a hash of its key. A reader who remembers that an item was
//! readable need not ask again until something in that stripe is withdrawn.

use std::hash::BuildHasher;

use flecc_protocol::{Domain, Key, PropertySet};
use foldhash::fast::FixedState;

/// How many stripes there are.
pub const STRIPES: usize = 128;

/// The stripe of the items with this key.
pub fn stripe_of(key: &Key) -> usize {
    FixedState::default().hash_one(key) as usize % STRIPES
}

/// A set of stripes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Stripes(u128);

impl Stripes {
    /// Every stripe.
    pub const ALL: Self = Self(u128::MAX >> (u128::BITS as usize - STRIPES));

    /// Whether there is none.
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// Each stripe in the set.
    pub fn iter(mut self) -> impl Iterator<Item = usize> {
        std::iter::from_fn(move || {
            let lowest = self.0.trailing_zeros() as usize;
            self.0 &= self.0.checked_sub(1)?;
            Some(lowest)
        })
    }

    pub(super) fn add_key(&mut self, key: &Key) {
        self.0 |= 1 << stripe_of(key);
    }

    /// An interval may have keys of any stripe.
    pub(super) fn add(&mut self, scope: &PropertySet) {
        for (_, range) in scope.ranges() {
            match Domain::only_key(range) {
                Some(key) => self.add_key(key),
                None => return *self = Self::ALL,
            }
        }
    }
}
