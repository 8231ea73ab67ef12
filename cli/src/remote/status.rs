//! What the server says of its components, by which a command reads keys and checks items.

use std::collections::BTreeMap;

use flecc::{Address, Key, KeyType, Name, PropertySet, Value};
use flecc_directory::Limits;
use flecc_http::{Level, Rights};
use serde::Deserialize;

use super::{Remote, route};
use crate::exit::{CommandError, Exit, Result, failed};

#[derive(Deserialize)]
pub(crate) struct Status {
    pub version: String,
    pub ready: bool,
    pub upstream: Option<String>,
    #[serde(default)]
    pub nodes: Vec<Node>,
    pub outage: Option<String>,
    pub admin: bool,
    limits: ItemLimits,
    pub components: Vec<Component>,
}

#[derive(Deserialize)]
pub(crate) struct Node {
    pub url: String,
    pub state: String,
    #[serde(rename = "self")]
    pub is_self: bool,
    pub components: u64,
}

#[derive(Deserialize)]
struct ItemLimits {
    key_bytes: usize,
    value_bytes: usize,
    json_depth: usize,
}

#[derive(Deserialize)]
pub(crate) struct Component {
    pub name: String,
    pub hosted: bool,
    pub rights: Level,
    pub within: Option<PropertySet>,
    /// Each one's key type.
    pub properties: BTreeMap<String, String>,
    pub owner: Option<String>,
    pub epoch: Option<u64>,
    pub views: Option<ViewCounts>,
}

#[derive(Deserialize)]
pub(crate) struct ViewCounts {
    pub strong: u64,
    pub weak: u64,
}

/// One property of one component.
pub(crate) struct Target {
    pub component: String,
    pub property: Name,
    pub key_type: KeyType,
    rights: Rights,
    limits: Limits,
}

impl Remote {
    pub fn status(&self) -> Result<Status> {
        self.get(&route(&["admin", "status"]))
    }

    pub fn target(&self, component: &str, property: &str) -> Result<Target> {
        let status = self.status()?;
        let seen = if status.admin { "there are" } else { "the token reaches" };
        let unknown = |what: &str, name: &str, known: Vec<&String>| {
            CommandError::new(Exit::NotFound, format!("unknown {what} {name:?}: {seen} {known:?}"))
        };
        let names = || status.components.iter().map(|own| &own.name).collect();
        let found = status.components.iter().find(|own| own.name == component);
        let found = found.ok_or_else(|| unknown("component", component, names()))?;
        let key_type = match found.properties.get(property).map(String::as_str) {
            Some("integer") => KeyType::Integer,
            Some("string") => KeyType::String,
            Some(other) => return Err(failed(format!("this version of flecc knows no keys of type {other:?}"))),
            None => return Err(unknown("property", property, found.properties.keys().collect())),
        };
        let rights = found.within.iter().cloned().fold(Rights::new(found.rights), Rights::within);
        let (mut limits, ItemLimits { key_bytes, value_bytes, json_depth }) = (Limits::default(), status.limits);
        (limits.key_bytes, limits.value_bytes, limits.json_depth) = (key_bytes, value_bytes, json_depth);
        Ok(Target { component: component.into(), property: property.into(), key_type, rights, limits })
    }
}

impl Target {
    /// Reads an argument by the declared type, so that `007` is 7 or stays `"007"`.
    pub fn parse_key(&self, text: &str) -> Result<Key> {
        if self.key_type == KeyType::String {
            return Ok(text.into());
        }
        let wrong =
            |_| failed(format!("property {:?} has 64-bit integer keys, and {text:?} is not one", self.property));
        text.trim().parse::<i64>().map(Key::from).map_err(wrong)
    }

    /// The items that the token reaches.
    pub fn everything(&self) -> PropertySet {
        self.rights.narrow(&PropertySet::of(&self.property, ..))
    }

    pub fn check_writable(&self) -> Result<()> {
        Ok(self.rights.check(Level::Write)?)
    }

    /// Whether the server would take this item, its merge policy aside.
    pub fn check_item(&self, address: &Address, value: &Value) -> Result<()> {
        self.limits.check_key(address)?;
        self.limits.check_value(address, value)?;
        Ok(self.rights.check_item(Level::Write, address)?)
    }
}
