//! Cuts the power at seeded points of a real process's writes, and opens what is left.
//!
//! A *life* is a folder's first four runs. Each run starts on what a kill or a power cut has left of the
//! one before, so recovery is itself interrupted. Every other life starts in format 1, with a migration.
//! In some runs, strace makes a few writes, syncs or renames fail.

use std::fs;
use std::process::{Command, Stdio};

use crate::series::{self, Items};
use fastrand::Rng;

use crate::file_layer::{Call, FileLayer, STRACE, parse};
use crate::support::*;

const RUNS: u64 = 4;
const COMMITS: u64 = 30;
const CUTS_IN_A_RUN: usize = 250;

/// Ten lives make 10,000 power cuts. `FLECC_LIVES` asks for another number.
fn lives() -> u64 {
    std::env::var("FLECC_LIVES").map_or(10, |lives| lives.parse().unwrap())
}

/// A folder, and the least and the most commits that it may have.
#[derive(Clone)]
struct State {
    files: FileLayer,
    least: u64,
    most: u64,
}

impl State {
    fn apply(&mut self, call: &Call) {
        self.files.apply(call);
        if let Call::Print(promise) = call {
            let (least, most) = promise.trim().split_once(' ').unwrap();
            (self.least, self.most) = (least.parse().unwrap(), most.parse().unwrap());
        }
    }
}

/// Runs the real process on the folder, and returns its calls.
fn record(state: &State, seed: u64, failure: Option<String>) -> Vec<Call> {
    let scratch = scratch();
    let (folder, trace) = (scratch.path().join("data"), scratch.path().join("trace"));
    lay_out(&state.files.live(), &folder);
    let mut strace = Command::new("strace");
    strace
        .args(STRACE)
        .args(failure)
        .arg("-o")
        .arg(&trace)
        .args([env!("CARGO_BIN_EXE_flecc-test-commits")])
        .arg(&folder);
    let status = strace.args([seed.to_string(), COMMITS.to_string()]).stdout(Stdio::null()).status();
    assert!(status.expect("cannot run strace").success(), "the run with seed {seed} has failed");
    let calls = parse(&fs::read_to_string(trace).unwrap(), &folder);
    let mut end = state.files.clone();
    calls.iter().for_each(|call| end.apply(call));
    assert!(end.live() == image_of(&folder), "the file layer has missed a call");
    calls
}

struct Judge {
    states: Vec<Items>,
    released: Items,
    folder: tempfile::TempDir,
}

impl Judge {
    fn new() -> Self {
        Self { states: states(RUNS * COMMITS), released: expected_released_items(), folder: scratch() }
    }

    /// Returns how many commits the folder has.
    fn open(&self, image: &Image, state: &State, is_migrated: bool) -> Result<u64, String> {
        lay_out(image, self.folder.path());
        let folder = series::open(self.folder.path()).map_err(|error| error.to_string())?;
        let (count, items) = series::read(&folder).map_err(|error| error.to_string())?;
        if !(state.least..=state.most).contains(&count) {
            return Err(format!("it has {count} commits, and must have {} to {}", state.least, state.most));
        }
        let is_right =
            items == self.states[count as usize] && (!is_migrated || released_items(&folder) == self.released);
        if is_right { Ok(count) } else { Err(format!("its items are not those of {count} commits")) }
    }
}

#[derive(Debug, Default)]
struct Tally {
    cuts: usize,
    /// Cuts in the middle of a commit, by whether it was found afterwards.
    kept: usize,
    dropped: usize,
    unmigrated: usize,
    /// Commits that failed with a plain refusal.
    refused: usize,
}

fn live(life: u64, judge: &Judge, tally: &mut Tally) {
    let (mut random, is_migrated) = (Rng::with_seed(life), life % 2 == 1);
    let image = if is_migrated { released_folder() } else { Image::new() };
    let mut state = State { files: FileLayer::new(&image), least: 0, most: 0 };
    for run in 0..RUNS {
        let (calls, last) = [("fdatasync", 40), ("fsync", 60), ("pwrite64", 80), ("/^rename", 20)][random.usize(..4)];
        let first = random.u32(1..last);
        let failure = format!("--inject={calls}:error=EIO:when={first}..{}", first + random.u32(..3));
        let calls = record(&state, random.u64(..), ((life / 2 + run) % 2 == 1).then_some(failure));
        // The first part of a run has its creation, migration or recovery.
        let pick = |random: &mut Rng| {
            let end = random.choice([calls.len().min(100), calls.len(), calls.len()]).unwrap();
            random.usize(..end)
        };
        let (mut cuts, end) = (Vec::from_iter((0..CUTS_IN_A_RUN).map(|_| pick(&mut random))), pick(&mut random));
        cuts.sort_unstable();
        let mut next = None;
        for (place, call) in calls.iter().enumerate() {
            let earlier = (state.least, state.most);
            state.apply(call);
            tally.refused += usize::from(state.least > 0 && state.least == earlier.0 && state.most < earlier.1);
            for _ in cuts.iter().filter(|cut| **cut == place) {
                let image = state.files.after_power_cut(&mut random);
                let found = judge.open(&image, &state, is_migrated);
                let count = found.unwrap_or_else(|why| panic!("life {life}, run {run}, call {place}: {why}"));
                tally.cuts += 1;
                tally.kept += usize::from(count > state.least);
                tally.dropped += usize::from(count < state.most);
                tally.unmigrated +=
                    usize::from(image.get(std::path::Path::new("flecc.format")) == Some(&Some(b"1\n".into())));
            }
            if place == end {
                let after_cut = FileLayer::new(&state.files.after_power_cut(&mut random));
                next = Some(if random.bool() { state.clone() } else { State { files: after_cut, ..state } });
            }
        }
        state = next.unwrap();
    }
}

#[test]
fn no_power_cut_loses_an_acknowledged_commit_or_keeps_the_folder_from_opening() {
    let (judge, mut tally) = (Judge::new(), Tally::default());
    (0..lives()).for_each(|life| live(life, &judge, &mut tally));
    println!("{tally:?}");
    assert!(tally.cuts >= 10_000);
    assert!(tally.kept > 100 && tally.dropped > 100 && tally.unmigrated > 100 && tally.refused > 0, "{tally:?}");
}

#[test]
fn the_file_layer_would_notice_a_missing_sync_of_any_kind() {
    let (judge, start) = (Judge::new(), State { files: FileLayer::new(&Image::new()), least: 0, most: 0 });
    let calls = record(&start, 0, None);
    for kind in [".wal", "log", "log/new", "tree", "tree/tables"] {
        let (mut state, mut random) = (start.clone(), Rng::with_seed(0));
        let is_dropped = |call: &Call| matches!(call, Call::Sync(path) if path.to_str().unwrap().ends_with(kind));
        let is_noticed = calls.iter().filter(|call| !is_dropped(call)).any(|call| {
            state.apply(call);
            judge.open(&state.files.after_power_cut(&mut random), &state, false).is_err()
        });
        assert!(is_noticed, "nothing goes wrong without the syncs of {kind}");
    }
}
