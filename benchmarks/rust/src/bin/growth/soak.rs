//! The memory of a server and of its client while keys come and go, at two sizes side by side.

use std::thread::sleep;
use std::time::Duration;

use flecc_benchmarks::process::{Process, resident_mib};
use flecc_benchmarks::{Result, Targets};

use crate::churner::KEYS_PER_SECOND;

const LIVE_KEYS: [u64; 2] = [5_000, 50_000];
/// The rows printed. The first third of them is the time for buffers and caches to fill.
const PERIODS: usize = 12;
const SAMPLES_PER_PERIOD: u32 = 100;
const MOST_GROWTH: f64 = 1.1;

struct Watched {
    name: String,
    process: Process,
    /// The most that it had resident in each period.
    peaks_mib: [f64; PERIODS],
}

impl Watched {
    fn new(role: &str, live_keys: u64, process: Process) -> Self {
        Self { name: format!("{role} of {live_keys} keys"), process, peaks_mib: [0.0; PERIODS] }
    }

    /// Memory rises and falls with each flush of the store, so peaks are compared and not moments.
    fn growth(&self) -> f64 {
        let peak =
            |third: usize| self.peaks_mib[third * PERIODS / 3..][..PERIODS / 3].iter().copied().fold(0.0, f64::max);
        peak(2) / peak(1)
    }
}

pub fn run(length: Duration, targets: &mut Targets) -> Result<()> {
    let folders = [tempfile::tempdir()?, tempfile::tempdir()?];
    let mut pairs = Vec::new();
    for (live_keys, folder) in LIVE_KEYS.into_iter().zip(&folders) {
        let (server, url) = Process::serve(folder.path(), &[])?;
        let (client, _) = Process::start(folder.path(), &["churn", &url, &live_keys.to_string()])?;
        pairs.push([Watched::new("server", live_keys, server), Watched::new("client", live_keys, client)]);
    }

    println!("Peak resident MiB while {KEYS_PER_SECOND} new keys a second replace the oldest, for {length:?}:");
    print_row("until", &pairs, |watched| watched.name.clone());
    let period_length = length / PERIODS as u32;
    for period in 0..PERIODS {
        for _ in 0..SAMPLES_PER_PERIOD {
            sleep(period_length / SAMPLES_PER_PERIOD);
            for Watched { process, peaks_mib, .. } in pairs.iter_mut().flatten() {
                peaks_mib[period] = peaks_mib[period].max(resident_mib(process.id())?);
            }
        }
        let until = format!("{:.0?}", period_length * (period as u32 + 1));
        print_row(&until, &pairs, |watched| format!("{:.1}", watched.peaks_mib[period]));
    }
    print_row("growth", &pairs, |watched| format!("{:.2}", watched.growth()));
    println!("Growth is the last third's peak over the middle third's (target: at most {MOST_GROWTH}).");
    for watched in pairs.iter().flatten() {
        targets.require(watched.growth() <= MOST_GROWTH, format!("the memory of the {} is flat", watched.name));
    }
    pairs.into_iter().try_for_each(|[_server, client]| client.process.finish())
}

fn print_row(label: &str, pairs: &[[Watched; 2]], cell: impl Fn(&Watched) -> String) {
    let cells: String = pairs.iter().flatten().map(|watched| format!("{:>22}", cell(watched))).collect();
    println!("{label:>9}{cells}");
}
