//! Sets of item addresses.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;

use minicbor::{Decode, Decoder, Encode, Encoder, decode, encode};

use crate::{Address, Bound, Domain, Key, Name, allowance};

/// A set of items, given as a domain of keys for each property name.
///
/// Two views conflict when their property sets overlap. A section's scope is a property set too.
///
/// ```
/// # use flecc_protocol::{Domain, PropertySet};
/// let morning = PropertySet::of("flights", 1..=99).with("gates", ["A1", "A2"]);
/// let chosen = PropertySet::of("flights", Domain::values([7, 300]).union(1000..));
/// assert!(morning.overlaps(&chosen));
/// assert!(!morning.contains("flights", 300));
/// ```
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct PropertySet {
    /// Sorted by name.
    domains: Vec<(Name, Domain)>,
}

impl PropertySet {
    /// The empty set.
    pub fn new() -> Self {
        Self::default()
    }

    /// The items of one property whose keys are in `domain`.
    pub fn of(property: impl Into<Name>, domain: impl Into<Domain>) -> Self {
        Self { domains: vec![(property.into(), domain.into())] }
    }

    /// One item.
    pub fn item(property: impl Into<Name>, key: impl Into<Key>) -> Self {
        Self::of(property, Domain::only(key.into()))
    }

    /// This set and the items of `property` whose keys are in `domain`.
    #[must_use]
    pub fn with(mut self, property: impl Into<Name>, domain: impl Into<Domain>) -> Self {
        let property = property.into();
        match self.position(&property) {
            Ok(index) => {
                let own = &mut self.domains[index].1;
                *own = std::mem::take(own).union(domain);
            }
            Err(index) => self.domains.insert(index, (property, domain.into())),
        }
        self
    }

    /// The keys of `property` that are in the set.
    #[inline]
    pub fn domain(&self, property: &str) -> Option<&Domain> {
        self.position(property).ok().map(|index| &self.domains[index].1)
    }

