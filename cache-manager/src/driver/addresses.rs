//! A directory's addresses, and which of them to use.
//!
//! A client starts at a random URL, stays while it works, and then moves on to the next. Each IP address
//! of a host name counts as an address of its own. One attempt to reach the directory is a [`Round`] of
//! them all, so that a dead address costs no backoff.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::SocketAddr;
use std::time::Duration;

use flecc_protocol::{Error, ErrorKind, Result};
use futures_util::StreamExt;
use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;
use parking_lot::Mutex;
use tokio::time::{Instant, timeout};

use super::Roots;
use super::dialer::Dialer;

/// How long an address has before the next is tried beside it. A frozen node accepts and never answers.
const HEAD_START: Duration = Duration::from_millis(250);

/// By this time in a round, a postponed address should have answered again, even if another is still silent.
const LAST_RESORT: Duration = Duration::from_secs(3);

/// One IP address of one URL in the list.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Target {
    url: usize,
    pub address: SocketAddr,
}

/// Where the next round begins.
#[derive(Clone, Copy)]
enum Start {
    Url(usize),
    At(Target),
    After(Target),
}

pub(crate) struct Addresses {
    dialers: Vec<Dialer>,
    start: Mutex<Start>,
}

impl Addresses {
    /// Checks one URL, or a comma-separated list of them.
    pub fn new(urls: &str, token: Option<&str>, roots: &[Roots]) -> Result<Self> {
        let dialers = Dialer::for_each(urls, token, roots)?;
        let first = uuid::Uuid::new_v4().as_fields().0 as usize % dialers.len();
        Ok(Self { dialers, start: Mutex::new(Start::Url(first)) })
    }

    pub(super) fn dialer(&self, target: Target) -> &Dialer {
        &self.dialers[target.url]
    }

    /// Whether the list has several URLs.
    pub(super) fn are_several(&self) -> bool {
        self.dialers.len() > 1
    }

    /// Several connections that end at one address move on only once.
    pub(super) fn move_on_from(&self, target: Target) {
        let mut start = self.start.lock();
        if self.first_url(*start) == target.url {
            *start = Start::After(target);
        }
    }

    fn first_url(&self, start: Start) -> usize {
        match start {
            Start::Url(url) | Start::At(Target { url, .. }) => url,
            Start::After(target) => (target.url + 1) % self.dialers.len(),
        }
    }

    /// Makes `attempt`, which must be safe to repeat, at one address after another.
    pub(super) fn round<'a, T>(
        &'a self,
        patience: Option<Duration>,
        attempt: impl Fn(&'a Dialer, Target) -> BoxFuture<'a, Result<T>> + Send + 'a,
    ) -> Round<'a, T> {
        let start = *self.start.lock();
        let first = self.first_url(start);
        Round {
            addresses: self,
            attempt: Box::new(attempt),
            start,
            began: Instant::now(),
            deadline: patience.map(|patience| Instant::now() + patience),
            untried: (first..self.dialers.len()).chain(0..first).map(Step::Resolve).collect(),
            running: FuturesUnordered::new(),
            awaited: BTreeSet::new(),
            failures: BTreeMap::new(),
            first_tried: None,
            postponed: BTreeSet::new(),
            last_resort_at: None,
        }
    }
}

/// A name is looked up within the round, so that a slow look-up holds up no other URL.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Step {
    Resolve(usize),
    Try(Target),
}

impl Step {
    fn url(self) -> usize {
        match self {
            Self::Resolve(url) | Self::Try(Target { url, .. }) => url,
        }
    }
}

enum Done<T> {
    Resolved(usize, Result<Vec<SocketAddr>>),
    Tried(Target, Result<T>),
}

type Attempt<'a, T> = dyn Fn(&'a Dialer, Target) -> BoxFuture<'a, Result<T>> + Send + 'a;

pub(super) struct Round<'a, T> {
    addresses: &'a Addresses,
    attempt: Box<Attempt<'a, T>>,
    start: Start,
    began: Instant,
    deadline: Option<Instant>,
    untried: VecDeque<Step>,
    running: FuturesUnordered<BoxFuture<'a, Done<T>>>,
    /// The steps of `running`.
    awaited: BTreeSet<Step>,
    failures: BTreeMap<Step, Error>,
    first_tried: Option<Target>,
    /// The second-best addresses, and the time from which they no longer wait for the others.
    postponed: BTreeSet<Target>,
    last_resort_at: Option<Instant>,
}

