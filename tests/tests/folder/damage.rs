//! Damages each file of a folder in each way. The folder must serve every commit, or name the file.

use std::fs;
use std::path::{Path, PathBuf};

use crate::series::{self, COMPONENT, Items};
use fastrand::Rng;
use flecc_directory::store::{self, Batch, Folder, Storage};
use flecc_protocol::{Address, Value, Versioned};

use crate::support::*;

const COMMITS: u64 = 70;

/// A folder with several tables, segments that wait to be reused, and commits that are only in the log.
fn sound_folder() -> Image {
    let path = scratch();
    let folder = series::open(path.path()).unwrap();
    for number in 1..=COMMITS {
        folder.storage(COMPONENT.into()).write(&series::batch(number)).unwrap();
        if number % 10 == 0 && number < COMMITS {
            folder.checkpoint().unwrap();
        }
    }
    // Taken while it is open, as a kill would leave it.
    let image = image_of(path.path());
    let count = |folder: &str| image.keys().filter(|path| path.parent() == Some(folder.as_ref())).count();
    assert!(count("tree/tables") >= 2 && count("log") >= 5, "{:?}", image.keys());
    image
}

/// Each way to damage these contents, by name. `None` is a missing file.
pub fn harms(contents: &[u8], random: &mut Rng) -> Vec<(String, Option<Vec<u8>>)> {
    let length = contents.len();
    let mut harms = vec![("missing".into(), None), ("zeroed".into(), Some(vec![0; length]))];
    for kept in [0, 1, length / 2, length.saturating_sub(1)].into_iter().filter(|kept| *kept < length) {
        harms.push((format!("cut to {kept}"), Some(contents[..kept].into())));
    }
    let ends = (0..length.min(40)).chain(length.saturating_sub(8)..length);
    for place in ends.chain((0..length.min(24)).map(|_| random.usize(..length))).collect::<Vec<_>>() {
        let mut flipped = contents.to_vec();
        flipped[place] ^= 1 << random.u8(..8);
        harms.push((format!("flipped at {place}"), Some(flipped)));
    }
    for start in (0..length).step_by(512).filter(|_| random.usize(..length) < 4096) {
        let mut blanked = contents.to_vec();
        blanked[start..length.min(start + 512)].fill(0);
        harms.push((format!("blank at {start}"), Some(blanked)));
    }
    harms
}

/// Returns whether the folder was refused. If so, `check` agrees, both name `file`, and nothing has changed.
#[track_caller]
pub fn serves_or_names(image: &Image, file: &Path, harm: &str, is_whole: impl Fn(&Folder) -> bool) -> bool {
    let path = scratch();
    lay_out(image, path.path());
    let checked = store::check(path.path()).unwrap();
    let refusal = match series::open(path.path()) {
        Ok(folder) => {
            assert!(is_whole(&folder), "{file:?} is {harm}, and the folder serves other data");
            assert_eq!(checked.damage, []);
            return false;
        }
        Err(refusal) => refusal.to_string(),
    };
    let names_it = |text: &str| text.contains(path.path().join(file).to_str().unwrap()) || text.contains("*.jnl");
    assert!(names_it(&refusal), "{file:?} is {harm}, but: {refusal}");
    assert!(checked.damage.iter().any(|damage| names_it(&damage.to_string())), "{file:?} is {harm}: {checked:?}");
    assert!(image_of(path.path()) == *image, "{file:?} is {harm}, and the refusal has changed the folder");
    true
}

pub fn with(image: &Image, file: &Path, contents: Option<Vec<u8>>) -> Image {
    let mut image = image.clone();
    match contents {
        Some(contents) => _ = image.insert(file.into(), Some(contents)),
        None => image.retain(|path, _| !path.starts_with(file)),
    }
    image
}

