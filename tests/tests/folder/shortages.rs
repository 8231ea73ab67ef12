//! A server that runs short of disk space or files, cannot write, or loses its folder.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use flecc::blocking::Client;
use flecc_tests::{Process, eventually};
use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit};

use crate::server::{PROGRAM, Served};
use crate::support::{image_of, lay_out};

/// A file system of 8 MiB, which only processes that enter its namespace have.
struct SmallDisk {
    keeper: Process,
    mount_point: tempfile::TempDir,
}

impl SmallDisk {
    fn new() -> Self {
        let (mount_point, mut unshare) = (tempfile::tempdir().unwrap(), Command::new("unshare"));
        let script = r#"mount -t tmpfs -o size=8m tmpfs "$0" && echo mounted && exec cat"#;
        let mut keeper = Process::start(unshare.args(["-rm", "sh", "-c", script]).arg(mount_point.path()));
        assert_eq!(keeper.read_line(), "mounted");
        Self { keeper, mount_point }
    }

    fn path(&self, name: &str) -> PathBuf {
        format!("/proc/{}/root{}/{name}", self.keeper.id(), self.mount_point.path().display()).into()
    }
}

fn value(key: u64) -> String {
    let mut random = fastrand::Rng::with_seed(key);
    String::from_iter((0..40_000).map(|_| random.alphanumeric()))
}

/// Writes items from `first` on until one is refused, and returns its key.
fn fill(served: &Served, first: u64, cause: &str) -> u64 {
    let (key, refusal) =
        (first..).map(|key| (key, served.put(key, value(key)))).find(|(_, own)| own.status != 200).unwrap();
    assert!(refusal.problem(503, "storage")["detail"].as_str().unwrap().contains(cause), "{}", refusal.text);
    key
}

#[test]
fn on_a_full_disk_reads_and_restarts_work_and_writes_return_with_the_space() {
    let disk = SmallDisk::new();
    let (folder, filler) = (disk.path("data"), disk.path("filler"));
    fs::write(&filler, vec![0; 5 << 20]).unwrap();
    let served = Served::start(&folder);
    served.define("shop").expect(201);
    let refused = fill(&served, 0, "No space left");
    assert!(fs::write(disk.path("rest"), vec![0; 8 << 20]).is_err());
    served.await_readiness(503);
    assert!(served.http.get("/readyz").text.contains("No space left"));
    served.define("other").problem(503, "storage");
    served.stop();

    let served = Served::start(&folder);
    let stock = Client::connect(&served.http.url).unwrap().map::<i64, String>("shop", "stock").unwrap();
    assert_eq!((stock.get(&0).unwrap(), stock.get(&(refused as i64)).unwrap()), (Some(value(0)), None));
    let error = stock.insert(0, value(refused).repeat(20)).unwrap_err();
    assert!(error.is_retryable() && error.to_string().contains("No space left"), "{error}");
    assert_eq!(stock.get(&0).unwrap(), Some(value(0)));

    fs::remove_file(filler).unwrap();
    served.await_readiness(200);
    stock.insert(refused as i64, value(refused)).unwrap();
    served.define("other").expect(201);
    drop((stock, served));
    let served = Served::start(&folder);
    (0..=refused).for_each(|key| assert_eq!(served.get(key).expect(200)["value"], value(key)));
}

#[test]
fn a_small_disk_takes_any_number_of_writes_to_little_data() {
    let disk = SmallDisk::new();
    let served = Served::start(&disk.path("data"));
    served.define("shop").expect(201);
    for round in 0..100 {
        eventually("the log is reused", || served.put(0, value(round).repeat(5)).status == 200);
    }
    assert_eq!(served.get(0).expect(200)["value"], value(99).repeat(5));
}

fn limit(served: &Served, resource: Resource, current: Option<u64>) {
    let pid = Pid::from_raw(served.process.id() as i32);
    prlimit(pid, resource, Rlimit { current, ..getrlimit(resource) }).unwrap();
}

#[test]
fn without_files_to_open_writes_are_refused_until_there_are_some() {
    let folder = tempfile::tempdir().unwrap();
    let served = Served::start(folder.path());
    served.define("shop").expect(201);
    let stock = Client::connect(&served.http.url).unwrap().map::<i64, String>("shop", "stock").unwrap();
    stock.insert(0, value(0)).unwrap();
    // Any lower, and the server could no longer poll its sockets.
    limit(&served, Resource::Nofile, Some(3));
    let (refused, error) = (1..).find_map(|key| Some((key, stock.insert(key, value(0)).err()?))).unwrap();
    assert!(error.is_retryable() && error.to_string().contains("Too many open files"), "{error}");
    limit(&served, Resource::Nofile, getrlimit(Resource::Nofile).current);
    served.await_readiness(200);
    served.get(refused as u64).expect(404);
    stock.insert(refused, value(0)).unwrap();
}

