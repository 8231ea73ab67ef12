//! One connection to the database, with blocking calls.
//!
//! Each has a runtime of its own, which its caller's thread drives. Handing a statement to another
//! thread and its answer back would cost as much as the trip to the database.

use std::collections::HashMap;
use std::fmt::Display;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use flecc_protocol::{Error, ErrorKind, Name, Result};
use parking_lot::Mutex;
use tokio::runtime::{Builder, Handle};
use tokio::sync::Notify;
use tokio::task::JoinSet;
use tokio::time::timeout;
use tokio_postgres::error::Severity;
use tokio_postgres::tls::MakeTlsConnect;
use tokio_postgres::types::{FromSql, ToSql};
use tokio_postgres::{AsyncMessage, Client, Config, SimpleQueryMessage, Statement};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::socket::{Endpoint, Socket};
use super::traffic::Traffic;
use super::watchdog::BACKEND_ID;

/// The channel on which nodes tell each other whom they can reach.
pub(crate) const REPORT_CHANNEL: &str = "flecc_reachability";

/// Goes before other statements in one text. If a session has taken another role, `pg_stat_activity` hides from it
/// what the sessions of its login role are doing, even its own.
pub(crate) const AS_LOGIN_ROLE: &str = "SET LOCAL ROLE NONE";

/// How often a call that waits looks whether to give up.
const WATCH_INTERVAL: Duration = Duration::from_millis(50);

/// Every statement is a look-up by primary key, and is planned once, perhaps on an empty table.
/// A commit must wait for the standby, whatever the database's default. The server must notice a
/// node that is gone, whose session may hold a lock.
const SETTINGS: &str = "SET default_transaction_isolation = 'read committed'; SET search_path = pg_catalog;
    SET client_min_messages = warning; SET statement_timeout = 0; SET idle_in_transaction_session_timeout = 0;
    SET plan_cache_mode = force_generic_plan; SET jit = off; SET enable_bitmapscan = off; SET enable_seqscan = off;
    SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 3;
    SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') <> 'remote_apply'";

/// A commit whose wait for the standby is cancelled still succeeds, with a warning from here. The
/// warning's text is translated, and its code is the general one.
const STANDBY_WAIT: &str = "SyncRepWaitForLSN";

/// The classes of error that say nothing about the statement: connection, transaction state,
/// rollback, object state (a lock was not to be had) and operator intervention.
const PASSING_CLASSES: [&str; 5] = ["08", "25", "40", "55", "57"];

