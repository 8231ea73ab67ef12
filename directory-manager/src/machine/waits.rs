//! The part of a [survey](super::survey) that says who waits on whom.

use flecc_protocol::PropertySet;
use flecc_protocol::message::{Access, ViewId};
use serde::Serialize;

use super::queue::{Purpose, Stage, Waiter};
use super::survey::{Excerpt, Label, NameFilter, first_rows};
use super::{ConnectionId, DirectoryManager, Origin, ViewKey};

/// The most views that one wait names.
const MOST_NAMED: usize = 8;

/// What a waiter wants to do.
#[derive(Debug, Serialize)]
#[serde(rename_all = "snake_case")]
enum Wish {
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
enum Obstacle {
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
    /// First those that the filter picks.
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
    /// The waits in which `filter` picks either side, first those of the queue in its order, and
    /// whether there are more.
    pub fn survey_waits(&self, filter: &NameFilter) -> (Vec<Wait>, bool) {
        let queued = self.queue.waiters.values().map(|waiter| self.queued(filter, waiter));
        let borrowing = self.relayed.iter().flat_map(|relayed| relayed.borrowing.values());
        let borrowing = borrowing.map(|waiter| self.wait_of(filter, waiter, Obstacle::Upstream, []));
        let gathering = self.gathers.readings().map(|(reading, awaited)| {
            let (wish, asked) = match reading.access {
                Some(access) => (access.into(), Asked::Grant(reading.request)),
                None => (Wish::Pull, Asked::Pull(reading.request)),
            };
            let (asker, awaited) = (Some((reading.origin, asked)), awaited.iter().copied());
            self.wait(filter, asker, wish, &reading.fetch.scope, Obstacle::Gather, awaited)
        });
        first_rows(queued.chain(borrowing).chain(gathering).flatten())
    }

    fn queued(&self, filter: &NameFilter, waiter: &Waiter) -> Option<Wait> {
        match &waiter.stage {
            Stage::Recalling(recalls) => {
                let open = recalls.iter().filter(|recall| self.recalls.is_open(**recall));
                self.wait_of(filter, waiter, Obstacle::Holders, open.map(|(view, _)| *view))
            }
            Stage::Behind(earlier) => {
                self.wait_of(filter, waiter, Obstacle::Queue, self.queue.waiters.get(earlier).and_then(Waiter::view))
            }
            Stage::Served => self.wait_of(filter, waiter, Obstacle::Store, []),
            Stage::Arrived if self.is_recovering() => self.wait_of(filter, waiter, Obstacle::Recovery, []),
            Stage::Arrived => self.wait_of(filter, waiter, Obstacle::Ceiling, []),
        }
    }

    fn wait_of(
        &self,
        filter: &NameFilter,
        waiter: &Waiter,
        obstacle: Obstacle,
        on: impl IntoIterator<Item = ViewKey, IntoIter: Clone>,
    ) -> Option<Wait> {
        let (wish, asked) = match &waiter.purpose {
            Purpose::Grant { request, .. } => (waiter.access.into(), Some(Asked::Grant(*request))),
            Purpose::Push(push) => (Wish::Push, Some(Asked::Push(push.sequence))),
            Purpose::Call(push) => (Wish::Call, Some(Asked::Push(push.sequence))),
            Purpose::Own { .. } => (waiter.access.into(), None),
            Purpose::Drain => (Wish::Drain, None),
        };
        self.wait(filter, waiter.origin.zip(asked), wish, &waiter.scope, obstacle, on.into_iter())
    }

    /// `None` if `filter` picks neither side.
    fn wait(
        &self,
        filter: &NameFilter,
        asker: Option<(Origin, Asked)>,
        wish: Wish,
        scope: &PropertySet,
        obstacle: Obstacle,
        on: impl Iterator<Item = ViewKey> + Clone,
    ) -> Option<Wait> {
        let view = asker.and_then(|(origin, _)| self.views.get(origin.view));
        let on = on.filter_map(|key| self.views.get(key));
        let mut picked = on.clone().filter(|other| filter.picks(&other.registration.name)).peekable();
        if picked.peek().is_none() && !filter.picks(view.map_or("", |view| &view.registration.name)) {
            return None;
        }
        let mut on = picked.chain(on.filter(|other| !filter.picks(&other.registration.name)));
        Some(Wait {
            request: asker.map(|(origin, asked)| (origin.connection, origin.view.view, asked)),
            view: view.map(Label::from),
            wish,
            scope: Excerpt::of(scope),
            obstacle,
            on: on.by_ref().take(MOST_NAMED).map(Label::from).collect(),
            on_more: on.next().is_some(),
        })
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
