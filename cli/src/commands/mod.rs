//! The commands that fit in a file each.

pub(crate) mod backup;
pub(crate) mod define;
pub(crate) mod folder;
pub(crate) mod inspect;
pub(crate) mod items;
pub(crate) mod simulate;
pub(crate) mod watch;
