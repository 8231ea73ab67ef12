//! Counts of what a directory has done.

use flecc_protocol::message::{Outcome, ToClient, ToDirectory, ToView};

/// Totals over all components since the directory was opened.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Statistics {
    /// Clients that are connected now, each once for every component that it uses.
    pub clients: u64,
    /// Messages from the clients of components, other than renewals.
    pub messages_in: u64,
    /// Messages to them, other than the answers to renewals.
    pub messages_out: u64,
    /// Lease renewals received.
    pub renewals: u64,
    /// Grants given.
    pub grants: u64,
    /// Recalls sent.
    pub recalls: u64,
    /// Pulls answered.
    pub pulls: u64,
    /// Items and deletions sent with pulls and grants.
    pub items_sent: u64,
    /// Pushes committed. A repeated push counts once.
    pub commits: u64,
    /// Pushes answered with a failure.
    pub rejections: u64,
}

impl Statistics {
    pub(super) fn plus(self, other: Self) -> Self {
        Self {
            clients: self.clients + other.clients,
            messages_in: self.messages_in + other.messages_in,
            messages_out: self.messages_out + other.messages_out,
            renewals: self.renewals + other.renewals,
            grants: self.grants + other.grants,
            recalls: self.recalls + other.recalls,
            pulls: self.pulls + other.pulls,
            items_sent: self.items_sent + other.items_sent,
            commits: self.commits + other.commits,
            rejections: self.rejections + other.rejections,
        }
    }

    pub(super) fn count_in(&mut self, message: &ToDirectory) {
        match message {
            ToDirectory::Renew { .. } => self.renewals += 1,
            _ => self.messages_in += 1,
        }
    }

    pub(super) fn count_out(&mut self, message: &ToClient) {
        self.messages_out += u64::from(!matches!(message, ToClient::Renewed { .. }));
        let ToClient::View(_, message) = message else { return };
        match message {
            ToView::Granted { delta, .. } => {
                self.grants += 1;
                self.items_sent += delta.as_ref().map_or(0, |delta| (delta.items.len() + delta.linked.len()) as u64);
            }
            ToView::Pulled { delta, .. } => {
                self.pulls += 1;
                self.items_sent += (delta.items.len() + delta.linked.len()) as u64;
            }
            ToView::Recall { .. } => self.recalls += 1,
            ToView::Outcome { outcome: Outcome::Failed { .. }, .. } => self.rejections += 1,
            _ => {}
        }
    }
}
