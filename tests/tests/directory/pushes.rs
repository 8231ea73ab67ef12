//! Short ways to write pushes and to read outcomes.

use flecc_directory::{Address, ComponentSpec, Error, Item, Key, KeyType, PropertySet, Value};
use flecc_protocol::message::{ClientId, Fetch, Outcome, Push, Resent};
use flecc_protocol::{Change, Versioned};

pub const ANN: ClientId = ClientId([1; 16]);
pub const BEN: ClientId = ClientId([2; 16]);

pub fn spec() -> ComponentSpec {
    ComponentSpec::new().property("n", KeyType::Integer).property("s", KeyType::String)
}

pub fn everything() -> PropertySet {
    PropertySet::of("n", ..).with("s", ..)
}

/// Unchecked text, as it comes off the wire.
pub fn json(text: &str) -> Value {
    minicbor::decode(&minicbor::to_vec(text).unwrap()).unwrap()
}

pub fn change(key: impl Into<Key>, base: Option<(u64, &str)>, value: Option<&str>) -> Change {
    let key = key.into();
    let address = Address::new(if key.as_i64().is_some() { "n" } else { "s" }, key);
    Change::new(address, base.map(|(version, text)| Versioned { version, value: json(text) }), value.map(json))
}

pub fn create(key: impl Into<Key>, value: &str) -> Change {
    change(key, None, Some(value))
}

pub fn push(sequence: u64, changes: impl IntoIterator<Item = Change>) -> Push {
    Push {
        sequence,
        settled_below: 0,
        fence: None,
        resent: None,
        changes: changes.into_iter().collect(),
        key: None,
        as_of: None,
        call: None,
        relayed: None,
    }
}

pub fn resent(push: &Push, epoch: u64, age_ms: u64) -> Push {
    Push { resent: Some(Resent { epoch, age_ms }), ..push.clone() }
}

pub fn whole(scope: PropertySet) -> Fetch {
    Fetch { missing: scope.clone(), scope, since: 0, ..Fetch::default() }
}

pub fn since(since: u64) -> Fetch {
    Fetch { scope: everything(), missing: PropertySet::new(), since, ..Fetch::default() }
}

/// Each item as `key=value`, or `key gone`.
pub fn show(items: &[Item]) -> Vec<String> {
    let show = |item: &Item| match &item.value {
        Some(value) => format!("{}={value}", item.key()),
        None => format!("{} gone", item.key()),
    };
    items.iter().map(show).collect()
}

#[track_caller]
pub fn committed(outcome: Outcome) -> (u64, Vec<Item>) {
    match outcome {
        Outcome::Committed { version, altered, .. } => (version, altered),
        failed => panic!("{failed:?}"),
    }
}

#[track_caller]
pub fn failed(outcome: Outcome) -> (Error, Vec<Item>) {
    match outcome {
        Outcome::Failed { error, current } => (error, current),
        committed => panic!("{committed:?}"),
    }
}
