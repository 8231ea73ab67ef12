//! Notices an exclusive grant that keeps being recalled, and gives it back with the commit.
//!
//! The next view then finds the items free, and is spared the recall's round trip. A grant that
//! nobody else wanted in the meantime ends the habit. This decides only when to release, which is
//! safe at any time.

use flecc_protocol::{AddressMap, PropertySet};

/// How many recalls in a row show that a grant bounces.
const RECALLS: u8 = 2;

/// The most stretches that are remembered. Past that, the view learns anew.
const STRETCHES: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Bounce {
    recalls: u8,
    /// Whether the last recall was for a reader.
    keep_read: bool,
}

#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Bounces(AddressMap<Bounce>);

impl Bounces {
    /// A recall has taken the right to write `scope`.
    pub fn recalled(&mut self, scope: &PropertySet, keep_read: bool) {
        if self.0.stretch_count() >= STRETCHES {
            self.0.clear();
        }
        let recalls = self.least(scope).map_or(1, |bounce| RECALLS.min(bounce.recalls + 1));
        self.0.set(scope, Bounce { recalls, keep_read });
    }

    /// The view may write `scope` again. If that is to be given back with the commit, says whether
    /// to keep the right to read.
    pub fn granted(&mut self, scope: &PropertySet, contended: bool) -> Option<bool> {
        if !contended {
            self.0.remove(scope);
        }
        self.least(scope).filter(|bounce| bounce.recalls >= RECALLS).map(|bounce| bounce.keep_read)
    }

    /// The mildest history in `scope`, if all of it has one.
    fn least(&self, scope: &PropertySet) -> Option<Bounce> {
        let bounces = self.0.covers(scope).then(|| self.0.stretches(scope).map(|(.., bounce)| *bounce))?;
        bounces.min_by_key(|bounce| (bounce.recalls, !bounce.keep_read))
    }
}
