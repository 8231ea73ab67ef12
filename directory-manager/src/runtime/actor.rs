//! A component's actor: its mailbox and its timer.
//!
//! Waking the actor's thread costs more than most inputs do. So a socket or the store, whose
//! threads hold no lock, step the machine themselves unless the actor has work in hand.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use actix::{Actor, Addr, ArbiterHandle, AsyncContext, Context, Handler, Message, SpawnHandle};
use flecc_protocol::{Error, ErrorKind, PropertySet, Time};
use parking_lot::{Mutex, MutexGuard};
use tokio::sync::oneshot;

use super::driver::{Driver, Input, Refuse};

/// How long another thread waits for the machine, before it leaves its input to the actor.
const PATIENCE: Duration = Duration::from_micros(500);

/// An owner's section that asks for its turn.
pub(crate) struct OwnRequest {
    pub token: u64,
    pub scope: PropertySet,
    pub timeout: Duration,
    /// Closes when the section starts or is dropped.
    pub ended: oneshot::Receiver<Infallible>,
    pub refuse: Refuse,
}

struct Shared {
    driver: Mutex<Driver>,
    /// How many inputs are in the mailbox. None may overtake them.
    posted: AtomicUsize,
    is_stopped: Arc<AtomicBool>,
}

/// The way to one component's state machine.
#[derive(Clone)]
pub(crate) struct Mailbox {
    shared: Arc<Shared>,
    actor: Addr<ComponentActor>,
}

impl Mailbox {
    pub(super) fn start(mut driver: Driver, arbiter: &ArbiterHandle) -> Self {
        let alarm = driver.advance_alarm();
        let is_stopped = driver.is_stopped.clone();
        let shared = Arc::new(Shared { driver: Mutex::new(driver), posted: AtomicUsize::new(0), is_stopped });
        let actor = ComponentActor { shared: shared.clone(), timer: None };
        let actor = ComponentActor::start_in_arbiter(arbiter, |_| actor);
        alarm.into_iter().for_each(|due| actor.do_send(Letter::Alarm(due)));
        Self { shared, actor }
    }

    /// Leaves an input for the actor.
    pub fn post(&self, input: Input) {
        self.shared.posted.fetch_add(1, Ordering::SeqCst);
        self.actor.do_send(Letter::Input(input));
    }

    /// [`post`](Self::post) for a caller that holds no lock which a sink may want.
    pub fn hand_over(&self, input: Input) {
        let is_idle = self.shared.posted.load(Ordering::SeqCst) == 0;
        let Some(driver) = is_idle.then(|| self.shared.driver.try_lock_for(PATIENCE)).flatten() else {
            return self.post(input);
        };
        step(driver, input).into_iter().for_each(|due| self.actor.do_send(Letter::Alarm(due)));
    }

    /// Stops the machine before this returns, whatever is in its mailbox.
    pub(super) fn stop(&self, reason: Error) {
        self.shared.driver.lock().handle(Input::Stop(reason));
    }

    pub(super) fn is_stopped(&self) -> bool {
        self.shared.is_stopped.load(Ordering::Relaxed)
    }

    /// Stops a machine that nobody uses or is about to. The caller keeps newcomers away meanwhile.
    pub(super) fn stop_if_unused(&self) -> bool {
        let mut driver = self.shared.driver.lock();
        let is_unused = self.shared.posted.load(Ordering::SeqCst) == 0 && driver.is_unused();
        if is_unused {
            driver.stop(stopped());
        }
        is_unused
    }

    pub fn request_own(&self, OwnRequest { token, scope, timeout, ended, refuse }: OwnRequest) {
        self.post(Input::Own(token, scope, refuse.clone()));
        let mailbox = self.clone();
        self.actor.do_send(Letter::Task(Box::pin(async move {
            if tokio::time::timeout(timeout, ended).await.is_err() {
                refuse(Error::new(ErrorKind::Timeout, format!("the owner's section got no turn in {timeout:?}")));
                mailbox.post(Input::CancelOwn(token));
            }
        })));
    }
}

/// Returns when the alarm must go off, if that is now sooner.
fn step(driver: MutexGuard<'_, Driver>, input: Input) -> Option<Time> {
    /// A machine that has panicked is in no state to go on.
    struct StopOnPanic<'a>(MutexGuard<'a, Driver>);

    impl Drop for StopOnPanic<'_> {
        fn drop(&mut self) {
            if std::thread::panicking() {
                self.0.stop(stopped());
            }
        }
    }

    let mut driver = StopOnPanic(driver);
    driver.0.handle(input);
    driver.0.advance_alarm()
}

fn stopped() -> Error {
    Error::new(ErrorKind::Disconnected, "the component has stopped")
}

enum Letter {
    Input(Input),
    Alarm(Time),
    Task(std::pin::Pin<Box<dyn Future<Output = ()> + Send>>),
}

impl Message for Letter {
    type Result = ();
}

struct ComponentActor {
    shared: Arc<Shared>,
    timer: Option<(Time, SpawnHandle)>,
}

impl ComponentActor {
    fn step(&mut self, input: Input, context: &mut Context<Self>) {
        if let Some(due) = step(self.shared.driver.lock(), input) {
            self.set_alarm(due, context);
        }
    }

    /// Requests from several threads may arrive in any order, so the earliest stands.
    fn set_alarm(&mut self, due: Time, context: &mut Context<Self>) {
        if let Some((_, later)) = self.timer.take_if(|(armed, _)| due < *armed) {
            context.cancel_future(later);
        }
        self.timer.get_or_insert_with(|| {
            let go_off = |this: &mut Self, context: &mut Context<Self>| {
                this.timer = None;
                this.step(Input::Timeout, context);
            };
            (due, context.run_later(due - Time::now(), go_off))
        });
    }
}

impl Actor for ComponentActor {
    type Context = Context<Self>;
}

impl Handler<Letter> for ComponentActor {
    type Result = ();

    fn handle(&mut self, letter: Letter, context: &mut Context<Self>) {
        match letter {
            Letter::Input(input) => {
                self.step(input, context);
                self.shared.posted.fetch_sub(1, Ordering::SeqCst);
            }
            Letter::Alarm(due) => self.set_alarm(due, context),
            Letter::Task(task) => drop(actix::spawn(task)),
        }
    }
}

impl Drop for ComponentActor {
    fn drop(&mut self) {
        self.shared.driver.lock().stop(stopped());
    }
}
