//! Finding the node that serves a component, for a bounded time.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use flecc_directory::cluster::Location;
use flecc_protocol::{Error, Result};
use tokio::time::{Instant, timeout_at};

use super::{Forwarding, moving, stopping};

/// How long a node waits for a component that another node takes to be here.
const FORWARDED_PATIENCE: Duration = Duration::from_secs(1);

/// Where to try next.
pub(super) enum Stop {
    /// This node serves the component, or can say that there is none.
    Here,
    At(Arc<str>),
}

pub(super) struct Search<'a> {
    node: &'a Forwarding,
    component: &'a str,
    is_forwarded: bool,
    pub deadline: Instant,
    has_refreshed: bool,
    /// The node that was just tried in vain, which is not tried again before there is news.
    resting: Option<Arc<str>>,
    last_failure: Option<Error>,
}

impl<'a> Search<'a> {
    pub fn new(node: &'a Forwarding, component: &'a str, is_forwarded: bool, patience: Duration) -> Self {
        let deadline = Instant::now() + if is_forwarded { FORWARDED_PATIENCE } else { patience };
        Self { node, component, is_forwarded, deadline, has_refreshed: false, resting: None, last_failure: None }
    }

    /// Notes that the node at `url` has done nothing.
    pub fn missed(&mut self, url: Arc<str>, failure: Error) {
        self.resting = Some(url);
        // An attempt that the deadline has cut short would hide the cause of the earlier ones.
        if self.last_failure.is_none() || Instant::now() < self.deadline {
            self.last_failure = Some(failure);
        }
    }

    /// Fails, with a kind that says that nothing was done, once there is no point in waiting.
    pub async fn next(&mut self) -> Result<Stop> {
        let cluster = &self.node.cluster;
        let mut changes = cluster.changes();
        loop {
            let is_doubted = match cluster.locate(self.component) {
                Location::Here => return Ok(Stop::Here),
                Location::Unknown if self.has_refreshed => return Ok(Stop::Here),
                Location::Unavailable(reason) => return Err(reason),
                _ if self.node.is_stopping.load(Ordering::SeqCst) => return Err(stopping()),
                _ if self.deadline <= Instant::now() => {
                    return Err(self.last_failure.take().unwrap_or_else(|| moving(self.component)));
                }
                Location::At(_) if self.is_forwarded && self.has_refreshed => return Err(moving(self.component)),
                Location::At(url) if !self.is_forwarded && self.resting.as_ref() != Some(&url) => {
                    return Ok(Stop::At(url));
                }
                Location::At(_) | Location::Unknown => true,
                Location::Moving => false,
            };
            if is_doubted && !self.has_refreshed {
                self.has_refreshed = timeout_at(self.deadline, cluster.refresh()).await.is_ok();
            } else if let Ok(Err(_)) = timeout_at(self.deadline, changes.changed()).await {
                return Err(stopping());
            }
            self.resting = None;
        }
    }
}
