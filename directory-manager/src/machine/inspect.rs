//! Names the state of each part of the machine, for the transition tables.

use flecc_protocol::inspect::{Case, Subject};
use flecc_protocol::message::{Access, ClientId};
use flecc_protocol::{PropertySet, case};

use super::leases::Link;
use super::queue::Stage;
use super::{DirectoryManager, Phase};

impl DirectoryManager {
    /// The phase, each client, each waiter, and each grant on `item`.
    #[doc(hidden)]
    pub fn inspect(&self, item: &PropertySet) -> Vec<(Subject, Case)> {
        let phase = case!(self.phase, {
            Phase::Recovering { .. } => "Recovering",
            Phase::Serving => "Serving",
        });
        let clients =
            self.clients.iter().map(|(id, client)| (Subject::new("client", id), self.lease_state(*id, client.link)));
        let waiters = self.queue.waiters.values().map(|waiter| {
            let stage = case!(waiter.stage, {
                Stage::Arrived => "Arrived",
                Stage::Behind(_) => "Behind",
                Stage::Recalling(_) => "Recalling",
                Stage::Served => "Served",
            });
            // Not by its ticket, which changes when a recovery ends.
            (Subject::new("waiter", (waiter.origin, &waiter.purpose)), stage)
        });
        let grants = self.grants.readers.overlapping(item).into_iter().map(|view| {
            let held = if self.grants.writers.covers(view, item) { Access::Write } else { Access::Read };
            (Subject::new("grant", view), Case::of_grant(held, self.recalls.owed_by(view).overlaps(item)))
        });
        [(Subject::new("phase", ()), phase)].into_iter().chain(clients).chain(waiters).chain(grants).collect()
    }

    fn lease_state(&self, client: ClientId, link: Link) -> Case {
        let holds = self.views.of_client(client).into_iter().any(|view| !self.grants.readers.all_of(view).is_empty());
        case!((link, holds), {
            (Link::Resuming(_), false) => "Resuming",
            (Link::Resuming(_), true) => "ResumingWithGrants",
            (Link::Active(_), _) => "Active",
            (Link::Detached, _) => "Detached",
        })
    }
}
