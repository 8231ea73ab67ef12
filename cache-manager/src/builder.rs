//! Choosing a view's settings and opening it.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use flecc_protocol::message::Mode;
use flecc_protocol::{Address, Error, ErrorKind, Name, Prefetch, PropertySet, Result, Time};

use crate::client::DEFAULT_TIMEOUT;
use crate::control::Listener;
use crate::machine::Config;
use crate::map::Entries;
use crate::object::{CatchUp, EvictionListener, Inside, Object, variables_of};
use crate::{Client, Commit, Event, Hooks, Map, MapKey, MapValue, Triggers, View, ViewControl};

/// A view's settings, from [`Client::view`]. By default a view is strong and durable, and has no
/// triggers and no bounds. Settings are checked when it opens.
///
/// `C` is the kind of client that it came from, and decides whether opening blocks.
#[must_use]
pub struct ViewBuilder<C = Client> {
    client: Client,
    component: Name,
    config: Config,
    timeout: Duration,
    listener: Option<Listener>,
    on_evict: Option<EvictionListener>,
    kind: PhantomData<C>,
}

impl<C> ViewBuilder<C> {
    pub(crate) fn new(client: Client, component: Name, properties: PropertySet) -> Self {
        let config = Config { name: "view".into(), properties: Arc::new(properties), ..Config::default() };
        Self { client, component, config, timeout: DEFAULT_TIMEOUT, listener: None, on_evict: None, kind: PhantomData }
    }

    pub(crate) fn into_async(self) -> ViewBuilder {
        let Self { client, component, config, timeout, listener, on_evict, .. } = self;
        ViewBuilder { client, component, config, timeout, listener, on_evict, kind: PhantomData }
    }

    /// The name that the static map and the conflict matrices go by. Views may share a name.
    /// Default `view`.
    pub fn name(mut self, name: &str) -> Self {
        self.config.name = name.into();
        self
    }

    /// Strong or weak.
    pub fn mode(mut self, mode: Mode) -> Self {
        self.config.mode = mode;
        self
    }

    /// When a strong write section returns.
    pub fn commit(mut self, commit: Commit) -> Self {
        self.config.commit = commit;
        self
    }

    /// When the view pushes, pulls and gathers by itself.
    pub fn triggers(mut self, triggers: Triggers) -> Self {
        self.config.triggers = triggers;
        self
    }

    /// A weak section sees everything committed longer ago than this, or pulls first, or fails.
    pub fn max_staleness(mut self, bound: Duration) -> Self {
        self.config.max_staleness = Some(bound);
        self
    }

    /// With this many write sections unpushed, the next one pushes first, or fails. At least 1.
    pub fn max_pending(mut self, sections: usize) -> Self {
        self.config.max_pending = Some(sections);
        self
    }

    /// Makes the view *bounded*: it opens empty, loads what its sections use, and evicts the least
    /// recently used items beyond this many. A key that is known to be absent counts as an item.
    /// At least 1.
    pub fn capacity(mut self, items: usize) -> Self {
        self.config.capacity = Some(items);
        self
    }

    /// Has a miss bring the items that its own [link](crate::ComponentSpec::link) to, in the same
    /// round trip.
    pub fn prefetch(mut self, prefetch: Prefetch) -> Self {
        self.config.prefetch = Some(prefetch);
        self
    }

    /// How long any call may wait. A durable commit waits this long for its grant, and as long again
    /// for its acknowledgement. Default 15 s.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    /// Fails and rolls back a write section that changed items outside its scope. This extracts the
    /// whole view after every write, so it is meant for tests.
    pub fn check_scopes(mut self, check: bool) -> Self {
        self.config.check_scopes = check;
        self
    }

    /// Hears the view's events, one at a time, on a background thread where it may block and call
    /// Flecc. Without a listener, rejections wait for [`ViewControl::take_rejections`] and other
    /// events are logged through `tracing`.
    pub fn on_event(mut self, listener: impl FnMut(Event) + Send + 'static) -> Self {
        self.listener = Some(Box::new(listener));
        self
    }

    /// Hears of each item that a [bounded](Self::capacity) view evicts, once the object has dropped
    /// it, and of no deletion. It runs like a hook, with the object locked, so it must not call Flecc.
    /// A panic in it is logged.
    pub fn on_evict(mut self, listener: impl FnMut(&Address) + Send + 'static) -> Self {
        self.on_evict = Some(Box::new(listener));
        self
    }
}

impl ViewBuilder {
    /// Opens the view over `object`, which should start empty, and merges the current items into
    /// it. This is the paper's `initImage`.
    pub async fn open<T: Hooks>(self, object: T) -> Result<View<T>> {
        Inside::forbid()?;
        self.config.check_capacity_and_prefetch()?;
        let deadline = Time::now() + self.timeout;
        let (raw, opened) = self.client.open_raw(&self.component, self.config, variables_of(&object)?, deadline)?;
        let object = Arc::new(Object::new(raw.clone(), object, self.on_evict));
        // From here on, dropping this closes the view.
        let control = ViewControl::new(self.client, raw, object.clone(), self.timeout);
        opened.await?;
        object.catch_up(Time::now() + self.timeout)?;
        control.attend(self.listener);
        Ok(View::new(control, object))
    }

    /// Opens the view as a map. Its property set must name exactly one property.
    pub async fn open_map<K: MapKey, V: MapValue>(self) -> Result<Map<K, V>> {
        let property = match self.config.properties.iter().collect::<Vec<_>>()[..] {
            [(property, _)] => property.clone(),
            _ => {
                let message = format!("a map covers exactly one property, but its set is {}", self.config.properties);
                return Err(Error::new(ErrorKind::InvalidInput, message));
            }
        };
        Map::new(self.open(Entries::new(property.clone())).await?, property)
    }
}

impl<C> fmt::Debug for ViewBuilder<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ViewBuilder")
            .field("component", &self.component)
            .field("config", &self.config)
            .finish_non_exhaustive()
    }
}
