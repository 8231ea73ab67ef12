//! What a section may see.

use std::time::Duration;

use flecc_directory::machine::ViewKey;

use super::Oracle;
use super::history::Version;
use crate::data::{Contents, Items, address_of};
use crate::journal::{Check, Milestone};

/// A section at the instant of its entry check.
pub struct Reading<'a> {
    pub view: ViewKey,
    pub strong: bool,
    pub defers: bool,
    pub scope: Items,
    pub object: &'a Contents,
    /// Under `max_staleness`: it must see all that was committed before this.
    pub horizon: Option<Duration>,
}

impl Oracle {
    pub fn read(&mut self, Reading { view, strong, defers, scope, object, horizon }: Reading<'_>) {
        self.journal.note(format_args!("    {view:?} sees {scope:?} of {object:?}"));
        let Some(account) = self.accounts.get(&view) else { return };
        let (edited, ahead) = (scope & account.edited(), account.ahead);
        let used = (scope & Items::present_in(object)).count();
        self.journal.reach_if(account.capacity.is_some_and(|capacity| used > capacity), Milestone::OverCapacity);
        self.journal.reach_if(!edited.is_empty(), Milestone::OwnWriteRead);
        if strong {
            self.check_strong_read(view, defers, scope, object);
            let by_another = self.history.last_author().is_some_and(|author| author != (view.client, view.view));
            let before = self.history.at(self.version().saturating_sub(1));
            let is_news = scope.slots().any(|slot| object[slot] != before[slot]);
            self.journal.reach_if(by_another && is_news, Milestone::FreshStrongRead);
        }
        self.check_own_writes(view, edited, object);
        self.check_monotonic(view, scope - edited, object);
        if !strong {
            self.journal.reach_if(self.has_own_effect_in(view, scope - edited), Milestone::OwnEffectRead);
            self.check_one_state(view, scope - ahead, object);
            horizon.into_iter().for_each(|horizon| self.check_staleness(view, scope - edited, object, horizon));
        }
    }

    /// A pull that was asked for in state `version` has returned.
    pub fn pulled(&mut self, view: ViewKey, version: Version) {
        // It pulls only what it has, and under a static `0` a grant that was on its way can bring older items.
        if self.accounts.get(&view).is_some_and(|account| account.waived && account.capacity.is_some()) {
            return;
        }
        self.amend(view, |account| account.floors = account.floors.map(|floor| floor.max(version)));
    }

    pub(super) fn check_strong_read(&mut self, view: ViewKey, defers: bool, scope: Items, object: &Contents) {
        let Some(account) = self.accounts.get(&view).filter(|account| !account.waived && !scope.is_empty()) else {
            return;
        };
        for slot in scope.slots() {
            let own = account.last_edit(slot).filter(|_| defers);
            let expected = own.map_or(self.history.latest()[slot], |edit| edit.after);
            if object[slot] != expected {
                let (address, found) = (address_of(slot), object[slot]);
                self.journal
                    .fail(Check::StrongRead, format!("{view:?} shows {found:?} for {address}, not {expected:?}"));
            }
        }
        if let Some((author, edit)) = self.deferred_elsewhere(view, scope) {
            let detail = format!("{view:?} can read past {edit:?}, which {author:?} made under a lease that stands");
            self.journal.fail(Check::StrongRead, detail);
        }
    }

    fn check_own_writes(&mut self, view: ViewKey, edited: Items, object: &Contents) {
        for edit in edited.slots().filter_map(|slot| self.accounts[&view].last_edit(slot)) {
            if object[edit.slot] != edit.after {
                self.journal
                    .fail(Check::WeakRead, format!("{view:?} shows {:?} after its {edit:?}", object[edit.slot]));
            }
        }
    }

    /// The first state from `floor` on that agrees with the object on `scope`.
    fn first_match(&self, floor: Version, scope: Items, object: &Contents) -> Option<Version> {
        (floor..=self.version())
            .find(|version| scope.slots().all(|slot| self.history.at(*version)[slot] == object[slot]))
    }

    fn check_monotonic(&mut self, view: ViewKey, scope: Items, object: &Contents) {
        for slot in scope.slots() {
            let floor = self.accounts[&view].floors[slot];
            self.journal.reach_if(object[slot] != self.latest()[slot], Milestone::StaleWeakRead);
            match self.first_match(floor, Items::from_iter([slot]), object) {
                Some(version) => self.amend(view, |account| account.floors[slot] = version),
                None => {
                    let (address, found) = (address_of(slot), object[slot]);
                    let detail = format!("{view:?} shows {found:?} for {address}, which no state from {floor} on has");
                    self.journal.fail(Check::WeakRead, detail);
                }
            }
        }
    }

    fn check_one_state(&mut self, view: ViewKey, scope: Items, object: &Contents) {
        if self.first_match(0, scope, object).is_none() {
            self.journal.fail(Check::Groups, format!("{view:?} shows {scope:?} of {object:?}, which is no one state"));
        }
    }

    fn check_staleness(&mut self, view: ViewKey, scope: Items, object: &Contents, horizon: Duration) {
        let floor = self.history.before(horizon);
        self.journal.reach_if(floor > 0 && !scope.is_empty(), Milestone::StalenessBound);
        let stale = scope.filter(|slot| self.first_match(floor, Items::from_iter([slot]), object).is_none());
        if !stale.is_empty() {
            self.journal
                .fail(Check::Bounds, format!("{view:?} shows {stale:?} from before {horizon:?}, state {floor}"));
        }
    }
}
