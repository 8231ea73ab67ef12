//! The Rhai sandbox in which triggers, merge scripts and operations run.
//!
//! Rhai checks the size of a value only after it has built it, and never their sum. So Flecc keeps
//! the limits itself, in two parts:
//!
//! - Before each step, the [`meter`] looks at the run's steps, time, stack and memory. That covers
//!   whatever allocates no more than a small multiple of what the run holds already.
//! - The few functions that can do more in one step have a guard, which works out the cost first.
//!   The library lists every function as one kind or the other.

mod closures;
mod library;
pub mod meter;
mod size;
mod switch;

use std::fmt::Display;

use rhai::{AST, Dynamic, Engine, EvalAltResult, OptimizationLevel, ParseError};

pub use self::closures::note_variable;
pub use self::meter::{evaluate, run};
use crate::{Error, ErrorKind, Limits, Result, Value, memory};

/// The most that a byte of source takes while it is compiled.
const BYTES_PER_SOURCE_BYTE: usize = 256;

/// What Rhai's functions return.
pub type Outcome<T> = Result<T, Box<EvalAltResult>>;

/// JSON that Rhai has no exact value for. A script can pass it on and test it for equality.
#[derive(Clone)]
pub struct Verbatim(pub Value);

/// An engine that reaches no file, clock or console. A variable that is not in scope is an error when
/// the script is compiled. Use it only through [`compile`] and [`evaluate`].
pub fn sandbox(limits: &Limits) -> Engine {
    let mut engine = library::guarded_engine();
    switch::register(&mut engine);
    engine
        .set_strict_variables(true)
        // The optimiser would fold the placeholders that a script is compiled against, and run
        // functions where the meter does not.
        .set_optimization_level(OptimizationLevel::None)
        // Rhai's fast path for operators skips the registered ones.
        .set_fast_operators(false)
        // Rhai takes a limit of zero to mean none.
        .set_max_string_size(limits.value_bytes.max(1))
        .set_max_array_size(limits.value_bytes.max(1))
        .set_max_map_size(limits.value_bytes.max(1))
        .set_max_call_levels(16)
        .set_max_expr_depths(48, 32)
        .disable_symbol("eval")
        .disable_symbol("import");
    engine
}

/// Checks the length of a script, and that there is memory to compile it.
pub fn admit(source: &str, limits: &Limits) -> Result<()> {
    limits.check_script(source)?;
    memory::check(source.len().saturating_mul(BYTES_PER_SOURCE_BYTE))
}

/// Compiles a script that [`admit`] has passed, with one of the engine's methods.
pub fn compile(source: &str, parse: impl Fn(&str) -> Result<AST, ParseError>) -> Result<AST, ParseError> {
    // The source is parsed as it is first, so that an error has the author's own positions.
    let program = parse(source)?;
    switch::guarded_source(source, &parse)?.map_or(Ok(program), |guarded| parse(&guarded))
}

/// The text of a value that a script has thrown. Call it within [`run`].
pub fn describe(value: &Dynamic) -> Result<String> {
    meter::reserve(size::expanded_bytes(value))?;
    Ok(value.to_string())
}

/// An error that goes on from the script's name.
pub fn failure(what: impl Display) -> Error {
    Error::new(ErrorKind::Script, what)
}
