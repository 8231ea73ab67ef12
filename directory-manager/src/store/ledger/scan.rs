//! Reads items within the memory that is left: a short request can name any amount of data.

use flecc_protocol::memory::{self, Claim};
use flecc_protocol::message::FetchLimit;
use flecc_protocol::{Item, PropertySet, Result};

use crate::store::Storage;

/// Most reads are shorter than this, and claim nothing beforehand.
const UNCLAIMED_BYTES: usize = 4 << 20;

/// [`Storage::scan_page`], or an error if there is no memory for the items and their copy on the wire.
pub(super) fn scan_page(
    storage: &impl Storage,
    scope: &PropertySet,
    since: u64,
    limit: Option<FetchLimit>,
) -> Result<Vec<Item>> {
    let limit = limit.unwrap_or(FetchLimit { items: usize::MAX, bytes: usize::MAX });
    let scan_within = |most_bytes: usize| -> Result<_> {
        let items =
            storage.scan_page(scope, since, Some(FetchLimit { bytes: limit.bytes.min(most_bytes), ..limit }))?;
        let bytes: usize = items.iter().map(Item::bytes).sum();
        Ok((limit.bytes <= most_bytes || bytes <= most_bytes).then_some((items, bytes)))
    };
    let (items, bytes) = match scan_within(UNCLAIMED_BYTES)? {
        Some(found) => found,
        None => {
            let most_bytes = memory::room() / 4;
            let _claim = Claim::new(2 * most_bytes.min(limit.bytes))?;
            scan_within(most_bytes)?.ok_or_else(memory::shortage)?
        }
    };
    if bytes > memory::SMALL_BYTES {
        memory::check(2 * bytes)?;
    }
    Ok(items)
}
