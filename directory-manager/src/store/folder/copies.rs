//! Tells a copy of a data folder from the folder itself.
//!
//! A copy may be older than what clients have seen. It would give out their versions again, for other
//! values, and it does not know who holds a grant. So a copy starts a new epoch, which makes clients
//! fetch everything anew, and it grants nothing until every earlier lease has ended.
//!
//! The sign of a copy is the time at which a file's metadata last changed, its *ctime*. Only the system
//! sets that, so no copying tool can carry it over. Each start records the lock file's.

use std::fs::{self, Metadata};
use std::path::Path;
use std::time::{Duration, SystemTime};

use flecc_protocol::wire::to_bytes;
use flecc_protocol::{Result, Time, milliseconds};
use minicbor::{Decode, Encode};

use super::lock::LOCK;
use crate::store::disk::Disk;
use crate::store::engine::files::cannot;
use crate::store::engine::log::LAST_FRAME;
use crate::store::engine::{Engine, LOG, Purpose, Rows};

pub const START_KEY: &[u8] = &[1];

/// The row that each start writes.
#[derive(Encode, Decode)]
struct Start {
    #[n(0)]
    lock_changed: (i64, i64),
    /// When a copy's wait for earlier leases ends, since the Unix epoch. It holds across a restart.
    #[n(1)]
    waits_until_ms: u64,
}

impl Start {
    fn row(&self) -> Rows {
        let mut rows = Rows::default();
        rows.set(START_KEY, Some(&to_bytes(self)));
        rows
    }
}

/// The row that makes a new or migrated folder count as the original.
pub fn original(folder: &Path) -> Result<Rows> {
    Ok(Start { lock_changed: Evidence::gather(folder)?.lock_changed, waits_until_ms: 0 }.row())
}

pub struct Evidence {
    lock_changed: (i64, i64),
    /// `rsync` skips files that are alike, such as the lock file. But it does copy the log's last frame,
    /// and then sets back its time of modification, which a write leaves equal to its ctime.
    is_last_frame_copied: bool,
}

impl Evidence {
    /// Call it before anything is written to the log.
    pub fn gather(folder: &Path) -> Result<Self> {
        let lock = folder.join(LOCK);
        let [lock_changed, _] = times(&fs::metadata(&lock).map_err(cannot("read", &lock))?);
        let last_frame = fs::metadata(folder.join(LOG).join(LAST_FRAME)).map(|metadata| times(&metadata));
        let is_last_frame_copied = last_frame.is_ok_and(|[changed, modified]| changed != modified);
        Ok(Self { lock_changed, is_last_frame_copied })
    }

    /// Records this start, with new epochs if the folder is a copy. Returns until when nothing may be granted.
    pub fn record_start(self, engine: &Engine, disk: &Disk, lease: Duration) -> Result<Time> {
        let now_ms = milliseconds(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default());
        let earlier = engine.reader().get(START_KEY)?.and_then(|row| minicbor::decode::<Start>(&row).ok());
        let (mut rows, wait) = match earlier {
            Some(earlier) if earlier.lock_changed == self.lock_changed && !self.is_last_frame_copied => {
                (Rows::default(), Duration::from_millis(earlier.waits_until_ms.saturating_sub(now_ms)).min(lease))
            }
            _ => {
                tracing::warn!(
                    "the data folder is a copy, or its files' owner or permissions have changed. In case it is an \
                     older copy, clients will fetch everything anew, and nothing is granted for one lease term"
                );
                (disk.new_epochs()?, lease)
            }
        };
        let waits_until_ms = if wait.is_zero() { 0 } else { now_ms + milliseconds(wait) };
        rows.append(Start { lock_changed: self.lock_changed, waits_until_ms }.row());
        engine.write(rows, Purpose::Start).map(|()| Time::now() + wait)
    }
}

/// The ctime and the time of modification, each in seconds and nanoseconds.
#[cfg(unix)]
fn times(metadata: &Metadata) -> [(i64, i64); 2] {
    use std::os::unix::fs::MetadataExt;
    [(metadata.ctime(), metadata.ctime_nsec()), (metadata.mtime(), metadata.mtime_nsec())]
}

/// Windows shows no ctime, so the time of creation stands in for both.
#[cfg(not(unix))]
fn times(metadata: &Metadata) -> [(i64, i64); 2] {
    let created = metadata.created().ok().and_then(|own| own.duration_since(SystemTime::UNIX_EPOCH).ok());
    [created.map_or((0, 0), |own| (own.as_secs() as i64, own.subsec_nanos().into())); 2]
}
