//! Every limit on size and count, in one place.

use minicbor::{Decode, Encode};

use crate::{Address, Error, ErrorKind, Key, PropertySet, Result, Value};

/// The limits that a directory enforces and tells its clients of.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Encode, Decode)]
#[non_exhaustive]
pub struct Limits {
    /// The longest value, as JSON text. Default 4 MiB.
    #[n(0)]
    pub value_bytes: usize,
    /// The longest string key or name. Default 1 KiB.
    #[n(1)]
    pub key_bytes: usize,
    /// The largest push or request. Default 64 MiB.
    #[n(2)]
    pub request_bytes: usize,
    /// How deeply a value's arrays and objects may nest. Default 128.
    #[n(3)]
    pub json_depth: usize,
    /// The most separate values and intervals in a property set. Default 1,000,000.
    #[n(4)]
    pub property_set_values: usize,
    /// The longest script. Default 64 KiB.
    #[n(5)]
    pub script_bytes: usize,
    /// The most steps in one run of a script, and items in a call's scope. Default 100,000.
    #[n(6)]
    pub script_operations: u64,
    /// The most that a view keeps of unpushed and rejected changes. Default 64 MiB.
    #[n(7)]
    pub backlog_bytes: usize,
    /// The most views of one component. Default 1,000,000.
    #[n(8)]
    pub views: usize,
    /// The most requests that one connection may have waiting at the directory. Default 100,000.
    #[n(9)]
    pub waiting_requests: usize,
    /// The most that may queue for a slow connection before it is cut. Default 256 MiB.
    #[n(10)]
    pub outbox_bytes: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            value_bytes: 4 << 20,
            key_bytes: 1 << 10,
            request_bytes: 64 << 20,
            json_depth: 128,
            property_set_values: 1_000_000,
            script_bytes: 64 << 10,
            script_operations: 100_000,
            backlog_bytes: 64 << 20,
            views: 1_000_000,
            waiting_requests: 100_000,
            outbox_bytes: 256 << 20,
        }
    }
}

fn at_most(what: &str, found: usize, limit: usize, unit: &str) -> Result<()> {
    if found <= limit {
        return Ok(());
    }
    Err(Error::new(ErrorKind::LimitExceeded, format!("{what} has {found} {unit}, and the limit is {limit}")))
}

#[doc(hidden)]
impl Limits {
    pub fn check_name(&self, what: &str, name: &str) -> Result<()> {
        if name.is_empty() {
            return Err(Error::new(ErrorKind::InvalidInput, format!("{what} is empty")));
        }
        at_most(what, name.len(), self.key_bytes, "bytes")
    }

    pub fn check_key(&self, address: &Address) -> Result<()> {
        at_most("a key", address.key.as_str().map_or(0, str::len), self.key_bytes, "bytes")
    }

    /// Checks the size and depth of a value that is known to be JSON.
    pub fn check_value(&self, address: &Address, value: &Value) -> Result<()> {
        self.check_json("the value", value).map_err(|error| address.blame(&error))
    }

    pub fn check_json(&self, what: &str, value: &Value) -> Result<()> {
        let bytes = value.as_str().len();
        at_most(what, bytes, self.value_bytes, "bytes")?;
        // Each level takes a byte at least.
        at_most(what, if bytes > self.json_depth { value.depth() } else { 0 }, self.json_depth, "levels of nesting")
    }

    /// Checks a value from the wire, which may not be JSON at all.
    pub fn check_foreign_value(&self, address: &Address, value: &Value) -> Result<()> {
        self.check_value(address, value)?;
        value.check_syntax().map_err(|error| address.blame(&error))
    }

    pub fn check_request(&self, what: &str, bytes: usize) -> Result<()> {
        at_most(what, bytes, self.request_bytes, "bytes")
    }

    pub fn check_script(&self, source: &str) -> Result<()> {
        at_most("the script", source.len(), self.script_bytes, "bytes")
    }

    pub(crate) fn check_property_set(&self, set: &PropertySet) -> Result<()> {
        let values = set.iter().map(|(_, domain)| domain.ranges().len()).sum();
        at_most("the property set", values, self.property_set_values, "values and intervals")?;
        let mut bytes = 0;
        for (_, range) in set.ranges() {
            for bound in [&range.start, &range.end] {
                let Some(Key::String(text)) = bound.key() else { continue };
                // The end of a range is its last key and a NUL.
                at_most("a key", text.strip_suffix('\0').unwrap_or(text).len(), self.key_bytes, "bytes")?;
                bytes += text.len();
            }
        }
        self.check_request("the property set", bytes)
    }
}
