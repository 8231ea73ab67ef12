//! A fixed series of commits to a data folder, so that a test knows what any number of them must leave.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use flecc_directory::store::{Batch, DiskStorage, Folder, Head, Sizes, Storage};
use flecc_protocol::{Address, ComponentSpec, Key, KeyType, PropertySet, Result, Value, Versioned};

/// Each item's version and text.
pub type Items = BTreeMap<Address, Versioned>;

/// The component that the commits go to.
pub const COMPONENT: &str = "series";

/// Segments so small that most commits run over the end of one, and no checkpoint unless a test asks.
pub const SIZES: Sizes = Sizes { segment_bytes: 4096, checkpoint_bytes: u64::MAX };

const PROPERTY: &str = "items";
const KEYS: i64 = 24;

/// Opens a folder with [`SIZES`]. A copy waits for nobody.
pub fn open(path: &Path) -> Result<Folder> {
    Folder::open(path, Duration::ZERO, SIZES)
}

/// Commit `number`, from 1. It sets item -1 to that number, and sets or deletes a few others.
pub fn batch(number: u64) -> Batch {
    let mut random = fastrand::Rng::with_seed(number);
    let item = |text: String| Some(Versioned { version: number, value: Value::parse(&text).expect("it is JSON") });
    let mut items = BTreeMap::from([(Address::new(PROPERTY, -1), item(number.to_string()))]);
    for _ in 0..random.usize(1..4) {
        let length = [0, 10, 10, 300, 300, 1500, 1500, 9000][random.usize(..8)];
        let text = String::from_iter((0..length).map(|_| random.alphanumeric()));
        items.insert(Address::new(PROPERTY, random.i64(0..KEYS)), item(format!("{text:?}")).filter(|_| length > 0));
    }
    let spec = (number == 1).then(|| ComponentSpec::new().property(PROPERTY, KeyType::Integer));
    Batch { items, spec, head: Some(Head { epoch: 1, version: number, floor: 0 }), ..Batch::default() }
}

/// The items of these properties, which a scan and a look-up of each must agree on.
pub fn items_of(storage: &DiskStorage, properties: &[&str]) -> Result<Items> {
    let scope = properties.iter().fold(PropertySet::new(), |scope, property| scope.with(*property, ..));
    let mut items = Items::new();
    for item in storage.scan(&scope, 0)? {
        let scanned = item.value.map(|value| Versioned { version: item.version, value });
        assert_eq!(storage.get(&item.address)?, scanned);
        items.extend(scanned.map(|scanned| (item.address, scanned)));
    }
    Ok(items)
}

/// How many commits a folder has, by its own account, and its items.
pub fn read(folder: &Folder) -> Result<(u64, Items)> {
    let items = items_of(&folder.storage(COMPONENT.into()), &[PROPERTY])?;
    Ok((items.get(&Address::new(PROPERTY, Key::Integer(-1))).map_or(0, |item| item.version), items))
}
