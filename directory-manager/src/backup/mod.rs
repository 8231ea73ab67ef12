//! The backup file, which [`Directory::back_up`](crate::Directory::back_up) writes and
//! [`Directory::restore`](crate::Directory::restore) reads.
//!
//! It is JSON Lines with a checksum in the last, and owes nothing to how a store keeps its data.
//! The manual's page on backups gives the format.

mod lines;
mod reader;
mod writer;

use std::io::Read;
use std::time::SystemTime;

use flecc_protocol::{Limits, Name, Result};
use sha2::{Digest, Sha256};

pub(crate) use self::reader::{Entry, Reader};
pub(crate) use self::writer::write;

/// The version of the format that this build writes and reads.
const FORMAT_VERSION: u64 = 1;

/// What a restore does if the directory has one of the backup's components already.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Existing {
    /// Fails with [`Conflict`](crate::ErrorKind::Conflict), and changes nothing.
    Refuse,
    /// Replaces the component's declaration and all its items.
    Overwrite,
}

/// What a backup holds.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Summary {
    /// When it was made.
    pub created: SystemTime,
    /// Its components, each with its number of items.
    pub components: Vec<(Name, u64)>,
    /// The components that it lacks because an application owned their data.
    pub left_out: Vec<Name>,
}

/// Reads a backup to its end, and checks that it is whole and unchanged. A directory may still
/// refuse it for what is past its limits.
pub fn verify(file: impl Read) -> Result<Summary> {
    let mut limits = Limits::default();
    (limits.value_bytes, limits.key_bytes, limits.json_depth) = (1 << 30, usize::MAX, usize::MAX);
    let mut reader = Reader::open(file, &limits)?;
    while reader.next_entry()?.is_some() {}
    Ok(reader.into_summary())
}

fn hexadecimal(hash: Sha256) -> String {
    hash.finalize().iter().map(|byte| format!("{byte:02x}")).collect()
}
