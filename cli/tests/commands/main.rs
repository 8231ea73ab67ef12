//! The commands that talk to a server: the real binary against a real `flecc serve`.

#![cfg(unix)]

mod backup;
mod bench;
mod export;
mod import;
mod inspect;
mod items;
mod manual;
mod outcomes;
mod revisions;
mod rights;
mod simulate;
