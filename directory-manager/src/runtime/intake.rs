//! Gathers a store's work, so that many commits share one write.
//!
//! Writers that each wait for their commit fall into two groups, one being written and one queued, and
//! so every commit waits for two writes. Where a write is slow, the queued ones therefore wait for those
//! just answered to come back, for at most as long as that write took.

use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};

use super::worker::Work;
use crate::machine::Job;

/// Below this, it is better that one group runs while the other is written.
const SLOW_WRITE: Duration = Duration::from_millis(2);

const LONGEST_WAIT: Duration = Duration::from_millis(5);

pub(super) struct Intake<'a> {
    work: &'a Receiver<Work>,
    arrived: Vec<Work>,
    /// How many more commits are worth waiting for, and until when.
    awaited: usize,
    until: Instant,
}

impl<'a> Intake<'a> {
    pub fn new(work: &'a Receiver<Work>) -> Self {
        Self { work, arrived: Vec::new(), awaited: 0, until: Instant::now() }
    }

    /// Call this before the outcomes of a write's commits leave.
    pub fn expect_back(&mut self, commits: usize, write_time: Duration) {
        if write_time < SLOW_WRITE {
            return;
        }
        self.arrived.extend(self.work.try_iter());
        let has_only_commits = self.arrived.iter().all(|work| commits_alone(work).is_some());
        self.awaited = if has_only_commits { commits } else { 0 };
        self.until = Instant::now() + write_time.min(LONGEST_WAIT);
    }

    /// Waits for work. `None` once every sender is gone.
    pub fn gather(&mut self) -> Option<Vec<Work>> {
        if self.arrived.is_empty() {
            self.add(self.work.recv().ok()?);
        }
        while self.awaited > 0 {
            match self.work.recv_timeout(self.until.saturating_duration_since(Instant::now())) {
                Ok(work) => self.add(work),
                Err(_) => self.awaited = 0,
            }
        }
        self.arrived.extend(self.work.try_iter());
        Some(std::mem::take(&mut self.arrived))
    }

    /// Anything but a commit ends the wait.
    fn add(&mut self, work: Work) {
        self.awaited = commits_alone(&work).map_or(0, |commits| self.awaited.saturating_sub(commits));
        self.arrived.push(work);
    }
}

fn commits_alone(work: &Work) -> Option<usize> {
    match work {
        Work::Jobs(jobs) if jobs.iter().all(|(_, job)| matches!(job, Job::Commit { .. })) => Some(jobs.len()),
        _ => None,
    }
}
