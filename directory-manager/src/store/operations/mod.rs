//! Compiles a component's operations, and runs a call over the items of its scope.

mod items;

use std::collections::BTreeMap;
use std::sync::Arc;

use flecc_protocol::message::FetchLimit;
use flecc_protocol::{
    Address, Change, Comparison, ComponentSpec, Error, ErrorKind, Invocation, Limits, Name, OperationSpec, PropertySet,
    Result, Schema, Value, Versioned, memory,
};
use rhai::{AST, Dynamic, Engine, Scope};

use self::items::Items;
use super::script::json::{read_item, read_json, read_key, write_value};
use super::script::{self, Stop, failure, meter};

const GUARD: &str = "the guard";
const EFFECT: &str = "the effect";

/// The items that exist in a call's scope.
pub type Found = BTreeMap<Address, Versioned>;

/// What a call did.
pub struct Ran {
    /// In order of address, each on its current base. An item that ends as it began is left out.
    pub changes: Vec<Change>,
    pub result: Value,
}

/// How an operation's scripts reach their scope. They cannot use both ways, in which one item would
/// have two values.
#[derive(Clone, Copy)]
enum Reach {
    /// As `item` and `key`.
    One,
    /// As `items`.
    Many,
}

struct Operation {
    reach: Reach,
    guard: Option<AST>,
    effect: AST,
}

pub struct Operations {
    engine: Engine,
    schema: Arc<Schema>,
    by_name: BTreeMap<Name, Operation>,
}

impl Operations {
    pub fn compile(spec: &ComponentSpec, limits: &Limits) -> Result<Self> {
        // Most components declare none, and are spared the making of an interpreter.
        let mut engine =
            spec.operations().next().map_or_else(Engine::new_raw, |_| script::engine(limits, items::resolve));
        items::register(&mut engine);
        let compile = |(name, source): (&Name, &OperationSpec)| {
            let operation = Operation::compile(&engine, source, limits).map_err(|error| blame(name, &error))?;
            Ok((name.clone(), operation))
        };
        let by_name = spec.operations().map(compile).collect::<Result<_>>()?;
        Ok(Self { engine, schema: Arc::new(spec.schema(limits)), by_name })
    }

    /// How much a call's scope may hold.
    pub fn scope_limit(&self) -> FetchLimit {
        let items = usize::try_from(self.schema.limits.script_operations).unwrap_or(usize::MAX);
        FetchLimit { items, bytes: self.schema.limits.request_bytes }
    }

    /// Runs a call whose sizes have been checked. `read` gives the items of its scope, and may stop
    /// once they are past the [limit](Self::scope_limit).
    pub fn run(&self, call: &Invocation, read: impl FnOnce() -> Result<Found>) -> Result<Ran> {
        let operation = self.by_name.get(&call.operation).ok_or_else(|| self.unknown(&call.operation))?;
        let run = || {
            let (arguments, limits) = (call.checked_arguments()?.as_str().trim(), &self.schema.limits);
            let variables = || {
                let mut variables = Scope::with_capacity(4);
                variables.push_constant_dynamic("args", read_json(arguments)?);
                Ok::<_, Error>(variables)
            };
            let ran = match operation.reach {
                Reach::One => {
                    let address = only_item(&call.scope)?;
                    let base = read()?.remove(&address);
                    meter::count_reading(base.as_ref().map_or(0, |base| base.value.as_str().len()));
                    script::run(limits, || self.run_on_one(operation, variables()?, address.clone(), base.clone()))?
                }
                Reach::Many => {
                    let found = Arc::new(self.check_found(read()?)?);
                    script::run(limits, || self.run_on_many(operation, variables()?, &call.scope, found.clone()))?
                }
            };
            // A short call can have a long answer, which then waits for its caller.
            let answer_bytes = ran.result.as_str().len() + ran.changes.iter().map(Change::bytes).sum::<usize>();
            if answer_bytes > memory::SMALL_BYTES {
                memory::check(2 * answer_bytes)?;
            }
            Ok(ran)
        };
        run().map_err(|error| blame(&call.operation, &error))
    }

    fn unknown(&self, name: &Name) -> Error {
        let declared: Vec<_> = self.by_name.keys().collect();
        let message = format!("unknown operation {name:?}: the component declares {declared:?}");
        Error::new(ErrorKind::UnknownOperation, message)
    }

