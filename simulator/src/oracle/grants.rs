//! What must hold in every state, whether or not anybody happens to read in it.

use std::time::Duration;

use flecc_directory::machine::ViewKey;
use flecc_protocol::message::{Access, ClientId};
use flecc_protocol::{ComponentSpec, Name, StaticConflict};

use super::Oracle;
use crate::data::{Contents, Items};
use crate::journal::{Check, Milestone};

/// A strong view whose lease is running by its own clock.
pub struct Holder<'a> {
    pub view: ViewKey,
    pub name: &'static str,
    pub defers: bool,
    /// The items on which a read would get in at once.
    pub readable: Items,
    pub object: &'a Contents,
    /// The relay that its grants are from, and the true time at which it will stop using them.
    pub lender: Option<ClientId>,
    pub until: Duration,
}

impl Oracle {
    pub(super) fn granted(&mut self, view: ViewKey, scope: Items, linked: Items, access: Access) {
        self.amend(view, |account| {
            account.ahead = account.ahead | scope | linked;
            account.held = account.held | scope | linked;
            if access == Access::Write {
                account.writable = account.writable | scope;
            }
        });
    }

    pub fn inspect(&mut self, holders: &[Holder<'_>], spec: &ComponentSpec) {
        for holder in holders {
            self.check_strong_read(holder.view, holder.defers, holder.readable, holder.object);
            for other in holders.iter().filter(|other| other.view != holder.view) {
                self.journal.reach_if(!(holder.readable & other.readable).is_empty(), Milestone::SharedGrant);
                self.check_pair(holder, other, spec);
            }
        }
    }

    fn check_pair(&mut self, writer: &Holder<'_>, other: &Holder<'_>, spec: &ComponentSpec) {
        let writable = |view| self.accounts.get(view).map_or(Items::NONE, |account| account.writable);
        let (written, used) = (writable(&writer.view), other.readable | writable(&other.view));
        if written.is_empty() || used.is_empty() {
            return;
        }
        let conflict = match spec.static_entry(&Name::from(writer.name), &Name::from(other.name)) {
            StaticConflict::Always => true,
            StaticConflict::Never => false,
            StaticConflict::ByProperties => !(written & used).is_empty(),
        };
        if conflict {
            let detail = format!("{:?} may write {written:?} while {:?} may use {used:?}", writer.view, other.view);
            self.journal.fail(Check::Grants, detail);
        }
    }
}
