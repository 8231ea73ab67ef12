//! The process's memory limit, and claims against it.
//!
//! A failed allocation aborts a Rust process, so work that clients cause asks first. It takes a
//! [`Claim`] on what it may yet allocate, which is refused if that, the other claims and the heap in
//! use would pass the limit. As memory fills, the server gives up one thing after another:
//!
//! | Share of the limit | What is refused beyond it |
//! | --- | --- |
//! | 50% | more items in caches |
//! | 70% | new views and components, which keep their memory, and waiting long for a peer |
//! | 80% | large requests and answers, and clients that come back with their views |
//! | 90% | small ones too, unless they give something back |

#[allow(unsafe_code, reason = "this is the boundary to the system's allocator")]
mod allocator;
mod system;

use std::cell::Cell;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{LazyLock, Mutex};

pub use self::allocator::CountingAllocator;
pub(crate) use self::{allocator::thread_balance, system::resident_bytes};
use crate::{Error, ErrorKind, Result};

/// Work that takes no more than this is small.
pub const SMALL_BYTES: usize = 64 << 10;

const CACHED_PERCENT: usize = 50;
const KEPT_PERCENT: usize = 70;
const LARGE_PERCENT: usize = 80;
const SMALL_PERCENT: usize = 90;

/// From this size on, a claim is held to the kernel's count too, and must leave a margin there.
const LARGE_BYTES: usize = 1 << 20;
const KERNEL_MARGIN_BYTES: usize = 64 << 20;

/// The quarter that is left out is for the allocator's waste, and for what no claim covers.
static LIMIT: LazyLock<AtomicUsize> = LazyLock::new(|| (system::most_bytes().unwrap_or(usize::MAX) / 4 * 3).into());
static LIMITS_ADDRESSES: LazyLock<bool> = LazyLock::new(|| system::address_limits().next().is_some());
static CLAIMED: AtomicUsize = AtomicUsize::new(0);
static STACKS: AtomicUsize = AtomicUsize::new(0);

/// The memory, in bytes, within which the directories and servers of this process keep their work.
///
/// The default is three quarters of what the process can have: the least of the machine's memory,
/// its container's limit, `ulimit -d` and `ulimit -v`. Only Linux tells those; elsewhere there is no default.
pub fn limit() -> usize {
    LIMIT.load(Relaxed)
}

/// Changes the [`limit`] for the whole process.
pub fn set_limit(bytes: usize) {
    LIMIT.store(bytes, Relaxed);
}

/// Checks the setting `max_memory`, as an operator has given it.
pub fn check_setting(bytes: usize) -> Result<usize> {
    // The store's own buffers and caches would fill anything less.
    const LEAST_BYTES: usize = 256 << 20;
    let message = || format!("the setting max_memory is {bytes}, and must be at least {LEAST_BYTES} bytes");
    if bytes >= LEAST_BYTES { Ok(bytes) } else { Err(Error::new(ErrorKind::InvalidInput, message())) }
}

/// For a process that is Flecc's alone, before it starts any thread.
pub fn tune_allocator() {
    if *LIMITS_ADDRESSES {
        allocator::keep_little();
    }
}

/// The heap, and the stacks that count.
pub fn in_use() -> usize {
    allocator::heap_bytes() + STACKS.load(Relaxed)
}

/// Whether caches should shrink.
pub fn is_crowded() -> bool {
    in_use() > share(CACHED_PERCENT)
}

/// Whether so much is in use that requests may soon be refused.
pub fn is_short() -> bool {
    in_use() > share(KEPT_PERCENT)
}

/// Whether memory has filled up although new work is refused.
pub fn is_exhausted() -> bool {
    in_use() > limit()
}

/// Whether so much is in use that only small requests are served.
pub fn is_full() -> bool {
    in_use() > share(LARGE_PERCENT)
}

/// Whether the kernel limits address space, so that even the untouched part of a stack counts.
pub(crate) fn limits_addresses() -> bool {
    *LIMITS_ADDRESSES
}

/// The most that one piece of work can count on, since the store keeps a part of the limit for itself.
pub fn most_for_one() -> usize {
    share(KEPT_PERCENT)
}

/// Whether a claim would be granted now. This is for memory that is taken at once.
pub fn check(bytes: usize) -> Result<()> {
    Claim::new(bytes).map(drop)
}

