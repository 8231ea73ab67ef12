//! A view without an object: the machine's calls as futures. The typed API and the bindings add
//! the object, its lock and its hooks; `crate::machine` lists the steps.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll};
use std::time::Duration;

use flecc_protocol::message::{Access, ViewId};
use flecc_protocol::{Error, ErrorKind, Image, Item, PropertySet, Result, Schema, Time};
use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot};

use super::{Driver, Gate, Stamp};
use crate::machine::{CacheManager, CallId, Config, Ending, Merge, Reply, Scope, Start, Update, closed};
use crate::{Event, Rejection, Status, Variables};

/// The driver's side of a view.
#[derive(Default)]
pub(super) struct Attachment {
    pub gate: Arc<Gate>,
    is_bounded: bool,
    attention: Notify,
    closed: AtomicBool,
    /// What was still undelivered when the view closed.
    last_events: Mutex<Vec<Event>>,
}

impl Attachment {
    pub fn alert(&self) {
        self.attention.notify_one();
    }

    pub fn close(&self, events: Vec<Event>) {
        *self.last_events.lock() = events;
        self.closed.store(true, Ordering::SeqCst);
        self.alert();
    }
}

impl Drop for Attachment {
    fn drop(&mut self) {
        for event in self.last_events.get_mut() {
            if let Event::Rejected(Rejection { error, changes }) = event {
                tracing::error!(%error, items = changes.len(), "a view was dropped with rejections that nobody has taken");
            }
        }
    }
}

/// A call's result. The machine keeps the deadline, so this needs no particular executor.
#[must_use]
pub struct Call(pub(super) oneshot::Receiver<Result<Reply>>);

impl Future for Call {
    type Output = Result<Reply>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        Pin::new(&mut self.0).poll(context).map(|result| result.unwrap_or_else(|_| Err(closed())))
    }
}

/// A handle that neither closes its view nor keeps its client alive.
#[derive(Clone)]
pub struct RawView {
    pub(super) driver: Arc<Driver>,
    pub(super) id: ViewId,
    attachment: Arc<Attachment>,
}

impl Driver {
    pub fn open(
        self: &Arc<Self>,
        config: Config,
        variables: Variables,
        gate: Arc<Gate>,
        deadline: Time,
    ) -> Result<(RawView, Call)> {
        self.step(|state, now| {
            if state.has_left {
                return Err(Error::new(ErrorKind::Closed, "the client is closed"));
            }
            let id = state.machine.open(config, variables, deadline, now);
            let mut attachment = Attachment::default();
            (attachment.gate, attachment.is_bounded) = (gate, state.machine.is_bounded(id));
            let attachment = Arc::new(attachment);
            state.views.insert(id, attachment.clone());
            Ok((RawView { driver: self.clone(), id, attachment }, state.await_call(id)))
        })
    }

    pub fn views(self: &Arc<Self>) -> Vec<RawView> {
        let view = |(id, attachment): (&ViewId, &Arc<Attachment>)| RawView {
            driver: self.clone(),
            id: *id,
            attachment: attachment.clone(),
        };
        self.state.read().views.iter().map(view).collect()
    }
}

#[allow(missing_docs, reason = "each is the method of the same name in `CacheManager`")]
impl RawView {
    pub(super) fn step<T>(&self, input: impl FnOnce(&mut CacheManager, Time) -> T) -> T {
        self.driver.step(|state, now| input(&mut state.machine, now))
    }

    fn call(&self, begin: impl FnOnce(&mut CacheManager, Time) -> CallId) -> (CallId, Call) {
        self.driver.step(|state, now| {
            let call = begin(&mut state.machine, now);
            (call, state.await_call(call))
        })
    }

    #[inline]
    pub fn gate(&self) -> &Gate {
        &self.attachment.gate
    }

    /// If `scope` may be read now, the stamp under which that stays so.
    pub fn may_read(&self, scope: &impl Scope) -> Option<Stamp> {
        let stamp = self.stamp_for(scope)?;
        if self.attachment.is_bounded {
            self.driver.state.write().machine.note_read(self.id, scope);
        }
        Some(stamp)
    }

    fn stamp_for(&self, scope: &impl Scope) -> Option<Stamp> {
        let state = self.driver.state.read();
        state.machine.may_read(self.id, scope, Time::now()).then(|| self.gate().stamp().narrowed(scope.stripe()))
    }

    /// The section, and the call that completes when it is admitted.
    pub fn enter(&self, access: Access, scope: Option<Arc<PropertySet>>, deadline: Time) -> (Section, Call) {
        let (id, call) = self.call(|machine, now| machine.enter(self.id, access, scope, deadline, now));
        (self.section(id, access), call)
    }

    pub fn begin_write(&self, scope: Option<Arc<PropertySet>>, timeout: Duration) -> (Section, Begun) {
        let (id, begun) = self.driver.step(|state, now| {
            let (id, extract) = state.machine.begin_write(self.id, scope, now + timeout, now);
            (id, extract.map_or_else(|| Begun::Entered(state.await_call(id)), Begun::Running))
        });
        (self.section(id, Access::Write), begun)
    }

    fn section(&self, id: CallId, access: Access) -> Section {
        Section { view: self.clone(), id, access, ended: false }
    }

    pub fn pull(&self, deadline: Time) -> Call {
        self.call(|machine, now| machine.pull(self.id, deadline, now)).1
    }

