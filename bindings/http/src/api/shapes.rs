//! The JSON of items and changes. Values stay text throughout, so no number is rounded.

use flecc_protocol::{Address, Change, Item, Key, Name, Value, Versioned};
use serde::{Deserialize, Deserializer, Serialize, Serializer, ser};
use serde_json::value::RawValue;
use utoipa::ToSchema;

use super::body::{Object, blame, invalid};
use super::openapi::{AnyValue, KeySchema};
use crate::problem::Problem;

/// An item, or its deletion.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[schema(as = Item)]
pub(crate) struct ItemJson {
    #[schema(value_type = String)]
    property: Name,
    #[schema(value_type = KeySchema)]
    key: Key,
    /// Absent from a deletion.
    #[serde(skip_serializing_if = "Option::is_none", serialize_with = "on_one_line")]
    #[schema(value_type = AnyValue, required = false)]
    value: Option<Value>,
    /// Present only in a deletion.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    #[schema(required = false)]
    deleted: bool,
    /// The commit that last changed it.
    version: u64,
}

/// An event stream ends its data at a line break.
fn on_one_line<S: Serializer>(value: &Option<Value>, serializer: S) -> Result<S::Ok, S::Error> {
    value.as_ref().map(Value::to_line).transpose().map_err(ser::Error::custom)?.serialize(serializer)
}

impl From<Item> for ItemJson {
    fn from(Item { address, version, value, .. }: Item) -> Self {
        Self { property: address.property, key: address.key, deleted: value.is_none(), value, version }
    }
}

pub(super) fn items_json(items: Vec<Item>) -> Vec<ItemJson> {
    items.into_iter().map(ItemJson::from).collect()
}

/// A new value for one item, or its deletion.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Change)]
pub(super) struct ChangeJson {
    #[schema(value_type = String, example = "flights")]
    property: Name,
    #[schema(value_type = KeySchema)]
    key: Key,
    /// Needed unless `deleted` is true.
    #[serde(default, deserialize_with = "even_null")]
    #[schema(value_type = AnyValue)]
    value: Option<Box<RawValue>>,
    #[serde(default)]
    deleted: bool,
    /// In a push, no base means a new item. In a commit, it means the item as the section had it.
    #[schema(value_type = Option<BaseJson>)]
    base: Option<Object<BaseJson>>,
    /// Ignored, so that an item can be sent back with a new value. It does not stand in for `base`.
    version: Option<u64>,
}

/// The item as the view last saw it. The whole item will do.
#[derive(Deserialize, ToSchema)]
#[schema(as = Base)]
pub(super) struct BaseJson {
    version: u64,
    /// Needed unless `deleted` is true.
    #[serde(default, deserialize_with = "even_null")]
    #[schema(value_type = AnyValue)]
    value: Option<Box<RawValue>>,
    #[serde(default)]
    deleted: bool,
}

/// `null` is a value like any other.
fn even_null<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Box<RawValue>>, D::Error> {
    Box::deserialize(deserializer).map(Some)
}

fn value_or_deletion(field: &str, value: Option<Box<RawValue>>, deleted: bool) -> Result<Option<Value>, Problem> {
    match (value, deleted) {
        (Some(value), false) => Ok(Some(Value::parse(value.get()).map_err(|error| blame(field, &error))?)),
        (None, true) => Ok(None),
        (Some(_), true) => Err(invalid(format!("{field}: it has both `value` and `deleted`"))),
        (None, false) => Err(invalid(format!("{field}: missing field `value`, or else `\"deleted\": true`"))),
    }
}

impl ChangeJson {
    /// `index` is its place in `changes`.
    pub fn into_change(self, index: usize, in_section: bool) -> Result<Change, Problem> {
        let field = format!("changes[{index}]");
        let base = match self.base {
            Some(Object(BaseJson { version, value, deleted })) => {
                value_or_deletion(&format!("{field}.base"), value, deleted)?.map(|value| Versioned { version, value })
            }
            None if self.version.is_some() && !in_section => {
                return Err(invalid(format!(
                    "{field}.version: a push gives the version and value that it saw as `base`"
                )));
            }
            None => None,
        };
        let value = value_or_deletion(&field, self.value, self.deleted)?;
        Ok(Change::new(Address { property: self.property, key: self.key }, base, value))
    }
}
