//! One part's table and diagram, in Markdown.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use super::table::{Machine, NONE, Name, Reaction, Table};

/// The most events on one arrow of a diagram.
const LABEL_EVENTS: usize = 2;

/// What can follow an event.
#[derive(Clone, Copy, PartialEq)]
enum Sequel {
    Next(Name),
    Reaction(Reaction),
}

struct Part<'a, M: Machine> {
    table: &'a Table<M>,
    name: Name,
    states: &'a [Name],
}

impl<M: Machine> Part<'_, M> {
    /// The events that can have this sequel. One counts as ignored only if it always is.
    fn events(&self, state: Name, sequel: Sequel) -> Vec<Name> {
        let leads_there = |event: &Name| {
            self.table.cells.get(&(self.name, state, *event)).is_some_and(|cell| match sequel {
                Sequel::Next(next) => cell.next.contains_key(next),
                Sequel::Reaction(Reaction::Ignored) => cell.reactions == BTreeSet::from([Reaction::Ignored]),
                Sequel::Reaction(reaction) => cell.reactions.contains(&reaction),
            })
        };
        self.table.events.iter().copied().filter(leads_there).collect()
    }

    /// The events that can have this sequel in every other state, which are listed once.
    fn common_events(&self, sequel: Sequel) -> Vec<Name> {
        let others: Vec<_> = self.states.iter().filter(|state| sequel != Sequel::Next(state)).collect();
        let is_common = |event: &Name| others.iter().all(|state| self.events(state, sequel).contains(event));
        self.table.events.iter().copied().filter(|event| others.len() > 1 && is_common(event)).collect()
    }

    fn own_events(&self, state: Name, sequel: Sequel) -> Vec<Name> {
        let common = if state == NONE { Vec::new() } else { self.common_events(sequel) };
        self.events(state, sequel).into_iter().filter(|event| !common.contains(event)).collect()
    }

    fn all_states(&self) -> impl Iterator<Item = Name> {
        [NONE].into_iter().chain(self.states.iter().copied())
    }

    /// Labelled with the events that take it most often.
    fn arrow(&self, from: Name, to: Name) -> Option<String> {
        let mut events = self.events(from, Sequel::Next(to));
        let is_common_end = to == NONE && self.states.len() > 4 && self.own_events(from, Sequel::Next(to)).is_empty();
        events.sort_by_key(|event| Reverse(self.table.cells[&(self.name, from, *event)].next[to]));
        if events.len() > LABEL_EVENTS {
            events.splice(LABEL_EVENTS.., ["…"]);
        }
        let [from, to] = [from, to].map(|state| if state == NONE { "[*]" } else { state });
        (!events.is_empty() && !is_common_end).then(|| format!("    {from} --> {to}: {}\n", events.join(", ")))
    }

    fn diagram(&self) -> String {
        let arrows = self.all_states().flat_map(|from| self.all_states().filter_map(move |to| self.arrow(from, to)));
        format!("```mermaid\nstateDiagram-v2\n{}```\n", arrows.collect::<String>())
    }

    /// Sequels of the same events share a row.
    fn rows(&self, state: Name, events: impl Fn(Sequel) -> Vec<Name>) -> String {
        let moves = self.states.iter().chain([&NONE]).map(|next| (Sequel::Next(next), *next));
        let reactions =
            [(Reaction::Deferred, "*deferred*"), (Reaction::Refused, "*refused*"), (Reaction::Ignored, "*ignored*")];
        let sequels = moves.chain(reactions.map(|(reaction, word)| (Sequel::Reaction(reaction), word)));
        let mut rows: Vec<(String, String)> = Vec::new();
        for (events, word) in sequels.map(|(sequel, word)| (events(sequel).join(", "), word)) {
            match rows.iter_mut().find(|(earlier, _)| *earlier == events) {
                Some((_, words)) => *words = format!("{words} or {word}"),
                None if events.is_empty() => {}
                None => rows.push((events, word.into())),
            }
        }
        rows.iter().map(|(events, words)| format!("| {state} | {events} | {words} |\n")).collect()
    }
}

pub fn render<M: Machine>(table: &Table<M>, name: Name) -> String {
    let part = Part { table, name, states: &table.parts[name] };
    let own: String =
        part.all_states().map(|state| part.rows(state, |sequel| part.own_events(state, sequel))).collect();
    let common = part.rows("*any*", |sequel| part.common_events(sequel));
    format!("{}\n| State | Events | Next state |\n| --- | --- | --- |\n{own}{common}", part.diagram())
}
