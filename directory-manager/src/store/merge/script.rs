//! Merge scripts, and the way of JSON into Rhai and back.
//!
//! An absent item is `()`. So is a `null` inside an object or an array, where nothing can be
//! deleted by it. An item that is `null` as a whole is verbatim, and so differs from an absent one.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::fmt::{Display, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use flecc_protocol::script::sandbox;
use flecc_protocol::{Error, ErrorKind, Key, Limits, Result, Time, Value};
use rhai::{AST, Dynamic, Engine, EvalAltResult, Scope};
use serde::Serialize;
use serde_json::value::RawValue;

use super::Sides;
use super::numbers::{Verbatim, exact_number, forbid_rounding};

/// One operation can copy a value of any size, so their number alone does not bound a run. This is
/// a backstop, and the only clock that the ledger reads: an ordinary operation takes far less.
const TIME_PER_OPERATION: Duration = Duration::from_micros(20);
const LEAST_TIME: Duration = Duration::from_secs(2);
const OPERATIONS_PER_CLOCK_READ: u64 = 64;

thread_local! {
    /// When the script that runs on this thread is stopped.
    static DEADLINE: Cell<Time> = const { Cell::new(Time::NEVER) };
}

pub(super) struct Script {
    engine: Engine,
    program: AST,
}

impl Script {
    pub fn compile(source: &str, limits: &Limits) -> Result<Self> {
        limits.check_script(source)?;
        if source.trim().is_empty() {
            return Err(failure("is empty"));
        }
        let mut engine = sandbox(limits);
        forbid_rounding(&mut engine);
        engine.on_progress(|operations| {
            (operations % OPERATIONS_PER_CLOCK_READ == 0 && Time::now() > DEADLINE.get()).then_some(Dynamic::UNIT)
        });
        let placeholders = variables(&Key::Integer(0), Sides { base: None, current: None, incoming: None })?;
        let program = engine.compile_with_scope(&placeholders, source);
        Ok(Self { program: program.map_err(|cause| failure(format!("does not compile: {cause}")))?, engine })
    }

    pub fn merge(&self, key: &Key, sides: Sides<'_>, limits: &Limits) -> Result<Option<Value>> {
        let mut scope = variables(key, sides)?;
        let operations = u32::try_from(limits.script_operations).unwrap_or(u32::MAX);
        let allowed = (TIME_PER_OPERATION * operations).max(LEAST_TIME);
        DEADLINE.set(Time::now() + allowed);
        let run = AssertUnwindSafe(|| self.engine.eval_ast_with_scope::<Dynamic>(&mut scope, &self.program));
        let result = catch_unwind(run).map_err(|_| failure("made the interpreter panic"))?;
        let result = result.map_err(|cause| match cause.unwrap_inner() {
            EvalAltResult::ErrorRuntime(reason, _) => {
                Error::new(ErrorKind::Rejected, format!("the merge script rejected the change: {reason}"))
            }
            EvalAltResult::ErrorTerminated(..) => failure(format!("was stopped after {allowed:?}")),
            _ => failure(format!("failed: {cause}")),
        })?;
        match (result.is_unit(), sides.incoming) {
            (true, None) => Ok(None),
            // A script that forgets its result must not delete the item.
            (true, Some(_)) => Err(failure("returned no value, which it may do only for a deletion")),
            (false, _) => {
                let mut text = String::new();
                write_json(&mut text, &result, limits.json_depth, limits)?;
                Value::parse(&text).map(Some)
            }
        }
    }
}

fn failure(what: impl Display) -> Error {
    Error::new(ErrorKind::Script, format!("the merge script {what}"))
}

