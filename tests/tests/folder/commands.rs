//! `flecc check` and `flecc salvage`, as an operator uses them.

use std::fs;
use std::path::Path;
use std::process::{Command, Output};

use serde_json::{Value, json};

use crate::server::{PROGRAM, Served, flecc};

#[track_caller]
fn says(output: Output, code: i32, text: &str) {
    let said = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert!(output.status.code() == Some(code) && said.contains(text), "{:?}: {said}", output.status);
}

fn shop_of_ten(folder: &Path) -> Served {
    let served = Served::start(folder);
    served.define("shop").expect(201);
    (1..=10).for_each(|key| _ = served.put(key, format!("item {key};")).expect(200));
    served
}

#[test]
fn a_damaged_folder_is_refused_checked_salvaged_and_served() {
    let parent = tempfile::tempdir().unwrap();
    let (folder, saved) = (parent.path().join("data"), parent.path().join("saved"));
    let served = shop_of_ten(&folder);
    let tag = served.get(9).header("etag").unwrap().to_owned();
    says(flecc(&["check"], &[&folder]), 1, "in use");
    says(flecc(&["salvage"], &[&folder, &saved]), 1, "in use");
    served.stop();
    says(flecc(&["check"], &[&folder]), 0, "is sound");

    let segment = folder.join("log/0000000000.wal");
    let mut bytes = fs::read(&segment).unwrap();
    let place = bytes.windows(7).position(|own| own == b"item 4;").unwrap();
    bytes[place] ^= 1;
    fs::write(&segment, bytes).unwrap();
    says(flecc(&["serve", "--listen", "127.0.0.1:0", "--data-dir"], &[&folder]), 1, "0000000000.wal is damaged");
    let checked = flecc(&["check", "--json"], &[&folder]);
    assert_eq!(serde_json::from_slice::<Value>(&checked.stdout).unwrap()["damage"][0]["file"], json!(segment));
    assert_eq!(checked.status.code(), Some(1));

    says(flecc(&["salvage"], &[&folder, &saved]), 0, "lost commits after version 3 and before version 5");
    says(flecc(&["salvage"], &[&folder, &saved]), 1, "is not empty");
    says(flecc(&["salvage"], &[&folder, &folder]), 1, "is not empty");
    says(flecc(&["salvage"], &[&folder, &folder.join("new/saved")]), 1, "is inside it");
    assert!(!folder.join("new").exists());
    let served = Served::start(&saved);
    assert_eq!(Vec::from_iter((1..=10).filter(|key| served.get(*key).status != 200)), [4]);
    assert_ne!(served.get(9).header("etag"), Some(&*tag));
    assert!(served.put(4, 4).expect(200)["version"].as_u64().unwrap() > 10);
}

#[test]
fn what_is_no_data_folder_is_not_called_sound() {
    let empty = tempfile::tempdir().unwrap();
    says(flecc(&["check"], &[empty.path()]), 1, "holds no data");
    says(flecc(&["check"], &[&empty.path().join("absent")]), 1, "No such file");
    assert_eq!(fs::read_dir(empty.path()).unwrap().count(), 0);
}

#[test]
fn the_manuals_examples_run() {
    let (parent, page) = (tempfile::tempdir().unwrap(), include_str!("../../../docs/data-folder.md"));
    shop_of_ten(&parent.path().join("flecc-data")).stop();
    let examples = String::from_iter(page.split("```sh\n").skip(1).map(|rest| rest.split("```").next().unwrap()));
    let script = format!("flecc() {{ '{PROGRAM}' \"$@\"; }}\n{examples}");
    says(Command::new("sh").args(["-ec", &script]).current_dir(&parent).output().unwrap(), 0, "nothing was lost");
}
