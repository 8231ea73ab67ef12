//! Gates that a reader can check with no lock and no write, while another thread closes the view.
//!
//! A gate is never freed, only reused. A handle names a slot and the generation of its tenant.

use std::collections::VecDeque;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, OnceLock};

use flecc::driver::{Gate, Stamp};
use flecc::{Error, ErrorKind, Result};
use parking_lot::Mutex;

const CHUNK_SLOTS: usize = 256;
const CHUNKS: usize = 16_384;

#[derive(Default)]
struct Slot {
    generation: AtomicU32,
    gate: Arc<Gate>,
}

struct Pool {
    used: usize,
    vacated: VecDeque<(usize, &'static Slot)>,
}

static SLOTS: [OnceLock<Box<[Slot]>>; CHUNKS] = [const { OnceLock::new() }; CHUNKS];
static POOL: Mutex<Pool> = Mutex::new(Pool { used: 0, vacated: VecDeque::new() });

/// [`Gate::check`], which gives `remembered` if the gate upholds that, and fails for a handle that
/// has been given up.
#[inline]
pub fn check(handle: u64, remembered: Stamp) -> Option<Stamp> {
    let index = handle as u32 as usize;
    let slot = SLOTS.get(index / CHUNK_SLOTS)?.get()?.get(index % CHUNK_SLOTS)?;
    let present = slot.gate.check()?;
    let stamp = if slot.gate.upholds(remembered, present) { remembered } else { present };
    // The generation comes second, to show that the stamp was not a later tenant's.
    (u64::from(slot.generation.load(SeqCst)) == handle >> 32).then_some(stamp)
}

/// The use of one slot, until this is dropped.
pub struct Tenancy {
    index: usize,
    slot: &'static Slot,
}

impl Tenancy {
    pub fn begin() -> Result<Self> {
        let mut pool = POOL.lock();
        // A view that is still closing may yet publish to its gate.
        let idle = pool.vacated.iter().position(|(_, slot)| Arc::strong_count(&slot.gate) == 1);
        if let Some((index, slot)) = idle.and_then(|position| pool.vacated.remove(position)) {
            return Ok(Self { index, slot });
        }
        let index = pool.used;
        let chunk = SLOTS.get(index / CHUNK_SLOTS).ok_or_else(|| {
            Error::new(ErrorKind::LimitExceeded, format!("{index} views are open in this JVM, which is the limit"))
        })?;
        pool.used += 1;
        let chunk = chunk.get_or_init(|| (0..CHUNK_SLOTS).map(|_| Slot::default()).collect());
        Ok(Self { index, slot: &chunk[index % CHUNK_SLOTS] })
    }

    pub fn gate(&self) -> Arc<Gate> {
        self.slot.gate.clone()
    }

    pub fn handle(&self) -> u64 {
        u64::from(self.slot.generation.load(SeqCst)) << 32 | self.index as u64
    }
}

impl Drop for Tenancy {
    fn drop(&mut self) {
        // A slot is retired rather than let a generation come round again.
        if self.slot.generation.fetch_add(1, SeqCst) < u32::MAX - 1 {
            POOL.lock().vacated.push_back((self.index, self.slot));
        }
    }
}

/// How many slots have ever been needed at once.
pub fn count() -> usize {
    POOL.lock().used
}
