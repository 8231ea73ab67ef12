//! A command's exit code is true to what it has changed, whatever becomes of the server's answer.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::process::Stdio;
use std::thread;

use crate::bench::*;

/// What a proxy does with a request that changes something.
#[derive(Clone, Copy, Debug)]
enum Fault {
    /// It closes the connection, and passes nothing on.
    Drops,
    /// It passes the request on, and answers with this status, type and body of its own.
    Answers(u16, &'static str, &'static str),
    /// It passes the request on, and leaves out this many bytes at the end of the answer.
    Cuts(usize),
}

/// Serves until the tests end, and returns its URL. The command makes a connection for each request.
fn proxy(server: &str, fault: Fault) -> String {
    let (listener, server) = (TcpListener::bind("127.0.0.1:0").unwrap(), server.replace("http://", ""));
    let url = format!("http://{}", listener.local_addr().unwrap());
    thread::spawn(move || listener.incoming().for_each(|client| pass_on(client.unwrap(), &server, fault)));
    url
}

fn pass_on(mut client: TcpStream, server: &str, fault: Fault) {
    let (mut request, mut first_line) = (BufReader::new(client.try_clone().unwrap()), String::new());
    request.read_line(&mut first_line).unwrap();
    let is_read = first_line.starts_with("GET");
    if !is_read && matches!(fault, Fault::Drops) {
        return;
    }
    let mut upstream = TcpStream::connect(server).unwrap();
    write!(upstream, "{first_line}Connection: close\r\n").unwrap();
    let (mut onward, mut answer) = (upstream.try_clone().unwrap(), Vec::new());
    thread::spawn(move || std::io::copy(&mut request, &mut onward));
    upstream.read_to_end(&mut answer).unwrap();
    match fault {
        Fault::Answers(status, kind, body) if !is_read => {
            let length = body.len();
            answer =
                format!("HTTP/1.1 {status} X\r\nContent-Type: {kind}\r\nContent-Length: {length}\r\n\r\n{body}").into();
        }
        Fault::Cuts(bytes) if !is_read => answer.truncate(answer.len().saturating_sub(bytes)),
        _ => {}
    }
    _ = client.write_all(&answer);
    _ = client.shutdown(Shutdown::Both);
}

const FAULTS: [Fault; 9] = [
    Fault::Drops,
    Fault::Answers(502, "text/html", "<html>Bad Gateway</html>"),
    Fault::Answers(503, "text/plain", ""),
    Fault::Answers(504, "text/html", "<html>Gateway Timeout</html>"),
    Fault::Answers(504, "application/json", r#"{"code": "timeout", "detail": "the upstream is slow"}"#),
    Fault::Answers(502, "application/problem+json", r#"{"code": "bad_gateway", "detail": "it has hung up"}"#),
    Fault::Answers(408, "text/plain", ""),
    Fault::Cuts(3),
    Fault::Cuts(usize::MAX),
];

#[test]
fn a_lost_answer_is_an_unknown_outcome() {
    let bench = Bench::new();
    bench.run("put shop n 0 0").ok();
    bench.run("backup whole.flecc").ok();
    for (fault, index) in FAULTS.into_iter().zip(1..) {
        let url = proxy(&bench.url, fault);
        let has = |item: &str| bench.run(&format!("get shop {item}")).code == Some(0);
        let check = |command: &str, has_happened: &dyn Fn() -> bool| {
            let ran = bench.run(&format!("{command} --server {url}"));
            assert_eq!(has_happened(), !matches!(fault, Fault::Drops), "{fault:?}: {ran:?}");
            assert_eq!(ran.code, Some(7), "{command} under {fault:?}: {ran:?}");
        };
        check(&format!("put shop n {index} 1"), &|| has(&format!("n {index}")));
        check("delete shop n 0", &|| !has("n 0"));
        check(&format!("define new{index} n:integer"), &|| bench.run("status").ok().contains(&format!("new{index}")));
        bench.run("put shop s later 1").ok();
        check("restore whole.flecc --overwrite", &|| !has("s later"));
    }
}

#[test]
fn the_servers_own_refusal_keeps_its_exit_code() {
    let bench = Bench::new();
    let stopping = r#"{"code": "disconnected", "detail": "the server is stopping"}"#;
    let url = proxy(&bench.url, Fault::Answers(503, "application/problem+json", stopping));
    bench.run(&format!("put shop n 1 1 --server {url}")).fails(5, "stopping");
}

#[test]
#[cfg(target_os = "linux")]
fn a_change_whose_report_cannot_be_written_is_not_denied() {
    let bench = Bench::new();
    bench.write("rows.jsonl", lines([2], "2"));
    for command in ["put shop n 1 1", "import shop n rows.jsonl", "define shop more:string"] {
        let full = std::fs::File::create("/dev/full").unwrap();
        let status = bench.command(command).stdout(full).stderr(Stdio::null()).status().unwrap();
        assert_eq!(status.code(), Some(7), "{command}");
    }
    assert_eq!(bench.items("n"), ["1=1", "2=2"]);
}

#[test]
fn a_new_spelling_is_imported_and_put() {
    let bench = Bench::new();
    bench.run("put shop n 1 2.5").ok();
    bench.feed("import shop n -", lines([1], "2.50")).ok();
    assert_eq!(bench.items("n"), ["1=2.50"]);
    bench.run("put shop n 1 2.500").ok();
    assert_eq!(bench.items("n"), ["1=2.500"]);
}
