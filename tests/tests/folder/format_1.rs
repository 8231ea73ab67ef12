//! Migrating the first release's folder, whole or damaged. `power_cuts` interrupts the migration.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use crate::series;
use fastrand::Rng;
use fjall::{Database, KeyspaceCreateOptions, PersistMode};
use flecc_directory::store::{self, Folder, Storage};
use flecc_protocol::wire::to_bytes;
use flecc_protocol::{Address, Value, Versioned};

use crate::damage::{harms, serves_or_names, with};
use crate::support::*;

const JOURNAL: &str = "store/0.jnl";

fn journal(image: &Image) -> &[u8] {
    image[Path::new(JOURNAL)].as_ref().unwrap()
}

#[test]
fn whichever_file_is_damaged_the_folder_migrates_whole_or_is_refused_untouched() {
    let (sound, whole, mut random) = (released_folder(), expected_released_items(), Rng::with_seed(1));
    let (length, mut refused) = (journal(&sound).len(), 0);
    for (file, contents) in &sound {
        let harms = contents.as_ref().map_or_else(|| vec![("missing".into(), None)], |own| harms(own, &mut random));
        for (harm, contents) in harms {
            // Format 1 does not record where its journal ends, so a lost end cannot be told from a torn write.
            let has_lost_its_end = |own: &Vec<u8>| own.len() < length || own[length - 1] == 0;
            if file != Path::new(JOURNAL) || !contents.as_ref().is_some_and(has_lost_its_end) {
                let image = with(&sound, file, contents);
                refused += usize::from(serves_or_names(&image, file, &harm, |folder| released_items(folder) == whole));
            }
        }
    }
    assert!(refused > 100);
}

fn big_item(key: i64, is_compressible: bool) -> (Address, Versioned) {
    let mut random = Rng::with_seed(key as u64);
    let text = String::from_iter((0..30_000).map(|_| if is_compressible { 'a' } else { random.alphanumeric() }));
    (Address::new("stock", key), Versioned { version: 11, value: Value::parse(&format!("{text:?}")).unwrap() })
}

/// Has fjall add items to the released folder's shop, each in a batch of its own.
fn grown_by(items: &[(Address, Versioned)]) -> Image {
    let folder = scratch();
    lay_out(&released_folder(), folder.path());
    let database = Database::builder(folder.path().join("store")).open().unwrap();
    let rows = database.keyspace("flecc", KeyspaceCreateOptions::default).unwrap();
    for (address, item) in items {
        rows.insert(store::keys::with_key(b"i\0\x04shop\0\x05stock".into(), &address.key), to_bytes(item)).unwrap();
    }
    database.persist(PersistMode::SyncAll).unwrap();
    drop((rows, database));
    image_of(folder.path())
}

fn has(folder: &Folder, (address, item): &(Address, Versioned)) -> bool {
    folder.storage("shop".into()).get(address).unwrap().is_some_and(|found| found == *item)
}

#[test]
fn large_values_migrate_and_only_format_2_is_left() {
    let (items, path) = ([big_item(100, true), big_item(101, false)], scratch());
    lay_out(&grown_by(&items), path.path());
    let folder = series::open(path.path()).unwrap();
    assert!(items.iter().all(|item| has(&folder, item)));
    let image = image_of(path.path());
    let top = Vec::from_iter(image.keys().filter(|path| path.iter().count() == 1).cloned());
    assert_eq!(top, ["flecc.format", "flecc.lock", "log", "tree"].map(PathBuf::from));
    assert_eq!(image[Path::new("flecc.format")], Some(b"2\n".into()));
}

#[test]
fn a_last_write_that_lacks_its_end_or_any_sector_is_dropped_whole() {
    let items = [big_item(100, true), big_item(101, false)];
    let (start, grown) = (journal(&grown_by(&items[..1])).len(), grown_by(&items));
    let whole = journal(&grown);
    for place in (start..whole.len() - 12).step_by(512) {
        let mut holed = whole.to_vec();
        holed[(place / 512 * 512).max(start)..whole.len().min(place / 512 * 512 + 512)].fill(0);
        for torn in [holed, whole[..place].into()] {
            let image = with(&grown, JOURNAL.as_ref(), Some(torn));
            let is_right = |folder: &Folder| has(folder, &items[0]) && !has(folder, &items[1]);
            assert!(!serves_or_names(&image, JOURNAL.as_ref(), "torn", is_right), "torn at {place}");
        }
    }
}

