//! What has followed each event in each state of one machine.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Debug;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};
use std::panic::{AssertUnwindSafe, catch_unwind};

use flecc_protocol::inspect::{Case, PASSING, Subject};

pub type Name = &'static str;

/// The state of what does not exist yet, or any more.
pub const NONE: Name = "None";

/// What a machine made of an event, apart from any change of state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reaction {
    Taken,
    Deferred,
    Refused,
    Ignored,
}

/// A state machine with as much of a driver as it needs.
pub trait Machine: Clone {
    type Event: Clone + Debug;
    type Message: Clone;

    fn states(&self) -> BTreeMap<Subject, Case>;
    fn name(event: &Self::Event) -> Case;
    /// Returns the reaction, and whom the event was meant for.
    fn apply(&mut self, event: Self::Event) -> (Reaction, Vec<Subject>);
    fn message(event: &Self::Event) -> Option<&Self::Message>;
    /// Every kind of event, whether or not it is in turn.
    fn probes(&self, messages: &[Self::Message]) -> Vec<Self::Event>;
    /// Panics unless whatever waits gets its answer from the passing of time alone.
    fn assert_all_is_answered(self);
}

/// Tells whether an event has changed anything at all.
pub fn fingerprint(machine: &impl Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(machine)
}

#[derive(Default)]
pub struct Cell {
    /// Each state that has followed, with how often it did so on a walk.
    pub next: BTreeMap<Name, usize>,
    pub reactions: BTreeSet<Reaction>,
}

pub struct Table<M: Machine> {
    /// The declared states of each part.
    pub parts: BTreeMap<Name, Vec<Name>>,
    pub events: &'static [Name],
    /// By part, state and event.
    pub cells: BTreeMap<(Name, Name, Name), Cell>,
    /// The first machine that was seen in each combination of states.
    reached: BTreeMap<Vec<(Name, Name)>, M>,
    /// The first message of each kind.
    messages: BTreeMap<Name, M::Message>,
}

fn combination(states: &BTreeMap<Subject, Case>) -> Vec<(Name, Name)> {
    let mut names: Vec<_> = states.iter().map(|(subject, state)| (subject.part, state.name)).collect();
    names.sort_unstable();
    names.dedup();
    names
}

impl<M: Machine> Table<M> {
    pub fn new() -> Self {
        let (parts, events, cells, reached, messages) = Default::default();
        Self { parts, events, cells, reached, messages }
    }

    /// Applies an event that has come about by itself.
    pub fn step(&mut self, machine: &mut M, event: M::Event) {
        if let Some(message) = M::message(&event) {
            self.messages.entry(M::name(&event).name).or_insert_with(|| message.clone());
        }
        let before = machine.states();
        self.record(machine, &before, event, 1);
        // Not before the event: a clone from then would lack the job whose result this is.
        self.reached.entry(combination(&machine.states())).or_insert_with(|| machine.clone());
    }

    /// Applies every kind of event to a clone of each machine that was reached.
    pub fn probe(&mut self) {
        let messages: Vec<_> = self.messages.values().cloned().collect();
        for (combination, machine) in std::mem::take(&mut self.reached) {
            let before = machine.states();
            for event in machine.probes(&messages) {
                let answered = catch_unwind(AssertUnwindSafe(|| {
                    let mut clone = machine.clone();
                    self.record(&mut clone, &before, event.clone(), 0);
                    clone.assert_all_is_answered();
                }));
                assert!(answered.is_ok(), "{combination:?} has no defined answer to {event:?}");
            }
        }
    }

    fn record(&mut self, machine: &mut M, before: &BTreeMap<Subject, Case>, event: M::Event, weight: usize) {
        let Case { name, names } = M::name(&event);
        self.events = names;
        let (reaction, addressed) = machine.apply(event);
        let after = machine.states();
        for (subject, state) in &after {
            assert_ne!(state.name, PASSING, "{name} left a {} in the middle of a step", subject.part);
            let declared = state.names.iter().copied().filter(|name| *name != PASSING);
            self.parts.entry(subject.part).or_insert_with(|| declared.collect());
        }
        for subject in before.keys().chain(after.keys()).chain(&addressed) {
            let [from, to] = [before, &after].map(|states| states.get(subject).map_or(NONE, |state| state.name));
            let cell = self.cells.entry((subject.part, from, name)).or_default();
            if from != to {
                *cell.next.entry(to).or_default() += weight;
            }
            cell.reactions.extend(addressed.contains(subject).then_some(reaction));
        }
    }

    /// The pairs of a declared state and an event that were never tried. The store's results come
    /// only for the jobs that it was given, so each need be seen in just one state.
    pub fn gaps(&self) -> Vec<(Name, Name, Name)> {
        let states = self.parts.iter().flat_map(|(part, states)| states.iter().map(|state| (*part, *state)));
        let events = || self.events.iter().filter(|event| **event != PASSING);
        let pairs = states.flat_map(|(part, state)| events().map(move |event| (part, state, *event)));
        let is_seen_result = |event: Name| event.ends_with(" done") && self.cells.keys().any(|key| key.2 == event);
        pairs.filter(|pair| !self.cells.contains_key(pair) && !is_seen_result(pair.2)).collect()
    }
}
