//! The few items of the simulated component, in a form that is cheap to copy and to compare.

use std::fmt;
use std::ops::{BitAnd, BitOr, Sub};
use std::sync::{Arc, LazyLock};

use flecc_protocol::{Address, Domain, MergePolicy, PropertySet, Value};
use serde::{Deserialize, Serialize};

pub const PROPERTIES: [&str; 2] = ["p", "q"];
pub const KEYS: usize = 3;
pub const ITEMS: usize = PROPERTIES.len() * KEYS;

/// The properties from and to which a record's `to` leads.
pub const LINKS: [(usize, usize); 3] = [(0, 0), (0, 1), (1, 0)];

/// An item, by its place among all of them.
pub type Slot = usize;

/// Names one write section or call, and is what that writes. No two have the same.
pub type Token = u32;

/// An item's value. It has two fields so that concurrent changes can merge.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Record {
    pub a: Token,
    pub b: Token,
    /// The key that it links to, which may be one past the last.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub to: Option<u8>,
}

impl fmt::Debug for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.a, self.b)?;
        self.to.map_or(Ok(()), |key| write!(f, ">{key}"))
    }
}

/// `None` is an absent item.
pub type Content = Option<Record>;

/// What a view's object, or the component, holds.
pub type Contents = [Content; ITEMS];

pub fn content_of(value: Option<&Value>) -> Content {
    value.map(|value| value.decode().expect("only records are ever written"))
}

static ADDRESSES: LazyLock<[Address; ITEMS]> =
    LazyLock::new(|| std::array::from_fn(|slot| Address::new(PROPERTIES[property_of(slot)], key_of(slot))));

pub fn address_of(slot: Slot) -> &'static Address {
    &ADDRESSES[slot]
}

pub fn slot_of(address: &Address) -> Slot {
    ADDRESSES.iter().position(|known| known == address).expect("only known items are ever written")
}

pub fn key_of(slot: Slot) -> i64 {
    (slot % KEYS) as i64
}

pub fn property_of(slot: Slot) -> usize {
    slot / KEYS
}

/// The items that one links to.
pub fn targets_of(slot: Slot, content: Content) -> Items {
    let key = content.and_then(|record| record.to).map(i64::from);
    Items::ALL.filter(|target| Some(key_of(target)) == key && LINKS.contains(&(property_of(slot), property_of(target))))
}

/// A set of items, one bit for each. The oracles use this, and so do not lean on [`PropertySet`].
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Items(pub u8);

impl Items {
    pub const NONE: Self = Self(0);
    pub const ALL: Self = Self((1 << ITEMS) - 1);

    pub fn within(set: &PropertySet) -> Self {
        Self::ALL.filter(|slot| set.has(address_of(slot)))
    }

    pub fn present_in(contents: &Contents) -> Self {
        Self::ALL.filter(|slot| contents[slot].is_some())
    }

    pub fn count(self) -> usize {
        self.0.count_ones() as usize
    }

    pub fn has(self, slot: Slot) -> bool {
        self.0 >> slot & 1 == 1
    }

    pub fn is_empty(self) -> bool {
        self == Self::NONE
    }

    pub fn slots(self) -> impl Iterator<Item = Slot> {
        (0..ITEMS).filter(move |slot| self.has(*slot))
    }

    pub fn filter(self, mut wanted: impl FnMut(Slot) -> bool) -> Self {
        self.slots().filter(|slot| wanted(*slot)).collect()
    }

    /// A property of which every key is wanted is taken whole, with its endless absent keys.
    pub fn property_set(self) -> Arc<PropertySet> {
        static SETS: LazyLock<Vec<Arc<PropertySet>>> =
            LazyLock::new(|| (0..=Items::ALL.0).map(|bits| Arc::new(Items(bits).build_set())).collect());
        SETS[usize::from(self.0)].clone()
    }

    fn build_set(self) -> PropertySet {
        PROPERTIES.into_iter().enumerate().fold(PropertySet::new(), |set, (property, name)| {
            let slots = self.slots().filter(|slot| property_of(*slot) == property);
            let keys: Vec<_> = slots.map(|slot| &address_of(slot).key).collect();
            match keys.len() {
                0 => set,
                KEYS => set.with(name, ..),
                _ => set.with(name, Domain::values(keys)),
            }
        })
    }
}

impl FromIterator<Slot> for Items {
    fn from_iter<I: IntoIterator<Item = Slot>>(slots: I) -> Self {
        Self(slots.into_iter().fold(0, |bits, slot| bits | 1 << slot))
    }
}

impl BitOr for Items {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitAnd for Items {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl Sub for Items {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

impl fmt::Debug for Items {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.slots().map(address_of)).finish()
    }
}

/// A property's merge policy.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Policy {
    #[default]
    Reject,
    Replace,
    Fields,
    /// A script that throws on some values, and merges the rest by adding up their differences.
    /// Applying a change twice therefore shows.
    Sum,
}

const SUM_SCRIPT: &str = r#"
    if type_of(incoming) == "()" { return; }
    if incoming.a % 8 == 7 { throw "an unlucky number"; }
    if type_of(base) == "()" || type_of(current) == "()" { return incoming; }
    #{ a: abs(current.a + incoming.a - base.a), b: abs(current.b + incoming.b - base.b) }
"#;

impl Policy {
    pub fn declaration(self) -> MergePolicy {
        match self {
            Self::Reject => MergePolicy::Reject,
            Self::Replace => MergePolicy::Replace,
            Self::Fields => MergePolicy::Fields,
            Self::Sum => MergePolicy::Script(SUM_SCRIPT.into()),
        }
    }

    /// What the manual says that the store makes of a change, or `None` if it must refuse.
    pub fn merge(self, base: Content, current: Content, incoming: Content) -> Option<Content> {
        match (self, base, current, incoming) {
            (Self::Reject, ..) => (base == current).then_some(incoming),
            (Self::Fields, _, Some(current), Some(incoming)) => {
                let field = |of: fn(Record) -> Token| three_way(base.map(of), Some(of(current)), Some(of(incoming)))?;
                let to = three_way(base.and_then(|base| base.to), current.to, incoming.to)?;
                Some(Some(Record { a: field(|record| record.a)?, b: field(|record| record.b)?, to }))
            }
            (Self::Fields, ..) => three_way(base, current, incoming),
            (Self::Sum, _, _, Some(incoming)) if incoming.a % 8 == 7 => None,
            (Self::Sum, Some(base), Some(current), Some(incoming)) => {
                let field = |of: fn(Record) -> Token| (of(current) + of(incoming)).abs_diff(of(base));
                Some(Some(Record { a: field(|record| record.a), b: field(|record| record.b), to: None }))
            }
            (Self::Replace | Self::Sum, ..) => Some(incoming),
        }
    }
}

fn three_way<T: PartialEq>(base: T, current: T, incoming: T) -> Option<T> {
    if current == base { Some(incoming) } else { (incoming == base || incoming == current).then_some(current) }
}
