//! Those who wait for deferred changes to be stored before they take a snapshot.

use std::collections::BTreeMap;
use std::sync::mpsc::Sender;

use crate::machine::{Job, JobId};

#[derive(Default)]
pub(super) struct Flushes {
    by_token: BTreeMap<u64, Sender<()>>,
    by_job: BTreeMap<JobId, Sender<()>>,
    added: u64,
}

impl Flushes {
    /// Returns a token. These count down, and so never meet those of an owner's sections.
    pub fn add(&mut self, reply: Sender<()>) -> u64 {
        self.added += 1;
        self.by_token.insert(u64::MAX - self.added, reply);
        u64::MAX - self.added
    }

    pub fn started(&mut self, id: JobId, job: &Job) {
        if let Job::Own { token, .. } = job {
            self.by_job.extend(self.by_token.remove(token).map(|reply| (id, reply)));
        }
    }

    pub fn finished(&mut self, id: JobId) {
        if let Some(reply) = self.by_job.remove(&id) {
            let _ = reply.send(());
        }
    }
}
