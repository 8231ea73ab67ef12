//! The new server on the folders, databases and backups that the release wrote.

use std::fs;
use std::path::Path;
use std::sync::atomic::{AtomicI64, Ordering};
use std::thread;
use std::time::Duration;

use flecc::blocking::Client;
use flecc::{ComponentSpec, KeyType};
use flecc_tests::{Store, StoreKind, eventually};

use crate::contents::{Contents, MIB, settled};
use crate::programs::Version::{New, Old};
use crate::programs::{run, stop};
use crate::served::Served;

/// Fills a store with the release, and leaves that running.
fn written_by_the_release(store: &Store) -> (Served, Contents) {
    let server = Old.serve(store);
    let mut contents = Contents::fill(&server);
    if let Store::Folder(folder) = store {
        eventually("the release has flushed a table", || table_bytes(folder.path()) > 32 * MIB as u64);
    }
    contents.change(&server, 0);
    contents.sell_once(&server);
    (server, contents)
}

/// The size of the tables in a folder of format 1.
fn table_bytes(folder: &Path) -> u64 {
    let entries = |path: &Path| fs::read_dir(path).into_iter().flatten().flatten();
    let tables = entries(&folder.join("store/keyspaces")).flat_map(|keyspace| entries(&keyspace.path().join("tables")));
    tables.filter_map(|table| table.metadata().ok()).map(|table| table.len()).sum()
}

/// Kills the server while a client writes `1`, `2`, ... under the same keys. Returns the last one acknowledged.
fn kill_while_writing(mut server: Served) -> i64 {
    let client = Client::connect(&server.url).unwrap();
    client.define("tail", ComponentSpec::new().property("numbers", KeyType::Integer)).unwrap();
    let (numbers, acknowledged) = (client.map::<i64, i64>("tail", "numbers").unwrap(), AtomicI64::new(0));
    thread::scope(|threads| {
        threads.spawn(|| {
            let numbers = numbers.with_timeout(Duration::from_secs(5));
            for number in (1..).take_while(|number| numbers.insert(*number, *number).is_ok()) {
                acknowledged.store(number, Ordering::Relaxed);
            }
        });
        eventually("the client has written", || acknowledged.load(Ordering::Relaxed) >= 50);
        server.process.kill();
    });
    acknowledged.into_inner()
}

/// Checks that the new server has everything, carries on from there, and still has everything after it is killed.
fn check_upgrade(store: &Store, mut server: Served, mut contents: Contents) {
    contents.check(&server);
    contents.sell_once(&server);
    contents.change(&server, 1);
    server.process.kill();
    let server = New.serve(store);
    contents.check(&server);
    stop(server);
    if let Store::Folder(folder) = store {
        check_upgraded_folder(store, folder.path());
    }
}

/// What must hold of a folder of the release once the new server has used it. No server is running.
fn check_upgraded_folder(store: &Store, folder: &Path) {
    let refused = Old.serve_command(store).output().unwrap();
    let said = String::from_utf8(refused.stderr).unwrap();
    assert!(!refused.status.success() && said.contains("a newer Flecc wrote it in format 2"), "{said}");
    assert!(run(New.flecc(["check"]).arg(folder)).contains("is sound: format 2"));
    assert!(!folder.join("store").exists());
}

fn after_a_clean_stop(kind: StoreKind) {
    let store = kind.create();
    let (old, contents) = written_by_the_release(&store);
    stop(old);
    if let Store::Folder(folder) = &store {
        assert!(run(New.flecc(["check"]).arg(folder.path())).contains("is sound: format 1"));
    }
    check_upgrade(&store, New.serve(&store), contents);
}

fn after_a_kill(kind: StoreKind) {
    let store = kind.create();
    let (old, contents) = written_by_the_release(&store);
    let acknowledged = kill_while_writing(old);
    let new = New.serve(&store);
    for number in 1..=acknowledged {
        let reply = settled(&new.http(), &format!("GET /v1/components/tail/items/numbers/{number}"), "");
        assert_eq!(reply.json()["value"], number, "{reply:?}");
    }
    check_upgrade(&store, new, contents);
}

#[test]
#[ignore = "scripts/test-compat runs it"]
fn a_folder_opens_whole_after_a_clean_stop() {
    after_a_clean_stop(StoreKind::Folder);
}

#[test]
#[ignore = "scripts/test-compat runs it"]
fn a_folder_opens_whole_after_a_kill() {
    after_a_kill(StoreKind::Folder);
}

#[test]
#[ignore = "scripts/test-compat runs it"]
fn a_database_opens_whole_after_a_clean_stop() {
    after_a_clean_stop(StoreKind::Postgres);
}

#[test]
#[ignore = "scripts/test-compat runs it"]
fn a_database_opens_whole_after_a_kill() {
    after_a_kill(StoreKind::Postgres);
}

#[test]
#[ignore = "scripts/test-compat runs it"]
fn a_backup_restores_whole_to_either_store() {
    let (source, folder) = (StoreKind::Folder.create(), tempfile::tempdir().unwrap());
    let file = folder.path().join("backup.flecc");
    let (old, mut contents) = written_by_the_release(&source);
    run(Old.ask(&old, &["backup"]).arg(&file));
    stop(old);
    let stores = [StoreKind::Folder, StoreKind::Postgres].map(StoreKind::create);
    let servers = stores.each_ref().map(|store| New.serve(store));
    for server in &servers {
        run(New.ask(server, &["restore"]).arg(&file));
        contents.check_restored(server);
    }
    servers.iter().for_each(|server| contents.sell_once(server));
}
