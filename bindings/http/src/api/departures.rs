//! On a node, ends what is hosted for a component once that is no longer served here. Without a view,
//! the embedded client stops reconnecting, and nothing of the component is kept for its return.

use std::collections::BTreeSet;
use std::sync::{Arc, Weak};

use flecc_directory::cluster::{Cluster, Location};
use flecc_protocol::Name;

use super::Host;
use crate::forward;

impl Host {
    pub(super) async fn follow_departures(host: Weak<Self>, cluster: Arc<dyn Cluster>) {
        let mut changes = cluster.changes();
        while changes.changed().await.is_ok() && host.upgrade().map(|host| host.drop_departed(&*cluster)).is_some() {}
    }

    /// Views are closed outright, since requests and event streams still have handles on them.
    fn drop_departed(&self, cluster: &dyn Cluster) {
        let mut departed: BTreeSet<Name> = self.shared_views.read().keys().cloned().collect();
        departed.extend(self.views.read().values().map(|view| view.component.clone()));
        departed.retain(|component| cluster.locate(component) != Location::Here);
        if departed.is_empty() {
            return;
        }
        let has_left = |component: &Name| departed.contains(component);
        self.views.write().extract_if(|_, view| has_left(&view.component)).for_each(|(_, view)| view.raw.discard());
        self.shared_views.write().extract_if(|name, _| has_left(name)).for_each(|(_, view)| view.raw.discard());
        self.sections.lock().retain(|_, hosted| !has_left(&hosted.view.component));
    }
}

/// Ends once the component is not served here, which without a cluster is never.
pub(super) async fn until_departed(cluster: Option<Arc<dyn Cluster>>, component: &str) {
    match cluster {
        Some(cluster) => forward::until(&*cluster, |cluster| cluster.locate(component) != Location::Here).await,
        None => std::future::pending().await,
    }
}
