//! The lines of a backup. These shapes are the file's format: a change needs a new version of it, unless
//! it only adds a field that an older reader can do without.

use std::collections::BTreeMap;

use flecc_protocol::message::{ClientId, Outcome, PushId};
use flecc_protocol::{
    Address, ComponentSpec, Error, ErrorKind, Item, Key, KeyType, MergePolicy, Name, Result, StaticConflict, Value,
};
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::value::RawValue;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Line {
    FleccBackup(Header),
    Component(ComponentLine),
    Item(ItemLine),
    Pusher {
        client: String,
        settled_below: u64,
        active_ms: u64,
    },
    Committed {
        client: String,
        sequence: u64,
        version: u64,
        altered: Vec<ItemLine>,
        /// Only a call has one, which may be `null`.
        #[serde(default, deserialize_with = "present", skip_serializing_if = "Option::is_none")]
        result: Option<Box<RawValue>>,
    },
    Failed {
        client: String,
        sequence: u64,
        code: String,
        reason: String,
    },
    End {
        sha256: String,
    },
}

#[derive(Serialize, Deserialize)]
pub(super) struct Header {
    pub format: u64,
    pub created_ms: u64,
    pub components: Vec<Name>,
    pub left_out: Vec<Name>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct ComponentLine {
    pub name: Name,
    pub version: u64,
    properties: BTreeMap<Name, Property>,
    static_conflicts: Vec<(Name, Name, i8)>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    operations: BTreeMap<Name, Operation>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    links: Vec<Link>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    revision: Option<u64>,
}

#[derive(Serialize, Deserialize)]
struct Link {
    property: Name,
    field: Name,
    target: Name,
}

#[derive(Serialize, Deserialize)]
struct Operation {
    guard: Option<String>,
    effect: String,
}

#[derive(Serialize, Deserialize)]
struct Property {
    key: String,
    merge: Merge,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Merge {
    Reject,
    Replace,
    Fields,
    Script(String),
}

#[derive(Serialize, Deserialize)]
pub(super) struct ItemLine {
    property: Name,
    key: Key,
    version: u64,
    /// Left out for a deletion, whereas `null` is a value.
    #[serde(default, deserialize_with = "present", skip_serializing_if = "Option::is_none")]
    value: Option<Box<RawValue>>,
}

fn present<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Box<RawValue>>, D::Error> {
    Deserialize::deserialize(deserializer).map(Some)
}

pub(super) fn invalid(cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::InvalidInput, cause)
}

pub(super) fn parse_client(text: &str) -> Result<ClientId> {
    let number = u128::from_str_radix(text, 16).map_err(|_| invalid("a client's id is not hexadecimal"))?;
    Ok(ClientId(number.to_be_bytes()))
}

impl Line {
    pub fn of_push(PushId { client, sequence }: PushId, outcome: Outcome) -> Result<Self> {
        let client = client.to_string();
        Ok(match outcome {
            Outcome::Committed { version, altered, result, .. } => {
                let altered = altered.into_iter().map(ItemLine::new).collect::<Result<_>>()?;
                let result = result.as_ref().map(Value::to_line).transpose()?;
                Self::Committed { client, sequence, version, altered, result }
            }
            Outcome::Failed { error, .. } => {
                Self::Failed { client, sequence, code: error.kind().code().into(), reason: error.to_string() }
            }
        })
    }
}

impl ComponentLine {
    pub fn new(name: Name, version: u64, spec: &ComponentSpec) -> Result<Self> {
        let mut properties = BTreeMap::new();
        for (name, property) in spec.properties() {
            let merge = match &property.merge {
                MergePolicy::Reject => Merge::Reject,
                MergePolicy::Replace => Merge::Replace,
                MergePolicy::Fields => Merge::Fields,
                MergePolicy::Script(source) => Merge::Script(source.clone()),
                other => return Err(Error::new(ErrorKind::Incompatible, format!("a backup cannot hold {other:?}"))),
            };
            properties.insert(name.clone(), Property { key: property.key_type.to_string(), merge });
        }
        let entries = spec.static_conflicts().map(|(a, b, entry)| (a.clone(), b.clone(), entry.number()));
        let operations = (spec.operations())
            .map(|(name, own)| (name.clone(), Operation { guard: own.guard.clone(), effect: own.effect.clone() }));
        let links =
            spec.links().cloned().map(|own| Link { property: own.property, field: own.field, target: own.target });
        let (static_conflicts, operations, links) = (entries.collect(), operations.collect(), links.collect());
        Ok(Self { name, version, properties, static_conflicts, operations, links, revision: spec.revision_number() })
    }

    pub fn into_spec(self) -> Result<ComponentSpec> {
        let mut spec = ComponentSpec::new().revision(self.revision.unwrap_or(0));
        for (name, Property { key, merge }) in self.properties {
            let key_type = [KeyType::Integer, KeyType::String].into_iter().find(|known| known.to_string() == key);
            let merge = match merge {
                Merge::Reject => MergePolicy::Reject,
                Merge::Replace => MergePolicy::Replace,
                Merge::Fields => MergePolicy::Fields,
                Merge::Script(source) => MergePolicy::Script(source),
            };
            spec = spec.property_with_merge(name, key_type.ok_or_else(|| invalid("a key type is unknown"))?, merge);
        }
        for (name, Operation { guard, effect }) in self.operations {
            spec = spec.operation_with_optional_guard(name, guard, effect);
        }
        for Link { property, field, target } in self.links {
            spec = spec.link(property, field, target);
        }
        for (a, b, number) in self.static_conflicts {
            let entry = [StaticConflict::Always, StaticConflict::Never].into_iter().find(|own| own.number() == number);
            spec = spec.static_conflict(a, b, entry.ok_or_else(|| invalid("a static conflict is not 0 or 1"))?);
        }
        Ok(spec)
    }
}

impl ItemLine {
    pub fn new(Item { address: Address { property, key }, version, value, .. }: Item) -> Result<Self> {
        Ok(Self { property, key, version, value: value.as_ref().map(Value::to_line).transpose()? })
    }

    pub fn into_item(self) -> Result<Item> {
        let value = self.value.map(|value| Value::parse(value.get())).transpose()?;
        Ok(Item::new(Address::new(self.property, self.key), self.version, value))
    }
}
