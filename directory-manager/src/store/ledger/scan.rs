//! Reads items within the memory that is left: a short request can name any amount of data.

use std::borrow::Cow;

use flecc_protocol::memory::{self, Claim};
use flecc_protocol::message::FetchLimit;
use flecc_protocol::{Item, PropertySet, Result};

use crate::store::Storage;

/// How much is read before the memory for it is claimed.
const STRIDE_BYTES: usize = 4 << 20;

/// [`Storage::scan_page`], or an error if there is no memory for the items and their copy on the wire:
/// `Overloaded` if there may be later, and `LimitExceeded` if there never will be.
pub(super) fn scan_page(
    storage: &impl Storage,
    scope: &PropertySet,
    since: u64,
    limit: Option<FetchLimit>,
) -> Result<Vec<Item>> {
    let limit = limit.unwrap_or(FetchLimit { items: usize::MAX, bytes: usize::MAX });
    let (mut rest, mut count, mut bytes) = (Cow::Borrowed(scope), 0, 0);
    let mut kept = Ok((Vec::new(), Claim::default()));
    loop {
        let stride = FetchLimit { items: limit.items - count, bytes: (limit.bytes - bytes).min(STRIDE_BYTES) };
        let found = storage.scan_page(&rest, since, Some(stride))?;
        let found_bytes: usize = found.iter().map(Item::bytes).sum();
        (count, bytes) = (count + found.len(), bytes + found_bytes);
        let goes_on = found_bytes > STRIDE_BYTES && count <= limit.items && bytes <= limit.bytes;
        if let Some(last) = found.last().filter(|_| goes_on) {
            rest = Cow::Owned(rest.difference(&rest.through(&last.address)));
        }
        // The items count as in use already. After a refusal they are only measured, to tell which error it is.
        let wire_bytes = bytes + bytes / 4;
        kept = kept.and_then(|(mut items, mut claim)| {
            if bytes > memory::SMALL_BYTES {
                claim.raise_to(wire_bytes)?;
            }
            if items.is_empty() {
                return Ok((found, claim));
            }
            items.extend(found);
            Ok((items, claim))
        });
        let needed_bytes = bytes + count * size_of::<Item>() + wire_bytes;
        if kept.is_err() && needed_bytes > memory::most_for_one() {
            return Err(memory::too_much(needed_bytes));
        }
        if !goes_on {
            return kept.map(|(items, _)| items);
        }
    }
}
