//! Commits a second from 16 writers, beside the same updates sent straight to the same PostgreSQL.

use std::thread;
use std::time::{Duration, Instant};

use flecc::blocking::Client;
use flecc_benchmarks::{Result, Targets};
use flecc_tests::{Database, Postgres, PostgresOptions};
use tokio::runtime::{Builder, Runtime};

use crate::nodes::{self, WRITERS, check_total, counters, keys_of, raise};

const ROUNDS: usize = 5;
const ROUND: Duration = Duration::from_secs(1);
const LEASE: Duration = Duration::from_secs(5);

/// Raises one counter by one, and returns once that is durable.
type Writer = Box<dyn FnMut(i64) -> std::result::Result<(), String> + Send>;

/// Makes the writer of this number.
type Connect<'a> = &'a dyn Fn(i64) -> Result<Writer>;

/// A connection that the writer's own thread drives.
fn connect(database: &Database) -> Result<(Runtime, tokio_postgres::Client)> {
    let runtime = Builder::new_current_thread().enable_all().build()?;
    let (client, connection) = runtime.block_on(tokio_postgres::connect(&database.url(), tokio_postgres::NoTls))?;
    runtime.spawn(connection);
    Ok((runtime, client))
}

/// One prepared statement, which is its own transaction: the least that PostgreSQL can be asked to do.
fn in_a_statement(database: &Database) -> Result<Writer> {
    let (runtime, client) = connect(database)?;
    let update = runtime.block_on(client.prepare("UPDATE counters SET value = value + 1 WHERE key = $1"))?;
    Ok(Box::new(move |key| {
        runtime.block_on(client.execute(&update, &[&key])).map(drop).map_err(|cause| cause.to_string())
    }))
}

/// The application works out the new value, as it does in a section.
fn in_a_transaction(database: &Database) -> Result<Writer> {
    let (runtime, mut client) = connect(database)?;
    let read = runtime.block_on(client.prepare("SELECT value FROM counters WHERE key = $1 FOR UPDATE"))?;
    let write = runtime.block_on(client.prepare("UPDATE counters SET value = $2 WHERE key = $1"))?;
    Ok(Box::new(move |key| {
        let raise = async {
            let transaction = client.transaction().await?;
            let value: i64 = transaction.query_one(&read, &[&key]).await?.try_get(0)?;
            transaction.execute(&write, &[&key, &(value + 1)]).await?;
            transaction.commit().await
        };
        runtime.block_on(raise).map_err(|cause| cause.to_string())
    }))
}

fn through(client: &Client, writer: i64) -> Result<Writer> {
    let counters = counters(client, writer, 3 * LEASE)?;
    Ok(Box::new(move |key| raise(&counters, key).map_err(|cause| cause.to_string())))
}

/// Runs all the writers, first over each of their keys and then for a round. Returns the commits a
/// second in the round, and adds all commits to `total`.
fn run(writer: Connect<'_>, total: &mut u64) -> Result<f64> {
    let mut writers = (0..WRITERS).map(writer).collect::<Result<Vec<_>>>()?;
    let mut all_write = |goes_on: &(dyn Fn(usize, usize) -> bool + Sync)| {
        let commits = thread::scope(|scope| {
            let threads = (0..).zip(&mut writers).map(|(index, write)| {
                let keys = keys_of(index);
                let count = keys.clone().count();
                let turns = keys.cycle().enumerate().take_while(move |(done, _)| goes_on(*done, count));
                scope.spawn(move || turns.map(|(_, key)| write(key).map(|()| 1)).sum::<std::result::Result<u64, _>>())
            });
            let results = threads.collect::<Vec<_>>().into_iter().map(|thread| thread.join());
            results
                .map(|result| result.unwrap_or_else(|_| Err("a writer has panicked".into())))
                .sum::<std::result::Result<u64, _>>()
        });
        commits.inspect(|commits| *total += commits)
    };
    all_write(&|done, keys| done < keys)?;
    let started = Instant::now();
    Ok(all_write(&|_, _| started.elapsed() < ROUND)? as f64 / started.elapsed().as_secs_f64())
}

fn compare(postgres: &Postgres, setup: &str, targets: &mut Targets) -> Result<()> {
    let database = postgres.database();
    database.sql(&format!(
        "CREATE TABLE counters (key bigint PRIMARY KEY, value bigint NOT NULL) WITH (fillfactor = 80);
         INSERT INTO counters SELECT generate_series(0, {}), 0",
        keys_of(WRITERS - 1).end()
    ));
    let nodes = nodes::start(&database, LEASE)?;
    let shared = Client::connect(&nodes[0].url)?;
    let rows: [(&str, Connect<'_>); 5] = [
        ("PostgreSQL, one UPDATE", &|_| in_a_statement(&database)),
        ("PostgreSQL, read and then write", &|_| in_a_transaction(&database)),
        ("at the owner, a client each", &|writer| through(&Client::connect(&nodes[0].url)?, writer)),
        ("at the owner, sharing a client", &|writer| through(&shared, writer)),
        ("through another node, a client each", &|writer| through(&Client::connect(&nodes[1].url)?, writer)),
    ];
    let (mut rates, mut totals) = ([const { Vec::new() }; 5], [0; 5]);
    for _ in 0..ROUNDS {
        for (row, (_, writer)) in rows.iter().enumerate() {
            rates[row].push(run(writer, &mut totals[row])?);
        }
    }
    check_total(&database, "counters", totals[..2].iter().sum())?;
    check_total(&database, "flecc.items", totals[2..].iter().sum())?;
    rates.iter_mut().for_each(|rates| rates.sort_by(f64::total_cmp));
    let share = |row: usize| rates[row][ROUNDS / 2] / rates[0][ROUNDS / 2];
    println!("{WRITERS} writers, {setup}: commits a second, the median of {ROUNDS} rounds");
    for (row, (name, _)) in rows.iter().enumerate() {
        let (median, least, most) = (rates[row][ROUNDS / 2], rates[row][0], rates[row][ROUNDS - 1]);
        println!("  {name:<36} {median:>7.0} ({least:.0} to {most:.0}) {:>5.2}", share(row));
    }
    targets.require(share(2) >= 1.0, format!("{setup}: {:.2} of PostgreSQL's own commits, not 1", share(2)));
    Ok(())
}

pub fn measure(targets: &mut Targets) -> Result<()> {
    let postgres = Postgres::start();
    compare(&postgres, "one database server", targets)?;
    let standby = postgres.standby();
    compare(&postgres, "with a synchronous standby", targets)?;
    drop((standby, postgres));
    // Stands in for a networked disk. The delay also lets PostgreSQL's own commits share a flush.
    let settings = &["commit_delay = 2000", "commit_siblings = 0"];
    let slow = Postgres::start_with(PostgresOptions { settings, ..PostgresOptions::default() });
    compare(&slow, "with 2 ms added to each flush", targets)
}
