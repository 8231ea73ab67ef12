//! A relay's components, each of which starts when it is first named, and its declarations.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use actix::ArbiterHandle;
use flecc_protocol::{ComponentSpec, Declarer, Error, ErrorKind, Name, Result};
use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::{MOST_COMPONENTS, Registry, Routes};
use crate::Settings;
use crate::runtime::driver::{Backing, Driver};
use crate::runtime::threads::ActorThread;
use crate::runtime::{Above, ComponentReport, Inlet, Input, Look, Mailbox, shut_down};

/// How long a declaration waits for its own news to come down, and how often it looks.
const NEWS_PATIENCE: Duration = Duration::from_secs(2);
const NEWS_INTERVAL: Duration = Duration::from_millis(2);

pub(in crate::runtime) struct Relaying {
    pub upstream: Arc<dyn Above>,
    registry: Weak<Registry>,
    arbiter: ArbiterHandle,
    actor_thread: Mutex<Option<ActorThread>>,
}

impl Relaying {
    /// Stops the machines, and then lets their last messages leave.
    pub(super) fn stop(&self) {
        drop(self.actor_thread.lock().take());
        self.upstream.stop();
    }

    /// Declares the component above, and calls `done` once the relay's own clients would find it so.
    pub fn define(&self, name: Name, spec: ComponentSpec, done: impl FnOnce(Result<()>) + Send + 'static) {
        let (defined, registry) = (self.upstream.define(name.clone(), spec.clone()), self.registry.clone());
        self.arbiter.spawn(async move {
            let (result, answered) = (defined.await, Instant::now());
            // The news comes on another connection than the answer, and a later declaration may overtake it.
            while result.is_ok() && answered.elapsed() < NEWS_PATIENCE && is_behind(&registry, &name, &spec).await {
                tokio::time::sleep(NEWS_INTERVAL).await;
            }
            done(result);
        });
    }
}

async fn is_behind(registry: &Weak<Registry>, name: &Name, spec: &ComponentSpec) -> bool {
    let (reply, heard) = oneshot::channel();
    if let Some(registry) = registry.upgrade() {
        registry.look_if_running(name, Box::new(|machine| _ = reply.send(machine.map(|own| own.spec().clone()))));
    } else {
        return false;
    }
    let Ok(Ok(heard)) = heard.await else { return false };
    !spec.update(&heard, Declarer::Application).is_ok_and(|update| update.spec == heard)
}

impl Registry {
    pub fn relay(upstream: Arc<dyn Above>) -> Result<Arc<Self>> {
        let actor_thread = ActorThread::start()?;
        let arbiter = actor_thread.arbiter().clone();
        let relaying =
            |registry| (Some(Relaying { upstream, registry, arbiter, actor_thread: Some(actor_thread).into() }), None);
        Self::with_clerk(Settings::default(), None, relaying)
    }

    /// Refuses what only the holder of the data can do.
    pub fn require_store(&self, what: &str) -> Result<()> {
        let Some(relaying) = &self.relaying else { return Ok(()) };
        let above = relaying.upstream.url();
        let message = format!("this is a relay of {above}, and stores nothing: {what} needs the root directory");
        Err(Error::new(ErrorKind::InvalidInput, message))
    }

    /// The components that a relay has reached, as last heard.
    pub(super) fn relayed_components(&self) -> Vec<ComponentReport> {
        let reached = self.measurements().into_iter().filter_map(|(name, _)| {
            let spec = self.look(&name, |machine| machine.spec().clone()).ok()?;
            Some(ComponentReport { name, spec, is_hosted: false })
        });
        reached.collect()
    }

    fn look_if_running(&self, name: &Name, look: Look) {
        if let Some(actor) = self.routes.read().as_ref().and_then(|routes| routes.actors.get(name)) {
            actor.post(Input::Inspect(look));
        }
    }

    /// [`post`](Self::post) to a component that was not running a moment ago.
    pub(super) fn post_to_new(&self, relaying: &Relaying, name: &Name, input: Input) -> Result<Mailbox> {
        let mut routes = self.routes.write();
        let Routes { actors, .. } = routes.as_mut().ok_or_else(|| shut_down(ErrorKind::Disconnected))?;
        if actors.len() >= MOST_COMPONENTS && !actors.contains_key(name) {
            let message = format!("the relay has {MOST_COMPONENTS} components, which is the limit");
            return Err(Error::new(ErrorKind::Overloaded, message));
        }
        let actor = actors.entry(name.clone()).or_insert_with(|| self.start_relayed(relaying, name));
        actor.post(input);
        Ok(actor.clone())
    }

    fn start_relayed(&self, relaying: &Relaying, name: &Name) -> Mailbox {
        let inlet = Inlet { mailbox: Arc::default(), terms: self.terms.clone() };
        let measurements = self.measurements.lock().entry(name.clone()).or_default().clone();
        let (registry, arbiter, own) = (relaying.registry.clone(), relaying.arbiter.clone(), name.clone());
        // The driver says so under its lock, which comes after that of the routes.
        let on_unused = move || {
            let (registry, name) = (registry.clone(), own.clone());
            arbiter.spawn_fn(move || registry.upgrade().into_iter().for_each(|own| own.drop_if_unused(&name)));
        };
        let machine = relaying.upstream.machine(name, inlet.clone());
        let driver = Driver::new(machine, Backing::Upstream(Box::new(on_unused)), usize::MAX, measurements);
        inlet.mailbox.get_or_init(|| Mailbox::start(driver, &relaying.arbiter)).clone()
    }

    /// The lock keeps a newcomer from being handed to a machine that is about to stop.
    fn drop_if_unused(&self, name: &Name) {
        let mut routes = self.routes.write();
        let Some(Routes { actors, .. }) = routes.as_mut() else { return };
        if actors.get(name).is_some_and(Mailbox::stop_if_unused) {
            actors.remove(name);
            self.measurements.lock().remove(name);
        }
    }
}
