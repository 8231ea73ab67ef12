//! Pulls from below: answered from the copy if that is fresh enough, and otherwise passed on.

use std::collections::BTreeMap;

use flecc_protocol::message::{Delta, Fetch, FromView, RequestId};
use flecc_protocol::{Result, Time};

use super::Lending;
use crate::machine::CallId;
use crate::machine::link::Link;
use crate::machine::view::View;

/// An asker that has more items than this is better served by only what has changed, from above.
const REPEATED_ITEMS: usize = 1024;

#[derive(Clone, Debug, Hash)]
struct Wanted {
    call: CallId,
    fetch: Fetch,
    gather: bool,
}

#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Pulls {
    unsent: Vec<Wanted>,
    in_flight: BTreeMap<RequestId, (Wanted, Time)>,
}

impl Pulls {
    pub fn add(&mut self, call: CallId, fetch: Fetch, gather: bool) {
        self.unsent.push(Wanted { call, fetch, gather });
    }

    pub fn has_unsent(&self) -> bool {
        !self.unsent.is_empty()
    }

    pub fn connection_lost(&mut self) {
        self.unsent.extend(std::mem::take(&mut self.in_flight).into_values().map(|(wanted, _)| wanted));
    }
}

impl View {
    pub(super) fn serve_pulls(&mut self, link: &mut Link) {
        for wanted in std::mem::take(&mut self.lender.pulls.unsent) {
            if let Some(delta) = self.answer_from_copy(link, &wanted) {
                self.note_lent(&delta);
                link.lendings.push_back(Lending::Fetched(wanted.call, Ok((delta, 0))));
            } else if link.is_up() {
                self.pass_pull(link, wanted);
            } else if self.lender.patient_until.is_some_and(|until| link.now < until) {
                self.lender.pulls.unsent.push(wanted);
            } else {
                let error = link.timed_out("at the relay, whose own copy is too old or lacks the items");
                link.lendings.push_back(Lending::Fetched(wanted.call, Err(error)));
            }
        }
    }

    fn answer_from_copy(&self, link: &Link, Wanted { fetch, gather, .. }: &Wanted) -> Option<Delta> {
        // A triggered pull takes an old copy only if the connection has ended: the next one then brings
        // a notice, which a lease that revives would not.
        let is_cut_off = if fetch.tolerance.usual_ms == 0 { !link.is_up() } else { link.lease().is_none() };
        let repeated = fetch.scope.difference(&fetch.missing);
        if *gather || (!is_cut_off && self.replica.items_in(&repeated).nth(REPEATED_ITEMS).is_some()) {
            return None;
        }
        self.aged_delta(link, fetch, if is_cut_off { fetch.tolerance.most_ms } else { fetch.tolerance.usual_ms })
    }

    /// The answer must bring both the asker's copy and the lender's up to date.
    fn pass_pull(&mut self, link: &mut Link, wanted: Wanted) {
        let known = self.replica.known_in(&wanted.fetch.scope.difference(&wanted.fetch.missing));
        let since = if known.is_empty() { u64::MAX } else { self.replica.fetch(&known).since };
        let fetch = Fetch {
            since: since.min(wanted.fetch.since),
            is_whole: false,
            tolerance: wanted.fetch.tolerance.at(link.now),
            ..wanted.fetch.clone()
        };
        let request = self.next_request();
        link.send(self.id, FromView::Pull { request, fetch, gather: wanted.gather });
        self.lender.pulls.in_flight.insert(request, (wanted, link.now));
    }

    pub fn pulled_as_lender(&mut self, link: &mut Link, request: RequestId, reply: Result<(Delta, u32)>) {
        let Some((wanted, sent)) = self.lender.pulls.in_flight.remove(&request) else { return };
        if let Ok((delta, _)) = &reply {
            self.learn_as_lender(delta, delta.as_of(sent));
        }
        link.lendings.push_back(Lending::Fetched(wanted.call, reply));
    }
}
