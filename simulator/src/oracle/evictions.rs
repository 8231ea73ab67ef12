//! What a bounded view may take out of its object.

use flecc_directory::machine::ViewKey;

use super::{Account, Oracle};
use crate::data::Items;
use crate::journal::{Check, Milestone};

impl Oracle {
    /// The application is told to drop `items`, while its sections on `in_use` have been let in.
    pub fn evicted(&mut self, view: ViewKey, items: Items, in_use: Items) {
        let Some(account) = self.accounts.get_mut(&view).filter(|_| !items.is_empty()) else { return };
        self.journal.reach(Milestone::Evicted);
        self.journal.reach_if(!(items & account.changed).is_empty(), Milestone::ChangeEvicted);
        account.changed = account.changed - items;
        let edited = account.edited();
        if !(items & (edited | (in_use - account.doubted))).is_empty() {
            let detail = format!("{view:?} evicts {items:?}, with changes to {edited:?} and sections on {in_use:?}");
            self.journal.fail(Check::Evictions, detail);
        }
    }

    pub fn edited(&self, view: ViewKey) -> Items {
        self.accounts.get(&view).map_or(Items::NONE, Account::edited)
    }

    /// The items that exist, and on which the view holds a grant. A static `0` lets others create them under it.
    pub fn present_under_grants(&self, view: ViewKey) -> Items {
        let account = self.accounts.get(&view).filter(|account| !account.waived);
        account.map_or(Items::NONE, |account| account.held) & Items::present_in(self.latest())
    }
}
