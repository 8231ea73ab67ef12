//! A weak bounded view's misses, and what any miss asks for.

use std::collections::BTreeMap;
use std::sync::Arc;

use flecc_protocol::message::{Delta, Fetch, FromView, RequestId};
use flecc_protocol::{PropertySet, Result, Time, Walk};

use super::CallId;
use super::link::Link;
use super::view::View;

/// The loads in flight, each with when it left. They end with the connection.
#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Loads(BTreeMap<RequestId, (Arc<PropertySet>, Time)>);

impl Loads {
    pub fn first_sent(&self) -> Option<Time> {
        self.0.values().map(|(_, sent)| *sent).min()
    }

    pub fn last_request(&self) -> RequestId {
        self.0.last_key_value().map_or(0, |(request, _)| *request)
    }

    pub fn has_any_through(&self, request: RequestId) -> bool {
        self.0.range(..=request).next().is_some()
    }
}

impl View {
    /// The walk for a section's miss. Half of the capacity is left to what is there.
    pub fn walk_for(&self, section: CallId) -> Option<Box<Walk>> {
        let own = self.sections.waiting.get(&section).and_then(|section| section.walk.clone());
        let mut walk = own.or_else(|| self.config.prefetch.map(|prefetch| Box::new(Walk::new(prefetch))))?;
        walk.prefetch.items = walk.prefetch.items.min(self.config.capacity.unwrap_or(usize::MAX) / 2);
        Some(walk)
    }

    /// Fetches a section's scope, unless a load that would do is on its way.
    pub fn load(&mut self, link: &mut Link, section: CallId, scope: &Arc<PropertySet>) {
        let on_its_way = self.loads.0.iter().find(|(_, (asked, _))| asked.covers(scope)).map(|(request, _)| *request);
        let request = on_its_way.or_else(|| link.is_up().then(|| self.send_load(link, section, scope)));
        self.sections.waiting.entry(section).and_modify(|section| section.request = request);
    }

    fn send_load(&mut self, link: &mut Link, section: CallId, scope: &Arc<PropertySet>) -> RequestId {
        let (request, gather) = (self.next_request(), self.needs_gather(link));
        let fetch =
            Fetch { walk: self.walk_for(section), tolerance: self.tolerance(link.now), ..self.replica.fetch(scope) };
        self.loads.0.insert(request, (scope.clone(), link.now));
        link.send(self.id, FromView::Pull { request, fetch, gather });
        request
    }

    pub fn is_load(&self, request: RequestId) -> bool {
        self.loads.0.contains_key(&request)
    }

    pub fn loaded(&mut self, link: &mut Link, request: RequestId, reply: Result<Delta>) {
        let Some((scope, sent)) = self.loads.0.remove(&request) else { return };
        match reply {
            Ok(delta) => {
                let scope = scope.union(&delta.linked_scope());
                self.pulls.has_items_of(delta.version, delta.as_of(sent));
                self.replica.learn(delta, &self.config.properties);
                self.recheck_freshness(link.now, Some(&scope));
            }
            Err(error) => self.fail_sections_awaiting(link, request, &error),
        }
    }
}
