//! Merge scripts.

use flecc_protocol::{Comparison, Error, ErrorKind, Key, Limits, Result, Value};
use rhai::{AST, Engine, Scope};

use super::Sides;
use crate::store::script::json::{read_item, read_key, write_value};
use crate::store::script::{self, Stop, failure};

pub(super) struct Script {
    engine: Engine,
    program: AST,
}

impl Script {
    pub fn compile(source: &str, limits: &Limits) -> Result<Self> {
        script::admit(source, limits)?;
        let engine = script::engine(limits, |_, _| None);
        let mut placeholders = Scope::new();
        for name in ["key", "base", "current", "incoming"] {
            placeholders.push(name, ());
        }
        Ok(Self { program: script::compile(&engine, &placeholders, source).map_err(named)?, engine })
    }

    pub fn merge(&self, key: &Key, sides: Sides<'_>, limits: &Limits) -> Result<Option<Value>> {
        script::run(limits, || self.evaluate(key, sides, limits)).map_err(named)
    }

    /// An error goes on from the script's name.
    fn evaluate(&self, key: &Key, sides: Sides<'_>, limits: &Limits) -> Result<Option<Value>> {
        let result = script::evaluate(&self.engine, &self.program, &mut variables(key, sides)?);
        let result = result.map_err(|stop| match stop {
            Stop::Thrown(reason) => Error::new(ErrorKind::Rejected, format!("rejected the change: {reason}")),
            Stop::Failed(error) => error,
        })?;
        match (result.is_unit(), sides.incoming) {
            (true, None) => Ok(None),
            // A script that forgets its result must not delete the item.
            (true, Some(_)) => Err(failure("returned no value, which it may do only for a deletion")),
            (false, _) => Ok(Some(as_spelt(write_value(&result, limits)?, sides))),
        }
    }
}

/// A script sees neither the order of fields nor that `2.50` is not `2.5`. If it has chosen one side's
/// value, that side's text is kept.
fn as_spelt(result: Value, sides: Sides<'_>) -> Value {
    [sides.incoming, sides.current]
        .into_iter()
        .flatten()
        .find(|side| Comparison::Script.same(Some(side), Some(&result)))
        .cloned()
        .unwrap_or(result)
}

fn named(error: Error) -> Error {
    script::named("the merge script", &error)
}

fn variables(key: &Key, sides: Sides<'_>) -> Result<Scope<'static>> {
    let mut scope = Scope::new();
    scope.push_dynamic("key", read_key(key));
    for (name, value) in [("base", sides.base), ("current", sides.current), ("incoming", sides.incoming)] {
        scope.push_dynamic(name, read_item(value)?);
    }
    Ok(scope)
}
