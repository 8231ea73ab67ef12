//! The items that a node's components have read or written of late, and those found absent.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use flecc_protocol::{Address, Versioned, memory};
use quick_cache::Weighter;
use quick_cache::sync::Cache;

/// Under a low limit on memory, the cache has a quarter of that.
const MOST_BYTES: usize = 256 << 20;

/// Roughly what an entry takes, besides its text.
const ENTRY_BYTES: usize = 192;

/// Counts the times that a component was opened. What was kept under an earlier one is never found,
/// and ages out. An epoch would not do: a database that has lost commits gives it out again.
type Tenancy = u64;

static TENANCIES: AtomicU64 = AtomicU64::new(0);

#[derive(Clone)]
struct ByBytes;

impl Weighter<(Tenancy, Address), Option<Versioned>> for ByBytes {
    fn weight(&self, (_, address): &(Tenancy, Address), item: &Option<Versioned>) -> u64 {
        let text_bytes =
            address.key.as_str().map_or(0, str::len) + item.as_ref().map_or(0, |item| item.value.as_str().len());
        (ENTRY_BYTES + text_bytes) as u64
    }
}

pub(crate) struct ItemCache(Cache<(Tenancy, Address), Option<Versioned>, ByBytes>);

impl Default for ItemCache {
    fn default() -> Self {
        let bytes = MOST_BYTES.min(memory::limit() / 4);
        Self(Cache::with_weighter(bytes / (4 * ENTRY_BYTES), bytes as u64, ByBytes))
    }
}

impl ItemCache {
    pub(super) fn own(self: &Arc<Self>) -> OwnItems {
        OwnItems { cache: self.clone(), tenancy: TENANCIES.fetch_add(1, Ordering::Relaxed) }
    }
}

/// One component's part of the cache.
pub(super) struct OwnItems {
    cache: Arc<ItemCache>,
    tenancy: Tenancy,
}

impl OwnItems {
    pub fn get(&self, address: &Address) -> Option<Option<Versioned>> {
        self.cache.0.get(&(self.tenancy, address.clone()))
    }

    pub fn has(&self, address: &Address) -> bool {
        self.cache.0.contains_key(&(self.tenancy, address.clone()))
    }

    /// An item too large to keep still takes the place of what was there.
    pub fn put(&self, address: &Address, item: Option<Versioned>) {
        self.cache.0.insert((self.tenancy, address.clone()), item);
    }
}

#[cfg(test)]
mod tests {
    use flecc_protocol::Value;

    use super::*;

    #[test]
    fn an_item_too_large_to_keep_leaves_no_older_one_behind() {
        let cache = Arc::new(ItemCache(Cache::with_weighter(16, 4096, ByBytes)));
        let (items, address) = (cache.own(), Address::new("p", 1));
        items.put(&address, None);
        assert_eq!(items.get(&address), Some(None));
        items.put(&address, Some(Versioned { version: 1, value: Value::encode(&"x".repeat(8192)).unwrap() }));
        assert_eq!(items.get(&address), None);
    }
}
