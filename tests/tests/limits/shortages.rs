//! Clients that would take the process's file descriptors, and a process that can start no thread.

use std::fs;
use std::io::Write;

use flecc::blocking::Client;
use flecc_tests::eventually;
use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit};

use crate::capped::*;
use crate::support::Reply;

/// Leaves the hard limit as the test's own.
fn set_soft_limit(site: &Capped, resource: Resource, current: Option<u64>) {
    let pid = Pid::from_raw(site.served.process.id() as i32);
    prlimit(pid, resource, Rlimit { current, maximum: getrlimit(resource).maximum }).unwrap();
}

fn open_files(site: &Capped) -> usize {
    fs::read_dir(format!("/proc/{}/fd", site.served.process.id())).unwrap().count()
}

#[test]
fn connections_leave_the_store_its_files() {
    let site = Capped::start("ulimit -n 256", "");
    assert!(site.log().contains("the limit on open files is too low"), "{}", site.log());
    let stock = Client::connect(&site.served.url).unwrap().map::<i64, u32>("shop", "stock").unwrap();
    stock.insert(1, 0).unwrap();
    let before = open_files(&site);

    let mut held = Vec::new();
    let refusal = loop {
        match site.http.open("GET /readyz", "") {
            (reply, socket) if reply.status == 200 => held.push(socket),
            (reply, _) => break reply,
        }
    };
    assert_refused(&refusal, "429 overloaded", "256 open files");
    assert!(held.len() >= 16, "only {} connections are served", held.len());
    let mut unfinished = Vec::new();
    for count in 1..=400 {
        unfinished.push(site.http.socket());
        _ = unfinished[count - 1].write_all(b"GET /readyz HT");
        assert!(open_files(&site) <= before + 128 - 20, "{} files are open, from {before}", open_files(&site));
    }
    stock.insert(1, 1).unwrap();

    drop((held, unfinished));
    eventually("there is room", || Client::connect(&site.served.url).is_ok());
    site.assert_serves();
}

#[test]
fn the_soft_limit_on_files_is_raised_to_the_hard_one() {
    let site = Capped::start("ulimit -Sn 64 && ulimit -Hn 1000", "max_connections = 10");
    let limits = fs::read_to_string(format!("/proc/{}/limits", site.served.process.id())).unwrap();
    let files = limits.lines().find_map(|line| line.strip_prefix("Max open files")).unwrap();
    assert_eq!(Vec::from_iter(files.split_whitespace()), ["1000", "1000", "files"]);
}

/// As when a JVM has opened many files of its own.
#[test]
fn connections_leave_files_free_when_fewer_are_left_than_at_the_start() {
    let site = Capped::start("true", "");
    let limit = 256;
    set_soft_limit(&site, Resource::Nofile, Some(limit as u64));
    let mut held = Vec::new();
    let refusal = loop {
        match site.http.open("GET /readyz", "") {
            (reply, socket) if reply.status == 200 => held.push(socket),
            (reply, _) => break reply,
        }
    };
    assert_refused(&refusal, "429 overloaded", "close to the limit on open files");
    assert!(open_files(&site) <= limit - 32);
}

#[test]
fn the_server_accepts_again_once_there_are_files() {
    let site = Capped::start("true", "");
    set_soft_limit(&site, Resource::Nofile, Some(3));
    let mut waiting = site.http.start("GET /readyz", "");
    eventually("accepting fails", || site.log().contains("Too many open files"));
    set_soft_limit(&site, Resource::Nofile, getrlimit(Resource::Nofile).maximum);
    assert_eq!(Reply::read(&mut waiting).status, 200);
    site.assert_serves();
}

/// Root is exempt from the limit on threads, so the kernel is made to refuse their stacks.
#[test]
fn a_thread_that_cannot_start_is_an_error_that_passes() {
    let site = Capped::start("true", "[limits]\nscript_operations = 1_500_000");
    // Only a script that holds much and runs past the default limit on steps needs a thread of its own.
    let long = serde_json::json!({"long": {"effect": "let a = []; a.pad(args, 0); for i in 0..args / 2 { i } 1"}});
    assert_eq!(site.declare(long).status, 200);
    let call = |size: usize| {
        let body = serde_json::json!({"scope": {"stock": {"values": [1]}}, "arguments": size});
        site.http.send(&format!("POST {SHOP}/operations/long"), &body.to_string())
    };
    let client = Client::connect(&site.served.url).unwrap();
    let define = || client.define("other", flecc::ComponentSpec::new().property("p", flecc::KeyType::Integer));
    assert_eq!(site.put(1, "5").status, 200);

    set_soft_limit(&site, Resource::Data, Some(site.status_bytes("VmData:") + (32 << 20)));
    assert_eq!(call(10_000).status, 200);
    assert_refused(&call(250_000), "429 overloaded", "cannot start a thread");
    // A thread that has ended leaves its stack for the next, so only some of these fail.
    let errors = Vec::from_iter((0..8).filter_map(|index| {
        client.define(&format!("c{index}"), flecc::ComponentSpec::new().property("p", flecc::KeyType::Integer)).err()
    }));
    assert!(
        !errors.is_empty() && errors.iter().all(|own| own.to_string().contains("cannot start a thread")),
        "{errors:?}"
    );

    set_soft_limit(&site, Resource::Data, None);
    assert_eq!(call(250_000).status, 200);
    define().unwrap();
    site.assert_serves();
}
