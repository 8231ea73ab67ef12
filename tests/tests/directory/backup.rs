//! Listings, snapshots, backups and restores of a running directory.

use std::io::{self, Read};
use std::thread;

use flecc_directory::backup::{self, Existing};
use flecc_directory::{Directory, ErrorKind, KeyType, MergePolicy, PropertySet, StaticConflict};
use flecc_protocol::message::*;
use flecc_tests::{StoreKind, on_each_store};

use crate::peer::*;
use crate::pushes::*;

on_each_store!(
    the_listing_says_what_each_view_holds_owes_and_awaits,
    a_snapshot_has_deferred_changes_and_none_made_later,
    a_fresh_directory_gets_the_declaration_the_items_and_the_push_records,
    a_restore_waits_for_holders_then_starts_an_epoch_with_later_versions,
    a_file_cut_or_changed_anywhere_is_refused_and_changes_nothing,
    items_of_an_unfinished_restore_never_show,
);

/// A directory whose component `c` has these values under the keys from 1.
fn holding(store: StoreKind, values: &[&str]) -> Directory {
    fill(store.temporary(patient()), values)
}

fn fill(directory: Directory, values: &[&str]) -> Directory {
    directory.define("c", spec()).unwrap();
    let peer = Peer::join(&directory, ANN);
    committed(peer.push(&push(1, (1..).zip(values).map(|(key, value)| create(key, value)))));
    directory
}

fn items(directory: &Directory) -> Vec<String> {
    show(&directory.snapshot("c", &everything()).unwrap().collect::<Result<Vec<_>, _>>().unwrap())
}

fn back_up(directory: &Directory) -> Vec<u8> {
    let mut file = Vec::new();
    let summary = directory.back_up(&mut file).unwrap();
    assert_eq!(backup::verify(&file[..]), Ok(summary));
    file
}

fn the_listing_says_what_each_view_holds_owes_and_awaits(store: StoreKind) {
    let directory = holding(store, &["1"]);
    let (ann, ben) = (Peer::join(&directory, ClientId([3; 16])), Peer::join(&directory, BEN));
    ann.acquire(PropertySet::of("n", 1..=9));
    ben.ask_for(PropertySet::item("n", 5));
    ann.await_recall();
    let listing = directory.views("c", 1, 10).unwrap();
    let [holder, waiter] = &listing.views[..] else { panic!("{listing:?}") };
    assert_eq!((&holder.exclusive, &holder.recalled), (&PropertySet::of("n", 1..=9), &PropertySet::item("n", 5)));
    assert!(holder.connected && holder.shared.is_empty() && holder.waiting.is_empty());
    assert_eq!(waiter.waiting, PropertySet::item("n", 5));
    let first = directory.views("c", 0, 1).unwrap();
    assert_eq!((first.views[0].connected, first.views.len(), first.more, first.strong), (false, 1, true, 3));
}

fn a_snapshot_has_deferred_changes_and_none_made_later(store: StoreKind) {
    let directory = holding(store, &["1", "2"]);
    let ben = Peer::join(&directory, BEN);
    ben.acquire(everything());
    let snapshot = thread::scope(|scope| {
        let snapshot = scope.spawn(|| directory.snapshot("c", &everything()).unwrap());
        let release = ben.await_recall();
        committed(ben.push(&push(1, [create(3, "\"deferred\"")])));
        ben.send(release);
        snapshot.join().unwrap()
    });
    committed(ben.push(&push(2, [change(1, Some((1, "1")), None), create("later", "0")])));
    assert_eq!(show(&snapshot.map(Result::unwrap).collect::<Vec<_>>()), ["1=1", "2=2", "3=\"deferred\""]);
}

fn a_fresh_directory_gets_the_declaration_the_items_and_the_push_records(store: StoreKind) {
    let source = holding(store, &["null", "{\n\"n\": 123456789012345678901234567890.10}"]);
    let declared = (spec().property_with_merge("s", KeyType::String, MergePolicy::Script("incoming".into())))
        .link("n", "legs.to", "s")
        .static_conflict("a", "b", StaticConflict::Never);
    source.define("c", declared.clone()).unwrap();
    let fresh = store.temporary(patient());
    let summary = fresh.restore(&back_up(&source)[..], Existing::Refuse).unwrap();
    assert_eq!(summary.components, [("c".into(), 2)]);
    assert_eq!(fresh.components().unwrap()[0].spec, declared);
    assert_eq!(items(&fresh), ["1=null", "2={\"n\": 123456789012345678901234567890.10}"]);
    let ann = Peer::join(&fresh, ANN);
    assert_eq!(committed(ann.push(&resent(&push(1, [create(9, "9")]), 7, 0))).0, 1);
    assert!(failed(ann.push(&resent(&push(2, [create(9, "9")]), 7, 0))).0.is_outcome_unknown());
    assert_eq!(items(&fresh).len(), 2);
}