fn variables(key: &Key, sides: Sides<'_>) -> Result<Scope<'static>> {
    let mut scope = Scope::new();
    match key {
        Key::Integer(number) => scope.push("key", *number),
        Key::String(text) => scope.push("key", text.to_string()),
    };
    for (name, value) in [("base", sides.base), ("current", sides.current), ("incoming", sides.incoming)] {
        let value = match value.map(|value| value.as_str().trim()) {
            None => Dynamic::UNIT,
            Some(text @ "null") => verbatim(text)?,
            Some(text) => read_json(text)?,
        };
        scope.push_dynamic(name, value);
    }
    Ok(scope)
}

fn verbatim(text: &str) -> Result<Dynamic> {
    Value::parse(text).map(|value| Dynamic::from(Verbatim(value)))
}

/// The text has passed the limit on depth, which bounds the recursion.
fn read_json(text: &str) -> Result<Dynamic> {
    let read = match text.bytes().next() {
        Some(b'{') => serde_json::from_str::<BTreeMap<String, &RawValue>>(text).ok().map(|fields| {
            let fields = fields.into_iter().map(|(name, field)| Ok((name.into(), read_json(field.get())?)));
            fields.collect::<Result<_>>().map(Dynamic::from_map)
        }),
        Some(b'[') => serde_json::from_str::<Vec<&RawValue>>(text).ok().map(|elements| {
            elements.iter().map(|element| read_json(element.get())).collect::<Result<_>>().map(Dynamic::from_array)
        }),
        Some(b'"') => serde_json::from_str::<String>(text).ok().map(|text| Ok(text.into())),
        Some(b't' | b'f') => Some(Ok(Dynamic::from_bool(text == "true"))),
        Some(b'n') => Some(Ok(Dynamic::UNIT)),
        _ => exact_number(&Value::parse(text)?).map(Ok),
    };
    read.unwrap_or_else(|| verbatim(text))
}

fn write_json(text: &mut String, value: &Dynamic, levels_left: usize, limits: &Limits) -> Result<()> {
    let past_limit = |what: String| Error::new(ErrorKind::LimitExceeded, format!("the merge script's result {what}"));
    if text.len() > limits.value_bytes {
        return Err(past_limit(format!("is longer than the limit of {} bytes", limits.value_bytes)));
    }
    let deeper = || {
        let too_deep = || past_limit(format!("nests deeper than the limit of {} levels", limits.json_depth));
        levels_left.checked_sub(1).ok_or_else(too_deep)
    };
    if let Ok(fields) = value.as_map_ref() {
        text.push('{');
        for (index, (name, field)) in fields.iter().enumerate() {
            let _ = write!(text, "{}{}:", if index == 0 { "" } else { "," }, Value::encode(name.as_str())?);
            write_json(text, field, deeper()?, limits)?;
        }
        text.push('}');
    } else if let Ok(elements) = value.as_array_ref() {
        text.push('[');
        for (index, element) in elements.iter().enumerate() {
            text.push_str(if index == 0 { "" } else { "," });
            write_json(text, element, deeper()?, limits)?;
        }
        text.push(']');
    } else {
        text.push_str(scalar(&value.flatten_clone())?.as_str());
    }
    Ok(())
}

fn scalar(value: &Dynamic) -> Result<Value> {
    fn plain<T: Serialize, E>(value: Result<T, E>) -> Option<Result<Value>> {
        value.ok().map(|value| Value::encode(&value))
    }
    if value.as_float().is_ok_and(|number| !number.is_finite()) {
        return Err(failure(format!("returned {value}, which is not a JSON number")));
    }
    (plain(value.as_int()).or_else(|| plain(value.as_float())))
        .or_else(|| plain(value.as_bool()))
        .or_else(|| plain(value.as_unit()))
        .or_else(|| plain(value.as_char()))
        .or_else(|| value.as_immutable_string_ref().ok().map(|text| Value::encode(text.as_str())))
        .or_else(|| value.read_lock::<Verbatim>().map(|verbatim| Ok(verbatim.0.clone())))
        .unwrap_or_else(|| Err(failure(format!("returned a {}, which has no JSON form", value.type_name()))))
}
