//! Components that write to one log at once, while checkpoints and compactions run by themselves.

use std::thread;
use std::time::Duration;

use flecc::blocking::Client;
use flecc_directory::store::{Folder, Sizes, Storage};
use flecc_directory::{ComponentSpec, Directory, KeyType, PropertySet};

use crate::series::{self, SIZES};
use crate::support::{scratch, states};

const COMPONENTS: [&str; 4] = ["a", "b", "c", "d"];
const COMMITS: u64 = 300;

#[test]
fn every_writer_reads_its_own_commits_and_the_log_stays_small() {
    let (path, states) = (scratch(), states(COMMITS));
    let open = || Folder::open(path.path(), Duration::ZERO, Sizes { checkpoint_bytes: 30_000, ..SIZES }).unwrap();
    let items = |folder: &Folder, name: &str| series::items_of(&folder.storage(name.into()), &["items"]).unwrap();
    let folder = open();
    let write = |name: &str| {
        for number in 1..=COMMITS {
            folder.storage(name.into()).write(&series::batch(number)).unwrap();
            assert!(number % 10 != 0 || items(&folder, name) == states[number as usize]);
        }
    };
    thread::scope(|scope| COMPONENTS.into_iter().for_each(|name| drop(scope.spawn(move || write(name)))));
    drop(folder);
    // Nearly a thousand segments were filled.
    assert!(path.path().join("log").read_dir().unwrap().count() < 100);
    let folder = open();
    assert!(COMPONENTS.into_iter().all(|name| items(&folder, name) == states[COMMITS as usize]));
}

#[test]
fn a_snapshot_outlasts_the_checkpoints_and_compactions_after_it() {
    let directory = Directory::temporary().unwrap();
    directory.define("shop", ComponentSpec::new().property("stock", KeyType::Integer)).unwrap();
    let stock = Client::embedded(&directory).unwrap().map::<i64, String>("shop", "stock").unwrap();
    (0..10).for_each(|key| stock.insert(key, "old".to_owned()).unwrap());
    let snapshot = directory.snapshot("shop", &PropertySet::of("stock", ..)).unwrap();
    for round in 0..40 {
        stock.insert(round % 10, round.to_string().repeat(500_000)).unwrap();
    }
    let values = Vec::from_iter(snapshot.map(|item| item.unwrap().value.unwrap().as_str().to_owned()));
    assert_eq!(values, ["\"old\""; 10]);
}
