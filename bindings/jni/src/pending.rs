//! Calls that must wait. Java is their executor: a waker only tells it to poll again.
//! A platform thread may spend the first moments of its wait here, where waking it takes no upcall.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::Duration;

use flecc::Result;
use flecc_protocol::Time;
use parking_lot::Mutex;

use crate::bytes::{Encode, Reader, encoded};
use crate::handles::{self, Resource};
use crate::jvm::{Upcall, upcall};

/// How far an operation has come.
pub enum Reply {
    Done(Vec<u8>),
    /// Poll this handle. Releasing it gives the call up.
    Pending(u64),
}

pub fn done(result: impl Encode) -> Result<Reply> {
    Ok(Reply::Done(encoded(result)))
}

type Call = Pin<Box<dyn Future<Output = Result<Vec<u8>>> + Send>>;

struct Pending(Mutex<Call>);

impl Resource for Pending {
    const NAME: &str = "call";
}

struct WakeJava(u64);

impl Wake for WakeJava {
    fn wake(self: Arc<Self>) {
        // If the JVM is out of memory, the waiter's own periodic poll finds the result.
        _ = upcall(Upcall::Wake, self.0, &[]);
    }
}

/// Tries the call once, so that one that need not wait stays on its caller's thread.
pub fn begin<T: Encode>(call: impl Future<Output = Result<T>> + Send + 'static) -> Result<Reply> {
    let mut call: Call = Box::pin(async { call.await.map(encoded) });
    match call.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(result) => result.map(Reply::Done),
        Poll::Pending => Ok(Reply::Pending(handles::insert(Pending(Mutex::new(call))))),
    }
}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

thread_local! {
    static UNPARK: Waker = Waker::from(Arc::new(Unpark(thread::current())));
}

impl Pending {
    fn poll(&self, waker: &Waker) -> Poll<Result<Vec<u8>>> {
        self.0.lock().as_mut().poll(&mut Context::from_waker(waker))
    }

    fn wait(&self, deadline: Time) -> Poll<Result<Vec<u8>>> {
        loop {
            let poll = UNPARK.with(|waker| self.poll(waker));
            let left = if poll.is_ready() { Duration::ZERO } else { deadline - Time::now() };
            if left.is_zero() {
                return poll;
            }
            thread::park_timeout(left);
        }
    }
}

/// Blocks for as long as Java's patience lasts. With none, it has Java signalled instead.
pub fn poll(handle: u64, arguments: &mut Reader) -> Result<Reply> {
    let pending = handles::get::<Pending>(handle)?;
    let poll = match arguments.read()? {
        Duration::ZERO => pending.poll(&Waker::from(Arc::new(WakeJava(handle)))),
        patience => pending.wait(Time::now() + patience),
    };
    let Poll::Ready(result) = poll else { return Ok(Reply::Pending(handle)) };
    handles::release(handle);
    result.map(Reply::Done)
}
