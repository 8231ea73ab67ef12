//! The guard, shared by both managers, against calls from the application's sections and hooks.

use std::cell::Cell;

use crate::{Error, ErrorKind, Result};

thread_local! {
    static INSIDE: Cell<bool> = const { Cell::new(false) };
}

/// Marks this thread as inside a section or a hook.
///
/// A call from there, even on another view, could wait for the network with an object locked, or
/// wait for the very store that is running the hook.
pub struct Inside(());

impl Inside {
    /// Sets the mark until this is dropped, unless it is set already.
    #[inline]
    pub fn enter() -> Result<Self> {
        Self::forbid()?;
        INSIDE.set(true);
        Ok(Self(()))
    }

    /// Fails if the mark is set.
    #[inline]
    pub fn forbid() -> Result<()> {
        #[cold]
        fn error() -> Error {
            Error::new(ErrorKind::Reentrant, "Flecc cannot be called from inside a section or a hook")
        }
        if INSIDE.get() { Err(error()) } else { Ok(()) }
    }
}

impl Drop for Inside {
    #[inline]
    fn drop(&mut self) {
        INSIDE.set(false);
    }
}
