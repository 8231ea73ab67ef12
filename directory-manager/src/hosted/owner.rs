//! How an application changes the data of the component that it hosts.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use flecc_protocol::{Error, ErrorKind, HookError, PropertySet, Result, guard_hook};
use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::Component;
use crate::Directory;
use crate::runtime::{Input, Mailbox, OwnRequest, refuse_reentry, shut_down};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);

/// Runs with the component, or is told why it will not.
type Section<C> = Box<dyn FnOnce(Result<&mut C>) + Send>;

/// The sections that have not started. Whoever takes one out decides its fate.
pub(crate) struct Sections<C> {
    limit: usize,
    /// The last token and the sections, until the component stops.
    waiting: Mutex<Option<Waiting<C>>>,
}

struct Waiting<C> {
    last_token: u64,
    by_token: BTreeMap<u64, Section<C>>,
}

impl<C> Sections<C> {
    pub(super) fn new(limit: usize) -> Self {
        Self { limit, waiting: Mutex::new(Some(Waiting { last_token: 0, by_token: BTreeMap::new() })) }
    }

    fn add(&self, section: Section<C>) -> Result<u64> {
        let mut waiting = self.waiting.lock();
        let waiting = waiting.as_mut().ok_or_else(|| shut_down(ErrorKind::Closed))?;
        if waiting.by_token.len() >= self.limit {
            let message = format!("the owner has {} sections waiting, which is the limit", self.limit);
            return Err(Error::new(ErrorKind::Overloaded, message));
        }
        waiting.last_token += 1;
        waiting.by_token.insert(waiting.last_token, section);
        Ok(waiting.last_token)
    }

    pub(super) fn take(&self, token: u64) -> Option<Section<C>> {
        self.waiting.lock().as_mut()?.by_token.remove(&token)
    }

    pub(super) fn close(&self) {
        // The application's closures are dropped outside the lock.
        let waiting = self.waiting.lock().take();
        drop(waiting);
    }
}

/// The application's handle on a component that it hosts. It is cheap to clone, and keeps the
/// directory open.
pub struct Owner<C> {
    sections: Arc<Sections<C>>,
    actor: Mailbox,
    timeout: Duration,
    directory: Directory,
}

impl<C: Component> Owner<C> {
    pub(crate) fn new(sections: Arc<Sections<C>>, actor: Mailbox, directory: Directory) -> Self {
        Self { sections, actor, timeout: DEFAULT_TIMEOUT, directory }
    }

    /// A handle whose sections wait this long for their turn. The default is 30 s.
    #[must_use]
    pub fn with_timeout(&self, timeout: Duration) -> Self {
        Self { timeout, ..self.clone() }
    }

    /// Runs `section` on the component's thread, once every grant on `scope` has been recalled.
    /// Views learn of what it changes in the scope, and of nothing outside it. Needs no runtime.
    ///
    /// After a timeout, or if the future is dropped in time, the section never runs. One that
    /// fails or panics gives a [partial](Error::is_partial) [`ErrorKind::Hook`] and is not undone: views see
    /// what it left.
    /// From a hook or another section, the call fails at once with [`ErrorKind::Reentrant`].
    pub async fn update<T: Send + 'static>(
        &self,
        scope: PropertySet,
        section: impl FnOnce(&mut C) -> Result<T, HookError> + Send + 'static,
    ) -> Result<T> {
        refuse_reentry()?;
        let (reply, result) = oneshot::channel();
        let (alive, ended) = oneshot::channel();
        let token = self.sections.add(Box::new(move |component| {
            drop(alive);
            let run = |own| guard_hook("owner's section", || section(own));
            let _ = reply.send(component.and_then(|own| run(own).map_err(Error::partial)));
        }))?;
        let _withdrawal = Withdrawal { owner: self, token };
        let sections = self.sections.clone();
        let refuse = Arc::new(move |error| sections.take(token).map_or((), |section| section(Err(error))));
        self.actor.request_own(OwnRequest { token, scope, timeout: self.timeout, ended, refuse });
        result.await.unwrap_or_else(|_| Err(shut_down(ErrorKind::Closed)))
    }

    /// [`update`](Self::update), blocking the calling thread.
    pub fn update_blocking<T: Send + 'static>(
        &self,
        scope: PropertySet,
        section: impl FnOnce(&mut C) -> Result<T, HookError> + Send + 'static,
    ) -> Result<T> {
        // Inside a tokio task whose budget is spent, the channel would otherwise never be ready.
        futures_lite::future::block_on(tokio::task::coop::unconstrained(self.update(scope, section)))
    }
}

/// Withdraws a section that nobody waits for any more.
struct Withdrawal<'a, C> {
    owner: &'a Owner<C>,
    token: u64,
}

impl<C> Drop for Withdrawal<'_, C> {
    fn drop(&mut self) {
        if self.owner.sections.take(self.token).is_some() {
            self.owner.actor.post(Input::CancelOwn(self.token));
        }
    }
}

impl<C> Clone for Owner<C> {
    fn clone(&self) -> Self {
        let Self { sections, actor, timeout, directory } = self;
        Self { sections: sections.clone(), actor: actor.clone(), timeout: *timeout, directory: directory.clone() }
    }
}

impl<C> fmt::Debug for Owner<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Owner").field("timeout", &self.timeout).finish_non_exhaustive()
    }
}
