//! Proxies: views that keep no copy, because the application and its object are somewhere else.
//!
//! A proxy opens, switches, enters sections and answers recalls like any view. The rest differs:
//!
//! - Items pass through. The far end says by a [`Cursor`] what it has, and fetches the rest in pages.
//! - The far end makes its own groups, with their bases, and submits them.
//! - A section holds its grant from admission until it is committed, is aborted or expires.
//! - Triggers and gathers cannot act, so they raise [`Signals`] for the far end to act on.

mod cursor;
mod fetches;
mod holds;
mod signals;
mod submissions;

use std::time::Duration;

use flecc_protocol::message::{ClientId, FetchLimit, PushKey, Standing, ViewId};
use flecc_protocol::{Address, Change, Error, Item, Result, Time, Versioned};

pub use self::cursor::{Cursor, Page, Pass};
pub(super) use self::holds::Kept;
pub use self::signals::Signals;
use super::link::Link;
use super::view::View;
use super::{CacheManager, CallId, Effect, Returned, closed};
use crate::TriggerKind;

/// The settings that make a view a proxy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Proxy {
    /// What the directory is told of it.
    pub standing: Standing,
    /// How long a section lasts unless it is renewed.
    pub term: Duration,
    /// How long a section may keep a recall waiting, however often it is renewed. Keep it below the
    /// directory's recall deadline, at which every view of the connection would lose its grants.
    pub patience: Duration,
    /// About how much it may keep, for [`CacheManager::peek`], of what one-item sections have
    /// fetched. With zero it gives each grant back when its section ends.
    pub kept_bytes: usize,
    /// Whether a section is promised no time past the lease. At a relay the lease can end although
    /// the process lives.
    pub within_lease: bool,
}

/// How a call of an operation, or a proxy's fetch or submission, ended.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Answer {
    /// What was fetched.
    Page(Page),
    /// The group's items, as merged.
    Committed(Vec<Item>),
    /// What an operation gave back.
    Returned(Returned),
    /// Why not, and the group's items as they are now if the store was asked.
    Failed(Error, Vec<Item>),
}

impl From<Error> for Answer {
    fn from(error: Error) -> Self {
        Self::Failed(error, Vec::new())
    }
}

/// What a submitted group was made under.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Under {
    /// No section: it is a push, and a change without a base makes a new item.
    Nothing,
    /// This section, which it ends. A change without a base was made on what the section fetched.
    Section(CallId),
    /// Something that is gone. It does not run: the answer is what is on record under its key.
    Record,
}

/// A view's state as a proxy. Other views leave it empty.
#[derive(Clone, Debug, Default, Hash)]
pub(super) struct ProxyState {
    fetches: fetches::Fetches,
    holds: holds::Holds,
    submissions: submissions::Submissions,
    far_end: signals::FarEnd,
}

impl ProxyState {
    pub fn next_deadline(&self) -> Option<Time> {
        let deadlines = [self.fetches.next_deadline(), self.holds.next_deadline(), self.submissions.next_deadline()];
        deadlines.into_iter().flatten().min()
    }
}

pub(super) fn answer(link: &mut Link, call: CallId, answer: impl Into<Answer>) {
    link.effects.push_back(Effect::Answer(call, answer.into()));
}

impl View {
    pub fn is_proxy(&self) -> bool {
        self.config.proxy.is_some()
    }

    /// Lets everything in an open proxy move that can.
    pub fn settle_proxy(&mut self, link: &mut Link, proxy: &Proxy) {
        self.end_holds(link, proxy);
        self.answer_recalls(link);
        self.admit_sections(link);
        self.time_holds(link, proxy);
        self.send_invocations(link);
        self.send_fetches(link);
        self.answer_gathers(link);
        self.raise_signals(link);
    }

    pub fn proxy_lost_connection(&mut self) {
        self.proxy.fetches.connection_lost();
        self.proxy.far_end.connection_lost();
        if self.is_proxy() {
            self.sections.admitted.clear();
        }
    }

