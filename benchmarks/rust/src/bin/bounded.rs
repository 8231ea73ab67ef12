//! Whether a bounded view's hits stay quick as its capacity grows, and its memory flat as it scans.
//!
//! A number as the argument divides the sizes by it, to try the benchmark out.

use std::hint::black_box;
use std::io::{self, BufRead, BufReader, Write};
use std::ops::Range;
use std::process::{ExitCode, Stdio};
use std::time::Duration;

use flecc::blocking::{Client, Map};
use flecc::{ComponentSpec, Key, KeyType, MapKey, Mode, PropertySet};
use flecc_benchmarks::process::{resident_mib, this_program};
use flecc_benchmarks::{Result, Targets, time_in_turn};
use flecc_directory::Directory;
use flecc_http::Server;

const COMPONENT: &str = "bounded";
const PROPERTY: &str = "items";

const SMALL: usize = 1000;
const LARGE: usize = 1_000_000;
const HOT_KEYS: usize = 500;
const MOST_HIT_RATIO: f64 = 3.0;

const SCAN_CAPACITY: usize = 20_000;
const LAPS: usize = 10;
/// The first lap fills the view, and in the second its tables settle.
const SETTLED_LAP: usize = 2;
const MOST_GROWTH: f64 = 1.1;

const AT_ONCE: usize = 10_000;
const TIMEOUT: Duration = Duration::from_mins(5);

/// A type of key. No two keys are neighbours, which would let their grants merge.
trait Keys: MapKey {
    const KEY_TYPE: KeyType;

    fn nth(index: usize) -> Self;
}

impl Keys for i64 {
    const KEY_TYPE: KeyType = KeyType::Integer;

    fn nth(index: usize) -> Self {
        2 * index as i64
    }
}

impl Keys for String {
    const KEY_TYPE: KeyType = KeyType::String;

    fn nth(index: usize) -> Self {
        format!("customer/{index:024}")
    }
}

/// About 100 bytes of JSON.
fn value(index: usize) -> String {
    format!("{index:098}")
}

fn batches(items: usize) -> impl Iterator<Item = Range<usize>> {
    (0..items).step_by(AT_ONCE).map(move |first| first..items.min(first + AT_ONCE))
}

fn open<K: Keys>(client: &Client, mode: Mode, capacity: usize) -> Result<Map<K, String>> {
    Ok(client
        .view(COMPONENT, PropertySet::of(PROPERTY, ..))
        .mode(mode)
        .capacity(capacity)
        .timeout(TIMEOUT)
        .open_map()?)
}

fn store<K: Keys>(items: usize) -> Result<Directory> {
    let directory = Directory::temporary()?;
    directory.define(COMPONENT, ComponentSpec::new().property(PROPERTY, K::KEY_TYPE))?;
    let writer = open::<K>(&Client::embedded(&directory)?, Mode::Strong, 1)?;
    batches(items).try_for_each(|batch| writer.insert_many(batch.map(|index| (K::nth(index), value(index)))))?;
    writer.close()?;
    Ok(directory)
}

fn hits<K: Keys>(large: usize, targets: &mut Targets) -> Result<()>
where
    for<'a> &'a K: Into<Key>,
{
    let directory = store::<K>(large)?;
    let client = Client::embedded(&directory)?;
    let hot: Vec<K> = (0..HOT_KEYS).map(|index| K::nth(index * (large / HOT_KEYS))).collect();
    let fill = |capacity: usize| -> Result<Map<K, String>> {
        let cache = open::<K>(&client, Mode::Strong, capacity)?;
        batches(capacity).try_for_each(|batch| cache.get_many(batch.map(K::nth)).map(drop))?;
        cache.get_many(hot.iter().cloned())?;
        let items = cache.status()?.items;
        if items == capacity { Ok(cache) } else { Err(format!("a cache of {capacity} has {items} items").into()) }
    };
    let caches = [fill(SMALL)?, fill(large)?];
    let (sent, mut keys) = (client.statistics().messages_sent, hot.iter().cycle());
    let timings = time_in_turn(100 * HOT_KEYS, &caches, |cache| {
        let key = keys.next().ok_or("there is no hot key")?;
        black_box(cache.inspect(key, |value| value.map(String::len))?.ok_or("a hot key is absent")?);
        Ok(())
    })?;
    println!("A hit on one of {HOT_KEYS} hot {} keys, in a full cache:", K::KEY_TYPE);
    [SMALL, large].iter().zip(&timings).for_each(|(items, timing)| println!("{items:>9} items {timing}"));
    let ratio = timings[1].median_ns / timings[0].median_ns;
    println!("the larger takes {ratio:.2} times the time (target: at most {MOST_HIT_RATIO})\n");
    targets.require(ratio <= MOST_HIT_RATIO, format!("a hit with {} keys stays quick", K::KEY_TYPE));
    targets.require(client.statistics().messages_sent == sent, "hits send nothing");
    Ok(())
}