    pub fn push(&self, deadline: Time) -> Call {
        self.call(|machine, now| machine.push(self.id, deadline, now)).1
    }

    pub fn update(&self, update: Update, deadline: Time) -> Call {
        self.call(|machine, now| machine.update(self.id, update, deadline, now)).1
    }

    /// Closing a closed view succeeds.
    pub fn close(&self, force: bool, deadline: Time) -> impl Future<Output = Result<()>> + use<> {
        let (_, call) = self.call(|machine, now| machine.close(self.id, force, deadline, now));
        async { call.await.map(drop).or_else(|error| if error == closed() { Ok(()) } else { Err(error) }) }
    }

    pub fn is_behind(&self) -> bool {
        self.driver.state.read().machine.is_behind(self.id)
    }

    pub fn begin_merge(&self) -> Option<Merge> {
        self.step(|machine, now| machine.begin_merge(self.id, now))
    }

    pub fn strays(&self, suspect: &PropertySet, image: Image) -> Result<Vec<Item>> {
        self.driver.state.read().machine.strays(self.id, suspect, image)
    }

    pub fn end_merge(&self, merged: Option<Variables>) {
        self.step(|machine, now| machine.end_merge(self.id, merged, now));
    }

    pub fn set_variables(&self, variables: Variables) {
        self.step(|machine, now| machine.set_variables(self.id, variables, now));
    }

    pub fn report(&self, event: Event) {
        self.step(|machine, now| machine.report(self.id, event, now));
    }

    /// Waits until there may be events or changes to merge, and says whether the view is still
    /// open. For one waiter per view.
    pub async fn attention(&self) -> bool {
        self.attachment.attention.notified().await;
        !self.attachment.closed.load(Ordering::SeqCst)
    }

    pub fn take_events(&self, rejections: bool) -> Vec<Event> {
        let mut events = self.step(|machine, now| machine.take_events(self.id, rejections, now));
        let mut last = self.attachment.last_events.lock();
        events.extend(last.extract_if(.., |event| rejections || !matches!(event, Event::Rejected(_))));
        events
    }

    pub fn take_rejections(&self) -> Vec<Rejection> {
        let mut rejections = self.step(|machine, now| machine.take_rejections(self.id, now));
        for event in self.attachment.last_events.lock().extract_if(.., |event| matches!(event, Event::Rejected(_))) {
            if let Event::Rejected(rejection) = event {
                rejections.push(rejection);
            }
        }
        rejections
    }

    pub fn status(&self) -> Result<Status> {
        self.driver.state.read().machine.status(self.id).ok_or_else(closed)
    }

    pub fn schema(&self) -> Schema {
        self.driver.state.read().machine.schema().clone()
    }
}

/// How far [`RawView::begin_write`] has taken a section.
pub enum Begun {
    /// It has started, and these are the items to extract after it.
    Running(Arc<PropertySet>),
    /// Unlock the object. The call completes when the section is admitted.
    Entered(Call),
}

/// A section from entry to end. Dropping it earlier aborts it.
pub struct Section {
    pub(super) view: RawView,
    pub(super) id: CallId,
    access: Access,
    ended: bool,
}

impl Section {
    /// See [`CacheManager::start`].
    pub fn start(&mut self, exclusive: bool) -> Result<Start> {
        let start = self.view.step(|machine, now| machine.start(self.view.id, self.id, exclusive, now))?;
        self.ended = match start {
            Start::Run { .. } => self.access == Access::Read,
            Start::NeedsExclusive => false,
            Start::Lapsed => true,
        };
        Ok(start)
    }

    /// See [`CacheManager::commit`]. Unlock the object before awaiting the result.
    pub fn commit(mut self, image: Image, variables: Variables, timeout: Duration) -> Result<Committing> {
        let call = self.view.driver.step(|state, now| {
            let ending = state.machine.commit(self.view.id, self.id, image, variables, now + timeout, now);
            ending.map(|ending| (ending == Ending::Later).then(|| state.await_call(self.id)))
        })?;
        self.ended = call.is_none();
        Ok(Committing { section: self, call })
    }
}

/// The end of a commit. If this is dropped, the commit goes on and a rejection becomes an event.
#[must_use]
pub struct Committing {
    section: Section,
    /// `None` if there is nothing to wait for.
    call: Option<Call>,
}

impl Committing {
    /// Whether it succeeded in the step that made it, so that awaiting it would tell nothing.
    pub fn is_over(&self) -> bool {
        self.call.is_none()
    }
}

impl Future for Committing {
    type Output = Result<()>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let Some(call) = &mut self.call else { return Poll::Ready(Ok(())) };
        let result = std::task::ready!(Pin::new(call).poll(context));
        self.section.ended = true;
        if result.is_err() {
            self.section.view.driver.state.write().unheard.remove(&self.section.id);
        }
        Poll::Ready(result.map(drop))
    }
}

impl Drop for Section {
    fn drop(&mut self) {
        if !self.ended {
            self.view.driver.step(|state, now| {
                state.calls.remove(&self.id);
                state.machine.abort(self.view.id, self.id, now);
                if let Some(rejection) = state.unheard.remove(&self.id) {
                    state.machine.report(self.view.id, Event::Rejected(rejection), now);
                }
            });
        }
    }
}
