//! Runs the directory's blocking methods on threads that serve no connection.
//!
//! tokio's pool would start 512 threads for as many callers, and panics if it can start none.

use std::thread;

use flecc_protocol::{Error, ErrorKind, Result};
use tokio::sync::{Semaphore, oneshot};

/// Further callers wait their turn.
const MOST_THREADS: usize = 32;
static THREADS: Semaphore = Semaphore::const_new(MOST_THREADS);

pub(crate) const STACK_BYTES: usize = 2 << 20;

/// For work that ends soon.
pub(crate) async fn blocking<T: Send + 'static>(work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    let turn = THREADS.acquire().await;
    let work = move || {
        let _turn = turn;
        work()
    };
    spawn(work)?.await
}

/// Starts `work` at once. The caller bounds how many run.
pub(crate) fn spawn<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<impl Future<Output = Result<T>>> {
    let (reply, result) = oneshot::channel();
    let builder = thread::Builder::new().name("flecc-request".into()).stack_size(STACK_BYTES);
    let spawned = builder.spawn(move || _ = reply.send(work()));
    spawned.map_err(|cause| Error::new(ErrorKind::Overloaded, format!("the server cannot start a thread: {cause}")))?;
    Ok(async { result.await.map_err(|_| Error::new(ErrorKind::Disconnected, "the server is stopping"))? })
}
