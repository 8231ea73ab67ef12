//! Idempotency keys: names that a caller gives to a write, so that repeating it cannot apply it twice.
//!
//! Outcomes are stored under these hashes, so they must come out the same in every version.

use minicbor::{Decode, Encode};
use sha2::{Digest, Sha256};

use crate::message::ClientId;
use crate::{Change, Error, ErrorKind, Invocation, Result, wire};

/// The longest key that a native client may give.
const KEY_BYTES: usize = 1024;

/// Names a push whoever sends it, so that any client can repeat it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Encode, Decode)]
pub struct PushKey {
    /// Stands in for a client that makes this one push.
    #[n(0)]
    pub name: ClientId,
    /// A hash of the changes, which tells a repeat from another use of the name.
    #[n(1)]
    pub fingerprint: u64,
}

/// The first bytes of a hash in which the borders between the parts count.
pub fn hash_of_parts<const BYTES: usize>(parts: impl IntoIterator<Item = impl AsRef<[u8]>>) -> [u8; BYTES] {
    let mut hash = Sha256::new();
    for part in parts {
        hash.update((part.as_ref().len() as u64).to_be_bytes());
        hash.update(part.as_ref());
    }
    let digest = hash.finalize();
    std::array::from_fn(|index| digest[index])
}

impl PushKey {
    /// The name of `key` among the keys of one token. A caller without a token has the empty `token_name`.
    pub fn name(token_name: &str, key: &[u8]) -> ClientId {
        ClientId(hash_of_parts([b"Idempotency-Key", &Sha256::digest(token_name)[..16], key]))
    }

    /// For a group of changes, in any order.
    pub fn of_changes(name: ClientId, changes: &[Change]) -> Self {
        let mut changes: Vec<_> = changes.iter().collect();
        changes.sort_by_key(|change| &change.address);
        Self { name, fingerprint: u64::from_be_bytes(hash_of_parts(changes.into_iter().map(wire::to_bytes))) }
    }

    /// For a call. No change is encoded as the first part is, so a call is never taken for a group.
    pub fn of_call(name: ClientId, invocation: &Invocation) -> Self {
        let call = wire::to_bytes(&Invocation { key_text: None, ..invocation.clone() });
        Self { name, fingerprint: u64::from_be_bytes(hash_of_parts([&b"call"[..], &call])) }
    }

    /// Checks a key that a native client gives.
    pub(crate) fn check_text(key: &str) -> Result<()> {
        if (1..=KEY_BYTES).contains(&key.len()) {
            return Ok(());
        }
        let message = format!("an idempotency key has 1 to {KEY_BYTES} bytes, and this one has {}", key.len());
        Err(Error::new(ErrorKind::InvalidInput, message))
    }

    /// The error for a name that is on record with another fingerprint.
    pub fn reused() -> Error {
        Error::new(ErrorKind::InvalidInput, "the idempotency key has been used for other changes")
    }

    /// The error for a client's key that comes without its [text](Invocation::key_text). The first release
    /// knows no such text, and so says this, in these words, of every client's key.
    pub fn forbidden() -> Error {
        Error::new(ErrorKind::Forbidden, "a push on this connection cannot have a key")
    }
}
