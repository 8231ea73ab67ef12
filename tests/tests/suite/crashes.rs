//! Real processes, killed with SIGKILL.

use std::process::Command;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

use flecc::blocking::Client;
use flecc::{Mode, Triggers};
use flecc_tests::{PATIENCE, Process, ServerProcess, eventually};

use crate::support::*;

const PROGRAM: &str = env!("CARGO_BIN_EXE_flecc-test-process");

fn serve() -> (ServerProcess, impl Fn() -> Client) {
    let server = ServerProcess::start(PROGRAM, SHORT_LEASE);
    let url = server.url();
    let connect = move || Client::connect(&url).unwrap();
    connect().define(BANK, spec()).unwrap();
    (server, connect)
}

/// Adds one to the shared tally and to its own until `done`, counting what is acknowledged.
fn count(view: &Balances, own: i64, acknowledged: &AtomicI64, done: &AtomicBool) {
    while !done.load(SeqCst) {
        match view.update_many([0, own], |tallies| tallies.iter_mut().for_each(|tally| _ = increment(tally))) {
            Ok(()) => {
                view.push().unwrap();
                acknowledged.fetch_add(1, SeqCst);
            }
            Err(error) => assert!(error.is_retryable(), "{error:?}"),
        }
    }
}

#[test]
fn a_killed_server_loses_no_acknowledged_commit_and_repeats_none() {
    let (mut server, connect) = serve();
    let modes = [Mode::Strong, Mode::Strong, Mode::Strong, Mode::Weak];
    let views = modes.map(|mode| map(tallies(&connect()).mode(mode).timeout(PATIENCE)));
    let (acknowledged, done) = (modes.map(|_| AtomicI64::new(0)), &AtomicBool::new(false));
    let counts = || acknowledged.each_ref().map(|count| count.load(SeqCst));
    thread::scope(|threads| {
        for ((own, view), acknowledged) in (1..).zip(&views).zip(&acknowledged) {
            threads.spawn(move || count(view, own, acknowledged, done));
        }
        let run = threads.spawn(|| {
            for restarts_left in (0..=3).rev() {
                let before = counts();
                eventually("every client carries on", || {
                    counts().iter().zip(before).all(|(now, then)| *now > then + 20)
                });
                if restarts_left > 0 {
                    server.restart();
                }
            }
        });
        let ran = run.join();
        done.store(true, SeqCst);
        ran.unwrap();
    });
    server.restart();
    let expected: Vec<_> = (0..).zip([counts().iter().sum()].into_iter().chain(counts())).collect();
    assert_eq!(entries(&map(tallies(&connect()))), expected);
}

#[test]
fn clients_hear_changes_again_after_the_server_restarts() {
    let (mut server, connect) = serve();
    let (writer, reader) = (map(strong(&connect())), map(strong(&connect())));
    let watcher = map(weak(&connect()).triggers(Triggers::new().pull("unseen > 0")));
    for round in 1..=3 {
        if round > 1 {
            server.restart();
            [&writer, &reader].into_iter().for_each(|view| _ = view.pull().unwrap());
        }
        writer.insert(1, round).unwrap();
        assert_eq!(reader.get(&1).unwrap(), Some(round));
        eventually("the watcher pulls", || watcher.get(&1).unwrap() == Some(round));
    }
}

#[test]
fn a_killed_holder_delays_others_until_its_lease_ends() {
    const LEASE: Duration = Duration::from_secs(2);
    let site = bank_with(|settings| (settings.lease, settings.recall_deadline) = (LEASE, Duration::from_hours(1)));
    let view = map(strong(&site.remote()).timeout(PATIENCE));
    // The holder's lease cannot have begun before this.
    let started = Instant::now();
    let mut holder = Process::start(Command::new(PROGRAM).args(["hold", &site.server.url(), BANK, ACCOUNTS]));
    assert_eq!(holder.read_line(), "holding");
    holder.kill();
    let killed = Instant::now();
    eventually("the directory sees the socket close", || site.directory.statistics().clients == 1);
    view.insert(2, 20).unwrap();
    assert_eq!(view.get(&1).unwrap(), Some(1), "the durable commit stays, and the deferred one is lost");
    assert!(started.elapsed() >= LEASE, "the closed socket freed the grant");
    assert!(killed.elapsed() < 5 * LEASE);
}
