//! A node's sessions, and which of the hosts it reaches.
//!
//! A former primary takes sessions and commits nothing. Only a beat shows that in good time, so the
//! session that beats chooses the host, and all others follow it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use flecc_protocol::{Error, ErrorKind, Result};
use futures_lite::future::block_on;
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::hosts::{Hosts, Primary};
use super::session::{News, Watch, unreachable};
use super::watchdog::{self, Watchdog};
use super::{DatabaseUrl, Row, Session, Values};

/// How many components read or write at once.
const POOLED_SESSIONS: usize = 8;

/// How many exports, backups and restores run at once.
const DEDICATED_SESSIONS: usize = 4;

/// How long the database may work on one statement. The [watchdog] notices a silent connection far sooner,
/// and the node's heartbeat a silent database.
const POOLED_PATIENCE: Duration = Duration::from_secs(60);
const DEDICATED_PATIENCE: Duration = Duration::from_hours(1);

pub(crate) struct Database {
    hosts: Hosts,
    /// How long a call waits for a session of the pool, if the database takes no more.
    lock_timeout: Duration,
    /// Where every session goes.
    primary: Mutex<Option<Primary>>,
    pub(super) watchdog: Watchdog,
    outages: Arc<AtomicU64>,
    idle: Mutex<Vec<Pooled>>,
    /// Each session of the pool has a handle on this.
    pooled_count: Arc<()>,
    pooled: Semaphore,
    dedicated: Arc<Semaphore>,
    pub news: Arc<News>,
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
    /// `name` is the `application_name` of its sessions, and `silence` about how soon a silent one is noticed.
    pub fn new(url: DatabaseUrl, name: &str, lock_timeout: Duration, silence: Duration) -> Self {
        let news = Arc::<News>::default();
        Self {
            hosts: Hosts::new(url, name, lock_timeout, news.clone()),
            lock_timeout,
            primary: Mutex::default(),
            watchdog: Watchdog::new(silence),
            outages: Arc::default(),
            idle: Mutex::default(),
            pooled_count: Arc::default(),
            pooled: Semaphore::new(POOLED_SESSIONS),
            dedicated: Arc::new(Semaphore::new(DEDICATED_SESSIONS)),
            news,
        }
    }

    pub fn start_watchdog(self: &Arc<Self>) -> Result<()> {
        let own = Arc::downgrade(self);
        let thread = std::thread::Builder::new().name("flecc-watchdog".into()).spawn(move || watchdog::run(&own));
        thread.map(drop).map_err(|cause| Error::new(ErrorKind::Overloaded, format!("cannot start a thread: {cause}")))
    }

    /// A session with the first host that takes writes, which becomes that of all sessions. Its calls
    /// give up after `patience`.
    pub fn find_primary(&self, patience: Duration) -> Result<Session> {
        let last = self.primary.lock().clone();
        let (target, mut session) = Session::open(self.hosts.search(last.as_ref()), self.watch(patience))?;
        let earlier = self.primary.lock().replace(Primary { target: target.clone(), has_failed: false });
        if earlier.is_some_and(|earlier| earlier.target != target) {
            self.end_sessions();
            session.watch.renew();
        }
        self.watchdog.watch(&session, false);
        Ok(session)
    }

    fn connect(&self, patience: Duration, is_transaction: bool) -> Result<Session> {
        self.connect_unwatched(patience).inspect(|session| self.watchdog.watch(session, is_transaction))
    }

    pub(super) fn connect_unwatched(&self, patience: Duration) -> Result<Session> {
        // The watch comes first, so that a change of host meanwhile ends this session too.
        let watch = self.watch(patience);
        let primary = self.primary.lock().clone().ok_or_else(|| unreachable("no host has been reached yet"))?;
        Session::open(self.hosts.reach(&primary.target), watch).map(|(_, session)| session)
    }

    fn watch(&self, patience: Duration) -> Watch {
        Watch::new(patience, self.outages.clone())
    }

    pub fn dedicated(&self) -> Result<Dedicated> {
        let busy = |_| {
            let message = format!(
                "the node has {DEDICATED_SESSIONS} exports, backups and restores under way, which is the limit"
            );
            Error::new(ErrorKind::Overloaded, message)
        };
        let place = self.dedicated.clone().try_acquire_owned().map_err(busy)?;
        Ok(Dedicated { session: self.connect(DEDICATED_PATIENCE, true)?, _place: place })
    }

    /// Runs one statement, which must be safe to repeat. A session that has been idle may have ended, and
    /// any may go silent, so a new one then tries again.
    pub fn rows(&self, text: &str, values: Values<'_>) -> Result<Vec<Row>> {
        let _turn = self.pooled.try_acquire().or_else(|_| block_on(self.pooled.acquire()));
        let (mut idle, mut is_retry) = (self.take_idle(), false);
        loop {
            let was_idle = idle.is_some();
            let mut own = match idle.take() {
                Some(own) => own,
                None => self.open_pooled().or_else(|refusal| self.await_idle().ok_or(refusal))?,
            };
            own.session.is_retry = is_retry;
            match own.session.rows(text, values) {
                Ok(rows) => {
                    self.idle.lock().push(own);
                    return Ok(rows);
                }
                Err(_) if own.session.is_silent() && !is_retry => {
                    // Whatever has forgotten this connection has probably forgotten the idle ones too.
                    self.idle.lock().clear();
                    is_retry = true;
                }
                Err(error) if error.kind() == ErrorKind::Disconnected && was_idle => {}
                Err(error) => return Err(error),
            }
        }
    }

    fn take_idle(&self) -> Option<Pooled> {
        self.idle.lock().pop().filter(|own| own.session.watch.is_current())
    }

    fn open_pooled(&self) -> Result<Pooled> {
        Ok(Pooled { session: self.connect(POOLED_PATIENCE, false)?, _count: self.pooled_count.clone() })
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
        if let Some(primary) = &mut *self.primary.lock() {
            primary.has_failed = true;
        }
    }
}
