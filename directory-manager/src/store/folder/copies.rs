//! Tells a copy of a data folder from the folder itself.
//!
//! A copy may be older than what clients have seen. It would give out their versions again, for other
//! values, and it does not know who holds a grant. So a copy starts a new epoch, which makes clients
//! fetch everything anew, and it grants nothing until every earlier lease has ended.
//!
//! The sign of a copy is the time at which a file's metadata last changed, its *ctime*. Only the system
//! sets that, so no copying tool can carry it over. Each start gives the lock file a new ctime, and records
//! it in the log. So an older log gives itself away even if it is put back beside the present lock file.

use std::fs::{self, Metadata};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use flecc_protocol::wire::to_bytes;
use flecc_protocol::{Result, Time, milliseconds};
use minicbor::{Decode, Encode};

use super::lock::{LOCK, Lock};
use crate::store::disk::Disk;
use crate::store::engine::files::cannot;
use crate::store::engine::log::LAST_FRAME;
use crate::store::engine::{Engine, LOG, Purpose, Rows};

pub const START_KEY: &[u8] = &[1];

/// Seconds and nanoseconds since the Unix epoch.
type FileTime = (i64, i64);

/// The row that each start writes.
#[derive(Default, Encode, Decode)]
struct Start {
    #[n(0)]
    lock_changed: FileTime,
    /// When the wait for earlier leases ends, since the Unix epoch. It holds across a restart.
    #[n(1)]
    waits_until_ms: u64,
    /// Where the folder was. Absent while it is being made.
    #[n(2)]
    path: Option<String>,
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
    Ok(Start { lock_changed: changed(&folder.join(LOCK))?, ..Start::default() }.row())
}

/// Format 1 records no ctime. But the first release never wrote to its lock file, so in the original
/// that is empty, and both of its times are those of its creation.
pub fn is_copy_of_format_1(folder: &Path) -> bool {
    !fs::metadata(folder.join(LOCK)).is_ok_and(|lock| lock.len() == 0 && !is_backdated(&lock))
}

fn changed(path: &Path) -> Result<FileTime> {
    fs::metadata(path).map(|metadata| times(&metadata)[0]).map_err(cannot("read", path))
}

/// A write leaves a file's two times equal. Most copying tools then set back the time of modification.
fn is_backdated(metadata: &Metadata) -> bool {
    let [changed, modified] = times(metadata);
    changed != modified
}

pub struct Evidence {
    folder: PathBuf,
    lock_changed: FileTime,
    /// This tells of a copy that was taken since the last start, and has been put back without its lock file.
    is_last_frame_copied: bool,
}

impl Evidence {
    /// Call it before anything is written to the log.
    pub fn gather(folder: &Path) -> Result<Self> {
        Ok(Self {
            folder: folder.into(),
            lock_changed: changed(&folder.join(LOCK))?,
            is_last_frame_copied: fs::metadata(folder.join(LOG).join(LAST_FRAME)).is_ok_and(|own| is_backdated(&own)),
        })
    }

    /// Records this start, with new epochs if the folder is a copy. Returns until when nothing may be granted.
    pub fn record_start(self, lock: &Lock, engine: &Engine, disk: &Disk, lease: Duration) -> Result<Time> {
        let now_ms = milliseconds(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default());
        let earlier = engine.reader().get(START_KEY)?.and_then(|row| minicbor::decode::<Start>(&row).ok());
        let earlier = earlier.unwrap_or_default();
        let path = self.folder.to_string_lossy();
        let (mut rows, wait) = if earlier.lock_changed != self.lock_changed || self.is_last_frame_copied {
            tracing::warn!(
                "the data folder is a copy, or its files' owner or permissions have changed. In case it is an \
                 older copy, clients will fetch everything anew, and nothing is granted for one lease term"
            );
            (disk.new_epochs()?, lease)
        } else if earlier.path.is_some_and(|earlier| earlier != path) {
            tracing::warn!(
                "the data folder has been moved. In case it has taken the place of another, whose \
                 clients still have leases, nothing is granted for one lease term"
            );
            (Rows::default(), lease)
        } else {
            (Rows::default(), Duration::from_millis(earlier.waits_until_ms.saturating_sub(now_ms)).min(lease))
        };
        // If the row is never written, the next start takes the folder for a copy, which is safe.
        lock.touch()?;
        let start = Start {
            lock_changed: changed(&self.folder.join(LOCK))?,
            waits_until_ms: if wait.is_zero() { 0 } else { now_ms + milliseconds(wait) },
            path: Some(path.into()),
        };
        rows.append(start.row());
        engine.write(rows, Purpose::Start).map(|()| Time::now() + wait)
    }
}

/// The ctime and the time of modification.
#[cfg(unix)]
fn times(metadata: &Metadata) -> [FileTime; 2] {
    use std::os::unix::fs::MetadataExt;
    [(metadata.ctime(), metadata.ctime_nsec()), (metadata.mtime(), metadata.mtime_nsec())]
}

/// Windows shows no ctime, so the time of creation stands in for both.
#[cfg(not(unix))]
fn times(metadata: &Metadata) -> [FileTime; 2] {
    let created = metadata.created().ok().and_then(|own| own.duration_since(SystemTime::UNIX_EPOCH).ok());
    [created.map_or((0, 0), |own| (own.as_secs() as i64, own.subsec_nanos().into())); 2]
}
