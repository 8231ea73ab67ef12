//! A copy of what decides conflicts, so that a large matrix can be worked out on another thread.

use std::collections::BTreeSet;

use flecc_protocol::message::Registration;
use flecc_protocol::{ComponentSpec, Name, PropertySet, Rights, StaticConflict};

use super::DirectoryManager;
use super::survey::{Label, MOST_ROWS, NameFilter};

/// The most ranges that are copied. A view that does not fit is left out, and a smaller one may follow it.
const MOST_RANGES: usize = 250_000;

/// Some of a component's views, oldest first, and the static map.
#[derive(Debug, Hash)]
pub struct Lineup {
    views: Vec<(Label, PropertySet)>,
    spec: ComponentSpec,
    /// Whether the limits have left views out.
    pub more: bool,
}

impl DirectoryManager {
    /// The views that `filter` picks, among those that the rights would allow.
    pub fn lineup(&self, filter: &NameFilter, rights: &Rights) -> Lineup {
        let is_visible = self.visibility(rights);
        let (mut views, mut room, mut more) = (Vec::new(), MOST_RANGES, false);
        for (_, view) in self.picked(filter) {
            let properties = &view.registration.properties;
            let ranges: usize = properties.iter().map(|(_, domain)| domain.ranges().len()).sum();
            if views.len() == MOST_ROWS || ranges > room {
                more = more || is_visible(&view.registration);
            } else if is_visible(&view.registration) {
                room -= ranges;
                views.push((Label::from(view), properties.clone()));
            }
            if more && views.len() == MOST_ROWS {
                break;
            }
        }
        views.sort_by_key(|(label, _)| label.number);
        Lineup { views, spec: self.spec.clone(), more }
    }

    /// [`check_view`](Self::check_view) for many views: it reads the static map once, and words no refusal.
    pub fn visibility(&self, rights: &Rights) -> impl Fn(&Registration) -> bool {
        // The static map cannot have the empty name, so only the rights themselves can fail this.
        let allows_any = self.check_view(rights, &"".into(), &PropertySet::new()).is_ok();
        let confined = rights.confinement().map(|set| {
            let mapped: BTreeSet<_> = self.spec.static_conflicts().flat_map(|(a, b, _)| [a, b]).collect();
            (set, mapped)
        });
        move |Registration { name, properties, .. }| {
            allows_any && confined.as_ref().is_none_or(|(set, mapped)| !mapped.contains(name) && set.covers(properties))
        }
    }

    /// The properties of the listed view with this number.
    pub fn properties_of(&self, number: u64) -> Option<&PropertySet> {
        let found = self.views.iter().find(|(_, view)| view.serial == number && view.is_listed());
        found.map(|(_, view)| &view.registration.properties)
    }
}

impl Lineup {
    pub fn labels(&self) -> impl Iterator<Item = &Label> {
        self.views.iter().map(|(label, _)| label)
    }

    /// The entries of the static map that are between these views, as the paper writes them.
    pub fn static_entries(&self) -> impl Iterator<Item = (&Name, &Name, i8)> {
        let names: BTreeSet<_> = self.labels().map(|label| &label.name).collect();
        let entries = self.spec.static_conflicts().filter(move |(a, b, _)| names.contains(a) && names.contains(b));
        entries.map(|(a, b, entry)| (a, b, entry.number()))
    }

    /// The effective matrix below its diagonal, row by row, from the lowest bit of each byte.
    pub fn effective_bits(&self) -> Vec<u8> {
        let count = self.views.len();
        let mut bits = vec![0; (count * count.saturating_sub(1) / 2).div_ceil(8)];
        let rows = self.views.iter().enumerate();
        let pairs = rows.flat_map(|(row, a)| self.views[..row].iter().map(move |b| (a, b)));
        for (index, ((a, of_a), (b, of_b))) in pairs.enumerate() {
            let conflicts = match self.spec.static_entry(&a.name, &b.name) {
                StaticConflict::Always => true,
                StaticConflict::Never => false,
                StaticConflict::ByProperties => of_a.overlaps(of_b),
            };
            bits[index / 8] |= u8::from(conflicts) << (index % 8);
        }
        bits
    }
}
