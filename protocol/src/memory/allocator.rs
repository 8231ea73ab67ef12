//! Counts the heap that the process, and each of its threads, has in use.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicIsize, AtomicUsize};

/// Threads add to different counters, so that they do not contend for one cache line.
const STRIPES: usize = 16;

#[repr(align(128))]
struct Stripe(AtomicIsize);

static IN_USE: [Stripe; STRIPES] = [const { Stripe(AtomicIsize::new(0)) }; STRIPES];
static THREADS: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    /// This thread's stripe, and what it has allocated less what it has freed. It has no destructor,
    /// so using it never allocates.
    static OWN: (Cell<Option<usize>>, Cell<isize>) = const { (Cell::new(None), Cell::new(0)) };
}

/// A global allocator that tells Flecc how much memory is in use.
///
/// The `flecc` command and the Java library have it already. Install it in a Rust program that
/// serves a directory to clients which it does not trust:
///
/// ```
/// # use flecc_protocol::memory::CountingAllocator;
/// #[global_allocator]
/// static ALLOCATOR: CountingAllocator = CountingAllocator::new(std::alloc::System);
/// ```
#[derive(Debug)]
pub struct CountingAllocator<A = System>(A);

impl<A> CountingAllocator<A> {
    /// Counts what `inner` allocates.
    pub const fn new(inner: A) -> Self {
        Self(inner)
    }
}

/// What a block takes from a typical allocator, with its header and padding.
#[inline]
fn block_bytes(size: usize) -> isize {
    (size.wrapping_add(8 + 15) & !15).max(32) as isize
}

#[inline]
fn count(bytes: isize) {
    OWN.with(|(stripe, balance)| {
        let index = stripe.get().unwrap_or_else(|| THREADS.fetch_add(1, Relaxed) % STRIPES);
        stripe.set(Some(index));
        balance.set(balance.get().wrapping_add(bytes));
        IN_USE[index % STRIPES].0.fetch_add(bytes, Relaxed);
    });
}

#[inline]
fn counted(block: *mut u8, bytes: isize) -> *mut u8 {
    if !block.is_null() {
        count(bytes);
    }
    block
}

// SAFETY: each method passes its arguments to the inner allocator, and returns what that gives.
// Counting neither allocates nor panics.
unsafe impl<A: GlobalAlloc> GlobalAlloc for CountingAllocator<A> {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps this method's contract, which is the inner one's.
        counted(unsafe { self.0.alloc(layout) }, block_bytes(layout.size()))
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as in `alloc`.
        counted(unsafe { self.0.alloc_zeroed(layout) }, block_bytes(layout.size()))
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        let growth = block_bytes(size).wrapping_sub(block_bytes(layout.size()));
        // SAFETY: as in `alloc`. The block came from the inner allocator.
        counted(unsafe { self.0.realloc(block, layout, size) }, growth)
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        count(block_bytes(layout.size()).wrapping_neg());
        // SAFETY: as in `realloc`.
        unsafe { self.0.dealloc(block, layout) }
    }
}

/// The heap in use, or zero if the allocator is not installed.
pub(super) fn heap_bytes() -> usize {
    let sum = IN_USE.iter().fold(0_isize, |sum, stripe| sum.wrapping_add(stripe.0.load(Relaxed)));
    usize::try_from(sum).unwrap_or(0)
}

/// What this thread has allocated less what it has freed, or `None` if the allocator is not installed.
#[inline]
pub(crate) fn thread_balance() -> Option<isize> {
    OWN.with(|(stripe, balance)| stripe.get().map(|_| balance.get()))
}

/// Makes glibc give freed memory back. Left alone, it keeps up to eight pools for each core, and the
/// kernel counts all that each has ever held against `ulimit -d` and `ulimit -v`.
pub(super) fn keep_little() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        use std::ffi::c_int;
        const M_MMAP_THRESHOLD: c_int = -3;
        const M_ARENA_MAX: c_int = -8;
        // SAFETY: this is glibc's own declaration. It only changes how later allocations are served.
        unsafe extern "C" {
            safe fn mallopt(setting: c_int, value: c_int) -> c_int;
        }
        mallopt(M_ARENA_MAX, 2);
        mallopt(M_MMAP_THRESHOLD, 256 << 10);
    }
}
