//! Keeping the relays below informed.

use flecc_protocol::message::{ClientId, Registration, Terms, ToRelay, ToView};
use flecc_protocol::milliseconds;

use super::{DirectoryManager, Origin};

impl DirectoryManager {
    /// Does nothing unless the view is a relay's.
    pub(super) fn tell_terms(&mut self, to: Origin) {
        if self.views.is_relay(to.view) && self.reach(to.view) == Some(to) {
            let terms = Terms {
                spec: self.spec.clone(),
                recall_deadline_ms: milliseconds(self.settings.recall_deadline),
                gather_deadline_ms: milliseconds(self.settings.gather_deadline),
            };
            self.tell(to, ToView::Relay(ToRelay::Terms(terms)));
        }
    }

    /// A relay's view covers everything, also what has just been declared.
    pub(super) fn widen_relays_of(&mut self, client: ClientId) {
        for key in self.views.of_client(client) {
            if let (Some(view), Some(to)) = (self.views.get(key).filter(|view| view.is_relay()), self.reach(key)) {
                let registration = Registration { properties: self.schema.everything(), ..view.registration.clone() };
                self.views.register(key, to.connection, registration);
                self.tell_terms(to);
            }
        }
    }
}
