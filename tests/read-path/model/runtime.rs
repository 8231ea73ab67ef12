//! Stands in for a client's thread: its tasks run when one of loom's threads says so.

use std::sync::Arc;

use flecc_protocol::Result;
use futures_lite::future::{Boxed, FutureExt};
use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::poll;

#[derive(Clone, Default)]
pub struct Tasks(Arc<Mutex<Vec<Boxed<()>>>>);

impl Tasks {
    pub fn spawn<T: Send + 'static>(&self, task: impl Future<Output = T> + Send + 'static) -> oneshot::Receiver<T> {
        let (sender, result) = oneshot::channel();
        self.0.lock().push(async { _ = sender.send(task.await) }.boxed());
        result
    }

    /// Such a task merges after a pull and delivers events, neither of which is checked here.
    pub fn spawn_for_view(&self, _: impl Future) {}

    pub fn spawn_for_socket(&self, _: impl Future) {}

    /// Lets each task run until it waits.
    pub fn run(&self) {
        // Loom may switch threads within a task, and does not know of this lock.
        let mut tasks = std::mem::take(&mut *self.0.lock());
        tasks.retain_mut(|task| poll(task).is_none());
        self.0.lock().append(&mut tasks);
    }
}

pub struct Runtime {
    pub tasks: Tasks,
}

impl Runtime {
    pub fn start() -> Result<Self> {
        Ok(Self { tasks: Tasks::default() })
    }

    pub fn stop(&self, _leave: impl FnOnce()) {
        self.tasks.0.lock().clear();
    }
}
