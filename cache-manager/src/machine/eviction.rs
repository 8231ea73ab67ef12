//! Keeping a bounded view within its capacity.

use flecc_protocol::message::ViewId;
use flecc_protocol::{Address, PropertySet, memory};

use super::link::Link;
use super::view::View;
use super::{CacheManager, Effect, Scope, Stripes};

/// How many items in use one step passes over, so that a wide section does not cost a scan of all.
const PASSED_OVER: usize = 256;

impl CacheManager {
    /// Whether the view wants to hear of reads, through [`note_read`](Self::note_read).
    pub fn is_bounded(&self, view: ViewId) -> bool {
        self.views.get(&view).is_some_and(View::is_bounded)
    }

    /// Counts a read that [`may_read`](Self::may_read) has let in as a use of its items.
    pub fn note_read(&mut self, view: ViewId, scope: &impl Scope) {
        if let Some(residents) = self.views.get_mut(&view).and_then(|view| view.replica.residents.as_mut()) {
            match scope.as_item() {
                Ok(address) => residents.touch(address),
                Err(scope) => residents.touch_all(scope),
            }
        }
    }
}

impl View {
    pub fn is_bounded(&self) -> bool {
        self.replica.residents.is_some()
    }

    /// Drops the least recently used items that are too many. One in use is passed over. A changed
    /// one is pushed, and leaves when that has its outcome.
    pub fn evict(&mut self, link: &mut Link) {
        let Some(mut residents) = self.replica.residents.take() else { return };
        if residents.starts_sample() {
            self.replica.withdrawn = Stripes::ALL;
        }
        // A relay's capacity counts items, and its clients choose how large those are.
        let must_shrink =
            self.config.lends && memory::is_crowded() && (memory::is_short() || residents.starts_shrinking(link.now));
        let most = if must_shrink { (residents.len() / 4 * 3).max(1) } else { usize::MAX };
        let excess = residents.len().saturating_sub(residents.capacity.min(most));
        let oldest =
            residents.by_age().take(excess + PASSED_OVER).filter(|address| !self.is_in_use(*address)).take(excess);
        let (changed, clean): (Vec<&Address>, Vec<_>) =
            oldest.partition(|address| self.replica.backlog.latest(address).is_some());
        let (must_push, mut leaving) = (!changed.is_empty(), PropertySet::of_addresses(clean));
        let gaps = residents.take_old_gaps(|gap| self.is_in_use(gap));
        if !gaps.is_empty() {
            let gaps = PropertySet::from_ranges(
                gaps.iter().flat_map(PropertySet::ranges).map(|(name, range)| (name, range.clone())),
            );
            leaving = leaving.union(&gaps.difference(&residents.within(&gaps)));
        }
        self.replica.residents = Some(residents);
        if must_push {
            self.flush(link);
        }
        if !leaving.is_empty() {
            self.drop_items(link, leaving);
        }
    }

    fn is_in_use(&self, scope: &impl Scope) -> bool {
        self.sections.any_under_way(|_, theirs| scope.meets(theirs))
            || self.sections.waiting.values().any(|section| scope.meets(self.scope_of(section)))
    }

    fn drop_items(&mut self, link: &mut Link, scope: PropertySet) {
        let scope = scope.intersection(&self.config.properties);
        self.replica.forget(&scope);
        self.replica.doubt(&scope);
        self.lender.forget(&scope);
        self.give_back(&scope);
        // A section that is about to start takes them out of the object.
        if self.replica.is_behind() && self.sections.admitted.values().all(|section| section.running) {
            link.effects.push_back(Effect::Attention(self.id));
        }
    }
}
