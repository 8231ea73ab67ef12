//! `flecc backup` and `flecc restore`.

use std::fs;
use std::io::Write;
use std::net::TcpStream;
use std::sync::atomic::{AtomicBool, Ordering};

use flecc::{Commit, Mode, PropertySet, Triggers};

use crate::bench::*;

#[test]
fn open_views_come_back_to_the_restored_items_by_themselves() {
    let bench = Bench::new();
    let view = || bench.client().view("shop", PropertySet::of("n", ..));
    let strong = view().open_map::<i64, i64>().unwrap();
    let deferring = view().commit(Commit::Deferred).open_map::<i64, i64>().unwrap();
    let weak = view().mode(Mode::Weak).triggers(Triggers::new().pull("unseen > 0")).open_map::<i64, i64>().unwrap();
    let idle = view().mode(Mode::Weak).open_map::<i64, i64>().unwrap();
    deferring.insert_many([(1, 10), (2, 20)]).unwrap();
    assert_eq!(bench.run("backup saved --json").json()["components"][1]["items"], 2);

    strong.insert_many([(1, 11), (3, 30)]).unwrap();
    strong.remove(2).unwrap();
    idle.pull().unwrap();
    eventually(|| weak.snapshot().unwrap() == [(1, 11), (3, 30)].into());
    bench.run("restore saved").fails(4, "--overwrite");
    assert_eq!(strong.snapshot().unwrap(), [(1, 11), (3, 30)].into());
    deferring.insert(4, 40).unwrap();

    let before = bench.run("get shop n 1 --json").json()["version"].as_u64();
    bench.run("restore saved --overwrite").ok();
    let after = bench.run("get shop n 1 --json").json();
    assert!(after["value"] == 10 && after["version"].as_u64() > before, "{after}");
    let restored = [(1, 10), (2, 20)].into();
    assert_eq!(
        (strong.snapshot().unwrap(), &deferring.snapshot().unwrap()),
        (deferring.snapshot().unwrap(), &restored)
    );
    eventually(|| weak.snapshot().unwrap() == restored && idle.snapshot().unwrap() == restored);
    weak.insert(2, 21).and_then(|()| weak.push()).unwrap();
    assert_eq!(strong.get(&2), Ok(Some(21)));
}

#[test]
fn a_backup_is_one_moment_of_all_components() {
    let (bench, fresh, stop) = (Bench::new(), Bench::with(""), AtomicBool::new(false));
    let [first, second] = ["shop", "copy"].map(|component| bench.client().map::<i64, i64>(component, "n").unwrap());
    let count = |number| first.insert_many([(1, number), (2, number)]).and_then(|()| second.insert(1, number)).unwrap();
    count(0);
    let files = std::thread::scope(|scope| {
        scope.spawn(|| (1..).take_while(|_| !stop.load(Ordering::Relaxed)).for_each(count));
        let files = [(); 5].map(|()| bench.run("backup -"));
        stop.store(true, Ordering::Relaxed);
        files
    });
    for file in files {
        fresh.feed("restore - --overwrite", file.ok()).ok();
        let read = |component, key| fresh.client().map::<i64, i64>(component, "n").unwrap().get(&key).unwrap().unwrap();
        let (ahead, behind) = (read("shop", 1), read("copy", 1));
        assert!(ahead == read("shop", 2) && (behind..=behind + 1).contains(&ahead), "{ahead} and {behind}");
    }
    fresh.feed("import shop guarded -", lines([1], "-1")).fails(4, "too low");
}

#[test]
fn a_bad_file_is_refused_before_anything_changes() {
    let bench = Bench::new();
    bench.feed("import shop n -", lines([1], "111")).ok();
    let file = bench.run("backup -").ok();
    bench.feed("import shop n -", lines([1], "2")).ok();
    let unmarked = &file[..file.find("{\"end\"").unwrap()];
    for (bad, cause) in
        [(unmarked, "cut short"), (&file.replace(":111}", ":112}"), "checksum"), ("id\n1\n", "not a Flecc")]
    {
        bench.feed("restore - --overwrite", bad).fails(1, cause);
    }
    assert!(bench.feed("restore - --dry-run", &file).ok().starts_with("checked 2 components with 1 item,"));
    assert_eq!(bench.items("n"), ["1=2"]);
    Bench::with("limits.key_bytes = 4").feed("restore -", &file).fails(1, "the limit is 4");
}

#[test]
fn a_server_killed_during_a_restore_has_all_of_the_old_or_all_of_the_new() {
    let mut bench = Bench::new();
    let large = format!("\"{}\"", "x".repeat(50_000));
    bench.feed("import shop n -", lines(1..=300, &large)).ok();
    bench.run("backup saved").ok();
    bench.feed("import shop n -", lines(1..=301, "0")).ok();
    let (file, old) = (fs::read(bench.path("saved")).unwrap(), bench.items("n"));

    // The socket holds far less than this, so the server has staged much of it.
    let mut socket = TcpStream::connect(bench.url.trim_start_matches("http://")).unwrap();
    let head = "POST /v1/admin/restore?overwrite=true HTTP/1.1\r\nHost: localhost\r\nContent-Length";
    write!(socket, "{head}: {}\r\n\r\n", file.len()).unwrap();
    socket.write_all(&file[..file.len() - 10]).unwrap();
    bench.restart();
    assert_eq!(bench.items("n"), old);

    // This kill comes right after the switch, while the old rows are being cleared.
    let watcher = bench.client().view("shop", PropertySet::item("n", 301)).open_map::<i64, i64>().unwrap();
    let _restore = Process::start(&mut bench.command("restore saved --overwrite"));
    eventually(|| watcher.get(&301) == Ok(None));
    watcher.close().unwrap();
    bench.restart();
    assert!(bench.items("n").into_iter().eq((1..=300).map(|key| format!("{key}={large}"))));
}
