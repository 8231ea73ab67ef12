//! The throughput of a one-item GET, beside that of `/healthz` on the same server in the same run.

use std::error::Error;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::process::ExitCode;
use std::thread;
use std::time::{Duration, Instant};

use flecc::blocking::Client;
use flecc::{ComponentSpec, KeyType};
use flecc_benchmarks::Targets;
use flecc_directory::Directory;
use flecc_http::Server;

const KEYS: i64 = 1024;
const ROUNDS: usize = 7;
const ROUND: Duration = Duration::from_millis(500);
const LEAST_SHARE: f64 = 0.5;

/// Sends one request at a time on one connection until `end`, and counts the answers, all of them 200.
fn drive(address: SocketAddr, requests: &[String], end: Instant) -> io::Result<usize> {
    let socket = TcpStream::connect(address)?;
    socket.set_nodelay(true)?;
    let (mut socket, mut line, mut answers) = (BufReader::new(socket), String::new(), 0);
    for request in requests.iter().cycle().take_while(|_| Instant::now() < end) {
        socket.get_mut().write_all(request.as_bytes())?;
        line.clear();
        socket.read_line(&mut line)?;
        if !line.starts_with("HTTP/1.1 200") {
            return Err(io::Error::other(format!("the server answered {line:?}")));
        }
        let mut body_bytes = 0;
        while line.len() > "\r\n".len() {
            line.clear();
            socket.read_line(&mut line)?;
            body_bytes = line
                .strip_prefix("content-length: ")
                .and_then(|length| length.trim().parse().ok())
                .unwrap_or(body_bytes);
        }
        io::copy(&mut (&mut socket).take(body_bytes), &mut io::sink())?;
        answers += 1;
    }
    Ok(answers)
}

fn requests_per_second(address: SocketAddr, requests: &[String], connections: usize) -> io::Result<f64> {
    let started = Instant::now();
    let answers: io::Result<usize> = thread::scope(|scope| {
        let drivers: Vec<_> =
            (0..connections).map(|_| scope.spawn(|| drive(address, requests, started + ROUND))).collect();
        drivers.into_iter().map(|driver| driver.join().map_err(|_| io::Error::other("a client has panicked"))?).sum()
    });
    Ok(answers? as f64 / started.elapsed().as_secs_f64())
}

fn median(mut samples: Vec<f64>) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}

fn main() -> Result<ExitCode, Box<dyn Error>> {
    let directory = Directory::temporary()?;
    directory.define("airline", ComponentSpec::new().property("flights", KeyType::Integer))?;
    let flights = Client::embedded(&directory)?.map::<i64, serde_json::Value>("airline", "flights")?;
    (0..KEYS)
        .try_for_each(|key| flights.insert(key, serde_json::json!({"seats": 150, "sold": key % 150})).map(drop))?;
    flights.close()?;
    let server = Server::start(&directory, ([127, 0, 0, 1], 0).into())?;
    let address = server.local_addr();
    let get = |path: &str| format!("GET {path} HTTP/1.1\r\nHost: {address}\r\n\r\n");
    let items: Vec<_> = (0..KEYS).map(|key| get(&format!("/v1/components/airline/items/flights/{key}"))).collect();
    let health = [get("/healthz")];

    let mut targets = Targets::default();
    println!("Requests a second over {KEYS} items: the median of {ROUNDS} rounds of {ROUND:?}, taken in turn.");
    println!("{:>11} {:>10} {:>10} {:>6}", "connections", "/healthz", "item", "share");
    for connections in [1, 16] {
        let rate = |requests| requests_per_second(address, requests, connections);
        rate(&items)?;
        let rounds = (0..ROUNDS).map(|_| Ok((rate(&health)?, rate(&items)?)));
        let (health, item) = rounds.collect::<io::Result<(Vec<_>, Vec<_>)>>().map(|(a, b)| (median(a), median(b)))?;
        println!("{connections:>11} {health:>10.0} {item:>10.0} {:>6.2}", item / health);
        let target = format!("on {connections} connections, a one-item GET reaches {LEAST_SHARE} of /healthz");
        targets.require(item >= LEAST_SHARE * health, target);
    }
    Ok(targets.verdict())
}