fn salvaged(image: &Image) -> (store::Salvaged, Items) {
    let (from, to) = (scratch(), scratch());
    lay_out(image, from.path());
    let report = store::salvage(from.path(), to.path()).unwrap();
    assert!(image_of(from.path()) == *image, "salvage has changed its source");
    let folder = series::open(to.path()).unwrap();
    let (storage, items) = (folder.storage(COMPONENT.into()), series::read(&folder).unwrap().1);
    assert_eq!(report.items.get(COMPONENT).copied().unwrap_or(0), items.len() as u64);
    assert!(
        items.is_empty()
            || (storage.head().unwrap().unwrap().epoch != 1 && folder.specs().unwrap().contains_key(COMPONENT))
    );
    (report, items)
}

#[test]
fn whichever_file_is_damaged_the_folder_serves_all_or_names_it_and_salvage_admits_any_loss() {
    let (sound, states, mut random) = (sound_folder(), states(COMMITS), Rng::with_seed(1));
    let (whole, mut served, mut refused) = (&states[COMMITS as usize], 0, 0);
    for (file, contents) in &sound {
        let harms = contents.as_ref().map_or_else(|| vec![("missing".into(), None)], |own| harms(own, &mut random));
        for (place, (harm, contents)) in harms.into_iter().enumerate() {
            let image = with(&sound, file, contents);
            if !serves_or_names(&image, file, &harm, |folder| series::read(folder).unwrap().1 == *whole) {
                served += 1;
                continue;
            }
            refused += 1;
            if place < 6 || place % 8 == 0 {
                let (report, items) = salvaged(&image);
                assert!(!report.damage.is_empty());
                assert!(
                    items == *whole || !report.losses.is_empty(),
                    "{file:?} is {harm}, and the loss is not reported"
                );
                let was_committed = |(address, item)| states.iter().any(|state| state.get(address) == Some(item));
                assert!(items.iter().all(was_committed), "{file:?} is {harm}, and salvage has made up an item");
            }
        }
    }
    println!("{served} served, {refused} refused");
    assert!(served > 100 && refused > 300);
}

fn place_of(image: &Image, folder: &str, text: &str) -> (PathBuf, usize) {
    let files = image.iter().filter(|(path, _)| path.starts_with(folder) && !path.ends_with("last"));
    let mut places = files.filter_map(|(path, contents)| {
        Some((path.clone(), contents.as_ref()?.windows(text.len()).position(|own| own == text.as_bytes())?))
    });
    places.next().unwrap()
}

/// Item `n` has version `n` and the text `item n;` with padding.
fn numbered_folder(count: i64, is_flushed: bool) -> Image {
    let path = scratch();
    let folder = series::open(path.path()).unwrap();
    for number in 1..=count {
        let value = Value::parse(&format!("\"item {number};{}\"", "x".repeat(100))).unwrap();
        let items = [(Address::new("items", number), Some(Versioned { version: number as u64, value }))].into();
        folder.storage(COMPONENT.into()).write(&Batch { items, ..series::batch(number as u64) }).unwrap();
    }
    if is_flushed {
        folder.checkpoint().unwrap();
    }
    image_of(path.path())
}

fn flipped(image: &Image, (file, place): (PathBuf, usize)) -> Image {
    let mut image = image.clone();
    image.get_mut(&file).unwrap().as_mut().unwrap()[place] ^= 1;
    image
}

#[test]
fn the_last_acknowledged_commit_survives_damage_though_it_looks_like_a_torn_write() {
    let (sound, path) = (numbered_folder(5, false), scratch());
    lay_out(&flipped(&sound, place_of(&sound, "log", "item 5;")), path.path());
    // The second start shows that the first has mended the log itself.
    for _ in 0..2 {
        assert_eq!(series::read(&series::open(path.path()).unwrap()).unwrap().1.len(), 5);
    }
}

#[test]
fn salvage_loses_only_the_damaged_record_and_says_which() {
    let sound = numbered_folder(1000, false);
    let (report, items) = salvaged(&flipped(&sound, place_of(&sound, "log", "item 100;")));
    assert_eq!((items.len(), items.contains_key(&Address::new("items", 100))), (999, false));
    assert_eq!(report.losses[0], "\"series\" has lost commits after version 99 and before version 101.");
}