impl<'a, T: 'a> Round<'a, T> {
    /// The next address at which the attempt succeeds. A refusal of the token ends the round.
    pub async fn next(&mut self) -> Result<(Target, T)> {
        loop {
            if let Some(step) = self.next_step() {
                self.begin(step);
            }
            match timeout(HEAD_START, self.running.next()).await {
                Ok(Some(Done::Resolved(url, Ok(found)))) => self.add_addresses(url, found),
                Ok(Some(Done::Resolved(url, Err(error)))) => self.note_failure(Step::Resolve(url), error),
                Ok(Some(Done::Tried(target, Ok(found)))) => {
                    self.awaited.remove(&Step::Try(target));
                    *self.addresses.start.lock() = Start::At(target);
                    if let Some(first) = self.first_tried.filter(|first| self.awaited.contains(&Step::Try(*first))) {
                        let (silent, used) = (first.address, target.address);
                        tracing::warn!(%silent, %used, "an address of the directory does not answer, and another is used");
                    }
                    return Ok((target, found));
                }
                // A 403 is for the name that the client has used, which each node allows or not by itself.
                Ok(Some(Done::Tried(target, Err(error)))) if error.kind() == ErrorKind::Unauthorized => {
                    self.addresses.move_on_from(target);
                    return Err(error);
                }
                Ok(Some(Done::Tried(target, Err(error)))) => self.fail(target, error),
                Ok(None) => return Err(self.failure()),
                Err(_) if !self.untried.is_empty() => {}
                Err(_) if self.deadline.is_some_and(|deadline| deadline <= Instant::now()) => {
                    return Err(self.failure());
                }
                // A silent address must not keep the client from one that has recovered meanwhile.
                Err(_) => self.retry_failures(),
            }
        }
    }

    fn next_step(&mut self) -> Option<Step> {
        if self.has_others() { self.untried.pop_front() } else { self.postponed.pop_first().map(Step::Try) }
    }

    fn has_others(&self) -> bool {
        !(self.untried.is_empty() && self.running.is_empty())
    }

    fn retry_failures(&mut self) {
        self.untried.extend(self.failures.keys().filter(|step| !self.awaited.contains(step)));
    }

    /// Notes why an address is of no use, which may show only after its attempt has succeeded.
    pub fn fail(&mut self, target: Target, error: Error) {
        self.note_failure(Step::Try(target), error);
    }

    /// Puts off an address that is second best. It is asked again while the others are silent, since it may recover,
    /// and once they have failed. False if there are no others, or they have been silent for too long.
    pub fn postpone(&mut self, target: Target) -> bool {
        // Its next answer may take as long as its first.
        let due = *self.last_resort_at.get_or_insert(self.began + LAST_RESORT.saturating_sub(self.began.elapsed()));
        let may_do_better = self.has_others() && Instant::now() < due;
        if may_do_better {
            self.postponed.insert(target);
        }
        may_do_better
    }

    fn begin(&mut self, step: Step) {
        let dialer = &self.addresses.dialers[step.url()];
        self.awaited.insert(step);
        self.running.push(match step {
            Step::Resolve(url) => Box::pin(async move { Done::Resolved(url, dialer.resolve().await) }),
            Step::Try(target) => {
                self.first_tried.get_or_insert(target);
                self.postponed.remove(&target);
                let attempt = (self.attempt)(dialer, target);
                Box::pin(async move { Done::Tried(target, attempt.await) })
            }
        });
    }

    /// Puts a URL's IP addresses next in line. The one that last worked is first, and one that was left is last.
    fn add_addresses(&mut self, url: usize, found: Vec<SocketAddr>) {
        self.awaited.remove(&Step::Resolve(url));
        self.failures.remove(&Step::Resolve(url));
        let mut targets: Vec<_> = found.into_iter().map(|address| Target { url, address }).collect();
        let position = |wanted| targets.iter().position(|target| *target == wanted);
        let first = match self.start {
            Start::Url(_) => None,
            Start::At(target) => position(target),
            Start::After(target) => position(target).map(|position| position + 1),
        };
        targets.rotate_left(first.unwrap_or(0));
        targets.into_iter().rev().for_each(|target| self.untried.push_front(Step::Try(target)));
    }

    fn note_failure(&mut self, step: Step, error: Error) {
        self.awaited.remove(&step);
        self.failures.insert(step, error);
    }

    /// Names each URL with its causes.
    fn failure(&mut self) -> Error {
        for &step in &self.awaited {
            let dialer = &self.addresses.dialers[step.url()];
            self.failures.entry(step).or_insert_with(|| dialer.broken(&"it does not answer"));
        }
        // A refusal at one of a name's addresses says more than the silence of the others.
        let mut kinds = BTreeMap::new();
        for (step, error) in &self.failures {
            let kind = kinds.entry(step.url()).or_insert(error.kind());
            if *kind == ErrorKind::Disconnected {
                *kind = error.kind();
            }
        }
        let kind = kinds.into_values().reduce(|one, other| if one == other { one } else { ErrorKind::Disconnected });
        let mut causes: Vec<_> = self.failures.values().map(Error::to_string).collect();
        causes.dedup();
        Error::new(kind.unwrap_or(ErrorKind::Disconnected), causes.join("; "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_postponed_address_is_asked_again_while_another_is_silent_and_taken_in_the_end() {
        let addresses = Addresses::new("http://127.0.0.1:1,http://127.0.0.1:2", None, &[]).unwrap();
        let mut round = addresses.round(None, |_, target| match target.address.port() {
            1 => Box::pin(std::future::pending()),
            _ => Box::pin(std::future::ready(Ok(()))),
        });
        round.last_resort_at = Some(Instant::now() + Duration::from_hours(1));
        for _ in 0..3 {
            let (target, ()) = round.next().await.unwrap();
            assert!(round.postpone(target));
            round.fail(target, Error::new(ErrorKind::Disconnected, "it is cut off"));
        }
        round.last_resort_at = Some(Instant::now());
        let (target, ()) = round.next().await.unwrap();
        assert!(!round.postpone(target));
    }
}
