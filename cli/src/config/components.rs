//! The file's `[components.NAME]` tables, in the shape of the HTTP API's declaration.

use std::collections::BTreeMap;

use flecc_directory::{ComponentSpec, KeyType, MergePolicy, StaticConflict};
use serde::Deserialize;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ComponentTable {
    properties: BTreeMap<String, Property>,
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

impl From<ComponentTable> for ComponentSpec {
    fn from(table: ComponentTable) -> Self {
        let properties = table.properties.into_iter();
        let spec = properties.fold(Self::new(), |spec, (name, own)| spec.property_with_merge(name, own.key, own.merge));
        table.static_conflicts.into_iter().fold(spec, |spec, (a, b, entry)| spec.static_conflict(a, b, entry.0))
    }
}
