//! Asking for items, and the answer.

use minicbor::{Decode, Encode};

use crate::{Item, PropertySet, Time, Walk};

/// The data that a view asks for.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Encode, Decode)]
pub struct Fetch {
    /// The items wanted.
    #[n(0)]
    pub scope: PropertySet,
    /// The part of the scope of which the view has no copy.
    #[n(1)]
    pub missing: PropertySet,
    /// The view's cursor for the rest: it has every commit up to this version.
    #[n(2)]
    pub since: u64,
    /// A pull gets no more than this, and the delta's scope then ends at its last item. A grant
    /// needs all of its data or none, so with any limit it comes bare.
    #[n(3)]
    pub limit: Option<FetchLimit>,
    /// Asks for linked items too. It does not go with a limit.
    #[n(4)]
    pub walk: Option<Box<Walk>>,
    /// For a pull: how old a relay's copy may be.
    #[n(5)]
    pub tolerance: Tolerance,
    /// For a pull: the scope is all that a bounded view has, so it leaves nothing unseen.
    #[n(6)]
    pub is_whole: bool,
}

/// How old a copy will do for a pull. The default takes only what is current.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Encode, Decode)]
pub struct Tolerance {
    /// While the relay could ask for a newer one.
    #[n(0)]
    pub usual_ms: u64,
    /// While it is cut off.
    #[n(1)]
    pub most_ms: u64,
}

impl Tolerance {
    /// Leaves out what is older than a clock that reads `now` can express.
    #[must_use]
    pub fn at(self, now: Time) -> Self {
        let [usual_ms, most_ms] = [self.usual_ms, self.most_ms].map(|age_ms| age_ms.min(now.0 / 1_000_000));
        Self { usual_ms, most_ms }
    }
}

/// The size of one page of a fetch. One item always fits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Encode, Decode)]
pub struct FetchLimit {
    /// The most items and deletions.
    #[n(0)]
    pub items: usize,
    /// The most bytes, as [`Item::bytes`] counts them.
    #[n(1)]
    pub bytes: usize,
}

impl FetchLimit {
    /// Takes items one by one, and says of each whether the page still has room for it.
    pub fn meter(limit: Option<Self>) -> impl FnMut(&Item) -> bool {
        let (mut items, mut bytes) = (0, 0);
        move |item| {
            (items, bytes) = (items + 1, bytes + item.bytes());
            items == 1 || limit.is_none_or(|limit| items <= limit.items && bytes <= limit.bytes)
        }
    }
}

/// The answer to a [`Fetch`]: one consistent state of its scope.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Encode, Decode)]
pub struct Delta {
    /// The items that this brings up to date.
    #[n(0)]
    pub scope: PropertySet,
    /// The part of the scope in which an item that is not listed does not exist.
    #[n(1)]
    pub complete: PropertySet,
    /// Changed items and deletions, each at most once.
    #[n(2)]
    pub items: Vec<Item>,
    /// The component's latest commit, and so the new cursor.
    #[n(3)]
    pub version: u64,
    /// What the fetch's walk found outside the scope, as of the same moment; an absent item has no
    /// value. With a grant, the view holds these for reading.
    #[n(4)]
    pub linked: Vec<Item>,
    /// At most how long before the fetch arrived this state was current. Only a relay's is not zero.
    #[n(5)]
    pub age_ms: u64,
}

impl Delta {
    /// Ends the delta where its page does. Its items are in order of address.
    pub fn cut(&mut self, limit: Option<FetchLimit>) {
        let mut has_room_for = FetchLimit::meter(limit);
        if let Some(fitting) = self.items.iter().position(|item| !has_room_for(item)) {
            self.items.truncate(fitting);
            self.scope = self.scope.through(&self.items[fitting - 1].address);
            self.complete = self.complete.intersection(&self.scope);
        }
    }

    /// By the asker's clock, a time at which this state was current, if the fetch left at `sent`.
    pub fn as_of(&self, sent: Time) -> Time {
        Time(sent.0.saturating_sub(self.age_ms.saturating_mul(1_000_000)))
    }

    /// Where the linked items are.
    pub fn linked_scope(&self) -> PropertySet {
        PropertySet::of_addresses(self.linked.iter().map(|item| &item.address))
    }
}
