//! A node's sessions, and which of the hosts it reaches.
//!
//! A former primary takes sessions and commits nothing. Only a beat shows that in good time, so the
//! session that beats chooses the host, and all others follow it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use flecc_protocol::{Error, ErrorKind, Result};
use futures_lite::future::block_on;
use parking_lot::Mutex;
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};

use super::session::{Watch, unreachable};
use super::{DatabaseUrl, Row, Session, Values};

/// How many components read or write at once.
const POOLED_SESSIONS: usize = 8;

/// How many exports, backups and restores run at once.
const DEDICATED_SESSIONS: usize = 4;

/// These are for a session that alone has gone silent. If the whole database has, the node's
/// heartbeat notices far sooner, and ends every call.
const POOLED_PATIENCE: Duration = Duration::from_secs(60);
const DEDICATED_PATIENCE: Duration = Duration::from_hours(1);

pub(crate) struct Database {
    url: DatabaseUrl,
    /// The `application_name` of its sessions.
    name: String,
    /// A session that is given up on goes on at the server, where it must not wait for a lock for ever.
    lock_timeout: Duration,
    /// The host of every session.
    primary: AtomicUsize,
    /// Where the next search for a host begins.
    first_choice: AtomicUsize,
    outages: Arc<AtomicU64>,
    idle: Mutex<Vec<Pooled>>,
    /// Each session of the pool has a handle on this.
    pooled_count: Arc<()>,
    pooled: Semaphore,
    dedicated: Arc<Semaphore>,
    /// Hears when another node has changed something, or this one wants to know.
    pub news: Arc<Notify>,
}

struct Pooled {
    session: Session,
    _count: Arc<()>,
}

/// A session for one long transaction, which is rolled back if this is dropped.
pub(crate) struct Dedicated {
    pub session: Session,
    _place: OwnedSemaphorePermit,
}

impl Database {
    pub fn new(url: DatabaseUrl, name: String, lock_timeout: Duration) -> Self {
        Self {
            url,
            name,
            lock_timeout,
            primary: AtomicUsize::new(0),
            first_choice: AtomicUsize::new(0),
            outages: Arc::default(),
            idle: Mutex::default(),
            pooled_count: Arc::default(),
            pooled: Semaphore::new(POOLED_SESSIONS),
            dedicated: Arc::new(Semaphore::new(DEDICATED_SESSIONS)),
            news: Arc::default(),
        }
    }

    /// A session with the first host that takes writes, which becomes that of all sessions. Its calls
    /// give up after `patience`.
    pub fn find_primary(&self, patience: Duration) -> Result<Session> {
        let (first, mut failures) = (self.first_choice.load(Ordering::Relaxed), Vec::new());
        for index in (first..self.url.hosts.len()).chain(0..first) {
            match self.open(index, self.watch(patience)) {
                Ok(mut session) => {
                    self.first_choice.store(index, Ordering::Relaxed);
                    if self.primary.swap(index, Ordering::SeqCst) != index {
                        self.end_sessions();
                        session.watch.renew();
                    }
                    return Ok(session);
                }
                Err(failure) => failures.push(failure),
            }
        }
        failures.sort();
        Err(unreachable(failures.join("; ")))
    }

    fn connect(&self, patience: Duration) -> Result<Session> {
        // The watch comes first, so that a change of host meanwhile ends this session too.
        let watch = self.watch(patience);
        self.open(self.primary.load(Ordering::SeqCst), watch).map_err(unreachable)
    }

    fn watch(&self, patience: Duration) -> Watch {
        Watch::new(patience, self.outages.clone())
    }

    fn open(&self, index: usize, watch: Watch) -> Result<Session, String> {
        let (host, mut config) = self.url.hosts[index].clone();
        config.application_name(&self.name);
        let opened = Session::open(&config, self.lock_timeout, self.url.tls.clone(), watch, self.news.clone());
        opened.map_err(|cause| format!("{host}: {cause}"))
    }

    pub fn dedicated(&self) -> Result<Dedicated> {
        let busy = |_| {
            let message = format!(
                "the node has {DEDICATED_SESSIONS} exports, backups and restores under way, which is the limit"
            );
            Error::new(ErrorKind::Overloaded, message)
        };
        let place = self.dedicated.clone().try_acquire_owned().map_err(busy)?;
        Ok(Dedicated { session: self.connect(DEDICATED_PATIENCE)?, _place: place })
    }

    /// Runs one statement, which must be safe to repeat: a session that has been idle may have ended,
    /// so a new one tries again.
    pub fn rows(&self, text: &str, values: Values<'_>) -> Result<Vec<Row>> {
        let _turn = self.pooled.try_acquire().or_else(|_| block_on(self.pooled.acquire()));
        let run = |mut own: Pooled| own.session.rows(text, values).inspect(|_| self.idle.lock().push(own));
        match self.take_idle().map(run) {
            Some(Ok(rows)) => Ok(rows),
            Some(Err(error)) if error.kind() != ErrorKind::Disconnected => Err(error),
            _ => run(self.open_pooled().or_else(|refusal| self.await_idle().ok_or(refusal))?),
        }
    }

    fn take_idle(&self) -> Option<Pooled> {
        self.idle.lock().pop().filter(|own| own.session.watch.is_current())
    }

    fn open_pooled(&self) -> Result<Pooled> {
        Ok(Pooled { session: self.connect(POOLED_PATIENCE)?, _count: self.pooled_count.clone() })
    }

    fn has_pooled(&self) -> bool {
        Arc::strong_count(&self.pooled_count) > 1
    }

    /// For when the database takes no more sessions.
    fn await_idle(&self) -> Option<Pooled> {
        let began = Instant::now();
        loop {
            let idle = self.take_idle();
            if idle.is_some() || !self.has_pooled() || began.elapsed() > self.lock_timeout {
                return idle;
            }
            std::thread::sleep(Duration::from_millis(1));
        }
    }

    /// Sees that the pool has a session. A node without one must not be given components.
    pub fn reserve(&self) -> Result<()> {
        if self.has_pooled() { Ok(()) } else { self.open_pooled().map(|own| self.idle.lock().push(own)) }
    }

    /// Ends every session, and every call that waits in one.
    fn end_sessions(&self) {
        self.outages.fetch_add(1, Ordering::SeqCst);
        self.idle.lock().clear();
    }

    /// Ends every session, and has the next search try this host last.
    pub fn abandon_sessions(&self) {
        self.end_sessions();
        self.first_choice.store((self.primary.load(Ordering::SeqCst) + 1) % self.url.hosts.len(), Ordering::Relaxed);
    }
}
