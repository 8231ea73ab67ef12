//! Folders as values, to copy, change and compare.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::series::{self, Items};
use flecc_directory::store::Folder;
use tempfile::TempDir;

/// Everything under a folder, by relative path. A folder has `None` for its contents.
pub type Image = BTreeMap<PathBuf, Option<Vec<u8>>>;

/// A temporary folder in memory, where thousands of syncs take no time.
pub fn scratch() -> TempDir {
    tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap()
}

pub fn image_of(root: &Path) -> Image {
    let (mut image, mut folders) = (Image::new(), vec![root.to_owned()]);
    while let Some(folder) = folders.pop() {
        for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            image.insert(path.strip_prefix(root).unwrap().into(), path.is_file().then(|| fs::read(&path).unwrap()));
            folders.extend(path.is_dir().then_some(path));
        }
    }
    image
}

/// Replaces whatever is at `root`.
pub fn lay_out(image: &Image, root: &Path) {
    let _ = fs::remove_dir_all(root);
    fs::create_dir(root).unwrap();
    for (path, contents) in image {
        match contents {
            Some(contents) => fs::write(root.join(path), contents).unwrap(),
            None => fs::create_dir(root.join(path)).unwrap(),
        }
    }
}

/// What the first `count` commits leave, for each count from 0 to `most`.
pub fn states(most: u64) -> Vec<Items> {
    let mut states = vec![Items::new()];
    for number in 1..=most {
        let mut items = states[states.len() - 1].clone();
        for (address, item) in series::batch(number).items {
            match item {
                Some(item) => items.insert(address, item),
                None => items.remove(&address),
            };
        }
        states.push(items);
    }
    states
}

/// The folder of a killed server of the first release.
pub fn released_folder() -> Image {
    let (folder, archive) = (scratch(), concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/format-1/folder.tar.gz"));
    let mut tar = Command::new("tar");
    assert!(tar.args(["--no-same-owner", "-xzf", archive, "-C"]).arg(folder.path()).status().unwrap().success());
    image_of(folder.path())
}

/// The items of the [`released_folder`], once it is open. The fixtures' own tests check their values.
pub fn released_items(folder: &Folder) -> Items {
    let mut items = series::items_of(&folder.storage("shop".into()), &["notes", "people", "stock", "tally"]).unwrap();
    items.extend(series::items_of(&folder.storage("depot".into()), &["crates"]).unwrap());
    items
}

pub fn expected_released_items() -> Items {
    let folder = scratch();
    lay_out(&released_folder(), folder.path());
    let items = released_items(&series::open(folder.path()).unwrap());
    assert_eq!(items.len(), 13);
    items
}
