//! The workload. The runner writes each worker a seeded plan, which the worker repeats until it is
//! killed, so that clients in any language do the same work.
//!
//! | Line | Meaning |
//! | --- | --- |
//! | `timeout MS` | Later calls wait this long |
//! | `turn MS` | Moves on to the keys of the present round, rounds being this long |
//! | `rest MS` | Sleeps |
//! | `read SLOTS` | Reads items in one section; an absent item is 0 |
//! | `write SLOT FIRST` | Writes `FIRST` plus [`VALUE_SPACING`] for each write that the worker has made |
//! | `add SLOTS AMOUNTS` | Adds to items in one section, and gives their former values |
//!
//! A slot's key is the slot plus [`KEYS_PER_ROUND`] for each round since the clock began. No
//! operation leaves a block of ten keys, so the checker takes each block alone. A worker keeps to
//! its keys until its next turn: after a pause it goes on with items that it may still think it holds.

use std::fmt::Display;

use fastrand::Rng;

pub const COMPONENT: &str = "faults";
pub const PROPERTY: &str = "items";
pub const ROUND_MS: i64 = 2_000;
pub const KEYS_PER_ROUND: i64 = 100;
pub const VALUE_SPACING: i64 = 1 << 20;

const ACCOUNTS: [i64; 4] = [0, 1, 2, 3];
const REGISTERS: [i64; 2] = [10, 20];
/// Nothing overwrites a counter or an account, so an addition too many or too few stays visible.
const COUNTER: i64 = 30;
pub const BLOCKS: [&[i64]; 4] = [&ACCOUNTS, &[REGISTERS[0]], &[REGISTERS[1]], &[COUNTER]];

const TURNS: usize = 400;
const STEPS_PER_TURN: usize = 8;
const WATCHES_PER_TURN: usize = 30;

/// The part that a worker plays.
#[derive(Clone, Copy)]
pub enum Role {
    /// Reads and writes, and waits out most faults, so that its commits are sent again.
    Patient,
    /// Reads and writes, and gives up within a lease, so that its commits fail or stay unknown.
    Hasty,
    /// Only reads, so that a dead link does not stop it from using a grant for as long as it dares.
    Watcher,
}

/// Numbers as plans and histories spell them.
pub fn list(numbers: &[impl Display]) -> String {
    numbers.iter().map(ToString::to_string).collect::<Vec<_>>().join(",")
}

pub fn parse_list(text: &str) -> anyhow::Result<Vec<i64>> {
    Ok(text.split(',').map(str::parse).collect::<Result<_, _>>()?)
}

/// The plan of the worker with this number. It makes a read up to `most_repeats` times in a row.
pub fn generate(random: &mut Rng, worker: i64, role: Role, most_repeats: usize) -> String {
    let mut plan = format!("timeout {}\n", if matches!(role, Role::Hasty) { 250 } else { 5_000 });
    for _ in 0..TURNS {
        plan += &format!("turn {ROUND_MS}\n");
        if matches!(role, Role::Watcher) {
            plan += &(read(random, most_repeats) + "rest 10\n").repeat(WATCHES_PER_TURN);
        } else {
            plan.extend((0..STEPS_PER_TURN).map(|_| step(random, worker, most_repeats)));
        }
    }
    plan
}

fn read(random: &mut Rng, most_repeats: usize) -> String {
    format!("read {}\n", list(BLOCKS[random.usize(..BLOCKS.len())])).repeat(random.usize(1..=most_repeats))
}

fn step(random: &mut Rng, worker: i64, most_repeats: usize) -> String {
    // Amounts that seldom recur keep one addition from passing for another.
    let amount = random.i64(1..VALUE_SPACING);
    let register = REGISTERS[random.usize(..REGISTERS.len())];
    let mut accounts = ACCOUNTS;
    random.shuffle(&mut accounts);
    match random.u8(..12) {
        0..2 => format!("write {register} {}\n", worker << 44),
        2 => format!("add {register} {amount}\n"),
        3 => format!("add {COUNTER} {amount}\n"),
        4..7 => format!("add {} -{amount},{amount}\n", list(&accounts[..2])),
        7 => format!("read {}\n", list(&accounts[..random.usize(1..4)])),
        _ => read(random, most_repeats),
    }
}
