//! The directory's own threads, which must never wait for the directory.

use std::cell::Cell;
use std::sync::mpsc;
use std::thread::{Builder, JoinHandle};

use actix::{ArbiterHandle, System};
use flecc_protocol::{Error, ErrorKind, Inside, Result};

thread_local! {
    static IS_OWN: Cell<bool> = const { Cell::new(false) };
}

pub(super) fn is_own_thread() -> bool {
    IS_OWN.get()
}

/// Refuses a call that waits for the directory, from a view's section or a component's hook.
pub(crate) fn refuse_reentry() -> Result<()> {
    Inside::forbid()
}

pub(super) fn spawn(builder: Builder, body: impl FnOnce() + Send + 'static) -> Result<JoinHandle<()>> {
    let spawned = builder.spawn(|| {
        IS_OWN.set(true);
        // The only code of the application's that runs on these threads is its hooks and sections.
        let _inside = Inside::enter();
        body();
    });
    spawned.map_err(|cause| Error::new(ErrorKind::Overloaded, format!("cannot start a thread: {cause}")))
}

pub(super) fn named(name: &str) -> Builder {
    Builder::new().name(format!("flecc-{name}"))
}

/// The thread on which the actors run, until this is dropped.
pub(super) struct ActorThread {
    system: System,
    thread: Option<JoinHandle<()>>,
}

impl ActorThread {
    pub fn start() -> Result<Self> {
        let (started, system) = mpsc::channel();
        let thread = spawn(named("directory"), move || {
            let runner = System::new();
            let _ = started.send(System::current());
            let _ = runner.run();
        })?;
        let system = system.recv().map_err(|_| Error::new(ErrorKind::Overloaded, "cannot start the actor system"))?;
        Ok(Self { system, thread: Some(thread) })
    }

    pub fn arbiter(&self) -> &ArbiterHandle {
        self.system.arbiter()
    }
}

impl Drop for ActorThread {
    fn drop(&mut self) {
        self.system.stop();
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
