//! The engine's two threads: one for checkpoints and compactions, and one that watches the log.
//!
//! They are separate so that a long compaction does not delay the return to service after a fault.

use std::sync::Arc;
use std::thread::{Builder, JoinHandle};
use std::time::Duration;

use flecc_protocol::{Error, ErrorKind, Result};

use super::Engine;
use super::log::Presence;
use super::recovery::checkpoint_rows;

/// How soon something that has failed is tried again.
const RETRY_INTERVAL: Duration = Duration::from_millis(500);

/// Runs the threads. Dropping it closes the engine, after any compaction that is under way.
pub struct Maintenance {
    engine: Arc<Engine>,
    threads: Vec<JoinHandle<()>>,
}

impl Maintenance {
    pub fn start(engine: Arc<Engine>) -> Result<Self> {
        let mut maintenance = Self { engine, threads: Vec::new() };
        maintenance.spawn("flecc-tables", Engine::maintain_tables)?;
        maintenance.spawn("flecc-log", Engine::watch_log)?;
        Ok(maintenance)
    }

    fn spawn(&mut self, name: &str, work: fn(&Engine) -> Result<()>) -> Result<()> {
        let engine = self.engine.clone();
        let thread = Builder::new().name(name.into()).spawn(move || _ = engine.surviving_panics(|| work(&engine)));
        let refusal = |cause| Error::new(ErrorKind::Overloaded, format!("cannot start a thread: {cause}"));
        thread.map(|thread| self.threads.push(thread)).map_err(refusal)
    }
}

impl Drop for Maintenance {
    fn drop(&mut self) {
        self.engine.health.close();
        self.threads.drain(..).for_each(|thread| _ = thread.join());
        self.engine.log.lock().close();
    }
}

impl Engine {
    /// Moves every write so far into the tables, so that the log up to here can be reused.
    pub fn checkpoint(&self) -> Result<()> {
        let mut sealed_at = self.sealed_at.lock();
        let flushed = self.seal(&mut sealed_at).and_then(|position| self.tree.flush().map(|()| position));
        if let Ok(position) = flushed {
            *sealed_at = None;
            self.log.lock().release(position);
            self.tree.collect_garbage();
        }
        self.health.note_checkpoint(&flushed);
        flushed.map(drop)
    }

    /// The checkpoint is itself a row, so it reaches the disk in the same step as the rows before it.
    fn seal(&self, sealed_at: &mut Option<u64>) -> Result<u64> {
        let log = self.log.lock();
        // Tables are written by path, and must not land in a folder that has taken this one's place.
        log.check_present()?;
        Ok(*sealed_at.get_or_insert_with(|| {
            self.tree.apply(&checkpoint_rows(log.tail()));
            self.tree.seal();
            log.tail().position
        }))
    }

    /// Merges some tables, if that is due. Returns whether it was.
    pub fn compact(&self) -> Result<bool> {
        self.log.lock().check_present()?;
        self.tree.compact()
    }

    fn maintain_tables(&self) -> Result<()> {
        let (mut may_compact, mut has_failed) = (false, false);
        while self.health.wait(if may_compact { Duration::ZERO } else { RETRY_INTERVAL }, !has_failed) {
            has_failed = false;
            if self.health.is_checkpoint_due() {
                has_failed = self.checkpoint().is_err();
                may_compact = !has_failed;
            }
            // A compaction is large, and may fill the disk that it fails on. So it is not tried again at once.
            may_compact = may_compact
                && self.compact().unwrap_or_else(|cause| {
                    tracing::warn!(%cause, "a compaction has failed, and will be tried after the next checkpoint");
                    false
                });
            if self.log.lock().check_present().is_ok() {
                self.tree.collect_garbage();
            }
        }
        Ok(())
    }

    fn watch_log(&self) -> Result<()> {
        while self.health.wait(RETRY_INTERVAL, false) {
            let mut log = self.log.lock();
            let tried = if self.health.has_log_failed() { log.probe() } else { log.check_present() };
            match tried.and_then(|()| self.tree.check_present()) {
                Ok(()) => self.health.note_log_works(),
                Err(cause) if log.presence().is_ok_and(|own| own == Presence::Replaced) => {
                    self.health.note_fatal(cause)
                }
                Err(cause) => drop(self.health.note_log_failure(cause)),
            }
        }
        Ok(())
    }
}
