//! What can be done with any view, whatever its object.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use flecc_protocol::message::Mode;
use flecc_protocol::{Error, ErrorKind, Invocation, PropertySet, Result, Time, Value, guard_hook};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::driver::RawView;
use crate::machine::{IN_FORCE, Update};
use crate::object::{CatchUp, Inside};
use crate::{Client, Commit, Event, Pulled, Rejection, Status, Triggers};

pub(crate) type Listener = Box<dyn FnMut(Event) + Send>;

/// Synchronises a view, changes its settings and closes it. Every [`View`](crate::View) and
/// [`Map`](crate::Map) dereferences to this.
///
/// A change of settings that fails has changed nothing, unless [its outcome is unknown](Error::is_outcome_unknown).
/// Then pending changes may have been pushed, or the settings may be in force. It is safe to repeat.
///
/// Dropping a view's last handle closes it in the background.
#[derive(Clone)]
pub struct ViewControl {
    open: Arc<Open>,
    pub(crate) timeout: Duration,
}

struct Open {
    raw: RawView,
    object: Arc<dyn CatchUp>,
    timeout: Duration,
    /// Last, so that the client winds down after the view has begun to close.
    client: Client,
}

impl Drop for Open {
    fn drop(&mut self) {
        drop(self.raw.close(true, Time::now() + self.timeout));
    }
}

/// The background work of one view.
struct Attendant {
    raw: RawView,
    object: Arc<dyn CatchUp>,
    listener: Option<Listener>,
    timeout: Duration,
}

impl Attendant {
    async fn run(mut self) {
        loop {
            let open = self.raw.attention().await;
            // Hooks and listeners may block, so they stay off the thread that renews the lease.
            match tokio::task::spawn_blocking(move || self.attend()).await {
                Ok(attendant) if open => self = attendant,
                _ => return,
            }
        }
    }

    fn attend(mut self) -> Self {
        // After a timeout, the next section does the merge.
        if let Err(error) = self.object.catch_up(Time::now() + self.timeout)
            && error.kind() == ErrorKind::Hook
        {
            self.deliver(Event::MergeFailed(error));
        }
        for event in self.raw.take_events(self.listener.is_some()) {
            self.deliver(event);
        }
        self
    }

    fn deliver(&mut self, event: Event) {
        let Some(listener) = &mut self.listener else {
            return match event {
                Event::Reconnected => tracing::info!("a view has reconnected"),
                event => tracing::warn!(?event, "a view without a listener has had an event"),
            };
        };
        let heard = guard_hook("listener", || {
            listener(event);
            Ok(())
        });
        heard.unwrap_or_else(|error| tracing::error!(%error));
    }
}

impl ViewControl {
    pub(crate) fn new(client: Client, raw: RawView, object: Arc<dyn CatchUp>, timeout: Duration) -> Self {
        Self { open: Arc::new(Open { raw, object, timeout, client }), timeout }
    }

    /// Starts merging in the background, and delivering events.
    pub(crate) fn attend(&self, listener: Option<Listener>) {
        let Open { raw, object, timeout, client } = &*self.open;
        client
            .tasks()
            .spawn_for_view(Attendant { raw: raw.clone(), object: object.clone(), listener, timeout: *timeout }.run());
    }

    pub(crate) fn raw(&self) -> &RawView {
        &self.open.raw
    }

    fn deadline(&self) -> Result<Time> {
        Inside::forbid()?;
        Ok(Time::now() + self.timeout)
    }

    pub(crate) async fn invoke<R: DeserializeOwned>(
        &self,
        operation: &str,
        scope: PropertySet,
        arguments: impl Serialize,
        idempotency_key: Option<&str>,
    ) -> Result<R> {
        let invocation = Invocation::new(operation.into(), scope, Value::encode(&arguments)?);
        let result = self.raw().call_operation(invocation, idempotency_key, self.deadline()?).await?;
        // Any other kind would promise that nothing was committed.
        result.decode().map_err(|cause| {
            let message = format!("operation {operation:?} was committed, but its result cannot be read: {cause}");
            Error::new(ErrorKind::OutcomeUnknown, message)
        })
    }

