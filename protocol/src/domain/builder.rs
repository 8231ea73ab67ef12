//! Builds a domain as a parser reads it, and holds no more ranges than a property set may have.

use std::ops::Range;

use super::{Bound, Domain};
use crate::{Error, Result, allowance};

/// Ranges are first joined when there are this many.
const FIRST_JOIN: usize = 4096;

/// The limit counts separate ranges. A list may repeat a key, or name neighbours, any number of times.
pub(crate) struct DomainBuilder {
    ranges: Vec<Range<Bound>>,
    fault: Option<Box<Error>>,
    most: usize,
    join_at: usize,
    is_too_large: bool,
}

impl DomainBuilder {
    pub fn new() -> Self {
        let most = allowance::ranges_left();
        Self { ranges: Vec::new(), fault: None, most, join_at: FIRST_JOIN, is_too_large: false }
    }

    /// Fails if the request has no memory left.
    pub fn push(&mut self, range: Range<Bound>) -> Result<()> {
        if self.fault.is_none() {
            allowance::count_range()?;
            self.ranges.push(range);
            if self.ranges.len() >= self.join_at {
                self.join();
            }
        }
        Ok(())
    }

    /// Adds a part whose ranges have been counted.
    pub fn add(&mut self, part: Domain) -> Result<()> {
        allowance::forget_ranges(part.ranges.len());
        self.fault = self.fault.take().or(part.fault);
        part.ranges.into_iter().try_for_each(|range| self.push(range))
    }

    /// Whether it is past the limit, so that the rest need not be read.
    pub fn is_too_large(&self) -> bool {
        self.is_too_large
    }

    fn join(&mut self) {
        let before = self.ranges.len();
        let mut joined = Domain::from_ranges(std::mem::take(&mut self.ranges));
        if joined.ranges.len() > self.most {
            (joined, self.is_too_large) = (Domain::faulty(allowance::too_many_ranges()), true);
        }
        (self.ranges, self.fault) = (joined.ranges, joined.fault);
        let kept = self.ranges.len();
        allowance::forget_ranges(before - kept);
        self.join_at = FIRST_JOIN + (2 * kept).min(self.most.saturating_add(self.most / 8));
    }

    /// A domain that is too large or makes no sense is an error where it is used.
    pub fn finish(mut self) -> Domain {
        if self.fault.is_none() {
            self.join();
        }
        match self.fault {
            Some(fault) => Domain::faulty(*fault),
            None => {
                self.ranges.shrink_to(FIRST_JOIN);
                Domain { ranges: self.ranges, fault: None }
            }
        }
    }
}
