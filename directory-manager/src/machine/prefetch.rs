//! Linked items that ride on a grant, for reading and only where that disturbs nobody.

use flecc_protocol::message::{Access, Delta, Fetch};
use flecc_protocol::{AddressMap, PropertySet};

use super::{DirectoryManager, Suspended, ViewKey};

impl DirectoryManager {
    /// Keeps a fetch's walk inside the view's properties, and so inside its token's rights.
    pub(super) fn confine_walk(&self, view: ViewKey, fetch: &mut Fetch) {
        let walk = fetch.walk.take().filter(|_| fetch.limit.is_none());
        fetch.walk = walk.zip(self.views.get(view)).and_then(|(walk, view)| {
            walk.confined(&view.registration.properties, self.spec.links(), &self.schema).map(Box::new)
        });
    }

    /// Leaves the linked items that the view can be given. They had no place in the queue, so while
    /// the store read them a writer may have been granted one, be waiting for it, or have a commit
    /// on its way. Results come in order of effect: a commit that the read missed has none yet.
    pub(super) fn sift_linked(&self, view: ViewKey, delta: &mut Delta) {
        let Some(registration) = self.views.get(view).map(|view| &view.registration) else { return };
        if delta.linked.is_empty() {
            return;
        }
        let linked = delta.linked_scope();
        let mut taken = AddressMap::default();
        let mut take = |scope: &PropertySet| taken.set(&scope.intersection(&linked), ());
        take(&self.grants.readers.within(view, &linked));
        for writer in self.grants.writers.overlapping(&linked) {
            take(&self.grants.writers.within(writer, &linked));
        }
        self.queue.wanted_for(Access::Write).for_each(&mut take);
        for job in self.jobs.values() {
            if let Suspended::Push { scope, .. } | Suspended::Own(scope) = job {
                take(scope);
            }
        }
        delta.linked.retain(|item| {
            registration.properties.has(&item.address) && taken.get(&item.address.property, &item.address.key).is_none()
        });
    }
}