    /// Fetches what others have committed since the last pull and merges it, leaving unpushed
    /// changes alone. This is the paper's `pullImage`.
    pub async fn pull(&self) -> Result<Pulled> {
        let pulled = self.raw().pull(self.deadline()?).await?;
        self.open.object.catch_up(self.deadline()?)?;
        Ok(pulled)
    }

    /// Sends every change made so far and waits until each group has its outcome. This is the
    /// paper's `pushImage`.
    ///
    /// If a group is rejected, this returns the first such reason, and the group is rolled back and
    /// [handed back](Self::take_rejections). The error is [partial](Error::is_partial) if other groups
    /// were committed.
    ///
    /// If the wait ends first, even without a connection, [the outcome is unknown](Error::is_outcome_unknown):
    /// the view keeps the changes and goes on trying. Call `push` again, and do not repeat the write.
    pub async fn push(&self) -> Result<()> {
        self.raw().push(self.deadline()?).await.map(drop)
    }

    async fn update(&self, update: Update) -> Result<()> {
        self.raw().update(update, self.deadline()?).await?;
        self.deadline()
            .and_then(|deadline| self.open.object.catch_up(deadline))
            .map_err(|error| error.in_doubt(IN_FORCE))
    }

    /// Switches mode. Pending changes are pushed first, and any that are rejected are handed back.
    /// Going weak gives the grants back.
    pub async fn set_mode(&self, mode: Mode) -> Result<()> {
        self.update(Update { mode: Some(mode), ..Update::default() }).await
    }

    /// Changes when strong write sections return. Deferred changes are pushed first.
    pub async fn set_commit(&self, commit: Commit) -> Result<()> {
        self.update(Update { commit: Some(commit), ..Update::default() }).await
    }

    /// Changes the items that the view covers. Those that leave are pushed and then deleted from the
    /// object; those that enter are fetched.
    pub async fn set_properties(&self, properties: PropertySet) -> Result<()> {
        self.update(Update { properties: Some(Arc::new(properties)), ..Update::default() }).await
    }

    /// Replaces all three triggers. If one does not compile, the old ones stay.
    pub async fn set_triggers(&self, triggers: Triggers) -> Result<()> {
        self.update(Update { triggers: Some(triggers), ..Update::default() }).await
    }

    /// Changes or removes [`max_staleness`](crate::ViewBuilder::max_staleness).
    pub async fn set_max_staleness(&self, bound: Option<Duration>) -> Result<()> {
        self.update(Update { max_staleness: Some(bound), ..Update::default() }).await
    }

    /// Changes or removes [`max_pending`](crate::ViewBuilder::max_pending).
    pub async fn set_max_pending(&self, sections: Option<usize>) -> Result<()> {
        self.update(Update { max_pending: Some(sections), ..Update::default() }).await
    }

    /// Pushes what is pending, gives the grants back and ends the view. This is the paper's
    /// `killImage`. Closing twice is harmless.
    ///
    /// It fails as [`push`](Self::push) does. If the push times out, the view stays open with its changes,
    /// and can be closed again. If a group is rejected, the view closes, and the group is still handed back.
    pub async fn close(&self) -> Result<()> {
        self.raw().close(false, self.deadline()?).await
    }

    /// Takes the groups that were rolled back and that no listener has heard of. Until taken they
    /// count toward the view's backlog limit.
    pub fn take_rejections(&self) -> Vec<Rejection> {
        self.raw().take_rejections()
    }

    /// The view's state now. Fails only if it is closed.
    pub fn status(&self) -> Result<Status> {
        self.raw().status()
    }
}

impl fmt::Debug for ViewControl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("View").field(&self.status()).finish()
    }
}
