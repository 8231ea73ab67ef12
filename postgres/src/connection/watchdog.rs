//! Finds the connections that have gone silent while the database is well, as when a firewall forgets one.
//!
//! A timeout cannot tell a silent connection from a slow statement, but the database can. When a call has
//! moved no byte for a while, the watchdog asks on a connection of its own what the call's *backend*, the
//! server's process for that session, is doing. If the backend waits for the node while the node waits
//! for the backend, the connection is silent and the call fails.
//!
//! The backend cannot know that, and keeps its locks. So the watchdog also terminates the backend of
//! any session that was dropped within a call or a transaction.

use std::collections::BTreeSet;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use flecc_protocol::{ErrorKind, Result};
use parking_lot::Mutex;

use super::traffic::{Call, Traffic};
use super::{Database, Session};

/// Names a row of `pg_stat_activity`. A process id alone could be used again.
pub(super) const BACKEND_ID: &str = "concat(pid, ' ', extract(epoch FROM backend_start))";

/// A pooler may have handed a backend on to another program, and then its name has changed.
const IS_OWN: &str = "application_name = current_setting('application_name') AND pid <> pg_backend_pid()";

/// From this size on, a call's last bytes may spend a long time in the buffers of a slow link.
const LARGE_BYTES: usize = 32 << 10;
const LARGE_FACTOR: u32 = 6;

/// A statement that was taken for silent by mistake must get through on its second attempt.
const RETRY_FACTOR: u32 = 8;

struct Watched {
    backend: String,
    traffic: Arc<Traffic>,
    /// Whether it keeps a transaction open between calls.
    is_transaction: bool,
    /// The call's last progress, and since when its backend has been seen waiting after that.
    stall: Option<(Instant, Instant)>,
}

impl Watched {
    fn is_abandoned(&self) -> bool {
        self.traffic.is_closed() || self.traffic.is_silent()
    }

    fn may_hold_locks(&self) -> bool {
        self.is_transaction || self.traffic.call().is_some()
    }
}

pub(super) struct Watchdog {
    /// About how long it takes to find that a small statement has met silence.
    silence: Duration,
    newcomers: Mutex<Vec<Watched>>,
}

impl Watchdog {
    pub fn new(silence: Duration) -> Self {
        Self { silence, newcomers: Mutex::default() }
    }

    pub fn watch(&self, session: &Session, is_transaction: bool) {
        let (backend, traffic) = session.identity();
        self.newcomers.lock().push(Watched { backend, traffic, is_transaction, stall: None });
    }

    /// How long a call's backend must be seen waiting.
    fn allowance(&self, call: &Call) -> Duration {
        let factor =
            if call.bytes < LARGE_BYTES { 1 } else { LARGE_FACTOR } * if call.is_retry { RETRY_FACTOR } else { 1 };
        // A request that took long to send is on a slow link.
        (self.silence / 2 * factor).max(call.last_write - call.began)
    }

    /// The calls that have been quiet for long enough to ask about, by their place in `watched`.
    fn stalled(&self, watched: &[Watched]) -> Vec<(usize, Call)> {
        let live = watched.iter().enumerate().filter(|(_, own)| !own.is_abandoned());
        let calls = live.filter_map(|(index, own)| Some((index, own.traffic.call()?)));
        calls.filter(|(_, call)| call.last_progress().elapsed() >= self.silence / 2).collect()
    }

    fn examine(&self, session: &mut Session, watched: &mut Vec<Watched>) -> Result<()> {
        let (stalled, asked) = (self.stalled(watched), Instant::now());
        let working = working_backends(session)?;
        for (index, call) in stalled {
            let (own, progress) = (&mut watched[index], call.last_progress());
            let has_moved = own.traffic.call().is_none_or(|now| now.last_progress() != progress);
            if has_moved || working.contains(&own.backend) {
                own.stall = None;
                continue;
            }
            let (_, since) =
                own.stall.filter(|(earlier, _)| *earlier == progress).unwrap_or((progress, Instant::now()));
            own.stall = Some((progress, since));
            if asked.saturating_duration_since(since) >= self.allowance(&call) {
                let (backend, silent_for) = (own.backend.split(' ').next(), progress.elapsed());
                tracing::warn!(backend, ?silent_for, "a connection to the database has gone silent, and is replaced");
                own.traffic.mark_silent();
            }
        }
        // One that works is left to finish: to end a commit's wait for the standby would show it too early.
        let done = watched.extract_if(.., |own| own.is_abandoned() && !working.contains(&own.backend));
        let mut orphans: Vec<_> = done.map(|own| own.backend).collect();
        watched.append(&mut self.newcomers.lock());
        orphans.retain(|orphan| watched.iter().all(|own| own.backend != *orphan));
        if orphans.is_empty() { Ok(()) } else { terminate(session, &orphans) }
    }
}

/// The watchdog's thread, which ends with the database. It has a connection only while there is something to ask.
pub(super) fn run(database: &Weak<Database>) {
    let (mut watched, mut session) = (Vec::<Watched>::new(), None);
    while let Some(database) = database.upgrade() {
        let watchdog = &database.watchdog;
        watched.append(&mut watchdog.newcomers.lock());
        watched.retain(|own| !own.traffic.is_closed() || own.may_hold_locks());
        if watched.iter().any(Watched::is_abandoned) || !watchdog.stalled(&watched).is_empty() {
            let connected = session.take().map_or_else(|| connect(&database), Ok);
            match connected.and_then(|mut own| watchdog.examine(&mut own, &mut watched).map(|()| own)) {
                Ok(used) => session = Some(used),
                // The node's heartbeat tells of an outage.
                Err(error) if error.kind() == ErrorKind::Disconnected => {}
                Err(error) => tracing::warn!(%error, "cannot check or end a connection that may be silent"),
            }
        } else {
            session = None;
        }
        let interval = watchdog.silence / 4;
        drop(database);
        std::thread::sleep(interval);
    }
}

/// It keeps the login role, for the reason that [`AS_LOGIN_ROLE`](super::AS_LOGIN_ROLE) gives.
fn connect(database: &Database) -> Result<Session> {
    let mut session = database.connect_unwatched(4 * database.watchdog.silence)?;
    session.run("SET ROLE NONE").map(|()| session)
}

/// This node's backends that are not waiting for it.
fn working_backends(session: &mut Session) -> Result<BTreeSet<String>> {
    let text = format!(
        "SELECT {BACKEND_ID} FROM pg_stat_activity WHERE {IS_OWN} AND wait_event_type IS DISTINCT FROM 'Client'"
    );
    session.rows(&text, &[])?.iter().map(|row| row.get(0)).collect()
}

fn terminate(session: &mut Session, backends: &[String]) -> Result<()> {
    let text = format!(
        "SELECT pg_terminate_backend(pid) FROM pg_stat_activity
         WHERE {IS_OWN} AND wait_event_type = 'Client' AND {BACKEND_ID} = ANY ($1)"
    );
    session.rows(&text, &[&backends]).map(drop)
}
