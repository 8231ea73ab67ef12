//! A backup carries all of a directory from one store to the other.

use flecc_directory::backup::Existing;
use flecc_directory::{Directory, PropertySet};
use flecc_protocol::message::{FromView, ToView};
use flecc_tests::StoreKind;
use serde_json::Value;

use crate::operations::{call, told};
use crate::peer::*;
use crate::pushes::*;

/// A backup, its lines without the versions that a restore raises, and those versions.
fn back_up(directory: &Directory) -> (Vec<u8>, Vec<String>, Vec<u64>) {
    let (mut file, mut lines, mut versions) = (Vec::new(), Vec::new(), Vec::new());
    directory.back_up(&mut file).unwrap();
    for line in str::from_utf8(&file).unwrap().lines() {
        let parsed: Value = serde_json::from_str(line).unwrap();
        match parsed.as_object().unwrap().iter().next().unwrap() {
            (kind, fields) if kind == "component" || kind == "item" => {
                versions.push(fields["version"].as_u64().unwrap());
                lines.push(line.replacen(&format!(r#""version":{}"#, fields["version"]), "", 1));
            }
            (kind, _) if kind == "flecc_backup" || kind == "end" => {}
            _ => lines.push(line.into()),
        }
    }
    // Each store has its own order for the records of pushes.
    lines.sort();
    (file, lines, versions)
}

#[test]
fn items_declarations_and_push_records_go_from_a_folder_to_postgres_and_back() {
    // More items and records than PostgreSQL is asked for at once.
    const PUSHES: u64 = 2100;
    let source = StoreKind::Folder.temporary(patient());
    source.define("c", spec().operation("op", "item")).unwrap();
    source.define("empty\0", spec()).unwrap();
    let (ann, ben, large) = (Peer::join(&source, ANN), Peer::join(&source, BEN), format!("{:?}", "x".repeat(20_000)));
    (1..=PUSHES).for_each(|own| ann.send(FromView::Push(push(own, [create(own as i64, "1.10")]))));
    (1..=PUSHES).for_each(|_| assert!(matches!(ann.hear(), ToView::Outcome { .. })));
    committed(ben.push(&push(1, [create(i64::MIN, &large), create("\0", r#"{ "b": 1, "a": "\u0000" }"#)])));
    let (rejected, called) = (push(2, [create(1, "0")]), call(1 << 63, PropertySet::item("n", i64::MIN), "null"));
    let rejection = failed(ben.push(&rejected)).0;
    committed(ben.push(&called));

    let (mut file, lines, mut versions) = back_up(&source);
    assert_eq!(lines.len() as u64, 2 + 2 + (PUSHES + 2) + (PUSHES + 3), "components, pushers, items and records");
    for store in [StoreKind::Postgres, StoreKind::Folder] {
        let (directory, earlier) = (store.temporary(patient()), versions);
        directory.restore(&file[..], Existing::Refuse).unwrap();
        let found;
        (file, found, versions) = back_up(&directory);
        assert!(found == lines, "{store:?}");
        assert!(versions.iter().zip(earlier).all(|(now, earlier)| *now > earlier));

        let (ann, ben) = (Peer::join(&directory, ANN), Peer::join(&directory, BEN));
        assert_eq!(committed(ann.push(&resent(&push(PUSHES, [create(0, "0")]), 7, 0))).0, PUSHES);
        assert_eq!(failed(ben.push(&resent(&rejected, 7, 0))).0, rejection);
        assert!(told(ben.push(&resent(&called, 7, 0))) == large);
    }
}
