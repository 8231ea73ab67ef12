//! What the driver remembers for the console: when each view last fetched, and the latest rejections.
//!
//! It is read off the machine's answers, at a cost that does not grow with the number of views, and
//! is no part of the machine's state.

use std::collections::{BTreeMap, VecDeque};

use flecc_protocol::message::{Outcome, ToClient, ToView};
use flecc_protocol::{Error, Time, milliseconds};
use serde::Serialize;

use super::meter::{Stopwatches, Timed};
use crate::machine::{Asked, ConnectionId, DirectoryManager, Done, Holding, Label, NameFilter, ViewKey, ViewRow, Wait};

const MOST_REJECTIONS: usize = 100;
const REASON_CHARACTERS: usize = 300;

/// A view's last pull or grant.
struct Fetched {
    at: Time,
    /// The version that it got, plus one for each of its own commits since.
    version: u64,
}

struct Rejection {
    at: Time,
    view: Option<Label>,
    code: &'static str,
    reason: String,
}

#[derive(Default)]
pub(super) struct Activity {
    /// Of the component, whose versions count its commits. A relay's is the latest that it has passed on.
    version: u64,
    epoch: u64,
    fetched: BTreeMap<ViewKey, Fetched>,
    /// Newest first.
    rejections: VecDeque<Rejection>,
}

/// One component at one moment.
#[derive(Debug, Serialize)]
pub struct Survey {
    views: Vec<Lagging>,
    relays: Vec<Lagging>,
    holdings: Vec<Holding>,
    waits: Vec<TimedWait>,
    rejections: Vec<RejectionRow>,
    more: More,
}

/// Whether the limit has left rows out of each list.
#[derive(Debug, Serialize)]
struct More {
    views: bool,
    holdings: bool,
    waits: bool,
}

/// The last two are missing until the view has fetched.
#[derive(Debug, Serialize)]
struct Lagging {
    #[serde(flatten)]
    view: ViewRow,
    /// Others' commits, to any of the component's items, since its last pull or grant.
    #[serde(skip_serializing_if = "Option::is_none")]
    behind: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    fetched_ago_ms: Option<u64>,
}

#[derive(Debug, Serialize)]
struct TimedWait {
    #[serde(flatten)]
    wait: Wait,
    #[serde(skip_serializing_if = "Option::is_none")]
    waited_ms: Option<u64>,
}

#[derive(Debug, Serialize)]
struct RejectionRow {
    ago_ms: u64,
    /// `None` if it had closed by then.
    view: Option<Label>,
    code: &'static str,
    reason: String,
}

impl Activity {
    /// Follows the store's version, which also moves with commits whose outcome is sent to nobody.
    pub fn note_done(&mut self, done: &Done) {
        match done {
            Done::Commit { outcome: Outcome::Committed { version, .. }, .. } => self.hear_of(*version),
            Done::Read(Ok(delta)) => self.hear_of(delta.version),
            Done::Own { changed } => self.version += u64::from(!changed.is_empty()),
            _ => {}
        }
    }

    pub fn note_sent(&mut self, machine: &DirectoryManager, connection: ConnectionId, message: &ToClient, now: Time) {
        let (view, message) = match message {
            ToClient::View(view, message) => (move || machine.view_on(connection, *view), message),
            ToClient::Welcome { epoch, .. } if *epoch != self.epoch => {
                (self.epoch, self.version) = (*epoch, 0);
                return self.fetched.clear();
            }
            _ => return,
        };
        match message {
            ToView::Pulled { delta, .. } | ToView::Granted { delta: Some(delta), .. } => {
                self.hear_of(delta.version);
                self.fetched
                    .extend(view().map(|view| (view, Fetched { at: delta.as_of(now), version: delta.version })));
                self.forget_closed(machine);
            }
            ToView::Outcome { outcome: Outcome::Committed { version, altered, result, repeated: false }, .. } => {
                // A call that changes nothing has a result and no items, and is no commit.
                let is_commit = result.is_none() || !altered.is_empty();
                self.hear_of(*version);
                if let Some(fetched) = view().and_then(|view| self.fetched.get_mut(&view)) {
                    fetched.version = fetched.version.saturating_add(is_commit.into());
                }
            }
            ToView::Outcome { outcome: Outcome::Failed { error, .. }, .. } => {
                self.reject(view().and_then(|view| machine.label(view)), error, now);
            }
            _ => {}
        }
    }

    fn hear_of(&mut self, version: u64) {
        self.version = self.version.max(version);
    }

    /// Runs only once half of the records are of closed views, so it costs a constant for each.
    fn forget_closed(&mut self, machine: &DirectoryManager) {
        let census = machine.census();
        if self.fetched.len() > 2 * (census.strong_views + census.weak_views) {
            self.fetched.retain(|view, _| machine.label(*view).is_some());
        }
    }

    fn reject(&mut self, view: Option<Label>, error: &Error, at: Time) {
        let mut reason = error.to_string();
        if let Some((end, _)) = reason.char_indices().nth(REASON_CHARACTERS) {
            reason = format!("{}…", &reason[..end]);
        }
        self.rejections.truncate(MOST_REJECTIONS - 1);
        self.rejections.push_front(Rejection { at, view, code: error.kind().code(), reason });
    }

    pub fn survey(&self, machine: &DirectoryManager, watches: &Stopwatches, filter: &NameFilter, now: Time) -> Survey {
        let lagging = |view: ViewRow| {
            let fetched = self.fetched.get(&view.key);
            Lagging {
                view,
                behind: fetched.map(|fetched| self.version.saturating_sub(fetched.version)),
                fetched_ago_ms: fetched.map(|fetched| milliseconds(now - fetched.at)),
            }
        };
        let timed = |wait: Wait| {
            let arrived = wait.request.and_then(|(connection, view, asked)| match asked {
                Asked::Pull(id) => watches.started(connection, view, Timed::Pull, id),
                Asked::Grant(id) => watches.started(connection, view, Timed::Grant, id),
                Asked::Push(id) => watches.started(connection, view, Timed::Push, id),
            });
            TimedWait { wait, waited_ms: arrived.map(|arrived| milliseconds(now - arrived)) }
        };
        let is_picked = |rejection: &&Rejection| filter.picks(rejection.view.as_ref().map_or("", |view| &view.name));
        let row = |Rejection { at, view, code, reason }: &Rejection| RejectionRow {
            ago_ms: milliseconds(now - *at),
            view: view.clone(),
            code,
            reason: reason.clone(),
        };
        let (views, more_views) = machine.survey_views(filter);
        let (holdings, more_holdings) = machine.survey_holdings(filter);
        let (waits, more_waits) = machine.survey_waits(filter);
        Survey {
            views: views.into_iter().map(lagging).collect(),
            relays: machine.survey_relays().into_iter().map(lagging).collect(),
            holdings,
            waits: waits.into_iter().map(timed).collect(),
            rejections: self.rejections.iter().filter(is_picked).map(row).collect(),
            more: More { views: more_views, holdings: more_holdings, waits: more_waits },
        }
    }
}
