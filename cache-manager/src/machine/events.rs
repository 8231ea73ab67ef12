//! Events that wait for the application, in bounded space.

use std::mem::discriminant;

use flecc_protocol::Change;

use crate::{Event, Rejection};

#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Events {
    /// These count toward the view's backlog, which is what bounds them.
    rejections: Vec<Rejection>,
    rejected_bytes: usize,
    /// The latest of each kind.
    others: Vec<Event>,
}

impl Events {
    pub fn add(&mut self, event: Event) {
        if let Event::Rejected(rejection) = event {
            self.rejected_bytes += rejection.changes.iter().map(Change::bytes).sum::<usize>();
            return self.rejections.push(rejection);
        }
        self.others.retain(|earlier| match (earlier, &event) {
            (Event::TriggerFailed(a, _), Event::TriggerFailed(b, _)) => a != b,
            _ => discriminant(earlier) != discriminant(&event),
        });
        self.others.push(event);
    }

    pub fn rejected_bytes(&self) -> usize {
        self.rejected_bytes
    }

    pub fn take_rejections(&mut self) -> Vec<Rejection> {
        self.rejected_bytes = 0;
        std::mem::take(&mut self.rejections)
    }

    pub fn take(&mut self, rejections: bool) -> Vec<Event> {
        let mut events = std::mem::take(&mut self.others);
        if rejections {
            events.extend(self.take_rejections().into_iter().map(Event::Rejected));
        }
        events
    }
}
