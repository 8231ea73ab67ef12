//! The cache manager's state machine: one client's views of one component, and their lease. It
//! performs no I/O, reads no clock and never touches the application's objects.
//!
//! After each input the driver first republishes the gates of [`CacheManager::poll_touched`], and
//! only then acts on [`CacheManager::poll_effect`], in order: a release must not leave while a
//! reader can still get in.
//!
//! A section goes through these steps, the last three with the view's object locked:
//!
//! 1. [`enter`](CacheManager::enter), and wait for the call to complete.
//! 2. [`start`](CacheManager::start). If that brings a [`Merge`], run the hooks and
//!    [`end_merge`](CacheManager::end_merge).
//! 3. Run the application's code. A read section needs nothing more.
//! 4. [`commit`](CacheManager::commit) the extracted image or [`abort`](CacheManager::abort), then
//!    unlock and wait for the call to complete again.
//!
//! A writer that finds the object free locks it first, and takes steps 1 and 2 as one with
//! [`begin_write`](CacheManager::begin_write).
//!
//! So hooks run on callers' threads, and a recall, a gather or a push never waits for one.

mod admission;
mod backlog;
mod bounces;
mod events;
mod eviction;
mod grants;
mod inspect;
mod invocations;
mod lender;
mod link;
mod loads;
mod proxy;
mod pulls;
mod pushes;
mod replica;
mod residents;
mod scope;
mod sections;
mod stripes;
mod switch;
mod tally;
mod triggers;
mod view;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use flecc_protocol::message::{Access, ClientId, ToClient, ToDirectory, ViewId};
use flecc_protocol::{Error, ErrorKind, Image, Item, Name, PropertySet, Result, Schema, Time};

pub use self::invocations::Returned;
pub use self::lender::Lending;
pub(crate) use self::link::{CONNECT_TIMEOUT, backoff, is_refusal};
use self::link::{Link, LinkEvent};
pub use self::proxy::{Answer, Cursor, Page, Pass, Proxy, Signals, Under};
pub use self::replica::Merge;
pub use self::scope::Scope;
pub use self::sections::{Ending, Start};
pub use self::stripes::{STRIPES, Stripes};
pub(crate) use self::switch::IN_FORCE;
use self::switch::Target;
pub(crate) use self::tally::Tally;
use self::view::View;
pub use crate::config::{Config, Update};
use crate::{Event, Pulled, Rejection, Status, Variables};

/// A call that may have to wait. A section keeps the id of the call that entered it.
pub type CallId = u64;

/// What a call that succeeds returns. Only a pull has anything to tell.
pub type Reply = Pulled;

/// What the driver must do.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Effect {
    /// Opens a connection, whose inputs carry this generation.
    Connect(u64),
    /// Sends on the connection last opened.
    Send(ToDirectory),
    /// Closes that connection after what was sent.
    Disconnect,
    /// Resumes a caller.
    Complete(CallId, Result<Reply>),
    /// Resumes the caller of an operation, or of a proxy's fetch or submission.
    Answer(CallId, Answer),
    /// The view has events, signals, or changes that no caller is about to merge.
    Attention(ViewId),
    /// The view is gone, and these are its last events.
    Closed(ViewId, Vec<Event>),
}

/// What a view's readers must be told.
#[derive(Clone, Copy, Debug)]
pub struct Touched {
    /// Which view.
    pub view: ViewId,
    /// Until when local reads may go on if nothing else happens.
    pub until: Time,
    /// Whether the whole view is readable.
    pub whole: bool,
    /// Covers every item that has stopped being readable since the view was last polled, even if it
    /// is readable again. An item outside these that was readable before has not changed.
    pub withdrawn: Stripes,
}

/// Keeps one client's views of one component coherent.
#[derive(Clone, Debug, Hash)]
pub struct CacheManager {
    link: Link,
    views: BTreeMap<ViewId, View>,
    timers: BTreeSet<(Time, ViewId)>,
    touched: Vec<ViewId>,
    last_id: u64,
}

