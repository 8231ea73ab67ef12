//! Sets of keys, kept as sorted half-open ranges so that every operation is one merge pass.

mod builder;

use std::fmt;
use std::ops::{Range, RangeFrom, RangeFull, RangeInclusive, RangeToInclusive};

use minicbor::{Decode, Decoder, Encode, Encoder, decode, encode};

pub(crate) use self::builder::DomainBuilder;
use crate::{Error, ErrorKind, Key, Result};

/// A place between keys. Each place has one spelling, so equal sets have equal ranges.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Encode, Decode)]
pub enum Bound {
    /// Before every key.
    #[n(0)]
    Start,
    /// Just before this key, which is not the least of its type.
    #[n(1)]
    Before(#[n(0)] Key),
    /// After every key.
    #[n(2)]
    End,
}

impl Bound {
    /// The place just before `key`.
    #[inline]
    pub fn before(key: Key) -> Self {
        match &key {
            Key::Integer(i64::MIN) => Self::Start,
            Key::String(text) if text.is_empty() => Self::Start,
            _ => Self::Before(key),
        }
    }

    /// The place just after `key`. The string that follows `s` is `s` and a NUL.
    pub fn after(key: &Key) -> Self {
        match key {
            Key::Integer(number) => number.checked_add(1).map_or(Self::End, |next| Self::Before(next.into())),
            Key::String(text) => Self::Before([text, "\0"].concat().into()),
        }
    }

    /// The key that follows this place, unless it is an end.
    #[inline]
    pub fn key(&self) -> Option<&Key> {
        match self {
            Self::Before(key) => Some(key),
            Self::Start | Self::End => None,
        }
    }

    #[inline]
    fn precedes(&self, key: &Key) -> bool {
        match self {
            Self::Start => true,
            Self::Before(own) => own <= key,
            Self::End => false,
        }
    }
}

/// A set of keys: an interval, a set of values, a union of these, or all.
///
/// Ranges (`1..=99`, `1..`, `..=99`, `..`) and arrays or vectors of keys convert into domains.
/// A domain that makes no sense, such as `9..=1`, is an error where it is first used.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Domain {
    /// Sorted, non-empty, and neither overlapping nor touching.
    ranges: Vec<Range<Bound>>,
    fault: Option<Box<Error>>,
}

impl Domain {
    /// Every key.
    pub fn all() -> Self {
        Self { ranges: vec![Bound::Start..Bound::End], fault: None }
    }

    /// The keys from `min` to `max`, both included. `None` leaves that end open.
    pub fn interval(min: Option<Key>, max: Option<Key>) -> Self {
        if let (Some(min), Some(max)) = (&min, &max) {
            if min.key_type() != max.key_type() {
                return Self::mixed(min, max);
            }
            if min > max {
                let message = format!("the interval's min {min} is greater than its max {max}");
                return Self::faulty(Error::new(ErrorKind::InvalidInput, message));
            }
        }
        let range = min.map_or(Bound::Start, Bound::before)..max.as_ref().map_or(Bound::End, Bound::after);
        Self { ranges: vec![range], fault: None }
    }

    /// Exactly these keys.
    pub fn values(keys: impl IntoIterator<Item = impl Into<Key>>) -> Self {
        Self::from_ranges(keys.into_iter().map(|key| Self::range_of(key.into())).collect())
    }

    /// The keys that are in this domain or in `other`.
    #[must_use]
    pub fn union(self, other: impl Into<Domain>) -> Self {
        Self::union_of([self, other.into()])
    }

    /// Whether `key` is in the domain.
    #[inline]
    pub fn contains(&self, key: &Key) -> bool {
        let index = self.ranges.partition_point(|range| range.end.precedes(key));
        self.ranges.get(index).is_some_and(|range| range.start.precedes(key))
    }

    /// The keys one by one, in order, if there are at most `most` of them. A hook can use this to
    /// look a narrow scope up instead of scanning its whole object.
    pub fn keys(&self, most: usize) -> Option<Vec<Key>> {
        let mut keys = Vec::new();
        for range in &self.ranges {
            match Self::ends(range) {
                (Some(Key::Integer(min)), Some(Key::Integer(max)))
                    if max.abs_diff(min) < (most - keys.len()) as u64 =>
                {
                    keys.extend((min..=max).map(Key::Integer));
                }
                (Some(min), Some(max)) if min == max && keys.len() < most => keys.push(min),
                _ => return None,
            }
        }
        Some(keys)
    }

