//! Fetches that pass through a proxy: the far end's pulls, and the items of its sections.

use std::collections::BTreeMap;

use flecc_protocol::message::{Delta, FetchLimit, FromView, RequestId};
use flecc_protocol::{Error, ErrorKind, PropertySet, Result, Time};

use super::holds::section_ended;
use super::{Answer, Cursor, Page, answer};
use crate::machine::CallId;
use crate::machine::link::Link;
use crate::machine::view::View;

#[derive(Clone, Debug, Hash)]
struct Wanted {
    call: CallId,
    section: Option<CallId>,
    offered: Option<Cursor>,
    limit: FetchLimit,
    deadline: Time,
}

#[derive(Clone, Debug, Hash)]
struct InFlight {
    wanted: Wanted,
    from: Cursor,
    asked: PropertySet,
}

#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Fetches {
    unsent: Vec<Wanted>,
    in_flight: BTreeMap<RequestId, InFlight>,
    /// How many views missed the gather of the last grant, for the next section's page to tell.
    unanswered: u32,
}

impl Fetches {
    pub fn add(
        &mut self,
        call: CallId,
        section: Option<CallId>,
        offered: Option<Cursor>,
        limit: FetchLimit,
        deadline: Time,
    ) {
        // A section has only one page, so it cannot finish a pass.
        let offered = offered.filter(|cursor| section.is_none() || cursor.pass.is_none());
        self.unsent.push(Wanted { call, section, offered, limit, deadline });
    }

    pub fn connection_lost(&mut self) {
        self.unsent.extend(std::mem::take(&mut self.in_flight).into_values().map(|fetch| fetch.wanted));
    }

    pub fn next_deadline(&self) -> Option<Time> {
        self.unsent.iter().chain(self.in_flight.values().map(|fetch| &fetch.wanted)).map(|wanted| wanted.deadline).min()
    }
}

impl View {
    pub(super) fn send_fetches(&mut self, link: &mut Link) {
        if link.is_up() && !self.switches.is_registering() {
            std::mem::take(&mut self.proxy.fetches.unsent).into_iter().for_each(|wanted| self.send_fetch(link, wanted));
        }
    }

    fn send_fetch(&mut self, link: &mut Link, wanted: Wanted) {
        let scope = match wanted.section.map(|section| self.sections.admitted.get(&section)) {
            None => self.config.properties.clone(),
            Some(Some(section)) => section.scope.clone(),
            Some(None) => return answer(link, wanted.call, section_ended()),
        };
        let from = Cursor::resume(wanted.offered.as_ref(), &scope, &self.config.properties, link.epoch, &link.schema);
        // A strong section's gather came with its request for the grant, and a pass has one at its start.
        let gather = (wanted.section.is_none() || !self.is_strong()) && from.pass.is_none() && self.needs_gather(link);
        let (request, mut fetch) = (self.next_request(), from.fetch(&scope, wanted.limit));
        // A weak proxy has no bound on staleness. A later page must not be older than the first.
        if !self.is_strong() && from.pass.is_none() {
            fetch.tolerance.most_ms = u64::MAX;
        }
        self.proxy.fetches.in_flight.insert(request, InFlight { wanted, from, asked: fetch.scope.clone() });
        link.send(self.id, FromView::Pull { request, fetch, gather });
    }

    pub fn grant_gathered(&mut self, unanswered: u32) {
        self.proxy.fetches.unanswered = unanswered;
    }

    pub fn fetched(&mut self, link: &mut Link, request: RequestId, reply: Result<(Delta, u32)>) {
        let Some(InFlight { wanted, from, asked }) = self.proxy.fetches.in_flight.remove(&request) else { return };
        let earlier = wanted.section.map_or(0, |_| std::mem::take(&mut self.proxy.fetches.unanswered));
        let page = match reply.map(|(delta, unanswered)| from.turn(&asked, delta, unanswered.max(earlier))) {
            Ok(Some(page)) => page,
            Ok(None) => return self.proxy.fetches.unsent.push(Wanted { offered: None, ..wanted }),
            Err(error) => return answer(link, wanted.call, error),
        };
        // The directory counts `unseen` anew on the same condition.
        if asked.covers(&self.config.properties) {
            self.far_end_pulled(link);
        }
        let checked = match wanted.section {
            Some(_) if page.more => Err(too_large(&page, wanted.limit)),
            Some(section) => self.section_fetched(link, section, &page),
            None => Ok(()),
        };
        answer(link, wanted.call, checked.map_or_else(Answer::from, |()| Answer::Page(page)));
    }

    pub(super) fn fail_fetches(&mut self, link: &mut Link, cutoff: Time, reason: Option<&Error>) {
        let Fetches { unsent, in_flight, .. } = &mut self.proxy.fetches;
        let sent = in_flight.extract_if(.., |_, fetch| fetch.wanted.deadline <= cutoff).map(|(_, fetch)| fetch.wanted);
        for Wanted { call, .. } in unsent.extract_if(.., |wanted| wanted.deadline <= cutoff).chain(sent) {
            answer(link, call, reason.cloned().unwrap_or_else(|| link.timed_out("fetching")));
        }
    }
}

fn too_large(page: &Page, limit: FetchLimit) -> Error {
    let message = format!(
        "the section's items pass the limit of {} bytes after the first {}: narrow its scope, or pull and give the cursor",
        limit.bytes,
        page.items.len(),
    );
    Error::new(ErrorKind::LimitExceeded, message)
}
