//! Committing one random item to the durable store, and pulling it into a view of all the items.

use std::time::Duration;

use flecc::blocking::{Client, Map};
use flecc::{Mode, PropertySet};
use flecc_benchmarks::{Result, Targets, time_in_turn};
use flecc_directory::Directory;

use crate::{COMPONENT, PROPERTY, spec, value};

const ITEMS: [i64; 2] = [100_000, 1_000_000];
const LOADED_AT_ONCE: i64 = 10_000;
const COMMITS: usize = 100;
const MOST_RATIO: f64 = 1.5;
/// Opening a view fetches every item.
const TIMEOUT: Duration = Duration::from_mins(5);

/// The clients are embedded, since a socket's fixed cost would only flatter the ratio.
struct Store {
    items: i64,
    writer: Map<i64, String>,
    reader: Map<i64, String>,
    _directory: Directory,
}

impl Store {
    fn fill(items: i64) -> Result<Self> {
        let directory = Directory::temporary()?;
        directory.define(COMPONENT, spec())?;
        let open = |keys: PropertySet, mode| {
            Client::embedded(&directory)?.view(COMPONENT, keys).mode(mode).timeout(TIMEOUT).open_map::<i64, String>()
        };
        for first in (0..items).step_by(LOADED_AT_ONCE as usize) {
            let keys = first..=first + LOADED_AT_ONCE - 1;
            let loader = open(PropertySet::of(PROPERTY, keys.clone()), Mode::Strong)?;
            loader.insert_many(keys.map(|key| (key, value(0))))?;
            loader.close()?;
        }
        let all = || PropertySet::of(PROPERTY, ..);
        Ok(Self { items, writer: open(all(), Mode::Strong)?, reader: open(all(), Mode::Weak)?, _directory: directory })
    }

    fn commit_and_pull(&self, random: &mut fastrand::Rng) -> Result<()> {
        let (key, written) = (random.i64(0..self.items), value(random.u64(1..)));
        let replaced = self.writer.update(key, |item| item.replace(written.clone()))?;
        let pulled = self.reader.pull()?.items;
        if replaced.is_none() || pulled != 1 || self.reader.get(&key)? != Some(written) {
            return Err(format!("item {key} was missing, or a pull of {pulled} items did not bring just it").into());
        }
        Ok(())
    }
}

pub fn run(targets: &mut Targets) -> Result<()> {
    let stores = [Store::fill(ITEMS[0])?, Store::fill(ITEMS[1])?];
    let mut random = fastrand::Rng::with_seed(1);
    let timings = time_in_turn(COMMITS, &stores, |store| store.commit_and_pull(&mut random))?;
    println!("A durable commit of one random item, and the pull that brings it to a view of all the items:");
    ITEMS.iter().zip(&timings).for_each(|(items, timing)| println!("{items:>9} items {timing}"));
    let ratio = timings[1].median_ns / timings[0].median_ns;
    println!("ten times the items: {ratio:.2} times the time (target: at most {MOST_RATIO})");
    targets.require(ratio <= MOST_RATIO, format!("a commit and pull take at most {MOST_RATIO} times as long"));
    Ok(())
}
