//! A hosted view's triggers and variables, as its client spells them.

use std::collections::BTreeMap;
use std::fmt;

use flecc::{Triggers, Variable, Variables};
use flecc_protocol::Limits;
use serde::de::{self, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value as Json;
use serde_json::value::RawValue;
use utoipa::ToSchema;

use super::body::{blame, invalid};
use crate::problem::Problem;

const MOST_VARIABLES: usize = 256;

/// Rhai boolean expressions over `t`, `pending`, `unseen` and the view's variables.
#[derive(Clone, Default, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Triggers)]
pub(super) struct TriggersJson {
    /// When true, the event stream sends `push`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(example = "pending > 0 && t > 500")]
    push: Option<String>,
    /// When true, a weak view's event stream sends `changes`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(example = "unseen > 0")]
    pull: Option<String>,
    /// When true at a pull or a section, the directory first gathers from the conflicting views.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(example = "t > 10000")]
    validity: Option<String>,
}

impl From<&TriggersJson> for Triggers {
    fn from(given: &TriggersJson) -> Self {
        let triggers = given.push.iter().fold(Self::new(), Self::push);
        given.validity.iter().fold(given.pull.iter().fold(triggers, Self::pull), Self::validity)
    }
}

pub(super) type VariablesJson = BTreeMap<String, Json>;

/// The variables in a request. No more is parsed than could be accepted: as a tree, JSON takes up to a
/// hundred times its text.
#[derive(Default)]
pub(super) struct GivenVariables(VariablesJson);

impl<'de> Deserialize<'de> for GivenVariables {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

impl<'de> Visitor<'de> for GivenVariables {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a map")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut entries: A) -> Result<Self, A::Error> {
        while let Some((name, text)) = entries.next_entry::<String, &RawValue>()? {
            let is_collection = text.get().starts_with(['[', '{']);
            // An empty array stands in for any collection, and is refused with its variable's name.
            let value = serde_json::from_str(if is_collection { "[]" } else { text.get() });
            self.0.insert(name, value.map_err(de::Error::custom)?);
            // A request may also remove variables, even those that the view does not have.
            if self.0.len() > 64 * MOST_VARIABLES {
                return Err(de::Error::custom(format!("a view has at most {MOST_VARIABLES}")));
            }
        }
        Ok(self)
    }
}

/// What the client has set.
#[derive(Clone, Default)]
pub(super) struct Rules {
    pub triggers: TriggersJson,
    /// Without `pending`, which a push resets.
    pub variables: VariablesJson,
}

impl Rules {
    /// Lays `given` over the variables, where `null` removes one. Returns what it says of `pending`.
    pub fn merge_variables(
        &mut self,
        given: GivenVariables,
        limits: &Limits,
    ) -> Result<Option<Option<usize>>, Problem> {
        let mut pending = None;
        for (name, value) in given.0 {
            limits.check_name("a variable's name", &name).map_err(|error| blame("variables", &error))?;
            let refuse = |cause: &str| invalid(format!("variables.{name}: {cause}"));
            match (name.as_str(), &value) {
                ("t" | "unseen", _) => return Err(refuse("the server keeps this variable")),
                ("pending", Json::Null) => pending = Some(None),
                ("pending", count) => {
                    let count = count.as_u64().and_then(|count| usize::try_from(count).ok());
                    pending = Some(Some(count.ok_or_else(|| refuse("expected a whole number from 0"))?));
                }
                (_, Json::Null) => _ = self.variables.remove(&name),
                (_, Json::String(text)) if text.len() > limits.key_bytes => {
                    return Err(refuse(&format!("a string here has at most {} bytes", limits.key_bytes)));
                }
                _ if variable(&value).is_none() => {
                    return Err(refuse("expected a boolean, a signed 64-bit integer, a fraction or a string"));
                }
                _ => _ = self.variables.insert(name, value),
            }
        }
        if self.variables.len() > MOST_VARIABLES {
            return Err(invalid(format!("variables: a view has at most {MOST_VARIABLES}")));
        }
        Ok(pending)
    }

    pub fn machine_variables(&self) -> Variables {
        let mut variables = Variables::default();
        for (name, value) in &self.variables {
            variable(value).into_iter().for_each(|value| variables.set(name, value));
        }
        variables
    }
}

fn variable(value: &Json) -> Option<Variable> {
    match value {
        Json::Bool(flag) => Some((*flag).into()),
        Json::Number(number) if number.is_f64() => number.as_f64().map(Variable::from),
        Json::Number(number) => number.as_i64().map(Variable::from),
        Json::String(text) => Some(text.as_str().into()),
        Json::Null | Json::Array(_) | Json::Object(_) => None,
    }
}
