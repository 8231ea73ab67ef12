//! How long a proxy's sections last, and what it keeps when they end.
//!
//! The far end may vanish at any moment, so each admitted section has a *hold* that runs out.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use flecc_protocol::message::Mode;
use flecc_protocol::{Address, Error, ErrorKind, PropertySet, Result, Time, Versioned, memory};

use super::{Page, Proxy};
use crate::machine::CallId;
use crate::machine::link::Link;
use crate::machine::view::View;

/// About what one section's grant and kept item cost, here and at the directory, without the value.
const SECTION_BYTES: usize = 512;

/// Items as they are under the view's grants. `None` is an absent item.
pub(in crate::machine) type Kept = BTreeMap<Address, Option<Versioned>>;

#[derive(Clone, Debug, Hash)]
struct Hold {
    scope: Arc<PropertySet>,
    expires: Time,
    /// When a recall will have waited long enough.
    cutoff: Option<Time>,
    /// The version of what the section fetched.
    as_of: Option<u64>,
}

impl Hold {
    fn ends(&self) -> Time {
        self.cutoff.map_or(self.expires, |cutoff| cutoff.min(self.expires))
    }
}

#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Holds {
    by_section: BTreeMap<CallId, Hold>,
    /// What sections have left behind since the grants were last given back.
    left_bytes: usize,
}

impl Holds {
    pub fn next_deadline(&self) -> Option<Time> {
        self.by_section.values().map(Hold::ends).min()
    }

    pub fn is_open(&self, section: CallId, now: Time) -> bool {
        self.by_section.get(&section).is_some_and(|hold| now < hold.ends())
    }

    pub fn as_of(&self, section: CallId) -> Option<u64> {
        self.by_section.get(&section)?.as_of
    }
}

pub(super) fn section_ended() -> Error {
    Error::new(ErrorKind::LeaseLost, "the section has expired or ended")
}

impl View {
    /// Starts the holds of new sections, and the patience of new recalls.
    pub(super) fn time_holds(&mut self, link: &Link, proxy: &Proxy) {
        for (call, section) in &self.sections.admitted {
            // Fetching a wide scope may take longer than a short term.
            let expires = link.now + proxy.term.max(proxy.patience);
            let new = || Hold { scope: section.scope.clone(), expires, cutoff: None, as_of: None };
            let hold = self.proxy.holds.by_section.entry(*call).or_insert_with(new);
            if hold.cutoff.is_none() && self.grants.is_recalled(section.access, &section.scope) {
                hold.cutoff = Some(link.now + proxy.patience);
            }
        }
    }

    /// Ends the sections whose time is up, and gives back the grants of all that have ended.
    pub(super) fn end_holds(&mut self, link: &mut Link, proxy: &Proxy) {
        let (holds, admitted) = (&mut self.proxy.holds, &mut self.sections.admitted);
        let is_over = |call: &CallId, hold: &mut Hold| hold.ends() <= link.now || !admitted.contains_key(call);
        let over: Vec<_> = holds.by_section.extract_if(.., is_over).collect();
        over.iter().for_each(|(call, _)| _ = admitted.remove(call));
        holds.left_bytes += over.len() * SECTION_BYTES;
        // Each component has such a cache, and together they must leave memory for requests.
        let is_in_the_way = || holds.left_bytes > memory::SMALL_BYTES && memory::is_crowded();
        if over.is_empty() || (holds.left_bytes <= proxy.kept_bytes && !is_in_the_way()) {
            return;
        }
        holds.left_bytes = 0;
        let idle = match proxy.kept_bytes {
            0 => over.iter().fold(PropertySet::new(), |idle, (_, hold)| idle.union(&hold.scope)),
            _ => (*self.config.properties).clone(),
        };
        let idle = admitted.values().fold(idle, |idle, section| idle.difference(&section.scope));
        if self.is_strong() && !idle.is_empty() {
            self.release(link, idle, false, None);
        }
    }

    pub(super) fn renew(&mut self, link: &Link, section: CallId) -> Result<Duration> {
        let hold = self.proxy.holds.by_section.get_mut(&section).filter(|hold| link.now < hold.ends());
        let (hold, proxy) = hold.zip(self.config.proxy).ok_or_else(section_ended)?;
        hold.expires = link.now + proxy.term;
        let lease_end =
            if proxy.within_lease && self.config.mode == Mode::Strong { link.lease_end() } else { Time::NEVER };
        Some(hold.ends().min(lease_end) - link.now).filter(|left| !left.is_zero()).ok_or_else(section_ended)
    }

    /// The far end learns of its section only now, so this is when the first term starts.
    pub(super) fn section_fetched(&mut self, link: &Link, section: CallId, page: &Page) -> Result<()> {
        self.renew(link, section)?;
        let keeps = page.reset && self.is_strong() && self.config.proxy.is_some_and(|proxy| proxy.kept_bytes > 0);
        let holds = &mut self.proxy.holds;
        let hold = holds.by_section.get_mut(&section).ok_or_else(section_ended)?;
        hold.as_of = page.cursor.since;
        if keeps && let Some(address) = hold.scope.only_item() {
            let item = page.items.first();
            let item = item.and_then(|item| Some(Versioned { version: item.version, value: item.value.clone()? }));
            holds.left_bytes += 4 * address.key.as_str().map_or(0, str::len);
            holds.left_bytes += item.as_ref().map_or(0, |item| item.value.as_str().len());
            self.grants.kept.insert(address, item);
        }
        Ok(())
    }
}