    pub fn fail_proxy_calls(&mut self, link: &mut Link, cutoff: Time, reason: Option<&Error>) {
        self.fail_fetches(link, cutoff, reason);
        self.fail_submissions(link, cutoff, reason);
    }
}

impl CacheManager {
    /// Fetches what changed since `cursor`: in the scope of an admitted section, which must fit in
    /// one page, or else in the whole view, which is a pull. The result is an [`Effect::Answer`].
    pub fn fetch(
        &mut self,
        view: ViewId,
        section: Option<CallId>,
        cursor: Option<Cursor>,
        limit: FetchLimit,
        deadline: Time,
        now: Time,
    ) -> CallId {
        self.ask(view, now, |view, _, call| view.proxy.fetches.add(call, section, cursor, limit, deadline))
    }

    /// Offers one group, which may be empty. The result is an [`Effect::Answer`]. A group that is
    /// malformed leaves its section open.
    pub fn submit(
        &mut self,
        view: ViewId,
        under: Under,
        changes: Vec<Change>,
        key: Option<PushKey>,
        deadline: Time,
        now: Time,
    ) -> CallId {
        self.ask(view, now, |view, link, call| {
            if let Err(error) = view.submit(link, call, under, changes, key, deadline) {
                answer(link, call, error);
            }
        })
    }

    /// Gives a section another term, as far as recalls allow, and says how long it has left.
    pub fn renew(&mut self, view: ViewId, section: CallId, now: Time) -> Result<Duration> {
        self.with_view(view, now, |view, link| view.renew(link, section)).ok_or_else(closed)?
    }

    /// Whether a section is still open.
    pub fn is_open(&self, view: ViewId, section: CallId, now: Time) -> bool {
        self.views.get(&view).is_some_and(|view| view.proxy.holds.is_open(section, now))
    }

    /// A strong read of one item without a section, if the proxy has kept it and holds its grant.
    /// The inner `None` is an absent item.
    pub fn peek(&self, view: ViewId, address: &Address, now: Time) -> Option<Option<Versioned>> {
        let kept = self.views.get(&view)?.grants.kept.get(address)?;
        self.may_read(view, address, now).then(|| kept.clone())
    }

    /// Notes how many write sections the far end has not pushed, or that it does not say.
    pub fn set_pending(&mut self, view: ViewId, pending: Option<usize>, now: Time) {
        self.with_view(view, now, |view, _| view.set_pending(pending, now));
    }

    /// Notes whether the far end can hear signals.
    pub fn set_listening(&mut self, view: ViewId, listening: bool, now: Time) {
        self.with_view(view, now, |view, _| view.set_listening(listening));
    }

    /// Takes the signals raised since the last call. [`Effect::Attention`] tells of new ones.
    pub fn take_signals(&mut self, view: ViewId, now: Time) -> Result<Signals> {
        self.with_view(view, now, |view, _| view.proxy.far_end.take_signals()).ok_or_else(closed)
    }

    /// The triggers whose last evaluation failed.
    pub fn failing_triggers(&self, view: ViewId) -> Vec<(TriggerKind, Error)> {
        self.views.get(&view).map(|view| view.triggers.failing()).unwrap_or_default()
    }

    /// Closes a view at once, ending its sections.
    pub fn discard(&mut self, view: ViewId, now: Time) {
        self.with_view(view, now, |view, link| view.finish(link, &closed()));
    }

    /// Whom the directory knows this machine as.
    pub fn client(&self) -> ClientId {
        self.link.client
    }

    /// The epoch in which versions count, as last heard.
    pub fn epoch(&self) -> u64 {
        self.link.epoch
    }

    pub(super) fn ask(&mut self, view: ViewId, now: Time, begin: impl FnOnce(&mut View, &mut Link, CallId)) -> CallId {
        let call = self.next_id();
        if self.with_view(view, now, |view, link| begin(view, link, call)).is_none() {
            answer(&mut self.link, call, closed());
        }
        call
    }
}