    /// Each property name with its domain, in order of name.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = (&Name, &Domain)> {
        self.domains.iter().map(|(name, domain)| (name, domain))
    }

    /// Whether an item is in the set.
    pub fn contains(&self, property: &str, key: impl Into<Key>) -> bool {
        self.domain(property).is_some_and(|domain| domain.contains(&key.into()))
    }

    /// Whether the set has no item.
    pub fn is_empty(&self) -> bool {
        self.iter().all(|(_, domain)| domain.is_empty())
    }

    /// Whether some item is in both sets.
    pub fn overlaps(&self, other: &Self) -> bool {
        self.iter().any(|(name, own)| other.domain(name).is_some_and(|theirs| own.overlaps(theirs)))
    }

    /// Whether every item of `other` is in this set.
    pub fn covers(&self, other: &Self) -> bool {
        other.iter().all(|(name, theirs)| self.domain(name).map_or(theirs.is_empty(), |own| own.covers(theirs)))
    }

    /// The items that are in either set.
    #[must_use]
    pub fn union(&self, other: &Self) -> Self {
        other.iter().fold(self.clone(), |set, (name, domain)| set.with(name, domain.clone()))
    }

    /// The items that are in both sets.
    #[must_use]
    pub fn intersection(&self, other: &Self) -> Self {
        self.map_domains(|name, own| other.domain(name).map(|theirs| own.intersection(theirs)).unwrap_or_default())
    }

    /// The items of this set that are not in `other`.
    #[must_use]
    pub fn difference(&self, other: &Self) -> Self {
        self.map_domains(|name, own| other.domain(name).map_or_else(|| own.clone(), |theirs| own.difference(theirs)))
    }

    #[doc(hidden)]
    #[inline]
    pub fn has(&self, address: &Address) -> bool {
        self.domain(&address.property).is_some_and(|domain| domain.contains(&address.key))
    }

    /// The item that the set consists of, if it is just one.
    #[doc(hidden)]
    pub fn only_item(&self) -> Option<Address> {
        let mut domains = self.iter().filter(|(_, domain)| !domain.is_empty());
        let (property, domain) = domains.next().filter(|_| domains.next().is_none())?;
        Some(Address::new(property, domain.keys(1)?.pop()?))
    }

    /// [`only_item`](Self::only_item) for a shortcut: it allocates nothing, but misses odd spellings
    /// and the keys that [`Domain::only_key`] does.
    #[doc(hidden)]
    #[inline]
    pub fn plain_item(&self) -> Option<(&Name, &Key)> {
        let [(name, domain)] = self.domains.as_slice() else { return None };
        let [range] = domain.ranges() else { return None };
        Some((name, Domain::only_key(range)?))
    }

    /// The part of the set up to and including `last`, in order of address.
    #[doc(hidden)]
    #[must_use]
    pub fn through(&self, last: &Address) -> Self {
        self.map_domains(|name, own| match name.cmp(&last.property) {
            Ordering::Less => own.clone(),
            Ordering::Equal => own.intersection(&Domain::interval(None, Some(last.key.clone()))),
            Ordering::Greater => Domain::default(),
        })
    }

    #[doc(hidden)]
    pub fn of_addresses<'a>(addresses: impl IntoIterator<Item = &'a Address>) -> Self {
        Self::from_ranges(
            addresses.into_iter().map(|address| (&address.property, Domain::range_of(address.key.clone()))),
        )
    }

    #[doc(hidden)]
    pub fn from_ranges<'a>(ranges: impl IntoIterator<Item = (&'a Name, Range<Bound>)>) -> Self {
        let mut by_name: BTreeMap<&Name, Vec<Range<Bound>>> = BTreeMap::new();
        for (name, range) in ranges {
            by_name.entry(name).or_default().push(range);
        }
        let domains = by_name.into_iter().map(|(name, ranges)| (name.clone(), Domain::from_ranges(ranges)));
        Self { domains: domains.collect() }
    }

    #[doc(hidden)]
    #[inline]
    pub fn ranges(&self) -> impl Iterator<Item = (&Name, &Range<Bound>)> {
        self.iter().flat_map(|(name, domain)| domain.ranges().iter().map(move |range| (name, range)))
    }

    /// The entries of `map` that are in the set, in order, without visiting the others.
    #[doc(hidden)]
    pub fn select<'a, V>(&'a self, map: &'a BTreeMap<Address, V>) -> impl Iterator<Item = (&'a Address, &'a V)> {
        self.ranges().take_while(|_| !map.is_empty()).flat_map(move |(name, range)| {
            // Integers sort before strings, so the least integer starts either kind of property.
            let first = Address::new(name, range.start.key().cloned().unwrap_or(Key::Integer(i64::MIN)));
            map.range(first..).take_while(move |(address, _)| {
                address.property == *name && range.end.key().is_none_or(|end| address.key < *end)
            })
        })
    }

    /// Gathers domains in any order; those of one name are united.
    pub(crate) fn from_domains(domains: impl IntoIterator<Item = (Name, Domain)>) -> Self {
        let mut by_name: BTreeMap<Name, Vec<Domain>> = BTreeMap::new();
        for (name, domain) in domains {
            by_name.entry(name).or_default().push(domain);
        }
        Self { domains: by_name.into_iter().map(|(name, parts)| (name, Domain::union_of(parts))).collect() }
    }

    #[inline]
    fn position(&self, property: &str) -> Result<usize, usize> {
        self.domains.binary_search_by(|(name, _)| name.as_str().cmp(property))
    }

    fn map_domains(&self, map: impl Fn(&Name, &Domain) -> Domain) -> Self {
        let domains = self.iter().map(|(name, own)| (name.clone(), map(name, own)));
        Self { domains: domains.filter(|(_, domain)| !domain.is_empty()).collect() }
    }
}

/// Reads a set's domains one by one, so that each may have only the ranges that the others have left.
pub(crate) fn read_domains<E>(
    mut next: impl FnMut() -> Result<Option<(Name, Domain)>, E>,
) -> Result<Vec<(Name, Domain)>, E> {
    let (mut domains, mut ranges) = (Vec::new(), 0);
    allowance::set_has(ranges);
    while let Some((name, domain)) = next()? {
        ranges += domain.ranges().len();
        allowance::set_has(ranges);
        domains.push((name, domain));
    }
    Ok(domains)
}

impl fmt::Display for PropertySet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.domains.is_empty() {
            return f.write_str("nothing");
        }
        for (index, (name, domain)) in self.iter().enumerate() {
            write!(f, "{}{name}[{domain}]", if index == 0 { "" } else { " " })?;
        }
        Ok(())
    }
}

impl fmt::Debug for PropertySet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl<C> Encode<C> for PropertySet {
    fn encode<W: encode::Write>(&self, e: &mut Encoder<W>, context: &mut C) -> Result<(), encode::Error<W::Error>> {
        self.domains.encode(e, context)
    }
}

impl<'b, C> Decode<'b, C> for PropertySet {
    fn decode(d: &mut Decoder<'b>, context: &mut C) -> Result<Self, decode::Error> {
        let mut entries = d.array_iter_with(context)?;
        let domains = read_domains(|| entries.next().transpose())?;
        if !domains.is_sorted_by(|a, b| a.0 < b.0) {
            return Err(decode::Error::message("a property set's names are repeated or out of order"));
        }
        Ok(Self { domains })
    }
}