/// The error for a view that is not there any more.
pub fn closed() -> Error {
    Error::new(ErrorKind::Closed, "the view is closed")
}

impl CacheManager {
    /// A machine that connects when its first view opens.
    pub fn new(client: ClientId, component: Name) -> Self {
        Self {
            link: Link::new(client, component),
            views: BTreeMap::new(),
            timers: BTreeSet::new(),
            touched: Vec::new(),
            last_id: 0,
        }
    }

    /// Takes a message from the connection of this generation.
    pub fn handle_message(&mut self, generation: u64, message: ToClient, now: Time) {
        self.link.advance(now);
        // Lease rule 8.
        if !self.link.is_current(generation) {
            return;
        }
        if let ToClient::View(view, message) = message {
            self.with_view(view, now, |view, link| view.receive(link, message));
        } else if let Some(event) = self.link.receive(message) {
            self.tell_views(&event);
        }
    }

    /// The connection of this generation has failed or ended.
    pub fn handle_disconnect(&mut self, generation: u64, reason: Error, now: Time) {
        self.handle_message(generation, ToClient::Closed(reason), now);
    }

    /// Lets time pass.
    pub fn handle_timeout(&mut self, now: Time) {
        self.link.advance(now);
        if let Some(event) = self.link.tick(!self.views.is_empty()) {
            self.tell_views(&event);
        }
        let due: Vec<_> = self.timers.range(..=(now, ViewId::MAX)).map(|(_, view)| *view).collect();
        for view in due {
            self.with_view(view, now, |view, link| view.expire_calls(link));
        }
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due.
    pub fn next_deadline(&self) -> Option<Time> {
        self.timers.first().map(|(due, _)| *due).into_iter().chain(self.link.next_deadline()).min()
    }

    /// The next thing to do.
    pub fn poll_effect(&mut self) -> Option<Effect> {
        if self.link.effects.is_empty() {
            self.link.failed_commits.clear();
        }
        self.link.effects.pop_front()
    }

    /// The group of a commit whose failure has just been polled, to [`report`](Self::report) should
    /// its caller leave without hearing of it.
    pub fn take_failed_commit(&mut self, section: CallId) -> Option<Rejection> {
        self.link.failed_commits.remove(&section)
    }

    /// A view for which what may be read has perhaps changed.
    pub fn poll_touched(&mut self) -> Option<Touched> {
        let id = self.touched.pop()?;
        Some(match self.views.get_mut(&id) {
            Some(view) => Touched {
                view: id,
                until: view.readable_until(&self.link),
                whole: view.shows_all(),
                withdrawn: std::mem::take(&mut view.replica.withdrawn),
            },
            None => Touched { view: id, until: Time::ZERO, whole: false, withdrawn: Stripes::ALL },
        })
    }

    /// Registers a view and fetches its items. The view's id is also the id of this call.
    pub fn open(&mut self, config: Config, variables: Variables, deadline: Time, now: Time) -> ViewId {
        let id = self.next_id();
        self.link.advance(now);
        self.link.wake();
        self.link.renews_often |= config.lends;
        self.views.insert(id, View::new(id, config, variables, now));
        self.with_view(id, now, |view, _| view.switch(id, Target::Open, deadline));
        id
    }

    /// Changes a view's settings.
    pub fn update(&mut self, view: ViewId, update: Update, deadline: Time, now: Time) -> CallId {
        self.call(view, now, |view, _, call| view.switch(call, Target::Update(update), deadline))
    }

    /// Pushes what is pending and closes the view. If the deadline passes first the view stays
    /// open, unless `force` is set, in which case its changes are handed back as rejections.
    pub fn close(&mut self, view: ViewId, force: bool, deadline: Time, now: Time) -> CallId {
        self.call(view, now, |view, _, call| view.switch(call, Target::Close { force }, deadline))
    }

    /// Closes every view without waiting, and ends the lease. The machine is not used again.
    pub fn leave(&mut self, now: Time) {
        for view in self.view_ids() {
            self.with_view(view, now, |view, link| view.finish(link, &closed()));
        }
        self.link.leave();
    }

    /// Fetches what changed. Completes when the changes are ready to be merged.
    pub fn pull(&mut self, view: ViewId, deadline: Time, now: Time) -> CallId {
        self.call(view, now, |view, _, call| view.pull(call, deadline))
    }

    /// Completes when every change made so far has its outcome.
    pub fn push(&mut self, view: ViewId, deadline: Time, now: Time) -> CallId {
        self.call(view, now, |view, link, call| view.push(link, call, deadline))
    }

    /// Asks for a section on `scope`, or on the whole view. Once the call has completed, the
    /// section holds up recalls until it is started or aborted.
    pub fn enter(
        &mut self,
        view: ViewId,
        access: Access,
        scope: Option<Arc<PropertySet>>,
        deadline: Time,
        now: Time,
    ) -> CallId {
        self.call(view, now, |view, link, call| view.enter(link, call, access, scope, deadline))
    }

    /// [`enter`](Self::enter) for a writer that has the object to itself already. If there is nothing
    /// to wait for or to merge, the section is started too, and this gives what its
    /// [`Start::Run`] would have it extract. Otherwise the caller unlocks and waits for the call.
    pub fn begin_write(
        &mut self,
        view: ViewId,
        scope: Option<Arc<PropertySet>>,
        deadline: Time,
        now: Time,
    ) -> (CallId, Option<Arc<PropertySet>>) {
        let call = self.next_id();
        self.link.advance(now);
        let Some(own) = self.views.get_mut(&view) else {
            self.link.complete(call, Err(closed()));
            return (call, None);
        };
        let extract = own.begin_write(&mut self.link, call, scope, deadline);
        if extract.is_some() {
            // A section that has started waits for nothing, and lets nothing else move.
            self.touch(view);
        } else {
            self.with_view(view, now, |_, _| ());
        }
        (call, extract)
    }

    /// Starts an admitted section. `exclusive` says whether the caller has the object to itself.
    pub fn start(&mut self, view: ViewId, section: CallId, exclusive: bool, now: Time) -> Result<Start> {
        self.with_view(view, now, |view, link| view.start(link, section, exclusive)).ok_or_else(closed)
    }

    /// Ends a write section with the image of its scope. An error means that the section has been
    /// aborted; otherwise the section's call completes when the commit has ended.
    pub fn commit(
        &mut self,
        view: ViewId,
        section: CallId,
        image: Image,
        variables: Variables,
        deadline: Time,
        now: Time,
    ) -> Result<Ending> {
        self.with_view(view, now, |view, link| view.commit(link, section, image, variables, deadline))
            .ok_or_else(closed)?
    }

    /// Gives up a section at any step. The next merge restores what a running one has changed.
    pub fn abort(&mut self, view: ViewId, section: CallId, now: Time) {
        self.with_view(view, now, |view, link| view.abort(link, section));
    }

    /// What the object lacks, for a caller that has it to itself outside any section.
    pub fn begin_merge(&mut self, view: ViewId, now: Time) -> Option<Merge> {
        self.with_view(view, now, |view, _| view.replica.begin_merge(None))?
    }

    /// During a merge with a suspect part: the deletions for what `image`, extracted from that
    /// part, has and should not have.
    ///
    /// If the view has closed meanwhile, the merge fails: the object may still hold a failed write.
    pub fn strays(&self, view: ViewId, suspect: &PropertySet, image: Image) -> Result<Vec<Item>> {
        self.views.get(&view).map(|view| view.replica.strays(suspect, image)).ok_or_else(closed)
    }

    /// Ends a merge with the object's new variables, or with `None` if a hook failed.
    pub fn end_merge(&mut self, view: ViewId, merged: Option<Variables>, now: Time) {
        self.with_view(view, now, |view, _| {
            view.replica.end_merge(merged.is_some());
            merged.into_iter().for_each(|variables| view.triggers.set_variables(variables));
        });
    }

    /// Replaces the variables that the view's triggers see.
    pub fn set_variables(&mut self, view: ViewId, variables: Variables, now: Time) {
        self.with_view(view, now, |view, _| view.triggers.set_variables(variables));
    }

    /// Queues an event that the driver has come across.
    pub fn report(&mut self, view: ViewId, event: Event, now: Time) {
        self.with_view(view, now, |view, link| view.report(link, event));
    }

    /// Takes the view's events, with or without its rejections.
    pub fn take_events(&mut self, view: ViewId, rejections: bool, now: Time) -> Vec<Event> {
        self.with_view(view, now, |view, _| view.events.take(rejections)).unwrap_or_default()
    }

    /// Takes the view's rejections.
    pub fn take_rejections(&mut self, view: ViewId, now: Time) -> Vec<Rejection> {
        let take = |view: &mut View, _: &mut Link| {
            let rejections = view.events.take_rejections();
            if !rejections.is_empty() {
                view.pushes.forget_unreported_failure();
            }
            view.pushes.forget_lasting_doubt();
            rejections
        };
        self.with_view(view, now, take).unwrap_or_default()
    }

    /// Whether a read of `scope` that holds the object's read lock may go ahead now, without
    /// entering a section. Does not allocate.
    pub fn may_read(&self, view: ViewId, scope: &impl Scope, now: Time) -> bool {
        self.views.get(&view).is_some_and(|view| now < view.readable_until(&self.link) && view.shows(&self.link, scope))
    }

    /// Whether the object lacks anything that [`begin_merge`](Self::begin_merge) would bring.
    pub fn is_behind(&self, view: ViewId) -> bool {
        self.views.get(&view).is_some_and(|view| view.replica.is_behind())
    }

    /// The view's state.
    pub fn status(&self, view: ViewId) -> Option<Status> {
        self.views.get(&view).map(|view| view.status(&self.link))
    }

    /// The component's properties and the directory's limits, as last heard.
    pub fn schema(&self) -> &Schema {
        &self.link.schema
    }

    /// The open views.
    pub fn view_ids(&self) -> Vec<ViewId> {
        self.views.keys().copied().collect()
    }

    fn next_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    fn call(&mut self, view: ViewId, now: Time, begin: impl FnOnce(&mut View, &mut Link, CallId)) -> CallId {
        let call = self.next_id();
        if self.with_view(view, now, |view, link| begin(view, link, call)).is_none() {
            self.link.complete(call, Err(closed()));
        }
        call
    }

    /// Gives one view an input, then lets everything in it move that can.
    fn with_view<T>(&mut self, id: ViewId, now: Time, input: impl FnOnce(&mut View, &mut Link) -> T) -> Option<T> {
        self.link.advance(now);
        let result = input(self.views.get_mut(&id)?, &mut self.link);
        self.settle(id);
        self.resume();
        Some(result)
    }

    fn settle(&mut self, id: ViewId) {
        let Some(view) = self.views.get_mut(&id) else { return };
        view.settle(&mut self.link);
        let due = view.next_deadline();
        if due != view.scheduled {
            std::mem::replace(&mut view.scheduled, due).map(|earlier| self.timers.remove(&(earlier, id)));
            self.timers.extend(due.map(|due| (due, id)));
        }
        if view.is_closed() {
            self.link.effects.push_back(Effect::Closed(id, view.events.take(true)));
            self.views.remove(&id);
        }
        self.touch(id);
    }

    fn touch(&mut self, id: ViewId) {
        if self.touched.last() != Some(&id) {
            self.touched.push(id);
        }
    }

    fn tell_views(&mut self, event: &LinkEvent) {
        for id in self.view_ids() {
            if let Some(view) = self.views.get_mut(&id) {
                view.link_changed(&mut self.link, event);
            }
            self.settle(id);
        }
        self.resume();
    }

    /// Lease rule 7: the old grants are given up only when the changes made under them are sent.
    fn resume(&mut self) {
        if self.link.is_resuming() && !self.views.values().any(View::has_unsent_strong_changes) {
            self.link.resume();
            self.view_ids().into_iter().for_each(|id| self.settle(id));
        }
    }
}
