//! The process whose writes the power-cut tests record: `flecc-test-commits FOLDER SEED COUNT`.

mod series;

use std::io::Write;
use std::path::Path;

use flecc_directory::store::Storage;
use flecc_protocol::{ErrorKind, Result};
use flecc_tests::{eventually, wait_for};

use self::series::{COMPONENT, batch, open, read};

fn main() -> Result<()> {
    let [folder, seed, count] = &Vec::from_iter(std::env::args().skip(1))[..] else {
        panic!("it takes three arguments")
    };
    let number = |text: &str| text.parse().expect("that is no number");
    run(folder.as_ref(), number(seed), number(count))
}

/// Opens the folder and adds `count` commits, with checkpoints at seeded places, riding out any failure.
///
/// Whenever it changes, this prints the least and the most commits that the folder may have after a power cut.
fn run(path: &Path, seed: u64, count: u64) -> Result<()> {
    let promise = |least: u64, most: u64| std::io::stdout().write_all(format!("{least} {most}\n").as_bytes());
    let promise = |least, most| promise(least, most).expect("cannot print");
    let (folder, mut random) = (wait_for("the folder opens", || open(path).ok()), fastrand::Rng::with_seed(seed));
    let (found, mut storage) = (read(&folder)?.0, folder.storage(COMPONENT.into()));
    promise(found, found);
    for number in found + 1..=found + count {
        loop {
            promise(number - 1, number);
            match storage.write(&batch(number)) {
                Ok(()) => break,
                Err(error) if error.kind() == ErrorKind::OutcomeUnknown => {}
                Err(_) => promise(number - 1, number - 1),
            }
            assert_eq!(read(&folder)?.0, number - 1, "a commit that has failed is visible");
            eventually("the folder takes writes again", || storage.check_writable().is_ok());
            promise(number - 1, number - 1);
        }
        promise(number, number);
        if random.u8(..5) == 0 {
            eventually("a checkpoint works", || folder.checkpoint().is_ok());
        }
    }
    Ok(())
}