    /// The least and greatest key of a range, where they can be named. A string range that an
    /// operation has cut may have no greatest key.
    #[doc(hidden)]
    pub fn ends(range: &Range<Bound>) -> (Option<Key>, Option<Key>) {
        let max = range.end.key().and_then(|next| match next {
            Key::Integer(number) => number.checked_sub(1).map(Key::Integer),
            Key::String(text) => text.strip_suffix('\0').map(Key::from),
        });
        match (range.start.key().cloned(), max) {
            (None, Some(max)) if Bound::before(max.clone()) == Bound::Start => (Some(max.clone()), Some(max)),
            (Some(Key::Integer(i64::MAX)), None) => (Some(i64::MAX.into()), Some(i64::MAX.into())),
            ends => ends,
        }
    }

    /// The key of a range that has just one, unless it is the least or greatest of its type.
    #[doc(hidden)]
    #[inline]
    pub fn only_key(range: &Range<Bound>) -> Option<&Key> {
        let (key, next) = range.start.key().zip(range.end.key())?;
        let is_alone = match (key, next) {
            (Key::Integer(key), Key::Integer(next)) => key.checked_add(1) == Some(*next),
            (Key::String(key), Key::String(next)) => next.strip_suffix('\0') == Some(key),
            _ => false,
        };
        is_alone.then_some(key)
    }

    #[doc(hidden)]
    pub fn range_of(key: Key) -> Range<Bound> {
        let end = Bound::after(&key);
        Bound::before(key)..end
    }

    #[doc(hidden)]
    #[inline]
    pub fn ranges(&self) -> &[Range<Bound>] {
        &self.ranges
    }

    /// The union of ranges in any order.
    #[doc(hidden)]
    pub fn from_ranges(mut ranges: Vec<Range<Bound>>) -> Self {
        let keys = || ranges.iter().flat_map(|range| [&range.start, &range.end]).filter_map(Bound::key);
        if let Some(first) = keys().next()
            && let Some(other) = keys().find(|key| key.key_type() != first.key_type())
        {
            return Self::mixed(first, other);
        }
        ranges.retain(|range| range.start < range.end);
        ranges.sort_by(|a, b| a.start.cmp(&b.start));
        ranges.dedup_by(|next, kept| {
            let joins = next.start <= kept.end;
            if joins && next.end > kept.end {
                kept.end = next.end.clone();
            }
            joins
        });
        Self { ranges, fault: None }
    }

    pub(crate) fn only(key: Key) -> Self {
        Self { ranges: vec![Self::range_of(key)], fault: None }
    }

    pub(crate) fn union_of(domains: impl IntoIterator<Item = Domain>) -> Self {
        let mut ranges = Vec::new();
        for domain in domains {
            if domain.fault.is_some() {
                return domain;
            }
            ranges.extend(domain.ranges);
        }
        Self::from_ranges(ranges)
    }

    #[doc(hidden)]
    #[inline]
    pub fn check(&self) -> Result<()> {
        self.fault.as_ref().map_or(Ok(()), |fault| Err(Error::clone(fault)))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.ranges.is_empty()
    }

    /// The ranges that share a key with `range`.
    fn overlapping<'a>(&'a self, range: &'a Range<Bound>) -> impl Iterator<Item = &'a Range<Bound>> {
        let first = self.ranges.partition_point(|own| own.end <= range.start);
        self.ranges[first..].iter().take_while(|own| own.start < range.end)
    }

