//! The file's `[components.NAME]` tables, in the shape of the HTTP API's declaration.

use std::collections::BTreeMap;

use flecc_directory::{ComponentSpec, KeyType, MergePolicy, StaticConflict};
use serde::Deserialize;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ComponentTable {
    #[serde(default)]
    revision: u64,
    properties: BTreeMap<String, Property>,
    #[serde(default)]
    operations: BTreeMap<String, Operation>,
    #[serde(default)]
    links: Vec<Link>,
    #[serde(default)]
    static_conflicts: Vec<(String, String, Entry)>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Property {
    #[serde(with = "KeyTypeName")]
    key: KeyType,
    #[serde(default, with = "Merge")]
    merge: MergePolicy,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Operation {
    guard: Option<String>,
    effect: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Link {
    property: String,
    field: String,
    target: String,
}

#[derive(Deserialize)]
#[serde(remote = "KeyType", rename_all = "lowercase")]
enum KeyTypeName {
    Integer,
    String,
}

#[derive(Deserialize)]
#[serde(remote = "MergePolicy", rename_all = "lowercase")]
enum Merge {
    Reject,
    Replace,
    Fields,
    Script(String),
}

#[derive(Deserialize)]
#[serde(try_from = "i64")]
struct Entry(StaticConflict);

impl TryFrom<i64> for Entry {
    type Error = String;

    fn try_from(number: i64) -> Result<Self, String> {
        let entries = [StaticConflict::Always, StaticConflict::Never, StaticConflict::ByProperties];
        let entry = entries.into_iter().find(|entry| i64::from(entry.number()) == number);
        entry.map(Self).ok_or_else(|| format!("an entry of the static map is 1, 0 or -1, not {number}"))
    }
}

impl ComponentTable {
    pub fn into_spec(self, component: &str) -> Result<ComponentSpec, String> {
        let mut spec = ComponentSpec::new().revision(self.revision);
        for (name, Property { key, merge }) in self.properties {
            spec = spec.property_with_merge(name, key, merge);
        }
        for (name, Operation { guard, effect }) in self.operations {
            spec = spec.operation_with_optional_guard(name, guard, effect);
        }
        for Link { property, field, target } in self.links {
            spec = spec.link(property, field, target);
        }
        for (a, b, Entry(entry)) in &self.static_conflicts {
            spec = spec.static_conflict(a.as_str(), b.as_str(), *entry);
        }
        // An entry that is not in force has been overruled by a later one.
        let mut entries = self.static_conflicts.into_iter().map(|(a, b, entry)| (a.into(), b.into(), entry.0));
        match entries.find(|(a, b, entry)| spec.static_entry(a, b) != *entry) {
            Some((a, b, _)) => Err(format!("component {component:?}: the static map has two entries for {a:?}, {b:?}")),
            None => Ok(spec),
        }
    }
}
