//! A process that inserts ever new keys and deletes the oldest, until its standard input ends.

use std::collections::BTreeMap;
use std::process::ExitCode;
use std::time::{Duration, Instant};
use std::{io, thread};

use flecc::blocking::Client;
use flecc::{Mode, PropertySet, Triggers};
use flecc_benchmarks::Result;

use crate::{COMPONENT, PROPERTY, spec, value};

pub const KEYS_PER_SECOND: u64 = 2_500;
const KEYS_PER_COMMIT: u64 = 50;
/// A run that falls further behind its rate than this has not shown what it claims.
const LEAST_SHARE_OF_RATE: f64 = 0.9;

/// Never the same twice, and scattered, so that neither grants nor cursors merge into one stretch.
fn key(number: u64) -> i64 {
    number.wrapping_mul(0x9E37_79B9_7F4A_7C15).cast_signed()
}

/// A strong view keeps the newest `live` keys, and a weak view on another connection follows it.
pub fn run(url: &str, live: u64) -> Result<ExitCode> {
    let client = Client::connect(url)?;
    client.define(COMPONENT, spec())?;
    let writer = client.map::<i64, String>(COMPONENT, PROPERTY)?;
    let follower = Client::connect(url)?.view(COMPONENT, PropertySet::of(PROPERTY, ..)).mode(Mode::Weak);
    let follower = follower.triggers(Triggers::new().pull("t > 100")).open_map::<i64, String>()?;
    let input = thread::spawn(|| io::copy(&mut io::stdin(), &mut io::sink()));
    println!("ready");

    let (began, mut inserted) = (Instant::now(), 0);
    while !input.is_finished() {
        let new = inserted..inserted + KEYS_PER_COMMIT;
        let old = new.start.saturating_sub(live)..new.end.saturating_sub(live);
        writer.update_many(new.clone().chain(old).map(key), |items| {
            let mut values = new.map(value);
            items.iter_mut().for_each(|item| *item = values.next());
        })?;
        inserted += KEYS_PER_COMMIT;
        let due = Duration::from_secs_f64(inserted as f64 / KEYS_PER_SECOND as f64);
        thread::sleep(due.saturating_sub(began.elapsed()));
    }

    let rate = inserted as f64 / began.elapsed().as_secs_f64();
    follower.pull()?;
    let expected: BTreeMap<_, _> =
        (inserted.saturating_sub(live)..inserted).map(|new| (key(new), value(new))).collect();
    if follower.snapshot()? != expected {
        return Err("the weak view does not hold exactly the live keys".into());
    }
    if rate < LEAST_SHARE_OF_RATE * KEYS_PER_SECOND as f64 {
        return Err(format!("the soak reached {rate:.0} keys a second instead of {KEYS_PER_SECOND}").into());
    }
    Ok(ExitCode::SUCCESS)
}
