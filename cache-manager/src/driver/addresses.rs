//! A directory's addresses, and which of them to use.
//!
//! A client starts at a random one, stays while it works, and then moves on to the next. One attempt
//! to reach the directory is a [`Round`] of them all, so that a dead address costs no backoff.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use flecc_protocol::{Error, ErrorKind, Result};
use futures_util::StreamExt;
use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;
use tokio::time::{Instant, timeout};

use super::Roots;
use super::dialer::Dialer;

/// How long an address has before the next is tried beside it. A frozen node accepts and never answers.
const HEAD_START: Duration = Duration::from_millis(250);

pub(crate) struct Addresses {
    dialers: Vec<Dialer>,
    /// Where the next round begins.
    preferred: AtomicUsize,
}

impl Addresses {
    /// Checks one URL, or a comma-separated list of them.
    pub fn new(urls: &str, token: Option<&str>, roots: &[Roots]) -> Result<Self> {
        let dialers = Dialer::for_each(urls, token, roots)?;
        let first = uuid::Uuid::new_v4().as_fields().0 as usize % dialers.len();
        Ok(Self { dialers, preferred: first.into() })
    }

    pub(super) fn dialer(&self, index: usize) -> &Dialer {
        &self.dialers[index]
    }

    pub(super) fn are_several(&self) -> bool {
        self.dialers.len() > 1
    }

    /// Several connections that end at one address move on only once.
    pub(super) fn move_on_from(&self, index: usize) {
        _ = self.preferred.compare_exchange(index, (index + 1) % self.dialers.len(), Relaxed, Relaxed);
    }

    /// Makes `attempt`, which must be safe to repeat, at one address after another.
    pub(super) fn round<'a, T>(
        &'a self,
        patience: Option<Duration>,
        attempt: impl Fn(&'a Dialer) -> BoxFuture<'a, Result<T>> + Send + 'a,
    ) -> Round<'a, T> {
        let first = self.preferred.load(Relaxed);
        Round {
            addresses: self,
            attempt: Box::new(attempt),
            deadline: patience.map(|patience| Instant::now() + patience),
            untried: (first..self.dialers.len()).chain(0..first).collect(),
            attempts: FuturesUnordered::new(),
            awaited: BTreeSet::new(),
            failures: BTreeMap::new(),
        }
    }
}

type Attempt<'a, T> = dyn Fn(&'a Dialer) -> BoxFuture<'a, Result<T>> + Send + 'a;

pub(super) struct Round<'a, T> {
    addresses: &'a Addresses,
    attempt: Box<Attempt<'a, T>>,
    deadline: Option<Instant>,
    untried: VecDeque<usize>,
    attempts: FuturesUnordered<BoxFuture<'a, (usize, Result<T>)>>,
    /// The addresses of `attempts`.
    awaited: BTreeSet<usize>,
    failures: BTreeMap<usize, Error>,
}

impl<'a, T: 'a> Round<'a, T> {
    /// The next address at which the attempt succeeds. A refusal of the token ends the round.
    pub async fn next(&mut self) -> Result<(usize, T)> {
        loop {
            if let Some(index) = self.untried.pop_front() {
                let attempt = (self.attempt)(self.addresses.dialer(index));
                self.attempts.push(Box::pin(async move { (index, attempt.await) }));
                self.awaited.insert(index);
            }
            match timeout(HEAD_START, self.attempts.next()).await {
                Ok(Some((index, Ok(found)))) => {
                    self.awaited.remove(&index);
                    self.addresses.preferred.store(index, Relaxed);
                    return Ok((index, found));
                }
                // A 403 is for the name that the client has used, which each node allows or not by itself.
                Ok(Some((index, Err(error)))) if error.kind() == ErrorKind::Unauthorized => {
                    self.addresses.move_on_from(index);
                    return Err(error);
                }
                Ok(Some((index, Err(error)))) => self.fail(index, error),
                Ok(None) => return Err(self.failure()),
                Err(_) if !self.untried.is_empty() => {}
                Err(_) if self.deadline.is_some_and(|deadline| deadline <= Instant::now()) => {
                    return Err(self.failure());
                }
                // A silent address must not keep the client from one that has recovered meanwhile.
                Err(_) => self.untried.extend(self.failures.keys().filter(|index| !self.awaited.contains(index))),
            }
        }
    }

    /// Notes why an address is of no use, which may show only after its attempt has succeeded.
    pub fn fail(&mut self, index: usize, error: Error) {
        self.awaited.remove(&index);
        self.failures.insert(index, error);
    }

    /// Names each address with its cause.
    fn failure(&mut self) -> Error {
        for &index in &self.awaited {
            self.failures.entry(index).or_insert_with(|| self.addresses.dialer(index).broken(&"it does not answer"));
        }
        let kinds = self.failures.values().map(Error::kind);
        let kind = kinds.reduce(|one, other| if one == other { one } else { ErrorKind::Disconnected });
        let causes: Vec<_> = self.failures.values().map(Error::to_string).collect();
        Error::new(kind.unwrap_or(ErrorKind::Disconnected), causes.join("; "))
    }
}