pub(crate) type Values<'a> = &'a [&'a (dyn ToSql + Sync)];

pub(crate) struct Row(tokio_postgres::Row);

impl Row {
    pub fn get<'a, T: FromSql<'a>>(&'a self, column: usize) -> Result<T> {
        self.0.try_get(column).map_err(|cause| damaged(explain(&cause)))
    }

    pub fn last<'a, T: FromSql<'a>>(&'a self) -> Result<T> {
        self.get(self.0.len().saturating_sub(1))
    }

    pub fn name(&self, column: usize) -> Result<Name> {
        str::from_utf8(self.get(column)?).map(Name::from).map_err(damaged)
    }

    pub fn unsigned(&self, column: usize) -> Result<u64> {
        self.get(column).map(i64::cast_unsigned)
    }

    pub fn cbor<T: for<'b> minicbor::Decode<'b, ()>>(&self, column: usize) -> Result<T> {
        minicbor::decode(self.get(column)?).map_err(damaged)
    }
}

/// May be used and dropped inside another runtime, which tokio's own may not.
struct Runtime(Option<tokio::runtime::Runtime>);

impl Runtime {
    fn block_on<T: Send>(&self, work: impl Future<Output = T> + Send) -> T {
        let runtime = self.0.as_ref().expect("it is there until it is dropped");
        if Handle::try_current().is_err() {
            return runtime.block_on(work);
        }
        let result = std::thread::scope(|scope| scope.spawn(|| runtime.block_on(work)).join());
        result.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}

impl Drop for Runtime {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(tokio::runtime::Runtime::shutdown_background);
    }
}

/// When a call gives up.
#[derive(Clone)]
pub(super) struct Watch {
    /// How long it may go without a byte in either direction, even while the database works on it.
    patience: Duration,
    /// Counts the times that the node has lost the database, after which no older session is trusted.
    outages: Arc<AtomicU64>,
    outages_before: u64,
}

impl Watch {
    pub fn new(patience: Duration, outages: Arc<AtomicU64>) -> Self {
        Self { patience, outages_before: outages.load(Ordering::SeqCst), outages }
    }

    /// Keeps its session, although the others have been ended.
    pub fn renew(&mut self) {
        self.outages_before = self.outages.load(Ordering::SeqCst);
    }

    pub fn is_current(&self) -> bool {
        self.outages.load(Ordering::Relaxed) == self.outages_before
    }
}

/// What the session that listens has heard from the other nodes.
#[derive(Default)]
pub(crate) struct News {
    /// Another node has changed something, or this one wants to know.
    pub changed: Notify,
    /// What has come on [`REPORT_CHANNEL`].
    pub reports: Mutex<Vec<String>>,
}

/// A connection that takes writes, and is set up for this node.
pub(super) struct Greeted {
    client: Client,
    backend: String,
    /// When the server started, which tells it from any other server.
    pub server: String,
    traffic: Arc<Traffic>,
    has_skipped_standby: Arc<AtomicBool>,
    /// The task that owns the socket, which ends when this is dropped.
    _task: JoinSet<()>,
}

/// `news` hears of notifications, while a call or [`await_news`](Session::await_news) runs.
pub(super) async fn greet(
    endpoint: &Endpoint,
    config: &Config,
    mut tls: MakeRustlsConnect,
    lock_timeout: Duration,
    news: Arc<News>,
) -> Result<Greeted, String> {
    let (traffic, has_skipped_standby) = (Arc::<Traffic>::default(), Arc::<AtomicBool>::default());
    let socket = endpoint.connect(config, traffic.clone()).await;
    let socket = socket.map_err(|cause| format!("error connecting to server: {cause}"))?;
    let Ok(tls) = MakeTlsConnect::<Socket>::make_tls_connect(&mut tls, endpoint.name());
    let (client, mut connection) = config.connect_raw(socket, tls).await.map_err(|cause| explain(&cause))?;
    let (mut task, own_traffic, has_skipped) = (JoinSet::new(), traffic.clone(), has_skipped_standby.clone());
    task.spawn(async move {
        while let Some(Ok(message)) = std::future::poll_fn(|context| connection.poll_message(context)).await {
            match message {
                AsyncMessage::Notification(notification) => {
                    own_traffic.discount_last_read();
                    match notification.channel() {
                        REPORT_CHANNEL => news.reports.lock().push(notification.payload().into()),
                        _ => news.changed.notify_one(),
                    }
                }
                AsyncMessage::Notice(notice) if notice.routine() == Some(STANDBY_WAIT) => {
                    has_skipped.store(true, Ordering::Relaxed);
                }
                _ => {}
            }
        }
    });
    let setup = format!(
        "{SETTINGS}; SET lock_timeout = {}; {AS_LOGIN_ROLE};
         SELECT {BACKEND_ID}, extract(epoch FROM pg_postmaster_start_time()), current_setting('transaction_read_only')
         FROM pg_stat_activity WHERE pid = pg_backend_pid()",
        lock_timeout.as_millis()
    );
    let answers = client.simple_query(&setup).await.map_err(|cause| explain(&cause))?;
    let last_row = answers.iter().rev().find_map(|answer| match answer {
        SimpleQueryMessage::Row(row) => Some((row.try_get(0).ok()??, row.try_get(1).ok()??, row.try_get(2).ok()??)),
        _ => None,
    });
    match last_row {
        Some((backend, server, "off")) => Ok(Greeted {
            client,
            backend: backend.into(),
            server: server.into(),
            traffic,
            has_skipped_standby,
            _task: task,
        }),
        Some(_) => Err("the database does not allow writes".into()),
        None => Err("pg_stat_activity does not show the session".into()),
    }
}

/// After an error, drop it: a statement or a transaction may still be under way.
pub(crate) struct Session {
    connection: Greeted,
    statements: HashMap<String, Statement>,
    pub(super) watch: Watch,
    /// Whether the next call repeats one that has met a silent connection.
    pub(super) is_retry: bool,
    runtime: Runtime,
}

impl Session {
    /// Runs `connect` on the new session's runtime, and passes on what else it has found.
    pub(super) fn open<T: Send>(
        connect: impl Future<Output = Result<(T, Greeted), String>> + Send,
        watch: Watch,
    ) -> Result<(T, Self)> {
        let runtime =
            Builder::new_current_thread().enable_all().build().map_err(|cause| unreachable(explain(&cause)))?;
        let runtime = Runtime(Some(runtime));
        let (found, connection) = runtime.block_on(connect).map_err(unreachable)?;
        Ok((found, Self { connection, statements: HashMap::new(), watch, is_retry: false, runtime }))
    }

    /// The server's process for it, as [`BACKEND_ID`] spells that, and its traffic.
    pub(super) fn identity(&self) -> (String, Arc<Traffic>) {
        (self.connection.backend.clone(), self.connection.traffic.clone())
    }

    /// Whether a call has failed because this connection alone has gone silent.
    pub fn is_silent(&self) -> bool {
        self.connection.traffic.is_silent()
    }

    /// Runs one statement, which is prepared once.
    pub fn rows(&mut self, text: &str, values: Values<'_>) -> Result<Vec<Row>> {
        let Self { connection, statements, watch, is_retry, runtime } = self;
        let rows = runtime.block_on(connection.call(watch, std::mem::take(is_retry), async {
            if !statements.contains_key(text) {
                statements.insert(text.into(), connection.client.prepare(text).await?);
            }
            connection.client.query(&statements[text], values).await
        }));
        Ok(rows?.into_iter().map(Row).collect())
    }

    pub fn row(&mut self, text: &str, values: Values<'_>) -> Result<Row> {
        self.rows(text, values)?.pop().ok_or_else(|| damaged("a row is missing"))
    }

    /// Runs statements that take no values.
    pub fn run(&mut self, text: &str) -> Result<()> {
        self.runtime.block_on(self.connection.call(&self.watch, false, self.connection.client.batch_execute(text)))
    }

    pub fn await_news(&self, news: &News, longest: Duration) {
        self.runtime.block_on(async { _ = timeout(longest, news.changed.notified()).await });
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.connection.traffic.mark_closed();
    }
}

impl Greeted {
    async fn call<T>(
        &self,
        watch: &Watch,
        is_retry: bool,
        call: impl Future<Output = Result<T, tokio_postgres::Error>>,
    ) -> Result<T> {
        let (mut call, traffic) = (pin!(call), &self.traffic);
        traffic.begin_call(is_retry);
        let is_overdue = || traffic.call().is_some_and(|call| call.last_progress().elapsed() >= watch.patience);
        while watch.is_current() && !is_overdue() {
            let result = timeout(WATCH_INTERVAL, &mut call).await;
            // Its backend is being terminated, so even a late answer must not let the session be used again.
            if traffic.is_silent() {
                return Err(unreachable("the connection has gone silent"));
            }
            if let Ok(result) = result {
                if self.has_skipped_standby.load(Ordering::Relaxed) {
                    return Err(unreachable("a commit's wait for the standby was cancelled"));
                }
                return result.inspect(|_| traffic.end_call()).map_err(|cause| failed(&cause));
            }
        }
        Err(unreachable("it does not answer, or its commits wait for a standby"))
    }
}

/// An error with its causes, which the library keeps out of its own message.
pub(super) fn explain(error: &(dyn std::error::Error + 'static)) -> String {
    let chain = std::iter::successors(Some(error), |error| error.source());
    chain.map(ToString::to_string).collect::<Vec<_>>().join(": ")
}

fn failed(cause: &tokio_postgres::Error) -> Error {
    let is_passing =
        cause.code().is_some_and(|code| PASSING_CLASSES.iter().any(|class| code.code().starts_with(class)));
    match cause.as_db_error() {
        Some(refusal) if refusal.parsed_severity() == Some(Severity::Error) && !is_passing => {
            Error::new(ErrorKind::Storage, format!("the database failed: {}", refusal.message()))
        }
        _ => unreachable(explain(cause)),
    }
}

pub(super) fn unreachable(cause: impl Display) -> Error {
    Error::new(ErrorKind::Disconnected, format!("no connection to the database: {cause}"))
}

pub(crate) fn damaged(cause: impl Display) -> Error {
    Error::new(ErrorKind::Storage, format!("the data in the database is damaged: {cause}"))
}