    fn shorter_first<'a>(&'a self, other: &'a Self) -> (&'a Self, &'a Self) {
        if self.ranges.len() <= other.ranges.len() { (self, other) } else { (other, self) }
    }

    pub(crate) fn overlaps(&self, other: &Self) -> bool {
        let (short, long) = self.shorter_first(other);
        short.ranges.iter().any(|range| long.overlapping(range).next().is_some())
    }

    pub(crate) fn covers(&self, other: &Self) -> bool {
        other.ranges.iter().all(|range| {
            self.overlapping(range).next().is_some_and(|own| own.start <= range.start && range.end <= own.end)
        })
    }

    pub(crate) fn intersection(&self, other: &Self) -> Self {
        let (short, long) = self.shorter_first(other);
        let ranges =
            (short.ranges.iter()).flat_map(|range| long.overlapping(range).map(move |own| clip(own, range))).collect();
        Self { ranges, fault: None }
    }

    pub(crate) fn difference(&self, other: &Self) -> Self {
        let mut ranges = Vec::new();
        for range in &self.ranges {
            let mut start = &range.start;
            for hole in other.overlapping(range) {
                if *start < hole.start {
                    ranges.push(start.clone()..hole.start.clone());
                }
                start = &hole.end;
            }
            if *start < range.end {
                ranges.push(start.clone()..range.end.clone());
            }
        }
        Self { ranges, fault: None }
    }

    fn faulty(error: Error) -> Self {
        Self { ranges: Vec::new(), fault: Some(Box::new(error)) }
    }

    fn mixed(one: &Key, other: &Key) -> Self {
        let message = format!("a domain mixes integer and string keys, such as {one} and {other}");
        Self::faulty(Error::new(ErrorKind::WrongKeyType, message))
    }
}

/// The common part of two overlapping ranges.
pub(crate) fn clip(a: &Range<Bound>, b: &Range<Bound>) -> Range<Bound> {
    (&a.start).max(&b.start).clone()..(&a.end).min(&b.end).clone()
}

impl<K: Into<Key>> From<RangeInclusive<K>> for Domain {
    fn from(range: RangeInclusive<K>) -> Self {
        let (min, max) = range.into_inner();
        Self::interval(Some(min.into()), Some(max.into()))
    }
}

impl<K: Into<Key>> From<RangeFrom<K>> for Domain {
    fn from(range: RangeFrom<K>) -> Self {
        Self::interval(Some(range.start.into()), None)
    }
}

impl<K: Into<Key>> From<RangeToInclusive<K>> for Domain {
    fn from(range: RangeToInclusive<K>) -> Self {
        Self::interval(None, Some(range.end.into()))
    }
}

impl From<RangeFull> for Domain {
    fn from(_: RangeFull) -> Self {
        Self::all()
    }
}

impl<K: Into<Key>, const N: usize> From<[K; N]> for Domain {
    fn from(keys: [K; N]) -> Self {
        Self::values(keys)
    }
}

impl<K: Into<Key>> From<Vec<K>> for Domain {
    fn from(keys: Vec<K>) -> Self {
        Self::values(keys)
    }
}

/// For messages and logs: long domains are cut short.
impl fmt::Display for Domain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN: usize = 8;
        for (index, range) in self.ranges.iter().take(SHOWN).enumerate() {
            f.write_str(if index == 0 { "" } else { ", " })?;
            match Self::ends(range) {
                (Some(min), Some(max)) if min == max => write!(f, "{min}")?,
                (min, max) => {
                    min.map_or(Ok(()), |min| write!(f, "{min}"))?;
                    match (max, range.end.key()) {
                        (Some(max), _) => write!(f, "..={max}")?,
                        (None, Some(next)) => write!(f, "..{next}")?,
                        (None, None) => f.write_str("..")?,
                    }
                }
            }
        }
        match self.ranges.len().saturating_sub(SHOWN) {
            0 => Ok(()),
            more => write!(f, " and {more} more"),
        }
    }
}

impl fmt::Debug for Domain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "[{self}]")
    }
}

impl<C> Encode<C> for Domain {
    fn encode<W: encode::Write>(&self, e: &mut Encoder<W>, context: &mut C) -> Result<(), encode::Error<W::Error>> {
        self.ranges.encode(e, context)
    }
}

impl<'b, C> Decode<'b, C> for Domain {
    fn decode(d: &mut Decoder<'b>, context: &mut C) -> Result<Self, decode::Error> {
        let respell = |bound| match bound {
            Bound::Before(key) => Bound::before(key),
            end => end,
        };
        let mut builder = DomainBuilder::new();
        for range in d.array_iter_with::<_, Range<Bound>>(context)? {
            let Range { start, end } = range?;
            builder.push(respell(start)..respell(end)).map_err(decode::Error::message)?;
        }
        // One that is too large is refused where it is used, which leaves the connection open.
        let is_sound = |error: &Error| error.kind() == ErrorKind::LimitExceeded;
        let domain = builder.finish();
        domain.check().or_else(|error| if is_sound(&error) { Ok(()) } else { Err(decode::Error::message(error)) })?;
        Ok(domain)
    }
}
