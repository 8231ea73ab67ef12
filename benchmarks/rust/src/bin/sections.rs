//! What a section costs on a held grant, beside a loopback round trip in the same run.

use std::collections::HashMap;
use std::error::Error;
use std::hint::black_box;
use std::process::ExitCode;

use flecc::blocking::Client;
use flecc::{Commit, ComponentSpec, HookError, Hooks, Image, Item, KeyType, PropertySet};
use flecc_benchmarks::{Targets, Timing, loopback_round_trip, time};
use flecc_directory::Directory;
use flecc_http::Server;
use serde::{Deserialize, Serialize};

const KEYS: usize = 1024;
const READS: usize = 200_000;
const READS_PER_ROUND_TRIP: f64 = 200.0;

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Flight {
    seats: u32,
    sold: u32,
}

#[derive(Default)]
struct Flights(HashMap<i64, Flight>);

impl Hooks for Flights {
    fn extract(&self, _: &PropertySet, image: &mut Image) -> Result<(), HookError> {
        self.0.iter().for_each(|(id, flight)| image.put("flights", id, flight));
        Ok(())
    }

    fn merge(&mut self, items: &[Item]) -> Result<(), HookError> {
        for item in items {
            let id = item.key().as_i64().ok_or("a flight's key is an integer")?;
            match item.decode()? {
                Some(flight) => self.0.insert(id, flight),
                None => self.0.remove(&id),
            };
        }
        Ok(())
    }
}

struct Bench {
    client: Client,
    round_trip: Timing,
    targets: Targets,
}

impl Bench {
    fn messages(&self) -> (u64, u64) {
        let statistics = self.client.statistics();
        (statistics.messages_sent, statistics.messages_received)
    }

    fn read(&mut self, name: &str, read: impl Fn(usize) -> flecc::Result<bool>) {
        let read = |index: usize| assert_eq!(black_box(read(black_box(index % KEYS))), Ok(true));
        (0..KEYS).for_each(read);
        let before = self.messages();
        let timing = time(READS, read);
        let allocations = allocation_counter::measure(|| (0..READS).for_each(read)).count_total;
        let ratio = self.round_trip.median_ns / timing.median_ns;
        println!("{name:<44}{timing}  1/{ratio:.0} of a round trip, {allocations} allocations");
        self.targets.require(
            ratio >= READS_PER_ROUND_TRIP,
            format!("{name}: at most 1/{READS_PER_ROUND_TRIP} of a round trip"),
        );
        self.targets
            .require(allocations == 0 && self.messages() == before, format!("{name}: no allocation and no message"));
    }

    fn write(
        &mut self,
        name: &str,
        batch: usize,
        round_trips: u64,
        write: impl Fn() -> flecc::Result<()>,
    ) -> flecc::Result<()> {
        write()?;
        let (before, mut writes) = (self.messages(), 0);
        let timing = time(batch, |_| {
            assert_eq!(write(), Ok(()));
            writes += 1;
        });
        let (sent, received) = (self.messages().0 - before.0, self.messages().1 - before.1);
        println!("{name:<44}{timing}  {sent} messages out and {received} in for {writes} writes");
        self.targets
            .require(sent == writes * round_trips && received == sent, format!("{name}: {round_trips} round trips"));
        Ok(())
    }
}

fn main() -> Result<ExitCode, Box<dyn Error>> {
    let directory = Directory::temporary()?;
    let server = Server::start(&directory, ([127, 0, 0, 1], 0).into())?;
    let client = Client::connect(&server.url())?;
    client.define(
        "airline",
        ComponentSpec::new().property("flights", KeyType::Integer).property("codes", KeyType::String),
    )?;
    let mut bench = Bench { client: client.clone(), round_trip: loopback_round_trip()?, targets: Targets::default() };
    println!("{:<44}{}", "loopback round trip", bench.round_trip);

    // Every other key, so that the grants on single items do not join into one range.
    let ids: Vec<i64> = (0..).step_by(2).take(KEYS).collect();
    let codes: Vec<_> = ids.iter().map(|id| format!("a flight code too long to be kept inline {id}")).collect();
    let flight = Flight { seats: 150, sold: 0 };
    let by_id = client.map::<i64, Flight>("airline", "flights")?;
    let by_code = client.map::<String, Flight>("airline", "codes")?;
    by_id.insert_many(ids.iter().map(|id| (*id, flight)))?;
    by_code.insert_many(codes.iter().map(|code| (code, flight)))?;
    bench.read("map read, integer key, grants by item", |index| Ok(by_id.get(&ids[index])?.is_some()));
    bench.read("map read, string key, grants by item", |index| Ok(by_code.get(&codes[index])?.is_some()));

    let own = client.view("airline", PropertySet::of("flights", ..)).open(Flights::default())?;
    let scopes: Vec<_> = ids.iter().map(|id| own.within(PropertySet::item("flights", id))).collect();
    bench.read("own type, scoped read, grants by item", |index| {
        scopes[index].read(|own| own.0.contains_key(&ids[index]))
    });
    bench.read("own type, read of the whole view", |index| own.read(|own| own.0.contains_key(&ids[index])));

    let sell = || by_id.update(0, |flight| flight.iter_mut().for_each(|flight| flight.sold += 1));
    bench.write("durable update", 200, 1, sell)?;
    by_id.set_commit(Commit::Deferred)?;
    by_id.pull()?;
    bench.write("deferred update", 20_000, 0, sell)?;
    client.close()?;
    Ok(bench.targets.verdict())
}
