//! What the benchmarks share: timing, the loopback yardstick, and targets that can fail.

pub mod process;

use std::fmt;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::ExitCode;
use std::time::Instant;

const SAMPLES: usize = 31;

/// A benchmark only prints its errors.
pub type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// The time of one operation, over several batches.
#[derive(Clone, Copy, Debug)]
pub struct Timing {
    /// In the median batch.
    pub median_ns: f64,
    fastest_ns: f64,
    slowest_ns: f64,
}

impl Timing {
    fn of(mut samples_ns: Vec<f64>) -> Self {
        samples_ns.sort_by(f64::total_cmp);
        Self { median_ns: samples_ns[SAMPLES / 2], fastest_ns: samples_ns[0], slowest_ns: samples_ns[SAMPLES - 1] }
    }
}

impl fmt::Display for Timing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:>10.1} ns ({:.1} to {:.1})", self.median_ns, self.fastest_ns, self.slowest_ns)
    }
}

/// Times batches of `batch` operations, after one to warm up. Each is given its index in the batch.
pub fn time(batch: usize, mut operation: impl FnMut(usize)) -> Timing {
    let mut run = || {
        let started = Instant::now();
        (0..batch).for_each(&mut operation);
        started.elapsed().as_secs_f64() * 1e9 / batch as f64
    };
    run();
    Timing::of((0..SAMPLES).map(|_| run()).collect())
}

/// Times one operation on each subject. They take turns, so that a slow spell of the machine falls on
/// all, and each turn starts with an untimed batch, which takes the processor's caches back from the others.
pub fn time_in_turn<T, const N: usize>(
    batch: usize,
    subjects: &[T; N],
    mut operation: impl FnMut(&T) -> Result<()>,
) -> Result<[Timing; N]> {
    let mut samples_ns = [const { Vec::new() }; N];
    for _ in 0..SAMPLES {
        for (subject, samples_ns) in subjects.iter().zip(&mut samples_ns) {
            let mut run = || (0..batch).try_for_each(|_| operation(subject));
            run()?;
            let started = Instant::now();
            run()?;
            samples_ns.push(started.elapsed().as_secs_f64() * 1e9 / batch as f64);
        }
    }
    Ok(samples_ns.map(Timing::of))
}

/// Times 64 bytes there and back between two threads, over TCP on loopback.
pub fn loopback_round_trip() -> std::io::Result<Timing> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let mut near = TcpStream::connect(listener.local_addr()?)?;
    let (mut far, _) = listener.accept()?;
    near.set_nodelay(true)?;
    far.set_nodelay(true)?;
    std::thread::spawn(move || {
        let mut bytes = [0; 64];
        while far.read_exact(&mut bytes).and_then(|()| far.write_all(&bytes)).is_ok() {}
    });
    let (mut bytes, mut result) = ([0; 64], Ok(()));
    let timing = time(1000, |_| {
        if result.is_ok() {
            result = near.write_all(&bytes).and_then(|()| near.read_exact(&mut bytes));
        }
    });
    result.map(|()| timing)
}

/// Collects whether a benchmark's targets were met.
#[derive(Debug, Default)]
pub struct Targets {
    missed: Vec<String>,
}

impl Targets {
    /// Notes one target.
    pub fn require(&mut self, met: bool, target: impl fmt::Display) {
        if !met {
            self.missed.push(target.to_string());
        }
    }

    /// Prints the verdict, and fails if a target was missed.
    pub fn verdict(self) -> ExitCode {
        self.missed.iter().for_each(|target| println!("MISSED: {target}"));
        if self.missed.is_empty() {
            println!("Every target is met.");
            return ExitCode::SUCCESS;
        }
        ExitCode::FAILURE
    }
}