#[test]
fn a_missing_earlier_or_later_journal_is_noticed() {
    let (sound, later) = (released_folder(), Path::new("store/1.jnl"));
    let ends = journal(&sound).windows(4).enumerate().filter(|(_, own)| own == b"FJL\x03").map(|(place, _)| place + 4);
    let (whole, ends, mut refused) = (expected_released_items(), Vec::from_iter(ends), [0; 2]);
    for end in ends {
        let (first, second) = journal(&sound).split_at(end);
        let split = with(&with(&sound, JOURNAL.as_ref(), Some(first.into())), later, Some(second.into()));
        assert!(!serves_or_names(&split, later, "added", |folder| released_items(folder) == whole));
        for (missing, refused) in [Path::new(JOURNAL), later].into_iter().zip(&mut refused) {
            // Format 1 lists no journals, so one is missed only if a table or another journal shows a gap.
            *refused += usize::from(serves_or_names(&with(&split, missing, None), missing, "missing", |_| true));
        }
    }
    assert!(refused.iter().all(|refused| *refused > 0), "{refused:?}");
}

#[test]
fn a_folder_keeps_its_epoch_unless_it_is_a_copy_or_may_have_lost_its_end() {
    let (sound, lock) = (released_folder(), "flecc.lock");
    let epoch = |change: fn(&Path) -> io::Result<()>, file: &str| {
        let path = scratch();
        lay_out(&sound, path.path());
        change(&path.path().join(file)).unwrap();
        series::open(path.path()).unwrap().storage("shop".into()).head().unwrap().unwrap().epoch
    };
    let original = epoch(|_| Ok(()), lock);
    assert_eq!(original, epoch(|_| Ok(()), lock));
    assert_ne!(original, epoch(|file| fs::remove_file(file), lock));
    // As `cp -a`, `rsync -a` and `tar` do.
    assert_ne!(original, epoch(|file| File::open(file)?.set_modified(SystemTime::UNIX_EPOCH), lock));
    assert_ne!(
        original,
        epoch(|file| File::options().write(true).open(file)?.set_len(fs::metadata(file)?.len() - 20), JOURNAL)
    );
}

#[test]
fn a_journal_that_has_lost_all_its_writes_is_named() {
    let (sound, file) = (released_folder(), Path::new(JOURNAL));
    let (whole, later) = (journal(&sound).to_vec(), Path::new("store/1.jnl"));
    for emptied in [Vec::new(), vec![0; whole.len()], whole[..10].into()] {
        let image = with(&sound, file, Some(emptied));
        assert!(serves_or_names(&image, file, "emptied", |_| false));
        assert!(serves_or_names(&with(&image, later, Some(Vec::new())), file, "emptied", |_| false));
    }
}

#[test]
fn a_folder_that_the_release_has_open_is_not_migrated_even_without_its_lock_file() {
    let path = scratch();
    lay_out(&with(&released_folder(), "flecc.lock".as_ref(), None), path.path());
    let _database = Database::builder(path.path().join("store")).open().unwrap();
    assert!(series::open(path.path()).err().unwrap().to_string().contains("in use"));
}

#[test]
fn a_damaged_journal_is_salvaged_but_for_the_damaged_write() {
    let (items, from, to) = ([big_item(100, false), big_item(101, false)], scratch(), scratch());
    let grown = grown_by(&items);
    let mut damaged = journal(&grown).to_vec();
    damaged[journal(&released_folder()).len() + 1000] ^= 1;
    lay_out(&with(&grown, JOURNAL.as_ref(), Some(damaged)), from.path());
    let report = store::salvage(from.path(), to.path()).unwrap();
    assert!(report.damage[0].file.ends_with(JOURNAL) && !report.losses.is_empty(), "{report:?}");
    let mut expected = expected_released_items();
    expected.extend([items[1].clone()]);
    assert_eq!(released_items(&series::open(to.path()).unwrap()), expected);
}
