//! The tests' own PostgreSQL does what the other tests rely on.

use std::net::TcpStream;
use std::path::Path;
use std::process::Command;

use flecc_tests::{Postgres, Process, eventually};

#[test]
fn a_commit_outlives_a_kill_and_a_promotion() {
    let primary = Postgres::start();
    let database = primary.database();
    database.sql("CREATE TABLE seats AS SELECT 1 AS seat");
    primary.kill();
    assert!(TcpStream::connect(primary.address()).is_err());
    primary.restart();
    let standby = primary.standby();
    database.sql("INSERT INTO seats VALUES (2)");
    primary.kill();
    standby.promote();
    assert_eq!(database.on(&standby).sql("INSERT INTO seats VALUES (3); SELECT sum(seat) FROM seats"), "6");
}

#[test]
fn a_killed_test_leaves_no_server_folder_or_shared_memory() {
    if std::env::var_os("FLECC_TEST_VICTIM").is_some() {
        println!("\ndata in {}", Postgres::shared().sql("SHOW data_directory"));
        return drop(std::io::stdin().read_line(&mut String::new()));
    }
    let mut command = Command::new(std::env::current_exe().unwrap());
    let mut victim =
        Process::start(command.args(["--nocapture", "a_killed_test_leaves"]).env("FLECC_TEST_VICTIM", "1"));
    let data =
        std::iter::repeat_with(|| victim.read_line()).find_map(|line| Some(line.strip_prefix("data in ")?.to_owned()));
    let data = Path::new(data.as_ref().unwrap());
    let facts = std::fs::read_to_string(data.join("postmaster.pid")).unwrap();
    let facts: Vec<_> = facts.lines().collect();
    let (server, segment) = (facts[0], facts[6].split_whitespace().nth(1).unwrap());
    let lists = |command: &[&str], column: usize, id: &str| {
        let listing = String::from_utf8(Command::new(command[0]).args(&command[1..]).output().unwrap().stdout).unwrap();
        listing.lines().any(|line| line.split_whitespace().nth(column) == Some(id))
    };
    let left = || [lists(&["ps", "-A", "-o", "pid="], 0, server), lists(&["ipcs", "-m"], 1, segment)];
    assert_eq!(left(), [true; 2]);

    victim.kill();
    eventually("the folder is gone", || !data.parent().unwrap().exists());
    assert_eq!(left(), [false; 2]);
}
