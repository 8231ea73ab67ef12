//! A client's own thread, which keeps renewing leases however busy the application's threads are.

use std::sync::mpsc;
use std::thread::{self, ThreadId};
use std::time::Duration;

use flecc_protocol::{Error, ErrorKind, Result};
use parking_lot::Mutex;
use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;
use tokio::task::JoinHandle;
use tokio::time::timeout;
use tokio_util::task::TaskTracker;

/// How long a dropped client waits for its views' last pushes, and then for each later step.
const LINGER: Duration = Duration::from_secs(2);

/// The name of the threads that run background merges and listeners.
const EVENT_THREADS: &str = "flecc-events";

/// Starts tasks on the client's thread.
#[derive(Clone)]
pub(crate) struct Tasks {
    handle: Handle,
    views: TaskTracker,
    sockets: TaskTracker,
}

impl Tasks {
    pub fn spawn<T: Send + 'static>(&self, task: impl Future<Output = T> + Send + 'static) -> JoinHandle<T> {
        self.handle.spawn(task)
    }

    /// For a task that lasts until its view has closed.
    pub fn spawn_for_view(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.views.spawn_on(task, &self.handle);
    }

    /// For a task that lasts until its socket has sent all and closed.
    pub fn spawn_for_socket(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.sockets.spawn_on(task, &self.handle);
    }

    async fn wind_down(&self, leave: impl FnOnce()) {
        self.views.close();
        self.sockets.close();
        _ = timeout(LINGER, self.views.wait()).await;
        leave();
        _ = timeout(LINGER, async { (self.views.wait().await, self.sockets.wait().await) }).await;
    }
}

type Leave = Box<dyn FnOnce() + Send>;

/// The thread. It ends when [`stop`](Self::stop) is called, or this is dropped.
pub(crate) struct Runtime {
    pub tasks: Tasks,
    thread: ThreadId,
    stop: Mutex<Option<(oneshot::Sender<Leave>, mpsc::Receiver<()>)>>,
}

impl Runtime {
    pub fn start() -> Result<Self> {
        let failed = |cause| Error::new(ErrorKind::Overloaded, format!("cannot start the client's thread: {cause}"));
        let (stop, stopping) = oneshot::channel::<Leave>();
        let (running, stopped) = mpsc::channel();
        let (built, building) = mpsc::channel();
        // The runtime is made and dropped on its own thread: tokio forbids the latter in a task.
        let thread = thread::Builder::new().name("flecc-client".into()).spawn(move || {
            let runtime = match Builder::new_current_thread().enable_all().thread_name(EVENT_THREADS).build() {
                Ok(runtime) => runtime,
                Err(cause) => return drop(built.send(Err(cause))),
            };
            let tasks =
                Tasks { handle: runtime.handle().clone(), views: TaskTracker::new(), sockets: TaskTracker::new() };
            _ = built.send(Ok(tasks.clone()));
            runtime.block_on(async {
                if let Ok(leave) = stopping.await {
                    tasks.wind_down(leave).await;
                }
            });
            // A listener that never returns must not hold this thread.
            runtime.shutdown_background();
            _ = running.send(());
        });
        let thread = thread.map_err(failed)?.thread().id();
        let tasks = building.recv().map_err(std::io::Error::other).flatten().map_err(failed)?;
        Ok(Self { tasks, thread, stop: Mutex::new(Some((stop, stopped))) })
    }

    /// Lets closing views finish, calls `leave`, and waits for the goodbyes to be sent. Without the
    /// wait, a program that returns from `main` would hold others up for a lease term.
    pub fn stop(&self, leave: impl FnOnce() + Send + 'static) {
        let Some((stop, stopped)) = self.stop.lock().take() else { return };
        // Winding down waits for the client's own threads, so they cannot wait for it.
        let caller = thread::current();
        if stop.send(Box::new(leave)).is_ok() && caller.id() != self.thread && caller.name() != Some(EVENT_THREADS) {
            _ = stopped.recv_timeout(3 * LINGER);
        }
    }
}
