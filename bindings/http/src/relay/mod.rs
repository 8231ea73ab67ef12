//! What a server does differently when its directory is a relay: it asks the one above who its
//! callers are, and whether it is ready.

mod callers;

use std::time::Duration;

use actix_web::rt::time::timeout;
use flecc_directory::Directory;
use flecc_protocol::{Error, ErrorKind, Result};
use serde::de::DeserializeOwned;

pub(crate) use self::callers::RelayedCallers;

/// How long a request waits for the directory above, if there is something to say without it.
const PATIENCE: Duration = Duration::from_secs(2);

/// Whether the directory is a relay that has components, and a lease on none of them.
pub(crate) fn is_cut_off(directory: &Directory) -> bool {
    let links: Vec<_> = directory.measurements().into_iter().filter_map(|(_, own)| own.far_link).collect();
    !links.is_empty() && links.iter().all(|link| !link.is_connected)
}

/// False for a relay that could not pass a request on to the root.
pub(crate) async fn reaches_root(directory: &Directory) -> bool {
    let Some(upstream) = directory.upstream() else { return true };
    !is_cut_off(directory) && matches!(timeout(PATIENCE, upstream.get("/readyz", None)).await, Ok(Ok(_)))
}

/// What the directory above says to the bearer of `secret`, if this is a relay and it answers soon.
pub(crate) async fn ask_above<T: DeserializeOwned>(
    directory: &Directory,
    path: &'static str,
    secret: Option<&str>,
) -> Option<T> {
    let answer = timeout(PATIENCE, directory.upstream()?.get(path, secret)).await.ok()?;
    answer.and_then(|body| parse(&body)).ok()
}

fn parse<T: DeserializeOwned>(body: &[u8]) -> Result<T> {
    serde_json::from_slice(body)
        .map_err(|cause| Error::new(ErrorKind::Incompatible, format!("its answer is not one of Flecc's: {cause}")))
}
