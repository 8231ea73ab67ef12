//! Calls that must wait. Java is their executor: a waker only tells it to poll again.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use flecc::Result;
use parking_lot::Mutex;

use crate::bytes::{Encode, encoded};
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

pub fn poll(handle: u64) -> Result<Reply> {
    let pending = handles::get::<Pending>(handle)?;
    let waker = Waker::from(Arc::new(WakeJava(handle)));
    let Poll::Ready(result) = pending.0.lock().as_mut().poll(&mut Context::from_waker(&waker)) else {
        return Ok(Reply::Pending(handle));
    };
    handles::release(handle);
    result.map(Reply::Done)
}
