//! What merge scripts and operations share: an interpreter that keeps numbers exact, and its limits.

mod comparers;
pub mod json;
pub mod meter;
mod numbers;

use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};

use flecc_protocol::script::sandbox;
use flecc_protocol::{Error, ErrorKind, Limits, Result};
use rhai::{AST, Dynamic, Engine, EvalAltResult, Position, Scope};

use self::numbers::forbid_rounding;

/// Rhai locks a variable while a method runs on it or on any part of it.
const DATA_RACE: &str = "used a variable in a callback of a method on that same variable. Call the method on a copy, \
    as in `let list = item.list; list.filter(|x| x < item.most)`";

pub type Outcome<T> = Result<T, Box<EvalAltResult>>;

/// Why a run gave no value.
pub enum Stop {
    /// The script threw this.
    Thrown(Dynamic),
    /// The message goes on from the script's name.
    Failed(Error),
}

pub fn engine(limits: &Limits) -> Engine {
    let mut engine = sandbox(limits);
    forbid_rounding(&mut engine);
    comparers::register(&mut engine);
    // The meter counts in Rhai's place.
    engine.set_max_operations(0).on_progress(|_| (!meter::step()).then_some(Dynamic::UNIT));
    engine
}

/// Compiles a script that may use the variables in `scope`. An error goes on from the script's name.
pub fn compile(engine: &Engine, scope: &Scope<'_>, source: &str) -> Result<AST> {
    if source.trim().is_empty() {
        return Err(failure("is empty"));
    }
    engine.compile_with_scope(scope, source).map_err(|cause| failure(format!("does not compile: {cause}")))
}

pub fn run(engine: &Engine, program: &AST, scope: &mut Scope<'_>, limits: &Limits) -> Result<Dynamic, Stop> {
    let evaluate = AssertUnwindSafe(|| engine.eval_ast_with_scope::<Dynamic>(scope, program));
    let result = meter::measure(limits, || catch_unwind(evaluate)).map_err(Stop::Failed)?;
    let result = result.map_err(|_| Stop::Failed(failure("made the interpreter panic")))?;
    result.map_err(|cause| match cause.unwrap_inner() {
        EvalAltResult::ErrorRuntime(reason, _) => Stop::Thrown(reason.clone()),
        EvalAltResult::ErrorDataRace(_, place) => Stop::Failed(failure(format!("{DATA_RACE} ({place})"))),
        _ => Stop::Failed(failure(format!("failed: {cause}"))),
    })
}

/// Ends a run from inside one of Flecc's own functions. A script cannot catch it.
pub fn abort(error: Error) -> Box<EvalAltResult> {
    meter::abort(error);
    EvalAltResult::ErrorTerminated(Dynamic::UNIT, Position::NONE).into()
}

pub fn failure(what: impl Display) -> Error {
    Error::new(ErrorKind::Script, what)
}

/// Puts a script's name before an error that goes on from it.
pub fn named(script: impl Display, error: &Error) -> Error {
    Error::new(error.kind(), format!("{script} {error}"))
}
