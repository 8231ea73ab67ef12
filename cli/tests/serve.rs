//! `flecc serve`, as a process.

#![cfg(unix)]

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};

const ANY_PORT: [&str; 2] = ["--listen", "127.0.0.1:0"];

fn serve(folder: &Path) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_flecc"));
    command.arg("serve").current_dir(folder).env_clear();
    command
}

struct Running {
    child: Child,
    stdout: BufReader<ChildStdout>,
    address: String,
}

impl Running {
    fn start(command: &mut Command) -> Self {
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let mut running = Self { stdout: BufReader::new(child.stdout.take().unwrap()), child, address: String::new() };
        let mut line = String::new();
        running.stdout.read_line(&mut line).unwrap();
        running.address = line.strip_prefix("listening on http://").expect("it did not start").trim_end().into();
        running
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// The one line with which the command fails.
#[track_caller]
fn failure(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let cause = String::from_utf8(output.stderr).unwrap();
    assert_eq!((output.status.code(), output.stdout.len(), cause.lines().count()), (Some(1), 0, 1), "{cause}");
    cause
}

#[test]
fn it_prints_one_line_serves_and_stops_on_a_signal() {
    let folder = tempfile::tempdir().unwrap();
    for signal in [Signal::TERM, Signal::INT] {
        let mut server = Running::start(serve(folder.path()).args(ANY_PORT));
        let (mut socket, mut text) = (TcpStream::connect(&server.address).unwrap(), String::new());
        socket.write_all(b"GET /readyz HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n").unwrap();
        socket.read_to_string(&mut text).unwrap();
        assert!(text.starts_with("HTTP/1.1 200"), "{text}");
        kill_process(Pid::from_child(&server.child), signal).unwrap();
        assert!(server.child.wait().unwrap().success());
        assert_eq!(server.stdout.read_to_string(&mut text).unwrap(), 0);
    }
    assert!(folder.path().join("flecc-data/flecc.format").exists());
}

#[test]
fn a_folder_is_locked_until_its_process_dies() {
    let folder = tempfile::tempdir().unwrap();
    let first = Running::start(serve(folder.path()).args(ANY_PORT));
    assert!(failure(serve(folder.path()).args(ANY_PORT)).contains("flecc-data: it is in use"));
    drop(first);
    Running::start(serve(folder.path()).args(ANY_PORT));
}

#[test]
fn a_busy_port_is_named() {
    let (folder, taken) = (tempfile::tempdir().unwrap(), TcpListener::bind("127.0.0.1:0").unwrap());
    let address = taken.local_addr().unwrap().to_string();
    assert!(failure(serve(folder.path()).args(["--listen", &address])).contains(&address));
}

#[test]
fn flags_beat_variables_which_beat_the_file() {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("etc")).unwrap();
    fs::write(folder.path().join("etc/flecc.toml"), "\u{feff}listen = '127.0.0.1:0'\r\ndata_dir = 'file'\r\n").unwrap();
    let mut command = serve(folder.path());
    let made = || ["etc/file", "variable", "flag"].map(|name| folder.path().join(name).exists());
    Running::start(command.args(["--config", "etc/flecc.toml"]));
    assert_eq!(made(), [true, false, false]);
    Running::start(command.env("FLECC_DATA_DIR", "variable"));
    assert_eq!(made(), [true, true, false]);
    Running::start(command.args(["--data-dir", "flag"]));
    assert_eq!(made(), [true, true, true]);
}

#[test]
fn a_bad_setting_is_named_with_its_line() {
    let folder = tempfile::tempdir().unwrap();
    let cases = [
        ("lease = '5s'\n\nleese = '1s'", "line 3: unknown field `leese`"),
        ("[limits]\nvalue_byte = 1", "line 2: unknown field `value_byte`"),
        ("# terms\nlease = '5'", "line 2: \"5\" is not a duration"),
        ("lease = ", "line 1"),
        ("push_retention = '0s'", "push_retention is 0ns"),
        ("[limits]\nviews = 0", "limits.views is 0"),
    ];
    let mut command = serve(folder.path());
    assert!(failure(command.args(ANY_PORT).args(["--config", "flecc.toml"])).contains("cannot read flecc.toml"));
    for (text, expected) in cases {
        fs::write(folder.path().join("flecc.toml"), text).unwrap();
        let cause = failure(&mut command);
        assert!(cause.contains(expected), "{cause}");
    }
    assert!(failure(serve(folder.path()).args(ANY_PORT).env("FLECC_LEASE", "0s")).contains("lease is 0ns"));
}

#[test]
fn the_file_in_the_manual_works() {
    let folder = tempfile::tempdir().unwrap();
    let (_, rest) = include_str!("../../docs/server.md").split_once("```toml").unwrap();
    fs::write(folder.path().join("flecc.toml"), rest.split_once("```").unwrap().0).unwrap();
    Running::start(serve(folder.path()).args(ANY_PORT).env("FLECC_CONFIG", "flecc.toml"));
    assert!(folder.path().join("data").exists());
}