/// The scanning process. For each line of its input it misses on a capacity's worth of new keys, then
/// prints how many items it has.
fn scan<K: Keys>(url: &str, mode: Mode, capacity: usize) -> Result<ExitCode>
where
    for<'a> &'a K: Into<Key>,
{
    let view = open::<K>(&Client::connect(url)?, mode, capacity)?;
    for (lap, _) in io::stdin().lines().map_while(io::Result::ok).enumerate() {
        for index in lap * capacity..(lap + 1) * capacity {
            if view.get(&K::nth(index))? != Some(value(index)) {
                return Err(format!("item {index} is wrong").into());
            }
        }
        // Its answer shows that the directory has had every release.
        view.pull()?;
        println!("{}", view.status()?.items);
    }
    Ok(ExitCode::SUCCESS)
}

/// The state after one lap of a scan.
struct Lap {
    items: usize,
    grants: usize,
    client_mib: f64,
}

fn laps(directory: &Directory, arguments: &[&str]) -> Result<Vec<Lap>> {
    let mut scanner = this_program(&std::env::temp_dir(), arguments)?.stdin(Stdio::piped()).spawn()?;
    let (mut input, output) = scanner.stdin.take().zip(scanner.stdout.take()).ok_or("the scanner has no pipes")?;
    let mut output = BufReader::new(output).lines();
    let lap = |_| -> Result<Lap> {
        writeln!(input)?;
        let items = output.next().ok_or("the scanner has ended")??.parse()?;
        let views = directory.views(COMPONENT, 0, usize::MAX)?.views;
        let grants = views.iter().map(|view| view.shared.ranges().count()).sum();
        Ok(Lap { items, grants, client_mib: resident_mib(scanner.id())? })
    };
    let laps = (0..LAPS).map(lap).collect();
    drop(input);
    scanner.wait()?;
    laps
}

fn memory<K: Keys>(capacity: usize, targets: &mut Targets) -> Result<()> {
    let directory = store::<K>(LAPS * capacity)?;
    let server = Server::start(&directory, ([127, 0, 0, 1], 0).into())?;
    for mode in ["weak", "strong"] {
        let laps = laps(&directory, &["scan", &server.url(), &K::KEY_TYPE.to_string(), mode, &capacity.to_string()])?;
        let what = format!("a {mode} view of {capacity} items with {} keys", K::KEY_TYPE);
        println!("A scan by {what}:\n  scanned  in hand   grants  client");
        for (index, Lap { items, grants, client_mib }) in laps.iter().enumerate() {
            println!("{:>9}{items:>9}{grants:>9}  {client_mib:.1} MiB", (index + 1) * capacity);
        }
        let growth = laps.iter().map(|lap| lap.client_mib).fold(0.0, f64::max) / laps[SETTLED_LAP - 1].client_mib;
        println!("growth after lap {SETTLED_LAP}: {growth:.2} (target: at most {MOST_GROWTH})\n");
        targets.require(growth <= MOST_GROWTH, format!("the memory of {what} is flat"));
        let fits = |lap: &Lap| lap.items == capacity && lap.grants == if mode == "weak" { 0 } else { capacity };
        targets.require(laps.iter().all(fits), format!("the items and grants of {what} stay at its capacity"));
    }
    Ok(())
}

fn main() -> Result<ExitCode> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let divisor = match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["scan", url, keys, mode, capacity] => {
            let scan = if keys == "integer" { scan::<i64> } else { scan::<String> };
            return scan(url, if mode == "weak" { Mode::Weak } else { Mode::Strong }, capacity.parse()?);
        }
        [] => Some(1),
        [divisor] => divisor.parse().ok().filter(|divisor| (1..=LARGE / SMALL).contains(divisor)),
        _ => None,
    };
    let divisor = divisor.ok_or("the only argument is a number from 1 to 1000, which divides the sizes")?;
    let mut targets = Targets::default();
    hits::<i64>(LARGE / divisor, &mut targets)?;
    hits::<String>(LARGE / divisor, &mut targets)?;
    memory::<i64>(SCAN_CAPACITY / divisor, &mut targets)?;
    memory::<String>(SCAN_CAPACITY / divisor, &mut targets)?;
    Ok(targets.verdict())
}