    fn run_on_one(
        &self,
        operation: &Operation,
        mut variables: Scope<'_>,
        address: Address,
        base: Option<Versioned>,
    ) -> Result<Ran> {
        let before = base.as_ref().map(|base| &base.value);
        let explain = |error: Error| match (before, error.kind()) {
            (None, ErrorKind::Script) => failure(format!("{error}; {address} does not exist, so `item` is ()")),
            _ => error,
        };
        variables.push_constant_dynamic("key", read_key(&address.key));
        variables.push_constant_dynamic("item", read_item(before)?);
        self.check_guard(operation, &mut variables).map_err(explain)?;
        let item = variables.remove::<Dynamic>("item").unwrap_or_default();
        variables.push("item", item);
        let result = self.run_effect(operation, &mut variables).map_err(explain)?;
        let item = variables.remove::<Dynamic>("item").unwrap_or_default();
        let value = write_item(&address, &item, &self.schema.limits).map_err(|error| script::named(EFFECT, &error))?;
        let changed = !Comparison::Script.same(before, value.as_ref());
        Ok(Ran { changes: Vec::from_iter(changed.then_some(Change::new(address, base, value))), result })
    }

    fn check_found(&self, found: Found) -> Result<Found> {
        let limit = self.scope_limit();
        let bytes = found.iter().map(items::bytes_of).sum();
        meter::count_reading(bytes);
        if found.len() > limit.items || bytes > limit.bytes {
            let message = format!("the scope holds more than {} items or {} bytes", limit.items, limit.bytes);
            return Err(Error::new(ErrorKind::LimitExceeded, message));
        }
        Ok(found)
    }

    fn run_on_many(
        &self,
        operation: &Operation,
        mut variables: Scope<'_>,
        scope: &PropertySet,
        found: Arc<Found>,
    ) -> Result<Ran> {
        let items = Items::new(scope.clone(), found, self.schema.clone());
        variables.push("items", items.clone());
        self.check_guard(operation, &mut variables)?;
        items.allow_writes();
        let result = self.run_effect(operation, &mut variables)?;
        Ok(Ran { changes: items.take_changes(), result })
    }

    fn check_guard(&self, operation: &Operation, variables: &mut Scope<'_>) -> Result<()> {
        let Some(guard) = &operation.guard else { return Ok(()) };
        match self.evaluate(GUARD, guard, variables)?.as_bool() {
            Ok(true) => Ok(()),
            Ok(false) => Err(Error::new(ErrorKind::Declined, "the guard is false")),
            Err(found) => Err(failure(format!("{GUARD} must be true or false, and is of type {found}"))),
        }
    }

    fn run_effect(&self, operation: &Operation, variables: &mut Scope<'_>) -> Result<Value> {
        let result = self.evaluate(EFFECT, &operation.effect, variables)?;
        let result = write_value(&result, &self.schema.limits).map_err(|error| script::named(EFFECT, &error))?;
        self.schema.limits.check_json("the result", &result).map(|()| result)
    }

    /// Afterwards the script's own variables are gone, so that none stands in for a given one.
    fn evaluate(&self, name: &str, program: &AST, variables: &mut Scope<'_>) -> Result<Dynamic> {
        let given = variables.len();
        let value = script::evaluate(&self.engine, program, variables);
        variables.rewind(given);
        value.map_err(|stop| match stop {
            Stop::Thrown(reason) => Error::new(ErrorKind::Declined, reason),
            Stop::Failed(error) => script::named(name, &error),
        })
    }
}

impl Operation {
    fn compile(engine: &Engine, source: &OperationSpec, limits: &Limits) -> Result<Self> {
        source.guard.iter().chain([&source.effect]).try_for_each(|source| script::admit(source, limits))?;
        let with = |reach: Reach, names: &[&str]| {
            let compile = |script: &str, source: &str| {
                let mut placeholders = Scope::new();
                for &name in ["args"].iter().chain(names) {
                    match name == "items" || (name == "item" && script == EFFECT) {
                        true => placeholders.push(name, ()),
                        false => placeholders.push_constant(name, ()),
                    };
                }
                script::compile(engine, &placeholders, source).map_err(|error| script::named(script, &error))
            };
            let guard = source.guard.as_deref().map(|guard| compile(GUARD, guard)).transpose()?;
            Ok::<_, Error>(Self { reach, guard, effect: compile(EFFECT, &source.effect)? })
        };
        with(Reach::Many, &["items"]).or_else(|_| with(Reach::One, &["item", "key"])).or_else(|_| {
            with(Reach::Many, &["items", "item", "key"])?;
            Err(failure("it uses `items` as well as `item` or `key`, and must keep to one or the other"))
        })
    }
}

fn blame(operation: &Name, error: &Error) -> Error {
    Error::new(error.kind(), format!("operation {operation:?}: {error}"))
}

fn only_item(scope: &PropertySet) -> Result<Address> {
    scope
        .only_item()
        .ok_or_else(|| Error::new(ErrorKind::InvalidInput, format!("it works on one item, and the scope is {scope}")))
}

/// An item's new value, in which `()` deletes. An error goes on from the script's name.
fn write_item(address: &Address, item: &Dynamic, limits: &Limits) -> Result<Option<Value>> {
    let write =
        || write_value(item, limits).and_then(|value| limits.check_json("made a value that", &value).map(|()| value));
    let value = (!item.is_unit()).then(write).transpose();
    value.map_err(|error| Error::new(error.kind(), format!("{error}, for {address}")))
}
