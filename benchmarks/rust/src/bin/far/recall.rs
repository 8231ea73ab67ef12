//! A write at the root, to an item that many readers behind one relay hold.

use flecc::blocking::Map;
use flecc_benchmarks::{Result, Targets};
use serde_json::{Value, json};

use crate::Size;
use crate::site::{Layout, Site, open};

const READERS: usize = 100;

pub fn run(root: &str, size: Size, targets: &mut Targets) -> Result<()> {
    // The walks' relays were killed, and keep their grants for a lease. This item was never theirs.
    let (key, site, writer) = (i64::from(size.items), Site::start(root, Layout::Relay, size)?, open(root)?);
    let readers = (0..READERS).map(|_| open(&site.url)).collect::<flecc::Result<Vec<_>>>()?;
    writer.insert(key, json!("before"))?;
    all_read(&readers, key, "before")?;
    site.link.take_counts()?;
    writer.insert(key, json!("after"))?;
    let recalls = site.link.take_counts()?.recalls;
    all_read(&readers, key, "after")?;
    println!("A write at the root, with {READERS} readers behind one relay:");
    println!("recalls over the far link: {recalls} (target: 1)");
    targets.require(recalls == 1, "a write sends one recall over the far link");
    Ok(readers.iter().try_for_each(|reader| reader.close())?)
}

fn all_read(readers: &[Map<i64, Value>], key: i64, expected: &str) -> Result<()> {
    for reader in readers {
        if reader.get(&key)? != Some(json!(expected)) {
            return Err(format!("a reader did not see the value {expected:?}").into());
        }
    }
    Ok(())
}