#[test]
fn a_write_that_can_be_neither_finished_nor_erased_has_an_unknown_outcome_until_it_is_erased() {
    let (folder, mut shell) = (tempfile::tempdir().unwrap(), Command::new("sh"));
    shell.args(["-c", r#"trap '' XFSZ; exec "$@" 2>/dev/null"#, "sh", PROGRAM]);
    let served = Served::start_with(shell, folder.path());
    served.define("shop").expect(201);
    served.put(1, "kept").expect(200);
    let keyed =
        |value: &str| served.http.with("Idempotency-Key", "once").put("/v1/components/shop/items/stock/2", value);
    limit(&served, Resource::Fsize, Some(1));
    assert!(keyed("2").text.contains("outcome_unknown"));
    served.await_readiness(503);
    limit(&served, Resource::Fsize, None);
    served.await_readiness(200);
    served.get(2).expect(404);
    assert_eq!(keyed("2").expect(200)["version"], 2);
    assert_eq!(served.get(1).expect(200)["value"], "kept");
}

fn shop_in(folder: &Path) -> Served {
    let served = Served::start(folder);
    served.define("shop").expect(201);
    served.put(1, 1).expect(200);
    served
}

#[test]
fn no_write_is_acknowledged_once_the_folder_is_deleted() {
    let parent = tempfile::tempdir().unwrap();
    let served = shop_in(&parent.path().join("data"));
    fs::remove_dir_all(parent.path().join("data")).unwrap();
    assert!(served.put(2, 2).problem(503, "storage")["detail"].as_str().unwrap().contains("deleted or moved"));
    served.await_readiness(503);
}

#[test]
fn no_write_is_acknowledged_for_long_once_the_tables_are_deleted() {
    let folder = tempfile::tempdir().unwrap();
    let served = shop_in(folder.path());
    fs::remove_dir_all(folder.path().join("tree")).unwrap();
    served.await_readiness(503);
    assert!(served.put(2, 2).problem(503, "storage")["detail"].as_str().unwrap().contains("tree/current"));
}

#[test]
fn an_unused_segment_that_is_deleted_is_made_again() {
    let folder = tempfile::tempdir().unwrap();
    let (served, next) = (shop_in(folder.path()), folder.path().join("log/0000000001.wal"));
    let last = (2..).find(|key| served.put(*key, value(*key)).status == 200 && next.exists()).unwrap();
    fs::remove_file(next).unwrap();
    let keys = last + 1..last + 20;
    keys.clone().for_each(|key| eventually("the log goes on", || served.put(key, value(key)).status == 200));
    drop(served);
    let served = Served::start(folder.path());
    (2..keys.end).for_each(|key| assert_eq!(served.get(key).expect(200)["value"], value(key)));
}

#[test]
fn a_folder_that_is_moved_away_and_back_is_served_again() {
    let parent = tempfile::tempdir().unwrap();
    let (folder, away) = (parent.path().join("data"), parent.path().join("away"));
    let served = shop_in(&folder);
    fs::rename(&folder, &away).unwrap();
    served.put(2, 2).problem(503, "storage");
    fs::rename(&away, &folder).unwrap();
    served.await_readiness(200);
    served.put(3, 3).expect(200);
    drop(served);
    let served = Served::start(&folder);
    assert_eq!([1, 2, 3].map(|key| served.get(key).status), [200, 404, 200]);
}

#[test]
fn a_server_whose_folder_is_replaced_exits_with_a_failure_and_leaves_the_new_one_alone() {
    let parent = tempfile::tempdir().unwrap();
    let (folder, copy) = (parent.path().join("data"), parent.path().join("copy"));
    let mut served = shop_in(&folder);
    let image = image_of(&folder);
    lay_out(&image, &copy);
    fs::rename(&folder, parent.path().join("away")).unwrap();
    fs::rename(&copy, &folder).unwrap();
    assert_eq!(served.process.wait().code(), Some(1));
    assert!(image_of(&folder) == image);
}
