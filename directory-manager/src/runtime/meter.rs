//! What a component's actor measures for monitoring: counts, gauges, and how long requests take.

use std::collections::BTreeMap;
use std::time::Duration;

use flecc_protocol::Time;
use flecc_protocol::message::{FromView, Outcome, ToClient, ToDirectory, ToView, ViewId};

use super::Statistics;
use crate::machine::{Census, ConnectionId};

/// A request whose latency is measured.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Timed {
    Pull,
    Grant,
    Push,
}

/// A histogram of the time from a request's arrival to its answer.
#[derive(Clone, Copy, Debug, Default)]
pub struct Latencies {
    /// How many took no longer than each of the bounds.
    pub within: [u64; Self::BOUNDS_SECONDS.len()],
    pub count: u64,
    pub sum_seconds: f64,
}

impl Latencies {
    pub const BOUNDS_SECONDS: [f64; 12] = [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.01, 0.025, 0.1, 0.25, 1., 5., 15.];

    fn add(&mut self, latency: Duration) {
        let seconds = latency.as_secs_f64();
        for (count, bound) in self.within.iter_mut().zip(Self::BOUNDS_SECONDS) {
            *count += u64::from(seconds <= bound);
        }
        self.count += 1;
        self.sum_seconds += seconds;
    }
}

/// One component's figures since the directory was opened.
#[derive(Clone, Copy, Debug, Default)]
pub struct Measurements {
    pub statistics: Statistics,
    pub census: Census,
    /// Requests that could not be served at once, and queued.
    pub waits: u64,
    /// Indexed by [`Timed`].
    pub latencies: [Latencies; 3],
    /// Set at a relay.
    pub far_link: Option<FarLink>,
}

/// What has gone between a relay and the directory above, for one component.
#[derive(Clone, Copy, Debug, Default)]
pub struct FarLink {
    /// Whether the relay has a lease.
    pub is_connected: bool,
    /// Attempts to connect.
    pub connections: u64,
    /// Requests that wait for an answer, indexed by [`Timed`].
    pub calls: [u64; 3],
    /// As the directory above would count it.
    pub traffic: Statistics,
}

impl FarLink {
    pub fn count_sent(&mut self, message: &ToDirectory) {
        self.traffic.count_in(message);
        match message {
            ToDirectory::View(_, FromView::Pull { .. }) => self.calls[Timed::Pull as usize] += 1,
            ToDirectory::View(_, FromView::Acquire { .. }) => self.calls[Timed::Grant as usize] += 1,
            ToDirectory::View(_, FromView::Push(_)) => self.calls[Timed::Push as usize] += 1,
            _ => {}
        }
    }

    pub fn count_received(&mut self, message: &ToClient) {
        match message {
            // A failed attempt to connect ends so too.
            ToClient::Closed(_) => return,
            ToClient::View(_, ToView::Outcome { outcome: Outcome::Committed { repeated: false, .. }, .. }) => {
                self.traffic.commits += 1;
            }
            _ => {}
        }
        self.traffic.count_out(message);
    }
}

/// When each unanswered request arrived.
#[derive(Default)]
pub(super) struct Stopwatches(BTreeMap<(ConnectionId, ViewId, Timed, u64), Time>);

impl Stopwatches {
    pub fn start(&mut self, connection: ConnectionId, message: &ToDirectory, now: Time) {
        let &ToDirectory::View(view, ref message) = message else { return };
        let key = |timed, id: &u64| (connection, view, timed, *id);
        match message {
            FromView::Pull { request, .. } => _ = self.0.insert(key(Timed::Pull, request), now),
            FromView::Acquire { request, .. } => _ = self.0.insert(key(Timed::Grant, request), now),
            FromView::Push(push) => _ = self.0.insert(key(Timed::Push, &push.sequence), now),
            FromView::Cancel { request } => self.forget_request(connection, view, *request),
            FromView::Close => self.forget(connection, view, view),
            FromView::Open { .. } | FromView::Release { .. } | FromView::Gathered { .. } => {}
        }
    }

    /// When a request arrived, if it is unanswered.
    pub fn started(&self, connection: ConnectionId, view: ViewId, timed: Timed, id: u64) -> Option<Time> {
        self.0.get(&(connection, view, timed, id)).copied()
    }

    pub fn stop(&mut self, connection: ConnectionId, message: &ToClient, now: Time, into: &mut [Latencies; 3]) {
        let (view, timed, id) = match *message {
            ToClient::View(view, ToView::Pulled { request, .. }) => (view, Timed::Pull, request),
            ToClient::View(view, ToView::Granted { request, .. }) => (view, Timed::Grant, request),
            ToClient::View(view, ToView::Outcome { sequence, .. }) => (view, Timed::Push, sequence),
            ToClient::View(view, ToView::Refused { request, .. }) => {
                return self.forget_request(connection, view, request);
            }
            ToClient::Closed(_) => return self.forget(connection, 0, ViewId::MAX),
            _ => return,
        };
        if let Some(arrived) = self.0.remove(&(connection, view, timed, id)) {
            into[timed as usize].add(now - arrived);
        }
    }

    fn forget_request(&mut self, connection: ConnectionId, view: ViewId, request: u64) {
        for timed in [Timed::Pull, Timed::Grant] {
            self.0.remove(&(connection, view, timed, request));
        }
    }

    fn forget(&mut self, connection: ConnectionId, first: ViewId, last: ViewId) {
        let range = (connection, first, Timed::Pull, 0)..=(connection, last, Timed::Push, u64::MAX);
        self.0.extract_if(range, |_, _| true).for_each(drop);
    }
}
