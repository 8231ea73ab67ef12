//! The ids of views and sections, and cursors as text.
//!
//! An id is 16 random bytes, a check and its component's name. It is the random part that keeps it
//! from being guessed. The rest lets a server that has forgotten it, as after a restart, tell that it
//! was this token's, and find the record of a repeated push.

use flecc::machine::{Cursor, Pass};
use flecc_protocol::{Address, Key, Name, hash_of_parts};

use crate::auth::Caller;

const RANDOM_BYTES: usize = 16;
const CHECK_BYTES: usize = 4;

#[derive(Clone, Copy)]
pub(crate) enum Kind {
    View,
    Section,
}

fn check(kind: Kind, caller: &Caller, random: &[u8], component: &[u8]) -> [u8; CHECK_BYTES] {
    hash_of_parts([&[kind as u8][..], &caller.identity().0, random, component])
}

pub(super) fn new(kind: Kind, caller: &Caller, component: &str) -> String {
    let (random, component) = (uuid::Uuid::new_v4().into_bytes(), component.as_bytes());
    hex::encode([&random[..], &check(kind, caller, &random, component), component].concat())
}

/// The component of an id that was made for this caller.
pub(crate) fn component_of(kind: Kind, caller: &Caller, id: &str) -> Option<Name> {
    let bytes = hex::decode(id).ok()?;
    let (random, rest) = bytes.split_at_checked(RANDOM_BYTES)?;
    let (claimed, component) = rest.split_at_checked(CHECK_BYTES)?;
    str::from_utf8(component).ok().filter(|_| claimed == check(kind, caller, random, component)).map(Name::from)
}

type CursorFields = (u64, u64, Option<u64>, Option<(u64, Name, Key)>);

pub(super) fn cursor_text(Cursor { epoch, scope_hash, since, pass }: &Cursor) -> String {
    let pass = pass.clone().map(|Pass { began, through }| (began, through.property, through.key));
    let fields: CursorFields = (*epoch, *scope_hash, *since, pass);
    hex::encode(serde_json::to_vec(&fields).unwrap_or_default())
}

/// Text that is no cursor of this server is like none at all, and so brings a reset.
pub(super) fn parse_cursor(text: &str) -> Option<Cursor> {
    let (epoch, scope_hash, since, pass): CursorFields = serde_json::from_slice(&hex::decode(text).ok()?).ok()?;
    let pass = pass.map(|(began, property, key)| Pass { began, through: Address { property, key } });
    Some(Cursor { epoch, scope_hash, since, pass })
}
