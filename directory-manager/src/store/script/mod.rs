//! What merge scripts and operations share: an interpreter that keeps numbers exact, and its limits.

mod comparers;
pub mod json;
mod numbers;

use std::fmt::Display;

use flecc_protocol::script::{self, sandbox};
pub use flecc_protocol::script::{Outcome, admit, failure, meter, run};
use flecc_protocol::{Error, Limits, Result};
use rhai::{AST, Dynamic, Engine, EvalAltResult, EvalContext, Scope};

use self::numbers::forbid_rounding;

/// Rhai locks a variable while a method runs on it or on any part of it.
const DATA_RACE: &str = "used a variable in a callback of a method on that same variable. Call the method on a copy, \
    as in `let list = item.list; list.filter(|x| x < item.most)`";

/// Why a run gave no value.
pub enum Stop {
    /// The script threw this.
    Thrown(String),
    /// The message goes on from the script's name.
    Failed(Error),
}

/// `resolve` may give a variable's value in Rhai's place.
pub fn engine(limits: &Limits, resolve: fn(&str, &EvalContext<'_, '_, '_, '_, '_, '_>) -> Option<Dynamic>) -> Engine {
    let mut engine = sandbox(limits);
    forbid_rounding(&mut engine);
    comparers::register(&mut engine);
    #[expect(deprecated, reason = "Rhai marks it so only to say that it may change")]
    engine.on_var(move |name, _, mut context| {
        script::note_variable(name, &mut context);
        Ok(resolve(name, &context))
    });
    engine
}

/// Compiles a script that may use the variables in `scope`. An error goes on from the script's name.
pub fn compile(engine: &Engine, scope: &Scope<'_>, source: &str) -> Result<AST> {
    if source.trim().is_empty() {
        return Err(failure("is empty"));
    }
    script::compile(source, |source| engine.compile_with_scope(scope, source))
        .map_err(|cause| failure(format!("does not compile: {cause}")))
}

/// Evaluates one script, within [`run`].
pub fn evaluate(engine: &Engine, program: &AST, scope: &mut Scope<'_>) -> Result<Dynamic, Stop> {
    script::evaluate(engine, program, scope).map_err(Stop::Failed)?.map_err(|cause| match cause.unwrap_inner() {
        EvalAltResult::ErrorRuntime(reason, _) => script::describe(reason).map_or_else(Stop::Failed, Stop::Thrown),
        EvalAltResult::ErrorDataRace(_, place) => Stop::Failed(failure(format!("{DATA_RACE} ({place})"))),
        _ => Stop::Failed(failure(format!("failed: {cause}"))),
    })
}

/// Puts a script's name before an error that goes on from it.
pub fn named(script: impl Display, error: &Error) -> Error {
    Error::new(error.kind(), format!("{script} {error}"))
}
