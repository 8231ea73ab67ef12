//! Collecting unpushed changes from conflicting views before a pull or a grant.

use std::collections::{BTreeMap, BTreeSet};

use flecc_protocol::Time;
use flecc_protocol::message::{RequestId, ToView};

use super::requests::Reading;
use super::{DirectoryManager, Origin, Timer, ViewKey};

#[derive(Clone, Debug, Hash)]
struct Gather {
    then: Reading,
    awaited: BTreeSet<ViewKey>,
    /// Views that could not be asked, or whose connection ended before they answered.
    unreachable: usize,
    due: Time,
}

#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Gathers {
    open: BTreeMap<u64, Gather>,
    last: u64,
}

impl DirectoryManager {
    pub(super) fn start_gather(&mut self, then: Reading) {
        self.gathers.last += 1;
        let (id, due) = (self.gathers.last, self.now + self.settings.gather_deadline);
        let mut conflicting = self.views.conflicting(&self.spec, then.origin.view, &then.fetch.scope);
        conflicting.retain(|view| self.views.get(*view).is_some_and(|view| view.registration.defers));
        let asked: Vec<_> = conflicting.iter().filter_map(|view| self.reach(*view)).collect();
        asked.iter().for_each(|to| self.tell(*to, ToView::Gather { gather: id }));
        let awaited = asked.iter().map(|to| to.view).collect();
        self.gathers.open.insert(id, Gather { then, awaited, unreachable: conflicting.len() - asked.len(), due });
        self.timers.insert((due, Timer::Gather(id)));
        if asked.is_empty() {
            self.finish_gather(id);
        }
    }

    pub(super) fn gathered(&mut self, view: ViewKey, id: u64) {
        if self
            .gathers
            .open
            .get_mut(&id)
            .is_some_and(|gather| gather.awaited.remove(&view) && gather.awaited.is_empty())
        {
            self.finish_gather(id);
        }
    }

    /// All have answered, or the deadline has come.
    pub(super) fn finish_gather(&mut self, id: u64) {
        let Some(Gather { then, awaited, unreachable, due }) = self.gathers.open.remove(&id) else { return };
        self.timers.remove(&(due, Timer::Gather(id)));
        self.start_reading(then, u32::try_from(unreachable + awaited.len()).unwrap_or(u32::MAX));
    }

    pub(super) fn cancel_gather(&mut self, origin: Origin, request: RequestId) {
        self.drop_gathers(|reading| reading.origin == origin && reading.request == request);
    }

    /// These views neither ask nor answer any more. If they were `cut_off`, they may have changes.
    pub(super) fn leave_gathers(&mut self, leaves: impl Fn(ViewKey) -> bool, cut_off: bool) {
        self.drop_gathers(|reading| leaves(reading.origin.view));
        let mut finished = Vec::new();
        for (id, gather) in &mut self.gathers.open {
            let left = gather.awaited.extract_if(.., |view| leaves(*view)).count();
            gather.unreachable += if cut_off { left } else { 0 };
            finished.extend(gather.awaited.is_empty().then_some(*id));
        }
        finished.into_iter().for_each(|id| self.finish_gather(id));
    }

    fn drop_gathers(&mut self, unwanted: impl Fn(&Reading) -> bool) {
        for (id, gather) in self.gathers.open.extract_if(.., |_, gather| unwanted(&gather.then)).collect::<Vec<_>>() {
            self.timers.remove(&(gather.due, Timer::Gather(id)));
            self.stop_waiting(gather.then.origin);
        }
    }
}
