//! Answers from a lender's copy, and how old they are.
//!
//! The copy keeps no deletions, so an answer lists all that exists in its scope.

use flecc_protocol::message::{Access, Delta, Fetch};
use flecc_protocol::{Address, Item, PropertySet, Time};

use crate::machine::link::Link;
use crate::machine::view::View;

impl View {
    /// Takes in a delta that was current at `as_of`.
    pub fn learn_as_lender(&mut self, delta: &Delta, as_of: Time) {
        self.lender.newest = self.lender.newest.max(delta.version);
        self.replica.learn(delta.clone(), &self.config.properties);
        let known = self.replica.known_in(&delta.scope.union(&delta.linked_scope()));
        let older = known.difference(&self.lender.current_at.select(&known, |at| *at >= as_of));
        self.lender.current_at.set(&older, as_of);
    }

    /// What is held of `scope` was current until `until`, and may not be from then on.
    pub fn note_release(&mut self, until: Time, scope: &PropertySet) {
        let known = self.replica.known_in(&self.grants.held_in(scope));
        self.lender.current_at.set(&known, until);
        self.replica.vouch(&known, self.lender.newest);
    }

    /// The copy of a scope that is held, with the linked items that could be lent too.
    pub(super) fn held_delta(&mut self, fetch: &Fetch) -> Delta {
        let delta = self.delta(fetch, self.lender.newest, |scope| {
            self.grants.holds(Access::Read, scope)
                && !self.grants.is_recalled(Access::Read, scope)
                && self.lender.pushes.first_granted(scope).is_none()
        });
        self.note_lent(&delta);
        delta
    }

    /// The copy of a scope, if it is at most `oldest_ms` old and no older than the asker's own.
    pub(super) fn aged_delta(&self, link: &Link, fetch: &Fetch, oldest_ms: u64) -> Option<Delta> {
        let (as_of, version, is_held) = self.freshness(link, &fetch.scope)?;
        // Rounded up, with a margin for the asker's clock running faster.
        let age = link.now - as_of;
        let age_ms = u64::try_from((age + age / 9).as_nanos().div_ceil(1_000_000)).unwrap_or(u64::MAX);
        if age_ms > oldest_ms || !(is_held || fetch.since <= version) {
            return None;
        }
        let is_as_fresh =
            |scope: &PropertySet| self.freshness(link, scope).is_some_and(|(at, own, _)| at >= as_of && own >= version);
        Some(Delta { age_ms, ..self.delta(fetch, version, is_as_fresh) })
    }

    /// When the copy of `scope` was last known to be current, the version up to which it has every
    /// commit, and whether all of it is held. `None` unless the copy is one consistent state.
    fn freshness(&self, link: &Link, scope: &PropertySet) -> Option<(Time, u64, bool)> {
        let loose = scope.difference(&self.grants.held_in(scope));
        if self.replica.is_missing(scope)
            || !self.config.properties.covers(scope)
            || !self.lender.current_at.covers(&loose)
        {
            return None;
        }
        let held_until = (loose != *scope).then(|| link.lease_end());
        // A push that is on its way under a grant may be committed already.
        let times = self.lender.current_at.stretches(&loose).map(|(.., at)| *at);
        let times = times.chain(self.lender.pushes.first_granted(scope));
        // A commit may have followed before the clock moved, so only what is held has no age.
        let as_of = times.map(|at| Time(at.0.saturating_sub(1))).chain(held_until).fold(link.now, Time::min);
        // Parts that were fetched at different versions might show half of a group.
        let mut versions = self.replica.cursors_in(&loose).chain(held_until.map(|_| self.lender.newest));
        let version = versions.next().unwrap_or(self.lender.newest);
        versions.all(|other| other == version).then_some((as_of, version, loose.is_empty()))
    }

    fn delta(&self, fetch: &Fetch, version: u64, may_link: impl Fn(&PropertySet) -> bool) -> Delta {
        let (scope, items) = (fetch.scope.clone(), self.replica.items_in(&fetch.scope).collect());
        let mut delta = Delta { complete: scope.clone(), scope, items, version, ..Delta::default() };
        delta.cut(fetch.limit);
        let look_up = |address: &Address| {
            let scope = PropertySet::of_addresses([address]);
            let item = || self.replica.items_in(&scope).next().unwrap_or(Item::new(address.clone(), version, None));
            (!self.replica.is_missing(address) && may_link(&scope)).then(item)
        };
        if let Some(walk) = &fetch.walk {
            let linked =
                walk.run(&delta.items, &delta.scope, |addresses| Ok(addresses.iter().filter_map(look_up).collect()));
            delta.linked = linked.unwrap_or_default();
        }
        delta
    }

    /// What goes below counts as used, so that it is not the next to be recalled from there.
    pub(super) fn note_lent(&mut self, delta: &Delta) {
        if let Some(residents) = &mut self.replica.residents {
            delta.linked.iter().rev().for_each(|item| residents.touch(&item.address));
            residents.touch_all(&delta.scope);
        }
    }
}
