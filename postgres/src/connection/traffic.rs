//! What one session is doing, as its caller and its socket tell the [watchdog](super::watchdog).

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use parking_lot::Mutex;

/// A call that has begun and has not succeeded.
#[derive(Clone, Copy)]
pub(super) struct Call {
    pub began: Instant,
    pub last_write: Instant,
    pub last_read: Instant,
    read_before_last: Instant,
    /// In both directions.
    pub bytes: usize,
    /// Whether its statement has met a silent connection before.
    pub is_retry: bool,
}

impl Call {
    pub fn last_progress(&self) -> Instant {
        self.last_write.max(self.last_read)
    }
}

#[derive(Default)]
pub(super) struct Traffic {
    call: Mutex<Option<Call>>,
    /// The watchdog has found that nothing gets through.
    is_silent: AtomicBool,
    is_closed: AtomicBool,
}

impl Traffic {
    pub fn begin_call(&self, is_retry: bool) {
        let now = Instant::now();
        *self.call.lock() =
            Some(Call { began: now, last_write: now, last_read: now, read_before_last: now, bytes: 0, is_retry });
    }

    pub fn end_call(&self) {
        *self.call.lock() = None;
    }

    pub fn call(&self) -> Option<Call> {
        *self.call.lock()
    }

    pub fn note_write(&self, bytes: usize) {
        if let Some(call) = &mut *self.call.lock() {
            (call.last_write, call.bytes) = (Instant::now(), call.bytes + bytes);
        }
    }

    pub fn note_read(&self, bytes: usize) {
        if let Some(call) = &mut *self.call.lock() {
            (call.read_before_last, call.last_read, call.bytes) = (call.last_read, Instant::now(), call.bytes + bytes);
        }
    }

    /// The last read brought a notification. Those go on arriving on a connection that loses every request.
    pub fn discount_last_read(&self) {
        if let Some(call) = &mut *self.call.lock() {
            call.last_read = call.read_before_last;
        }
    }

    pub fn mark_silent(&self) {
        self.is_silent.store(true, Ordering::Relaxed);
    }

    pub fn is_silent(&self) -> bool {
        self.is_silent.load(Ordering::Relaxed)
    }

    pub fn mark_closed(&self) {
        self.is_closed.store(true, Ordering::Release);
    }

    pub fn is_closed(&self) -> bool {
        self.is_closed.load(Ordering::Acquire)
    }
}