fn a_restore_waits_for_holders_then_starts_an_epoch_with_later_versions(store: StoreKind) {
    let store = store.create();
    let directory = fill(store.open(patient()), &["1", "2"]);
    let file = back_up(&directory);
    assert_eq!(directory.restore(&file[..], Existing::Refuse).unwrap_err().kind(), ErrorKind::Conflict);
    let mut version = 1;
    // Each restore uses the shelf that the one before has left.
    for round in 3..6 {
        let holder = Peer::join(&directory, ClientId([round; 16]));
        holder.acquire(everything());
        let epoch = holder.epoch;
        thread::scope(|scope| {
            let restore = scope.spawn(|| directory.restore(&file[..], Existing::Overwrite));
            let release = holder.await_recall();
            version = committed(holder.push(&push(1, [change(1, Some((version, "1")), None), create(7, "7")]))).0;
            holder.send(release);
            assert_eq!(holder.last().unwrap_err().kind(), ErrorKind::Disconnected);
            restore.join().unwrap().unwrap();
        });
        let reader = Peer::join(&directory, ClientId([round + 10; 16]));
        let delta = reader.pull(since(version)).unwrap();
        assert_eq!((show(&delta.items), &delta.complete), (vec!["1=1".into(), "2=2".into()], &everything()));
        assert!(reader.epoch != epoch && delta.items.iter().all(|item| item.version > version));
        version = delta.version;
    }
    drop(directory);
    let reopened = store.open(patient());
    assert_eq!(items(&reopened), ["1=1", "2=2"]);
    assert_eq!(Peer::join(&reopened, BEN).pull(whole(everything())).unwrap().items[0].version, version);
}

fn a_file_cut_or_changed_anywhere_is_refused_and_changes_nothing(store: StoreKind) {
    let (file, directory) = (back_up(&holding(store, &["1", "2"])), holding(store, &["\"mine\""]));
    let connected = Peer::join(&directory, BEN);
    // On PostgreSQL, each attempt costs a connection.
    for place in (0..file.len()).step_by(if store == StoreKind::Folder { 1 } else { 23 }) {
        let mut changed = file.clone();
        changed[place] ^= 1;
        for bad in [&file[..place], &changed] {
            assert!(directory.restore(bad, Existing::Overwrite).is_err(), "{}", String::from_utf8_lossy(bad));
        }
    }
    assert!(directory.restore(&[&file[..], b"\n"].concat()[..], Existing::Overwrite).is_err());
    assert_eq!(show(&connected.pull(whole(everything())).unwrap().items), ["1=\"mine\""]);
    let later = String::from_utf8(file).unwrap().replace("\"format\":1", "\"format\":2");
    assert_eq!(backup::verify(later.as_bytes()).unwrap_err().kind(), ErrorKind::Incompatible);
}

struct Broken<'a>(&'a Directory);

impl Read for Broken<'_> {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        assert_eq!(items(self.0), ["1=\"mine\""]);
        assert_eq!(self.0.restore(io::empty(), Existing::Overwrite).unwrap_err().kind(), ErrorKind::Overloaded);
        Err(io::Error::other("the line is down"))
    }
}

fn items_of_an_unfinished_restore_never_show(store: StoreKind) {
    let large = format!("\"{}\"", "x".repeat(600_000));
    let (file, directory) = (back_up(&holding(store, &[&large[..]; 4])), holding(store, &["\"mine\""]));
    let error = directory.restore(file[..file.len() - 200].chain(Broken(&directory)), Existing::Overwrite).unwrap_err();
    assert!(error.to_string().contains("the line is down"), "{error}");
    directory.restore(&back_up(&holding(store, &["1"]))[..], Existing::Overwrite).unwrap();
    assert_eq!(items(&directory), ["1=1"]);
}
