//! The directory's own threads, which must never wait for the directory.

use std::cell::Cell;
use std::sync::mpsc;
use std::thread::{Builder, JoinHandle};

use actix::{ArbiterHandle, System};
use flecc_protocol::memory::Stack;
use flecc_protocol::script::meter;
use flecc_protocol::{Error, ErrorKind, Inside, Result};

/// What the hooks of an application's own component get, on top of what its operations need.
const HOOK_STACK_BYTES: usize = 16 << 20;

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

/// The thread for a component's store. It is started before anything of the component is stored, so
/// that a component for which there is no room leaves no trace. Unless it is given work, it ends.
pub(super) struct StoreThread {
    body: mpsc::Sender<Box<dyn FnOnce() + Send>>,
    thread: JoinHandle<()>,
}

impl StoreThread {
    pub fn start(is_hosted: bool) -> Result<Self> {
        let stack_bytes = meter::stack_bytes() + if is_hosted { HOOK_STACK_BYTES } else { 0 };
        let (stack, (body, given)) = (Stack::new(stack_bytes)?, mpsc::channel::<Box<dyn FnOnce() + Send>>());
        let thread = spawn(named("store").stack_size(stack_bytes), move || {
            let _stack = stack;
            meter::use_whole_stack();
            if let Ok(body) = given.recv() {
                body();
            }
        })?;
        Ok(Self { body, thread })
    }

    pub fn run(self, body: impl FnOnce() + Send + 'static) -> JoinHandle<()> {
        // The thread waits for this, so it is there.
        let _ = self.body.send(Box::new(body));
        self.thread
    }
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