#[test]
fn salvage_loses_only_the_damaged_block_of_a_table_and_says_which() {
    let sound = numbered_folder(1000, true);
    let (report, items) = salvaged(&flipped(&sound, place_of(&sound, "tree", "item 500;")));
    let lost = Vec::from_iter((1..=1000).filter(|key| !items.contains_key(&Address::new("items", *key))));
    assert!(lost.contains(&500) && lost.len() < 50, "{lost:?}");
    let (after, before) = (lost[0] - 1, lost[lost.len() - 1] + 1);
    let range = format!("between the item items[{after}] of \"series\" and the item items[{before}] of \"series\"");
    assert!(report.losses[0].contains(&range), "{report:?}");
}

#[test]
fn salvage_replays_no_old_segment_over_newer_tables() {
    let (path, write) = (scratch(), |folder: &Folder, batch: Batch| folder.storage(COMPONENT.into()).write(&batch));
    let folder = series::open(path.path()).unwrap();
    // Rows of another component fill the table's first block.
    let padding = Value::parse(&format!("{:?}", "x".repeat(5000))).unwrap();
    let items = [(Address::new("padding", 0), Some(Versioned { version: 1, value: padding }))].into();
    folder.storage("a".into()).write(&Batch { items, ..Batch::default() }).unwrap();
    (1..=60).for_each(|number| write(&folder, series::batch(number)).unwrap());
    folder.checkpoint().unwrap();
    // These reuse some of the segments, and leave the oldest.
    (61..=COMMITS).for_each(|number| write(&folder, series::batch(number)).unwrap());
    let sound = image_of(path.path());
    let (report, items) = salvaged(&flipped(&sound, place_of(&sound, "tree", &"x".repeat(100))));
    assert!(items == states(COMMITS)[COMMITS as usize]);
    assert!(report.damage.iter().all(|damage| !damage.file.to_str().unwrap().ends_with(".wal")), "{report:?}");
}

#[test]
fn salvage_makes_up_for_a_lost_declaration_and_says_so() {
    let sound = numbered_folder(10, false);
    let (report, items) = salvaged(&flipped(&sound, place_of(&sound, "log", "item 1;")));
    assert_eq!(items.len(), 9);
    assert!(report.losses.iter().any(|loss| loss.contains("declaration of \"series\" is lost")), "{report:?}");
}

#[test]
fn salvage_admits_that_it_has_lost_all_the_tables() {
    let (report, _) = salvaged(&with(&numbered_folder(1000, true), "tree".as_ref(), None));
    assert!(report.losses.iter().any(|loss| loss.contains("whole components included")), "{report:?}");
}

#[test]
fn a_folder_stays_in_use_when_its_lock_file_is_deleted() {
    let path = scratch();
    let _folder = series::open(path.path()).unwrap();
    fs::remove_file(path.path().join("flecc.lock")).unwrap();
    let before = image_of(path.path());
    for refusal in [series::open(path.path()).err(), store::check(path.path()).err()] {
        assert!(refusal.unwrap().to_string().contains("in use"));
    }
    assert!(image_of(path.path()) == before);
}

#[test]
fn a_table_that_is_damaged_while_in_use_is_named_and_the_rest_is_served() {
    let (sound, path) = (numbered_folder(1000, true), scratch());
    lay_out(&sound, path.path());
    let (folder, (table, place)) = (series::open(path.path()).unwrap(), place_of(&sound, "tree", "item 500;"));
    fs::write(path.path().join(&table), flipped(&sound, (table.clone(), place))[&table].as_ref().unwrap()).unwrap();
    let storage = folder.storage(COMPONENT.into());
    for failure in [storage.get(&Address::new("items", 500)).unwrap_err(), series::read(&folder).unwrap_err()] {
        assert!(failure.to_string().contains(table.to_str().unwrap()), "{failure}");
    }
    assert!(storage.get(&Address::new("items", 900)).unwrap().is_some());
}

#[test]
fn a_stranger_among_the_tables_is_named() {
    let file = Path::new("tree/tables/3.bak");
    assert!(serves_or_names(&with(&numbered_folder(1, true), file, Some(Vec::new())), file, "added", |_| false));
}
