//! The nodes, and the counters that the writers raise.

use std::ops::RangeInclusive;
use std::path::Path;
use std::time::Duration;

use flecc::blocking::{Client, Map};
use flecc::{ComponentSpec, KeyType, PropertySet};
use flecc_benchmarks::Result;
use flecc_benchmarks::process::this_program;
use flecc_tests::{Database, Process};

pub const WRITERS: i64 = 16;
const KEYS_EACH: i64 = 64;

pub type Counters = Map<i64, i64>;

pub struct Node {
    pub process: Process,
    pub url: String,
}

/// Starts three nodes, declares the component, and returns them with its owner first.
pub fn start(database: &Database, lease: Duration) -> Result<Vec<Node>> {
    let (store, lease) = (database.url(), format!("{}ms", lease.as_millis()));
    let arguments = ["serve", "--listen", "127.0.0.1:0", "--log", "error", "--store", &store, "--lease", &lease];
    let start = |_| {
        let mut process = Process::start(&mut this_program(Path::new("."), &arguments)?);
        Ok(Node { url: process.read_line().trim_start_matches("listening on ").into(), process })
    };
    let mut nodes = (0..3).map(start).collect::<Result<Vec<_>>>()?;
    Client::connect(&nodes[0].url)?.define("bench", ComponentSpec::new().property("counters", KeyType::Integer))?;
    let owner = database.sql("SELECT url FROM flecc.components JOIN flecc.nodes ON owner = id");
    nodes.sort_by_key(|node| node.url != owner.trim());
    Ok(nodes)
}

/// No two writers share a key.
pub fn keys_of(writer: i64) -> RangeInclusive<i64> {
    writer * KEYS_EACH..=(writer + 1) * KEYS_EACH - 1
}

/// A strong, durable map of one writer's keys.
pub fn counters(client: &Client, writer: i64, timeout: Duration) -> flecc::Result<Counters> {
    client.view("bench", PropertySet::of("counters", keys_of(writer))).timeout(timeout).open_map()
}

pub fn raise(counters: &Counters, key: i64) -> flecc::Result<()> {
    counters.update(key, |count| *count.get_or_insert(0) += 1)
}

/// Fails unless the stored counters add up to the commits that were acknowledged.
pub fn check_total(database: &Database, table: &str, commits: u64) -> Result<()> {
    match database.sql(&format!("SELECT sum(value::bigint) FROM {table}")).trim().parse::<u64>()? {
        total if total == commits => Ok(()),
        total => Err(format!("{commits} commits were acknowledged, and {table} adds up to {total}").into()),
    }
}
