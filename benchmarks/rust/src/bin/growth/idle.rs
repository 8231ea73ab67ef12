//! What idle views cost a `flecc serve` process, in processor time and in memory.

use std::fs;
use std::thread::sleep;
use std::time::{Duration, Instant};

use flecc::blocking::Client;
use flecc_benchmarks::process::{Process, processor_seconds, resident_mib};
use flecc_benchmarks::{Result, Targets};

use crate::{COMPONENT, spec};

const VIEWS: [usize; 2] = [1_000, 10_000];
const VIEWS_PER_CONNECTION: [usize; 2] = [100, 1];
/// A client has a thread and several files, so one process cannot hold thousands under the usual limits.
const CONNECTIONS_PER_HOLDER: usize = 100;
const SERVER_FILES_PER_CONNECTION: usize = 2;
const SERVER_OTHER_FILES: usize = 200;
const SETTLING: Duration = Duration::from_secs(1);
const WINDOW: Duration = Duration::from_secs(10);
const MOST_CORE_PERCENT: f64 = 2.0;
const MOST_KIB_PER_VIEW: f64 = 10.0;

struct Cost {
    core_percent: f64,
    kib_per_view: f64,
}

fn measure(views: usize, sharing: usize) -> Result<Cost> {
    let folder = tempfile::tempdir()?;
    let folder = folder.path();
    fs::write(folder.join("idle.toml"), format!("max_connections = {}", views / sharing + 10))?;
    let (server, url) = Process::serve(folder, &["--config", "idle.toml"])?;
    Client::connect(&url)?.define(COMPONENT, spec())?;
    let hold = |first: usize, end: usize| {
        let [first, end, sharing] = [first, end, sharing].map(|number| number.to_string());
        Process::start(folder, &["hold", &url, &first, &end, &sharing]).map(|(holder, _)| holder)
    };
    // The first view pages the server's code in, which is no cost of the others.
    hold(views, views + 1)?.finish()?;
    let before_mib = resident_mib(server.id())?;

    let step = CONNECTIONS_PER_HOLDER * sharing;
    let holders = (0..views).step_by(step).map(|first| hold(first, views.min(first + step)));
    let holders = holders.collect::<Result<Vec<_>>>()?;
    sleep(SETTLING);
    let (began, before_seconds) = (Instant::now(), processor_seconds(server.id())?);
    sleep(WINDOW);
    let core_percent = 100.0 * (processor_seconds(server.id())? - before_seconds) / began.elapsed().as_secs_f64();
    let kib_per_view = 1024.0 * (resident_mib(server.id())? - before_mib) / views as f64;
    holders.into_iter().try_for_each(Process::finish)?;
    Ok(Cost { core_percent, kib_per_view })
}

/// How many connections the server can have under the hard limit on open files.
fn possible_connections() -> Result<usize> {
    let limits = fs::read_to_string("/proc/self/limits")?;
    let files = limits.lines().find_map(|line| line.strip_prefix("Max open files")?.split_whitespace().nth(1));
    let files: usize = files.ok_or("the kernel tells no limit on open files")?.parse()?;
    Ok(files.saturating_sub(SERVER_OTHER_FILES) / SERVER_FILES_PER_CONNECTION)
}

pub fn run(targets: &mut Targets) -> Result<()> {
    println!("Idle strong views with a grant each, at the server over {WINDOW:?}.");
    println!("Targets at {} views: under {MOST_CORE_PERCENT}% of a core, and {MOST_KIB_PER_VIEW} KiB each.", VIEWS[1]);
    println!("{:>9} {:>11} {:>10} {:>11}", "views", "connections", "of a core", "KiB a view");
    for (sharing, wanted) in VIEWS_PER_CONNECTION.into_iter().flat_map(|sharing| VIEWS.map(|views| (sharing, views))) {
        let views = wanted.min(possible_connections()? * sharing);
        let Cost { core_percent, kib_per_view } = measure(views, sharing)?;
        println!("{views:>9} {:>11} {core_percent:>9.1}% {kib_per_view:>11.1}", views / sharing);
        if wanted == VIEWS[1] {
            let case = format!("{wanted} idle views, {sharing} to a connection,");
            targets.require(views == wanted, format!("{case} fit the limit on open files (ulimit -Hn)"));
            targets
                .require(core_percent < MOST_CORE_PERCENT, format!("{case} take under {MOST_CORE_PERCENT}% of a core"));
            targets
                .require(kib_per_view < MOST_KIB_PER_VIEW, format!("{case} take under {MOST_KIB_PER_VIEW} KiB each"));
        }
    }
    Ok(())
}
