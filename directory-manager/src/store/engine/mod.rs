//! A durable, ordered map from bytes to bytes, which all components of a data folder share.
//!
//! A write is appended to the [`log`] and synced, and only then shown in the [`tree`]. From time to
//! time a *checkpoint* flushes the tree's memory to tables, after which that part of the log is reused.
//! Opening verifies every file first, and then replays the log from the checkpoint.

mod builder;
pub mod files;
mod health;
pub mod log;
mod maintenance;
mod recovery;
mod rows;
pub mod tree;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, OnceLock};

use flecc_protocol::{Error, ErrorKind, Result};
use parking_lot::{Condvar, Mutex, MutexGuard};

pub use self::builder::Builder;
pub use self::health::Fault;
use self::health::Health;
use self::log::Log;
pub use self::maintenance::Maintenance;
pub use self::recovery::{CHECKPOINT_KEYS, LOG, TREE, verify};
pub use self::rows::Rows;
use self::tree::{Reader, Tree};

/// Tests make these small, to reach many segments and checkpoints with little data.
#[derive(Clone, Copy, Debug)]
pub struct Sizes {
    /// The size of each file of a new log. It must be a multiple of 32.
    pub segment_bytes: u64,
    /// How far the log grows before a checkpoint begins.
    pub checkpoint_bytes: u64,
}

impl Default for Sizes {
    fn default() -> Self {
        Self { segment_bytes: 1 << 20, checkpoint_bytes: part_of_memory(32) }
    }
}

/// The size of a buffer that stays full when the server is idle, and so must leave most of the memory free.
fn part_of_memory(divisor: usize) -> u64 {
    (flecc_protocol::memory::limit() / divisor).clamp(1 << 20, 32 << 20) as u64
}

/// What a write is for. Each kind leaves some of the log's room to those before it in this list, so
/// that on a full disk the store can still start, and still serve strong reads.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Purpose {
    #[default]
    Start,
    Roster,
    Data,
}

impl Purpose {
    fn headroom_bytes(self, segment_bytes: u64) -> u64 {
        match self {
            Self::Start => 0,
            Self::Roster => segment_bytes / 16,
            Self::Data => segment_bytes / 4,
        }
    }
}

/// The writes that will share the next record, and so one sync.
#[derive(Default)]
struct Group {
    rows: Rows,
    purpose: Purpose,
    result: Arc<OnceLock<Result<()>>>,
}

#[derive(Default)]
struct Queue {
    next: Group,
    is_writing: bool,
}

pub struct Engine {
    tree: Arc<Tree>,
    /// Held from a record's first byte until the tree has its rows.
    log: Mutex<Log>,
    queue: Mutex<Queue>,
    group_written: Condvar,
    health: Health,
    /// Where the log stood when the tree's memory was sealed, until that is flushed. Held throughout a checkpoint.
    sealed_at: Mutex<Option<u64>>,
}

impl Engine {
    pub fn reader(&self) -> Reader {
        Reader::new(self.tree.clone())
    }

    /// Why writes of data are refused at present, if they are.
    pub fn fault(&self) -> Option<Fault> {
        self.health.fault()
    }

    /// Whether a write that has failed may still be found stored after a crash.
    pub fn is_in_doubt(&self) -> bool {
        self.health.is_fatal() || self.log.lock().is_in_doubt()
    }

    /// Returns once the rows are on stable storage, and readers see them. After an error of the kind
    /// `OutcomeUnknown` a restart may find them stored. After any other they are not.
    pub fn write(&self, rows: Rows, purpose: Purpose) -> Result<()> {
        self.health.admit(purpose)?;
        let mut queue = self.queue.lock();
        queue.next.rows.append(rows);
        queue.next.purpose = queue.next.purpose.max(purpose);
        let result = queue.next.result.clone();
        // Whoever finds the log free writes for all who have queued.
        loop {
            if let Some(result) = result.get() {
                return result.clone();
            }
            if queue.is_writing {
                self.group_written.wait(&mut queue);
                continue;
            }
            let group = std::mem::take(&mut queue.next);
            queue.is_writing = true;
            let written = MutexGuard::unlocked(&mut queue, || self.surviving_panics(|| self.write_group(&group)));
            queue.is_writing = false;
            group.result.get_or_init(|| written);
            self.group_written.notify_all();
        }
    }

    fn write_group(&self, Group { rows, purpose, .. }: &Group) -> Result<()> {
        let mut log = self.log.lock();
        self.health.check_open()?;
        let (record, headroom) = (rows.as_bytes(), purpose.headroom_bytes(log.tail().segment_bytes));
        let appended = log.reserve(record.len() as u64 + headroom).and_then(|()| log.append(record));
        // Even after a failure: the record's first frames may have been written.
        self.health.note_tail(log.tail().position);
        if let Err(cause) = appended {
            let error = self.health.note_log_failure(cause);
            return Err(if log.is_in_doubt() { Error::new(ErrorKind::OutcomeUnknown, error) } else { error });
        }
        self.tree.apply(rows);
        Ok(())
    }

    /// After a panic the log and the tree may disagree, which only a restart mends.
    fn surviving_panics<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| {
            let message = "the store has crashed";
            self.health.note_fatal(Error::new(ErrorKind::Storage, message));
            Err(Error::new(ErrorKind::OutcomeUnknown, message))
        })
    }
}
