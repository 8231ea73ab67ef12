//! One connection to the database, with blocking calls.
//!
//! Each has a runtime of its own, which its caller's thread drives. Handing a statement to another
//! thread and its answer back would cost as much as the trip to the database.

use std::collections::HashMap;
use std::fmt::Display;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use flecc_protocol::{Error, ErrorKind, Name, Result};
use tokio::runtime::{Builder, Handle};
use tokio::sync::Notify;
use tokio::time::timeout;
use tokio_postgres::error::Severity;
use tokio_postgres::types::{FromSql, ToSql};
use tokio_postgres::{AsyncMessage, Client, Config, Statement};
use tokio_postgres_rustls::MakeRustlsConnect;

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
    patience: Duration,
    /// Counts the times that the node has lost the database, after which no older session is trusted.
    outages: Arc<AtomicU64>,
    outages_before: u64,
    has_skipped_standby: Arc<AtomicBool>,
}

impl Watch {
    pub fn new(patience: Duration, outages: Arc<AtomicU64>) -> Self {
        Self { patience, outages_before: outages.load(Ordering::SeqCst), outages, has_skipped_standby: Arc::default() }
    }

    /// Keeps its session, although the others have been ended.
    pub fn renew(&mut self) {
        self.outages_before = self.outages.load(Ordering::SeqCst);
    }

    pub fn is_current(&self) -> bool {
        self.outages.load(Ordering::Relaxed) == self.outages_before
    }

    async fn over<T>(&self, call: impl Future<Output = Result<T, tokio_postgres::Error>>) -> Result<T> {
        let (mut call, began) = (pin!(call), Instant::now());
        while self.is_current() && began.elapsed() < self.patience {
            if let Ok(result) = timeout(WATCH_INTERVAL, &mut call).await {
                if self.has_skipped_standby.load(Ordering::Relaxed) {
                    return Err(unreachable("a commit's wait for the standby was cancelled"));
                }
                return result.map_err(|cause| failed(&cause));
            }
        }
        Err(unreachable("it does not answer, or its commits wait for a standby"))
    }
}

/// After an error, drop it: a statement or a transaction may still be under way.
pub(crate) struct Session {
    client: Client,
    statements: HashMap<String, Statement>,
    pub(super) watch: Watch,
    runtime: Runtime,
}

impl Session {
    /// `news` hears of notifications, while a call or [`await_news`](Self::await_news) runs.
    pub(super) fn open(
        config: &Config,
        lock_timeout: Duration,
        tls: MakeRustlsConnect,
        watch: Watch,
        news: Arc<Notify>,
    ) -> Result<Self, String> {
        let runtime =
            Runtime(Some(Builder::new_current_thread().enable_all().build().map_err(|cause| explain(&cause))?));
        let has_skipped_standby = watch.has_skipped_standby.clone();
        let connect = async {
            let (client, mut connection) = config.connect(tls).await?;
            tokio::spawn(async move {
                while let Some(Ok(message)) = std::future::poll_fn(|context| connection.poll_message(context)).await {
                    match message {
                        AsyncMessage::Notification(_) => news.notify_one(),
                        AsyncMessage::Notice(notice) if notice.routine() == Some(STANDBY_WAIT) => {
                            has_skipped_standby.store(true, Ordering::Relaxed);
                        }
                        _ => {}
                    }
                }
            });
            client
                .batch_execute(&format!("{SETTINGS}; SET lock_timeout = {}", lock_timeout.as_millis()))
                .await
                .map(|()| client)
        };
        let patience = config.get_connect_timeout().copied().unwrap_or(watch.patience);
        let client = runtime.block_on(async { timeout(patience, connect).await });
        let client = client.map_err(|_| format!("no answer in {patience:?}"))?.map_err(|cause| explain(&cause))?;
        Ok(Self { client, statements: HashMap::new(), watch, runtime })
    }

    /// Runs one statement, which is prepared once.
    pub fn rows(&mut self, text: &str, values: Values<'_>) -> Result<Vec<Row>> {
        let Self { client, statements, watch, runtime } = self;
        let rows = runtime.block_on(watch.over(async {
            if !statements.contains_key(text) {
                statements.insert(text.into(), client.prepare(text).await?);
            }
            client.query(&statements[text], values).await
        }));
        Ok(rows?.into_iter().map(Row).collect())
    }

    pub fn row(&mut self, text: &str, values: Values<'_>) -> Result<Row> {
        self.rows(text, values)?.pop().ok_or_else(|| damaged("a row is missing"))
    }

    /// Runs statements that take no values.
    pub fn run(&mut self, text: &str) -> Result<()> {
        self.runtime.block_on(self.watch.over(self.client.batch_execute(text)))
    }

    pub fn await_news(&self, news: &Notify, longest: Duration) {
        self.runtime.block_on(async { _ = timeout(longest, news.notified()).await });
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
