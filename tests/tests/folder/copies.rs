//! An older copy of a folder, put back under clients that have seen what came after it.

use std::path::Path;
use std::process::Command;

use flecc::blocking::Client;
use flecc_tests::{Proxy, eventually};
use serde_json::json;

use crate::server::Served;

fn shell(folder: &Path, script: &str) {
    assert!(Command::new("sh").args(["-ec", script]).current_dir(folder).status().unwrap().success());
}

fn address(served: &Served) -> std::net::SocketAddr {
    served.http.url.strip_prefix("http://").unwrap().parse().unwrap()
}

/// Leaves `older`, a copy of `data` in which item 1 is "old".
fn folder_with_copy() -> tempfile::TempDir {
    let parent = tempfile::tempdir().unwrap();
    let served = Served::start(&parent.path().join("data"));
    served.define("shop").expect(201);
    served.put(1, "old").expect(200);
    served.stop();
    shell(parent.path(), "cp -a data older");
    parent
}

fn gives_no_stale_read(put_back: &str) {
    let parent = folder_with_copy();
    let folder = parent.path().join("data");
    let served = Served::start(&folder);
    let proxy = Proxy::start(address(&served));
    let stock = Client::connect(&proxy.url()).unwrap().map::<i64, String>("shop", "stock").unwrap();
    stock.insert(1, "lost".to_owned()).unwrap();
    let tag = served.get(1).header("etag").unwrap().to_owned();
    let view = json!({"name": "w", "mode": "weak", "properties": {"stock": "all"}});
    let pull = |served: &Served, body| {
        let id = served.http.post("/v1/components/shop/views", &view).expect(201)["id"].clone();
        served.http.post(&format!("/v1/views/{}/pull", id.as_str().unwrap()), body).expect(200)
    };
    let cursor = pull(&served, json!({}))["cursor"].clone();
    served.stop();
    proxy.cut();

    shell(parent.path(), put_back);
    let served = Served::start(&folder);
    // This would take the very version that the lost commit had.
    served.put(1, "new").expect(200);
    proxy.redirect(address(&served));
    proxy.resume();
    assert_eq!(stock.get(&1).unwrap().as_deref(), Some("new"));
    served.http.with("If-None-Match", &tag).get("/v1/components/shop/items/stock/1").expect(200);
    assert_eq!(pull(&served, json!({"cursor": cursor}))["reset"], true);
}

#[test]
fn a_copy_that_is_moved_into_place_gives_no_stale_read() {
    gives_no_stale_read("rm -r data; mv older data");
}

#[test]
fn a_copy_that_is_written_over_the_files_gives_no_stale_read() {
    gives_no_stale_read("cp -a older/. data");
    gives_no_stale_read("cp -r older/. data");
}

#[test]
fn a_copy_of_only_the_files_that_differ_gives_no_stale_read() {
    gives_no_stale_read("cp -a older/log/. data/log");
    gives_no_stale_read("cp -r older/log/. data/log");
}

#[test]
fn a_copy_waits_out_a_holder_that_it_does_not_know_of() {
    waits_out_the_holder(&folder_with_copy(), "older");
}

#[test]
fn a_folder_that_is_moved_into_place_waits_out_the_holders_of_the_one_before() {
    let parent = folder_with_copy();
    // Once it has been served, it is no copy any more.
    let served = Served::start(&parent.path().join("older"));
    served.put(2, 2).expect(200);
    served.stop();
    shell(parent.path(), "mv older moved");
    waits_out_the_holder(&parent, "moved");
}

fn waits_out_the_holder(parent: &tempfile::TempDir, successor: &str) {
    let served = Served::start(&parent.path().join("data"));
    let proxy = Proxy::start(address(&served));
    let stock = Client::connect(&proxy.url()).unwrap().map::<i64, String>("shop", "stock").unwrap();
    assert_eq!(stock.get(&1).unwrap().as_deref(), Some("old"));
    // The holder does not hear that its server is gone.
    proxy.stall_both();
    drop(served);
    // The wait holds across a restart of the copy.
    drop(Served::start(&parent.path().join(successor)));
    let served = Served::start(&parent.path().join(successor));
    served.put(1, "new").expect(200);
    let read = stock.with_timeout(std::time::Duration::from_millis(1)).get(&1);
    assert!(read.is_err(), "{read:?}");
    proxy.cut();
    proxy.redirect(address(&served));
    proxy.resume();
    eventually("the holder is back", || stock.get(&1).is_ok_and(|value| value.as_deref() == Some("new")));
}

#[test]
fn a_restart_or_a_move_of_the_folder_itself_keeps_the_epoch() {
    let parent = folder_with_copy();
    let served = Served::start(&parent.path().join("data"));
    let tag = served.get(1).header("etag").unwrap().to_owned();
    drop(served);
    shell(parent.path(), "mv data moved");
    let served = Served::start(&parent.path().join("moved"));
    assert_eq!(served.get(1).header("etag"), Some(&*tag));
    assert_eq!(served.put(2, 2).expect(200)["version"], 2);
}
