//! A place far from the root: its own far link, and perhaps a relay in front of that.

use flecc::MapValue;
use flecc::blocking::{Client, Map};
use flecc_benchmarks::Result;
use flecc_benchmarks::process::Process;

use crate::proxy::Proxy;
use crate::{COMPONENT, PREFETCH_DEPTH, PREFETCH_ITEMS, Size, everything};

/// As in the plan. A view with a capacity opens empty.
const CAPACITY: usize = 10_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Layout {
    Direct,
    Relay,
    PrefetchingRelay,
}

pub struct Site {
    pub link: Proxy,
    /// What the site's clients connect to.
    pub url: String,
    _relay: Option<Process>,
}

impl Site {
    pub fn start(root: &str, layout: Layout, size: Size) -> Result<Self> {
        let link = Proxy::start(root, size.round_trip())?;
        let (depth, items) = (PREFETCH_DEPTH.to_string(), PREFETCH_ITEMS.to_string());
        let prefetch: &[&str] = match layout {
            Layout::Direct => return Ok(Self { url: link.url.clone(), link, _relay: None }),
            Layout::Relay => &[],
            Layout::PrefetchingRelay => &["--prefetch-depth", &depth, "--prefetch-items", &items],
        };
        let arguments = ["relay", "--upstream", &link.url, "--listen", "127.0.0.1:0", "--log", "warn"];
        let (relay, line) = Process::start(&std::env::temp_dir(), &[&arguments, prefetch].concat())?;
        Ok(Self { link, url: line.trim_start_matches("listening on ").into(), _relay: Some(relay) })
    }
}

/// A new client, with a strong bounded view of all the items.
pub fn open<V: MapValue>(url: &str) -> flecc::Result<Map<i64, V>> {
    Client::connect(url)?.view(COMPONENT, everything()).capacity(CAPACITY).open_map()
}
