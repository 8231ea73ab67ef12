//! What the console shows of a component: its views, and who holds what.
//!
//! A survey is taken on the component's own thread, so every list in it has a limit, and sets are
//! copied in excerpts. Text is made later, by whoever serialises it.

use std::collections::BTreeSet;
use std::ops::Range;

use flecc_protocol::message::{Mode, ViewId};
use flecc_protocol::{Bound, Name, PropertySet};
use serde::{Serialize, Serializer};

use super::views::View;
use super::{ConnectionId, DirectoryManager, ViewKey};

/// The most rows in one list.
pub(super) const MOST_ROWS: usize = 2000;

/// The ranges that an excerpt shows, and the stretches that it reads to find them: neighbours join.
const SHOWN_RANGES: usize = 8;
const READ_RANGES: usize = 64;

/// Picks the views whose name contains any of some words, whatever its ASCII case. Without words, it picks all.
#[derive(Clone, Debug, Default)]
pub struct NameFilter(Vec<String>);

impl NameFilter {
    /// The words are separated by commas.
    pub fn new(words: &str) -> Self {
        Self(words.split(',').map(str::trim).filter(|word| !word.is_empty()).map(Into::into).collect())
    }

    /// Only the filter without words picks what has no name.
    pub fn picks(&self, name: &str) -> bool {
        let has = |word: &[u8]| name.as_bytes().windows(word.len()).any(|part| part.eq_ignore_ascii_case(word));
        self.0.is_empty() || self.0.iter().any(|word| has(word.as_bytes()))
    }
}

/// The start of a set, which is serialised as text. That ends in `…` if the set may go on.
#[derive(Clone, Debug)]
pub struct Excerpt {
    start: PropertySet,
    is_cut: bool,
}

impl Excerpt {
    fn read<'a>(mut ranges: impl Iterator<Item = (&'a Name, &'a Range<Bound>)>, most: usize) -> Self {
        let start = PropertySet::from_ranges(ranges.by_ref().take(most).map(|(name, range)| (name, range.clone())));
        Self { start, is_cut: ranges.next().is_some() }
    }

    pub(super) fn of(set: &PropertySet) -> Self {
        Self::read(set.ranges(), SHOWN_RANGES)
    }

    fn shortened(self) -> Self {
        let shown = Self::of(&self.start);
        Self { is_cut: self.is_cut || shown.is_cut, ..shown }
    }
}

impl Serialize for Excerpt {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match (self.start.is_empty(), self.is_cut) {
            (true, false) => serializer.serialize_str(""),
            (true, true) => serializer.serialize_str("…"),
            (false, false) => serializer.collect_str(&self.start),
            (false, true) => serializer.collect_str(&format_args!("{} …", self.start)),
        }
    }
}

/// Tells a view from others of its name.
#[derive(Clone, Debug, Hash, Serialize)]
pub struct Label {
    pub number: u64,
    pub name: Name,
}

impl From<&View> for Label {
    fn from(view: &View) -> Self {
        Self { number: view.serial, name: view.registration.name.clone() }
    }
}

#[derive(Debug, Serialize)]
pub struct ViewRow {
    #[serde(skip)]
    pub key: ViewKey,
    #[serde(flatten)]
    label: Label,
    strong: bool,
    relay: bool,
    connected: bool,
    properties: Excerpt,
    /// Others' commits to its own items since its last pull, which are counted only while it watches.
    #[serde(skip_serializing_if = "Option::is_none")]
    unseen: Option<u64>,
}

#[derive(Debug, Serialize)]
pub struct Holding {
    view: Label,
    connected: bool,
    shared: Excerpt,
    exclusive: Excerpt,
    recalled: Excerpt,
}

/// The rows within the limit, and whether there are more.
pub(super) fn first_rows<T>(mut rows: impl Iterator<Item = T>) -> (Vec<T>, bool) {
    (rows.by_ref().take(MOST_ROWS).collect(), rows.next().is_some())
}

impl DirectoryManager {
    /// The open view that a connection's messages call `view`.
    pub fn view_on(&self, connection: ConnectionId, view: ViewId) -> Option<ViewKey> {
        let key = ViewKey { client: *self.connections.get(&connection)?, view };
        self.views.get(key).map(|_| key)
    }

    /// `None` unless the view is open.
    pub fn label(&self, view: ViewKey) -> Option<Label> {
        self.views.get(view).map(Label::from)
    }

    /// The listed views that `filter` picks, in no useful order.
    pub(super) fn picked(&self, filter: &NameFilter) -> impl Iterator<Item = (ViewKey, &View)> {
        self.views.iter().filter(|(_, view)| view.is_listed() && filter.picks(&view.registration.name))
    }

    /// The views that `filter` picks, and whether there are more than the limit.
    pub fn survey_views(&self, filter: &NameFilter) -> (Vec<ViewRow>, bool) {
        first_rows(self.picked(filter).map(|(key, view)| self.row(key, view)))
    }

    /// The views of the relays below.
    pub fn survey_relays(&self) -> Vec<ViewRow> {
        let relays = self.views.iter().filter(|(_, view)| view.is_relay());
        relays.take(MOST_ROWS).map(|(key, view)| self.row(key, view)).collect()
    }

    fn row(&self, key: ViewKey, view: &View) -> ViewRow {
        ViewRow {
            key,
            label: view.into(),
            strong: view.registration.mode == Mode::Strong,
            relay: view.is_relay(),
            connected: self.reach(key).is_some(),
            properties: Excerpt::of(&view.registration.properties),
            unseen: (view.registration.watches && !view.is_relay()).then_some(view.unseen),
        }
    }

    /// The holders of grants, first those that owe some, and whether there are more. The server's own view is among them.
    pub fn survey_holdings(&self, filter: &NameFilter) -> (Vec<Holding>, bool) {
        let (everything, mut seen) = (self.schema.everything(), BTreeSet::new());
        let holders = self.recalls.debtors().chain(self.grants.readers.views());
        let holders = holders.filter_map(|key| Some((key, self.views.get(key)?)));
        let holders = holders.filter(|(key, view)| filter.picks(&view.registration.name) && seen.insert(*key));
        let holding = |(key, view): (ViewKey, &View)| {
            let [held, exclusive] = [&self.grants.readers, &self.grants.writers]
                .map(|holders| Excerpt::read(holders.stretches(key, &everything), READ_RANGES));
            let start = held.start.difference(&self.grants.writers.within(key, &held.start));
            Holding {
                view: view.into(),
                connected: self.reach(key).is_some(),
                shared: Excerpt { start, ..held }.shortened(),
                exclusive: exclusive.shortened(),
                recalled: Excerpt::read(self.recalls.scopes(key).flat_map(PropertySet::ranges), SHOWN_RANGES),
            }
        };
        first_rows(holders.map(holding))
    }
}
