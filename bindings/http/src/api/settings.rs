//! The HTTP API's own limits.

use std::time::Duration;

use flecc_protocol::{Error, ErrorKind, Result};

/// How much a [`Server`](crate::Server) hosts for HTTP clients. The sizes of bodies and values are
/// among the directory's limits.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ApiSettings {
    /// How long a view lasts without a request, a section or an event stream. Default 10 min.
    pub view_idle_timeout: Duration,
    /// The most hosted views, and also the most open sections. Default 10,000.
    pub max_views: usize,
    /// The most requests that may be waiting for the directory at once. Default 1,000.
    pub max_waiting_requests: usize,
    /// About the most bytes of items in one page of a pull. Default 2 MiB.
    pub page_bytes: usize,
    /// About how much of each component is kept for one-item reads. Default 32 MiB.
    pub item_cache_bytes: usize,
}

impl Default for ApiSettings {
    fn default() -> Self {
        Self {
            view_idle_timeout: Duration::from_mins(10),
            max_views: 10_000,
            max_waiting_requests: 1000,
            page_bytes: 2 << 20,
            item_cache_bytes: 32 << 20,
        }
    }
}

impl ApiSettings {
    pub(crate) fn check(&self) -> Result<()> {
        let is_zero = [
            ("view_idle_timeout", self.view_idle_timeout.is_zero()),
            ("max_views", self.max_views == 0),
            ("max_waiting_requests", self.max_waiting_requests == 0),
            ("page_bytes", self.page_bytes == 0),
        ];
        match is_zero.into_iter().find(|(_, is_zero)| *is_zero) {
            Some((name, _)) => Err(Error::new(ErrorKind::InvalidInput, format!("the setting api.{name} cannot be 0"))),
            None => Ok(()),
        }
    }
}
