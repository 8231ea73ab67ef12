//! Collecting unpushed changes from conflicting views before a pull or a grant.

use std::collections::{BTreeMap, BTreeSet};

use flecc_protocol::message::{RequestId, ToRelay, ToView};
use flecc_protocol::{PropertySet, Time};

use super::requests::Reading;
use super::{DirectoryManager, Errand, Origin, Timer, ViewKey};

#[derive(Clone, Debug, Hash)]
enum Asker {
    View(Reading),
    /// The directory above a relay, with its own number for the gather.
    Above(u64),
}

#[derive(Clone, Debug, Hash)]
struct Gather {
    asker: Asker,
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

impl Gathers {
    /// The readings that wait for a gather, each with the views that have not answered.
    pub fn readings(&self) -> impl Iterator<Item = (&Reading, &BTreeSet<ViewKey>)> {
        self.open.values().filter_map(|gather| match &gather.asker {
            Asker::View(reading) => Some((reading, &gather.awaited)),
            Asker::Above(_) => None,
        })
    }
}

impl DirectoryManager {
    /// Gathers for the directory above, which hears of the end by [`Errand::Gathered`].
    pub fn request_gather(&mut self, gather: u64, scope: &PropertySet, now: Time) {
        self.step(now, |this| this.gather_from(this.views.overlapping(scope), scope, Asker::Above(gather)));
    }

    pub(super) fn start_gather(&mut self, then: Reading) {
        let (conflicting, scope) =
            (self.views.conflicting(&self.spec, then.origin.view, &then.fetch.scope), then.fetch.scope.clone());
        self.gather_from(conflicting, &scope, Asker::View(then));
    }

    fn gather_from(&mut self, mut conflicting: BTreeSet<ViewKey>, scope: &PropertySet, asker: Asker) {
        self.gathers.last += 1;
        let (id, due) = (self.gathers.last, self.now + self.settings.gather_deadline);
        conflicting.retain(|view| self.views.get(*view).is_some_and(|view| view.registration.defers));
        let asked: Vec<_> = conflicting.iter().filter_map(|view| self.reach(*view)).collect();
        for to in &asked {
            let is_relay = self.views.is_relay(to.view);
            self.tell(
                *to,
                if is_relay {
                    ToView::Relay(ToRelay::Gather(id, scope.clone()))
                } else {
                    ToView::Gather { gather: id }
                },
            );
        }
        let awaited = asked.iter().map(|to| to.view).collect();
        self.gathers.open.insert(id, Gather { asker, awaited, unreachable: conflicting.len() - asked.len(), due });
        self.timers.insert((due, Timer::Gather(id)));
        if asked.is_empty() {
            self.finish_gather(id);
        }
    }

    pub(super) fn gathered(&mut self, view: ViewKey, id: u64, unanswered: u32) {
        let Some(gather) = self.gathers.open.get_mut(&id).filter(|gather| gather.awaited.contains(&view)) else {
            return;
        };
        gather.awaited.remove(&view);
        gather.unreachable += if self.views.is_relay(view) { unanswered as usize } else { 0 };
        if gather.awaited.is_empty() {
            self.finish_gather(id);
        }
    }

    /// All have answered, or the deadline has come.
    pub(super) fn finish_gather(&mut self, id: u64) {
        let Some(Gather { asker, awaited, unreachable, due }) = self.gathers.open.remove(&id) else { return };
        self.timers.remove(&(due, Timer::Gather(id)));
        let unanswered = u32::try_from(unreachable + awaited.len()).unwrap_or(u32::MAX);
        match asker {
            Asker::View(reading) => self.start_reading(reading, unanswered),
            Asker::Above(gather) => self.run_errand(Errand::Gathered { gather, unanswered }),
        }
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
        let is_unwanted = |gather: &Gather| matches!(&gather.asker, Asker::View(reading) if unwanted(reading));
        for (id, gather) in self.gathers.open.extract_if(.., |_, gather| is_unwanted(gather)).collect::<Vec<_>>() {
            self.timers.remove(&(gather.due, Timer::Gather(id)));
            if let Asker::View(reading) = gather.asker {
                self.stop_waiting(reading.origin);
            }
        }
    }
}
