//! Shares the process's file descriptors between clients and the store.
//!
//! The server takes only as many connections as leave the store its share. Other code in the process,
//! such as a JVM's, opens files too, so each new socket is also checked against what is left just then.

use std::num::NonZeroUsize;

/// What the store may need at once.
const STORE_FILES: usize = 128;

/// The standard streams, the listener, and the event loops of the server's and the directory's threads.
const OWN_FILES: usize = 20;
const FILES_PER_WORKER: usize = 4;

/// Under a low limit there are fewer workers than cores, so that they leave files for connections.
const FILES_FOR_A_WORKER: usize = 64;

/// How many connections past the limit may be waiting to be told so. Any more are closed unheard.
const MOST_SURPLUS: usize = 64;

/// How many sockets a server takes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Capacity {
    /// The limit on open files that this follows from.
    pub open_files: usize,
    pub workers: usize,
    /// Those that are served.
    pub connections: usize,
    /// Those that are told to come back later.
    pub surplus: usize,
    /// With this many, of any kind, a worker leaves further ones in the kernel's queue.
    pub sockets_per_worker: usize,
}

impl Capacity {
    /// A connection has two handles on its socket. On a node, it may need one to another node as well.
    pub fn new(max_connections: usize, is_node: bool) -> Self {
        let cores = std::thread::available_parallelism().map_or(2, NonZeroUsize::get);
        Self::within(open_file_limit(), cores, max_connections, if is_node { 3 } else { 2 })
    }

    fn within(open_files: usize, cores: usize, max_connections: usize, files_each: usize) -> Self {
        let workers = cores.min(open_files / FILES_FOR_A_WORKER).max(1);
        let reserved = STORE_FILES.min(open_files / 2) + OWN_FILES + workers * FILES_PER_WORKER;
        let sockets_per_worker = (open_files.saturating_sub(reserved) / files_each / workers).max(3);
        // Each worker keeps one free, with which it turns callers away.
        let sockets = (sockets_per_worker - 1) * workers;
        let surplus = (sockets / 5).clamp(1, MOST_SURPLUS);
        Self { open_files, workers, connections: max_connections.min(sockets - surplus), surplus, sockets_per_worker }
    }
}

/// How close the process was to its limit when a socket was opened.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Headroom {
    /// The socket must be closed at once.
    None,
    /// It may stay open long enough for a refusal.
    Little,
    Enough,
}

/// The kernel gives out the lowest free number, so a high one means that few are left.
#[cfg(unix)]
pub(crate) fn headroom(socket: &impl std::os::fd::AsRawFd) -> Headroom {
    let open_files = open_file_limit();
    let margin = STORE_FILES.min(open_files / 8);
    match open_files.saturating_sub(socket.as_raw_fd().unsigned_abs() as usize) {
        left if left <= margin => Headroom::None,
        left if left <= margin + margin / 4 => Headroom::Little,
        _ => Headroom::Enough,
    }
}

#[cfg(not(unix))]
pub(crate) fn headroom<T>(_: &T) -> Headroom {
    Headroom::Enough
}

fn open_file_limit() -> usize {
    #[cfg(unix)]
    let limit = rustix::process::getrlimit(rustix::process::Resource::Nofile).current;
    #[cfg(not(unix))]
    let limit = None::<u64>;
    limit.and_then(|limit| limit.try_into().ok()).unwrap_or(i32::MAX as usize)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_store_keeps_its_share_on_any_machine() {
        for (open_files, cores, files_each) in [(256, 2, 2), (256, 96, 3), (1024, 8, 2), (1024, 256, 3), (65_536, 4, 2)]
        {
            let own = Capacity::within(open_files, cores, 8192, files_each);
            let sockets = own.workers * own.sockets_per_worker;
            let taken = sockets * files_each + own.workers * FILES_PER_WORKER + OWN_FILES;
            assert!(taken + STORE_FILES <= open_files, "{own:?}");
            assert!(own.connections >= 16 && own.connections + own.surplus < sockets, "{own:?}");
        }
        assert_eq!(Capacity::within(65_536, 4, 8192, 2).connections, 8192);
        assert_eq!(Capacity::within(16, 4, 8192, 2).connections, 1);
    }
}