/// Whether there is room for one more thing that outlives its request.
pub fn check_room_to_keep() -> Result<()> {
    if is_short() { Err(shortage()) } else { Ok(()) }
}

fn share(percent: usize) -> usize {
    limit() / 100 * percent
}

/// The error for work that may fit once other work has ended.
pub fn shortage() -> Error {
    let message = format!("the server is short of memory: its limit, max_memory, is {} bytes", limit());
    Error::new(ErrorKind::Overloaded, message)
}

/// The error for work that will never fit.
pub fn too_much(bytes: usize) -> Error {
    let message = format!(
        "this needs about {bytes} bytes of memory, more than one request's share of max_memory, which is {}",
        limit()
    );
    Error::new(ErrorKind::LimitExceeded, message)
}

/// Memory that is set aside until this is dropped.
#[derive(Debug, Default)]
#[must_use]
pub struct Claim(usize);

impl Claim {
    /// Fails with `Overloaded` if there is no room now, and `LimitExceeded` if there never will be.
    pub fn new(bytes: usize) -> Result<Self> {
        let mut claim = Self::default();
        claim.raise_to(bytes.max(1)).map(|()| claim)
    }

    /// Whether waiting is unlikely to make room for a claim of `bytes` that was just refused: no other work
    /// has a claim to give back, and the size is at fault. A smaller one fails only while memory [is short](is_short).
    pub fn would_wait_in_vain(&self, bytes: usize) -> bool {
        CLAIMED.load(Relaxed) == self.0 && bytes > share(LARGE_PERCENT - KEPT_PERCENT)
    }

    /// Makes the claim larger by this much.
    pub fn add(&mut self, bytes: usize) -> Result<()> {
        self.raise_to(self.0.saturating_add(bytes))
    }

    /// Makes the claim at least this large. After an error it is as it was.
    pub fn raise_to(&mut self, bytes: usize) -> Result<()> {
        if bytes <= self.0 {
            return Ok(());
        }
        let most = share(if bytes > SMALL_BYTES { LARGE_PERCENT } else { SMALL_PERCENT });
        if bytes > most {
            return Err(too_much(bytes));
        }
        let (more, room) = (bytes - self.0, most.saturating_sub(in_use()));
        // The kernel also counts what the allocator has kept, and the rest of a host process such as a JVM.
        let left = (bytes >= LARGE_BYTES && *LIMITS_ADDRESSES).then(system::addresses_left).flatten();
        let room = left.map_or(room, |left| room.min(left.saturating_sub(KERNEL_MARGIN_BYTES)));
        let add = |claimed: usize| claimed.checked_add(more).filter(|sum| *sum <= room);
        CLAIMED.try_update(Relaxed, Relaxed, add).map_err(|_| shortage())?;
        self.0 = bytes;
        Ok(())
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        if self.0 > 0 {
            CLAIMED.fetch_sub(self.0, Relaxed);
        }
    }
}

/// Runs `work`, which takes apart JSON texts of `bytes` in all, and waits for nothing. The parts can take
/// twenty times as much, so long texts take turns.
pub fn in_turn<T>(bytes: usize, work: impl FnOnce() -> T) -> T {
    static TURN: Mutex<()> = Mutex::new(());
    thread_local!(static HAS_TURN: Cell<bool> = const { Cell::new(false) });
    if bytes < LARGE_BYTES || HAS_TURN.replace(true) {
        return work();
    }
    let _turn = TURN.lock();
    let result = work();
    HAS_TURN.set(false);
    result
}

/// A thread's stack, which counts as in use for as long as this lives. Its pages are mostly untouched, so
/// it counts only where the limit is on address space.
#[derive(Debug)]
#[must_use]
pub struct Stack(usize);

impl Stack {
    /// Fails as a [`Claim`] does.
    pub fn new(bytes: usize) -> Result<Self> {
        if !*LIMITS_ADDRESSES {
            return Ok(Self(0));
        }
        let _claim = Claim::new(bytes)?;
        STACKS.fetch_add(bytes, Relaxed);
        Ok(Self(bytes))
    }
}

impl Drop for Stack {
    fn drop(&mut self) {
        STACKS.fetch_sub(self.0, Relaxed);
    }
}
