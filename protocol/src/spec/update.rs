//! What a declaration does to the one that is in force.
//!
//! | Its revision is | From an application | From a settings file |
//! | --- | --- | --- |
//! | lower | changes nothing | changes nothing |
//! | higher | replaces it | replaces it, but keeps the properties that it lacks |
//! | the same | adds to it, or fails if it would alter a part | adds to it, and alters nothing |
//! | absent in both | replaces it, unless it only lacks properties | adds to it, and alters nothing |
//!
//! No revision is lower than any revision.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use super::{ComponentSpec, MergePolicy, StaticConflict};
use crate::{Error, ErrorKind, Result};

/// Where a declaration comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Declarer {
    /// A call of `define`, in any language.
    Application,
    /// The file that a server reads at every start, and that may be older than what is in force.
    SettingsFile,
}

/// The result of a declaration.
#[derive(Debug)]
pub struct Update {
    /// What is to be in force. It has yet to pass [`ComponentSpec::check`].
    pub spec: ComponentSpec,
    /// For the log: what was asked for and is not done, and why.
    pub warning: Option<String>,
}

/// A declaration in force, with all that another can add to it.
struct Sum {
    spec: ComponentSpec,
    /// The parts that the other lacks, in words.
    omitted: Vec<String>,
    /// The parts that the other would alter, in words.
    altered: Vec<String>,
}

impl ComponentSpec {
    /// What declaring this does, while `current` is in force.
    #[doc(hidden)]
    pub fn update(&self, current: &Self, declarer: Declarer) -> Result<Update> {
        let in_force = current.revision_number().unwrap_or(0);
        let (spec, warning) = match (self.revision.cmp(&current.revision), declarer) {
            (Ordering::Less, _) => {
                let own = self.revision.map_or("no revision".into(), |number| format!("revision {number}"));
                let warning =
                    format!("a declaration with {own} changes nothing, since revision {in_force} is in force");
                (current.clone(), Some(warning))
            }
            (Ordering::Greater, Declarer::Application) => (self.clone(), None),
            (Ordering::Greater, Declarer::SettingsFile) => {
                let properties = current.properties.clone().into_iter().chain(self.properties.clone()).collect();
                (Self { properties, ..self.clone() }, None)
            }
            (Ordering::Equal, Declarer::Application) if self.revision.is_none() => {
                (if self.is_earlier_form_of(current) { current } else { self }.clone(), None)
            }
            (Ordering::Equal, Declarer::Application) => {
                let Sum { spec, altered, .. } = self.added_to(current);
                if !altered.is_empty() {
                    return Err(current.needs_higher_revision(&format!("changing {}", altered.join(", "))));
                }
                (spec, None)
            }
            (Ordering::Equal, Declarer::SettingsFile) => {
                let Sum { spec, omitted, altered } = self.added_to(current);
                let (kept, next) = ([altered, omitted].concat().join(", "), in_force + 1);
                let warning = format!(
                    "the settings file differs from the declaration in force, and these stay as they are: {kept}. \
                     If the file is the newer of the two, give the component `revision = {next}` there"
                );
                (spec, (!kept.is_empty()).then_some(warning))
            }
        };
        Ok(Update { spec, warning })
    }

    /// The refusal of a change that comes with the revision that this declaration has.
    #[doc(hidden)]
    pub fn needs_higher_revision(&self, change: &str) -> Error {
        let number = self.revision_number().unwrap_or(0);
        Error::new(ErrorKind::Rejected, format!("revision {number} is in force, and {change} needs a higher revision"))
    }

    /// Whether `current` has more properties, and all that this declares. Without revisions, nothing else shows which
    /// of two declarations is the older.
    fn is_earlier_form_of(&self, current: &Self) -> bool {
        fn within<K: Ord, V: PartialEq>(own: &BTreeMap<K, V>, other: &BTreeMap<K, V>) -> bool {
            own.iter().all(|(key, value)| other.get(key) == Some(value))
        }
        (1..current.properties.len()).contains(&self.properties.len())
            && within(&self.properties, &current.properties)
            && within(&self.operations, &current.operations)
            && within(&self.static_map, &current.static_map)
            && self.links.is_subset(&current.links)
    }

    /// Nobody can tell which of two scripts is the stricter, so a script is only ever added where there is none.
    fn added_to(&self, current: &Self) -> Sum {
        let (mut spec, mut omitted, mut altered) = (current.clone(), Vec::new(), Vec::new());
        for (name, wanted) in &self.properties {
            let kept = spec.properties.entry(name.clone()).or_insert_with(|| wanted.clone());
            // Another key type is a mistake, which `check` reports.
            kept.key_type = wanted.key_type;
            let part = format!("the merge policy of {name:?}");
            match (&kept.merge, &wanted.merge) {
                (old, new) if old == new => {}
                (MergePolicy::Reject, MergePolicy::Script(_)) => kept.merge = wanted.merge.clone(),
                (MergePolicy::Script(_), MergePolicy::Reject) => omitted.push(part),
                _ => altered.push(part),
            }
        }
        for (name, wanted) in &self.operations {
            let kept = spec.operations.entry(name.clone()).or_insert_with(|| wanted.clone());
            match (&kept.guard, &wanted.guard) {
                _ if kept.effect != wanted.effect => altered.push(format!("the operation {name:?}")),
                (None, _) => kept.guard = wanted.guard.clone(),
                (Some(_), None) => omitted.push(format!("the guard of {name:?}")),
                (Some(old), Some(new)) if old != new => altered.push(format!("the guard of {name:?}")),
                (Some(_), Some(_)) => {}
            }
        }
        let entry_of = |(a, b): &(_, _)| format!("the static map's entry for {a:?} and {b:?}");
        for (pair, wanted) in &self.static_map {
            match current.static_map.get(pair) {
                Some(kept) if kept == wanted => {}
                // A new `Never` is no addition: it takes away the conflicts that the two views have by default.
                None if *wanted == StaticConflict::Always => _ = spec.static_map.insert(pair.clone(), *wanted),
                _ => altered.push(entry_of(pair)),
            }
        }
        spec.links.extend(self.links.iter().cloned());

        let operations = current.operations.keys().filter(|name| !self.operations.contains_key(*name));
        omitted.extend(operations.map(|name| format!("the operation {name:?}")));
        omitted.extend(current.static_map.keys().filter(|pair| !self.static_map.contains_key(*pair)).map(entry_of));
        let links = current.links.difference(&self.links);
        omitted.extend(links.map(|link| format!("the link in field {:?} of {:?}", link.field, link.property)));
        Sum { spec, omitted, altered }
    }
}
