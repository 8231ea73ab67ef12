//! What the console shows of a component: its views, who holds what, and who waits on whom.
//!
//! A survey is taken on the component's own thread, so every list in it has a limit, and sets are
//! copied in excerpts. Text is made later, by whoever serialises it.

use std::collections::BTreeSet;
use std::ops::Range;

use flecc_protocol::message::{Access, Mode, ViewId};
use flecc_protocol::{Bound, Name, PropertySet};
use serde::{Serialize, Serializer};

use super::queue::{Purpose, Stage, Waiter};
use super::views::View;
use super::{ConnectionId, DirectoryManager, Origin, ViewKey};

/// The most rows in one list.
pub(super) const MOST_ROWS: usize = 2000;

/// The most views that one wait names.
const MOST_NAMED: usize = 8;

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

    fn of(set: &PropertySet) -> Self {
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

/// What a waiter wants to do.
#[derive(Debug, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Wish {
    Read,
    Write,
    Pull,
    Push,
    Call,
    Drain,
}

/// What stands in a waiter's way.
#[derive(Debug, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Obstacle {
    /// Views that have not answered its recalls.
    Holders,
    /// An earlier waiter.
    Queue,
    /// Views that have not answered its gather.
    Gather,
    /// The leases from before a restart.
    Recovery,
    /// The lease of the relay or the node itself.
    Ceiling,
    Store,
    Upstream,
}

#[derive(Debug, Serialize)]
pub struct Wait {
    /// The connection, the view, and the number of the request or the push.
    #[serde(skip)]
    pub request: Option<(ConnectionId, ViewId, Asked)>,
    /// `None` for the directory's own side.
    view: Option<Label>,
    wish: Wish,
    scope: Excerpt,
    obstacle: Obstacle,
    on: Vec<Label>,
    /// Whether it waits on more views than those.
    on_more: bool,
}

/// Pushes are numbered apart from other requests.
#[derive(Clone, Copy, Debug)]
pub enum Asked {
    Pull(u64),
    Grant(u64),
    Push(u64),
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
        let mut picked = self.picked(filter);
        (picked.by_ref().take(MOST_ROWS).map(|(key, view)| self.row(key, view)).collect(), picked.next().is_some())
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

    /// The holders of grants, first those that owe some. The server's own view is among them.
    pub fn survey_holdings(&self, filter: &NameFilter) -> Vec<Holding> {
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
        holders.take(MOST_ROWS).map(holding).collect()
    }

    /// The waits in which `filter` picks either side, first those of the queue in its order.
    pub fn survey_waits(&self, filter: &NameFilter) -> Vec<Wait> {
        let queued = self.queue.waiters.values().map(|waiter| self.queued(waiter));
        let borrowing = self.relayed.iter().flat_map(|relayed| relayed.borrowing.values());
        let borrowing = borrowing.map(|waiter| self.wait_of(waiter, Obstacle::Upstream, []));
        let gathering = self.gathers.readings().map(|(reading, awaited)| {
            let (wish, asked) = match reading.access {
                Some(access) => (access.into(), Asked::Grant(reading.request)),
                None => (Wish::Pull, Asked::Pull(reading.request)),
            };
            let (asker, awaited) = (Some((reading.origin, asked)), awaited.iter().copied());
            self.wait(asker, wish, &reading.fetch.scope, Obstacle::Gather, awaited)
        });
        let is_picked =
            |wait: &Wait| filter.picks("") || wait.view.iter().chain(&wait.on).any(|view| filter.picks(&view.name));
        queued.chain(borrowing).chain(gathering).take(MOST_ROWS).filter(is_picked).collect()
    }

    fn queued(&self, waiter: &Waiter) -> Wait {
        match &waiter.stage {
            Stage::Recalling(recalls) => {
                let open = recalls.iter().filter(|recall| self.recalls.is_open(**recall));
                self.wait_of(waiter, Obstacle::Holders, open.map(|(view, _)| *view))
            }
            Stage::Behind(earlier) => {
                self.wait_of(waiter, Obstacle::Queue, self.queue.waiters.get(earlier).and_then(Waiter::view))
            }
            Stage::Served => self.wait_of(waiter, Obstacle::Store, []),
            Stage::Arrived if self.is_recovering() => self.wait_of(waiter, Obstacle::Recovery, []),
            Stage::Arrived => self.wait_of(waiter, Obstacle::Ceiling, []),
        }
    }

    fn wait_of(&self, waiter: &Waiter, obstacle: Obstacle, on: impl IntoIterator<Item = ViewKey>) -> Wait {
        let (wish, asked) = match &waiter.purpose {
            Purpose::Grant { request, .. } => (waiter.access.into(), Some(Asked::Grant(*request))),
            Purpose::Push(push) => (Wish::Push, Some(Asked::Push(push.sequence))),
            Purpose::Call(push) => (Wish::Call, Some(Asked::Push(push.sequence))),
            Purpose::Own { .. } => (waiter.access.into(), None),
            Purpose::Drain => (Wish::Drain, None),
        };
        self.wait(waiter.origin.zip(asked), wish, &waiter.scope, obstacle, on)
    }

    fn wait(
        &self,
        asker: Option<(Origin, Asked)>,
        wish: Wish,
        scope: &PropertySet,
        obstacle: Obstacle,
        on: impl IntoIterator<Item = ViewKey>,
    ) -> Wait {
        let mut on = on.into_iter().filter_map(|view| self.label(view));
        Wait {
            request: asker.map(|(origin, asked)| (origin.connection, origin.view.view, asked)),
            view: asker.and_then(|(origin, _)| self.label(origin.view)),
            wish,
            scope: Excerpt::of(scope),
            obstacle,
            on: on.by_ref().take(MOST_NAMED).collect(),
            on_more: on.next().is_some(),
        }
    }
}

impl From<Access> for Wish {
    fn from(access: Access) -> Self {
        match access {
            Access::Read => Self::Read,
            Access::Write => Self::Write,
        }
    }
}
