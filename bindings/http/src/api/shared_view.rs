//! The server's own strong view of each component, through which all callers reach single items.

use std::sync::Arc;

use flecc::Variables;
use flecc::driver::RawView;
use flecc::machine::{Config, Proxy, Update};
use flecc_protocol::message::Standing;
use flecc_protocol::{Name, Result, Schema};
use parking_lot::RwLock;

use super::Host;

/// The static map goes by names, so no client's view may have this one.
pub(super) const SHARED_VIEW_NAME: &str = "flecc:items";

pub(super) struct SharedView {
    pub raw: RawView,
    /// The view covers all that this declares.
    schema: RwLock<Arc<Schema>>,
}

impl SharedView {
    pub fn schema(&self) -> Arc<Schema> {
        self.schema.read().clone()
    }
}

impl Host {
    /// A component's shared view. If the component declares any of `properties`, the view covers
    /// it, and the embedded client has heard of it.
    pub(super) async fn shared_view<'a>(
        &self,
        component: &str,
        properties: impl IntoIterator<Item = &'a str>,
    ) -> Result<Arc<SharedView>> {
        let known = self.shared_views.read().get(component).cloned();
        let covers = |view: &Arc<SharedView>| {
            let schema = view.schema.read();
            properties.into_iter().all(|name| schema.key_types.contains_key(name))
        };
        match known.filter(covers) {
            Some(view) => Ok(view),
            None => Box::pin(self.refresh_shared_view(component)).await,
        }
    }

    /// Opens the view if need be, and brings it up to the component's declaration.
    pub(super) async fn refresh_shared_view(&self, component: &str) -> Result<Arc<SharedView>> {
        let component = Name::from(component);
        // This keeps the embedded client from starting a connection for a component that is none. A
        // relay may have to ask above, for which those who open other components must not wait.
        self.inspect(&component, |_| ()).await?;
        let (_turn, limits) = (self.opening.lock().await, self.limits());
        let schema = self.inspect(&component, move |machine| machine.spec().schema(&limits)).await?;
        let known = self.shared_views.read().get(&component).cloned();
        let view = match known {
            Some(view) if *view.schema() == schema => return Ok(view),
            Some(view) => view,
            None => {
                let view = self.open_shared_view(&component).await?;
                self.shared_views.write().insert(component, view.clone());
                view
            }
        };
        let update = Update { properties: Some(Arc::new(schema.everything())), ..Update::default() };
        view.raw.update(update, self.deadline()).await?;
        *view.schema.write() = Arc::new(schema);
        Ok(view)
    }

    async fn open_shared_view(&self, component: &Name) -> Result<Arc<SharedView>> {
        let kept_bytes = self.settings().item_cache_bytes;
        let proxy = Proxy { standing: Standing::Internal, term: self.timeout(), kept_bytes, ..self.proxy() };
        let config = Config { name: SHARED_VIEW_NAME.into(), proxy: Some(proxy), ..Config::default() };
        let own = |raw| Arc::new(SharedView { raw, schema: RwLock::default() });
        self.open(component, config, Variables::default(), own).await
    }
}
