//! Compiling triggers, evaluating them, and choosing when to look again.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::time::Duration;

use flecc_protocol::message::Mode;
use flecc_protocol::{Error, ErrorKind, Limits, Result, Time, milliseconds, script};
use rhai::{AST, Dynamic, Engine, EvalAltResult, Position, Scope};

use crate::config::Scalar;
use crate::{TriggerKind, Triggers, Variables};

const BUILT_IN: [&str; 3] = ["t", "pending", "unseen"];
const SHORTEST_STEP_MS: u64 = 10;
const LONGEST_STEP_MS: u64 = 1000;

/// The built-in variables other than `t`.
#[derive(Clone, Copy, Default)]
pub(super) struct Counts {
    pub pending: usize,
    pub unseen: u64,
}

struct Expression {
    source: String,
    engine: Arc<Engine>,
    limits: Limits,
    ast: AST,
    uses_time: bool,
    uses_unseen: bool,
    /// The whole numbers in the source and their successors, in order: where a comparison with `t`
    /// is likely to turn true.
    landmarks_ms: Vec<u64>,
}

fn scope_of(variables: &Variables, built_in: [i64; 3], without: &str) -> Scope<'static> {
    let mut scope = Scope::new();
    for (name, variable) in &variables.0 {
        let value = match &variable.0 {
            Scalar::Bool(value) => Dynamic::from(*value),
            Scalar::Integer(value) => Dynamic::from(*value),
            Scalar::FloatBits(bits) => Dynamic::from(f64::from_bits(*bits)),
            Scalar::String(value) => Dynamic::from(value.clone()),
        };
        scope.push_dynamic(name.as_str(), value);
    }
    for (name, value) in BUILT_IN.into_iter().zip(built_in).filter(|(name, _)| *name != without) {
        scope.push(name, value);
    }
    scope
}

/// Rhai compares values of different types as `false`, which would hide a mistake.
fn strict_sandbox(limits: &Limits) -> Engine {
    fn refuse<A: Clone + Send + Sync + 'static, B: Clone + Send + Sync + 'static>(
        engine: &mut Engine,
        what: &'static str,
    ) {
        let failure = move || -> Result<bool, Box<EvalAltResult>> { Err(format!("cannot compare {what}").into()) };
        for operator in ["==", "!=", "<", "<=", ">", ">="] {
            engine
                .register_fn(operator, move |_: A, _: B| failure())
                .register_fn(operator, move |_: B, _: A| failure());
        }
    }
    let mut engine = script::sandbox(limits);
    // Nothing here would free the variables that a closure captures.
    engine.set_allow_anonymous_fn(false);
    refuse::<rhai::ImmutableString, i64>(&mut engine, "a string with a number");
    refuse::<rhai::ImmutableString, f64>(&mut engine, "a string with a number");
    refuse::<rhai::ImmutableString, bool>(&mut engine, "a string with a boolean");
    refuse::<bool, i64>(&mut engine, "a boolean with a number");
    refuse::<bool, f64>(&mut engine, "a boolean with a number");
    engine
}

/// The engine that one connection's triggers share, made when the first is compiled.
#[derive(Clone, Default)]
pub(super) struct Sandbox(Option<(Limits, Arc<Engine>)>);

impl Sandbox {
    fn engine(&mut self, limits: &Limits) -> Arc<Engine> {
        self.0.take_if(|(made_for, _)| made_for != limits);
        self.0.get_or_insert_with(|| (limits.clone(), Arc::new(strict_sandbox(limits)))).1.clone()
    }
}

impl fmt::Debug for Sandbox {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Sandbox")
    }
}

impl Hash for Sandbox {
    fn hash<H: Hasher>(&self, _: &mut H) {}
}

fn failure(kind: TriggerKind, source: &str, cause: impl fmt::Display) -> Error {
    let shown: String = source.chars().take(120).collect();
    Error::new(ErrorKind::Script, format!("the {} trigger `{shown}`: {cause}", kind.name()))
}

/// Why an evaluation gave no answer.
enum Fault {
    /// At a limit, or because the server is short of memory.
    Stopped(Error),
    Arithmetic(String),
    Other(String),
}

impl Fault {
    fn into_error(self, kind: TriggerKind, source: &str) -> Error {
        match self {
            Self::Stopped(error) => Error::new(error.kind(), failure(kind, source, format!("it {error}"))),
            Self::Arithmetic(cause) | Self::Other(cause) => failure(kind, source, cause),
        }
    }
}

impl Expression {
    fn compile(
        kind: TriggerKind,
        source: &str,
        variables: &Variables,
        limits: &Limits,
        engine: Arc<Engine>,
    ) -> Result<Self> {
        let parse =
            |source: &str, without| engine.compile_expression_with_scope(&scope_of(variables, [0; 3], without), source);
        let ast = script::compile(source, |source| parse(source, "")).map_err(|cause| {
            let known: Vec<_> = BUILT_IN.into_iter().chain(variables.0.keys().map(|name| name.as_str())).collect();
            failure(kind, source, format!("{cause}; its variables are {}", known.join(", ")))
        })?;
        let (uses_time, uses_unseen) = (parse(source, "t").is_err(), parse(source, "unseen").is_err());
        let numbers = source
            .split(|c: char| !c.is_ascii_digit() && c != '_')
            .filter_map(|digits| digits.replace('_', "").parse::<u64>().ok());
        let mut landmarks_ms: Vec<_> = numbers.flat_map(|number| [number, number.saturating_add(1)]).collect();
        landmarks_ms.sort_unstable();
        let expression = Self {
            source: source.to_owned(),
            engine,
            limits: limits.clone(),
            ast,
            uses_time,
            uses_unseen,
            landmarks_ms,
        };
        // A trial run finds unknown functions and wrong types. Arithmetic may fail only on its zeros.
        match expression.run(variables, [0; 3]) {
            Ok(_) | Err(Fault::Arithmetic(_)) => Ok(expression),
            Err(fault) => Err(fault.into_error(kind, source)),
        }
    }

    fn run(&self, variables: &Variables, built_in: [i64; 3]) -> Result<bool, Fault> {
        let evaluated = script::run(&self.limits, || {
            Ok(match script::evaluate(&self.engine, &self.ast, &mut scope_of(variables, built_in, ""))? {
                Ok(value) => value.as_bool().map_err(|found| {
                    let found = self.engine.map_type_name(found).into();
                    Fault::Other(
                        EvalAltResult::ErrorMismatchOutputType("bool".into(), found, Position::NONE).to_string(),
                    )
                }),
                Err(cause) => Err(match cause.unwrap_inner() {
                    EvalAltResult::ErrorArithmetic(..) => Fault::Arithmetic(cause.to_string()),
                    EvalAltResult::ErrorRuntime(thrown, _) if !thrown.is_string() => {
                        Fault::Other(script::describe(thrown)?)
                    }
                    _ => Fault::Other(cause.to_string()),
                }),
            })
        });
        evaluated.map_err(Fault::Stopped)?
    }

    /// The value of `t` at which to look again: soon at first, then more and more rarely.
    fn next_look_ms(&self, t_ms: u64) -> u64 {
        let step = t_ms.saturating_add((t_ms / 16).clamp(SHORTEST_STEP_MS, LONGEST_STEP_MS));
        self.landmarks_ms.iter().find(|landmark| **landmark > t_ms).map_or(step, |landmark| step.min(*landmark))
    }
}

impl fmt::Debug for Expression {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.source.fmt(f)
    }
}

impl Hash for Expression {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.source.hash(state);
    }
}

/// A view's expressions, in the order of [`TriggerKind`].
#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Compiled([Option<Arc<Expression>>; 3]);

impl Compiled {
    pub fn new(triggers: &Triggers, variables: &Variables, limits: &Limits, sandbox: &mut Sandbox) -> Result<Self> {
        if let Some(name) = BUILT_IN.into_iter().find(|name| variables.0.contains_key(*name)) {
            return Err(Error::new(ErrorKind::InvalidInput, format!("the variable name `{name}` is taken")));
        }
        let mut compile = |kind, source: &Option<String>| -> Result<_> {
            let Some(source) = source else { return Ok(None) };
            script::admit(source, limits)?;
            Ok(Some(Arc::new(Expression::compile(kind, source, variables, limits, sandbox.engine(limits))?)))
        };
        Ok(Self([
            compile(TriggerKind::Push, &triggers.push)?,
            compile(TriggerKind::Pull, &triggers.pull)?,
            compile(TriggerKind::Validity, &triggers.validity)?,
        ]))
    }

    /// Whether the view needs notices: for `unseen`, or to wake a pull trigger that has no timer.
    pub fn watches(&self, mode: Mode) -> bool {
        let [push, pull, validity] = &self.0;
        [push, validity].into_iter().flatten().any(|expression| expression.uses_unseen)
            || (mode == Mode::Weak && pull.as_ref().is_some_and(|pull| pull.uses_unseen || !pull.uses_time))
    }
}

#[derive(Clone, Debug, Default, Hash)]
struct Timing {
    /// When its action last ran: the zero of `t`.
    ran: Time,
    /// When to evaluate it next. Something that it may depend on makes this the past.
    due: Option<Time>,
    /// Its last evaluation's error, which has been reported.
    failing: Option<Error>,
    /// It was stopped at a limit. Each further try would hold up the client's other views for as long, so
    /// there is none until it or a variable changes.
    is_stopped: bool,
}

/// A view's triggers and their variables.
#[derive(Clone, Debug, Hash)]
pub(super) struct TriggerSet {
    compiled: Compiled,
    variables: Variables,
    timings: [Timing; 3],
}

impl TriggerSet {
    pub fn new(variables: Variables, now: Time) -> Self {
        Self {
            compiled: Compiled::default(),
            variables,
            timings: std::array::from_fn(|_| Timing { ran: now, ..Timing::default() }),
        }
    }

    pub fn compiled(&self) -> &Compiled {
        &self.compiled
    }

    pub fn variables(&self) -> &Variables {
        &self.variables
    }

    pub fn replace(&mut self, compiled: Compiled) {
        self.compiled = compiled;
        self.timings
            .iter_mut()
            .for_each(|timing| (timing.due, timing.failing, timing.is_stopped) = (None, None, false));
        self.stir_all();
    }

    pub fn set_variables(&mut self, variables: Variables) {
        if self.variables != variables {
            self.variables = variables;
            self.timings.iter_mut().for_each(|timing| timing.is_stopped = false);
            self.stir_all();
        }
    }

    /// Has the push and pull triggers evaluated at the next chance.
    pub fn stir_all(&mut self) {
        [TriggerKind::Push, TriggerKind::Pull].into_iter().for_each(|kind| self.stir(kind));
    }

    pub fn stir(&mut self, kind: TriggerKind) {
        if self.compiled.0[kind as usize].is_some() {
            self.timings[kind as usize].due = Some(Time::ZERO);
        }
    }

    /// The trigger's action has run, whatever the cause.
    pub fn ran(&mut self, kind: TriggerKind, now: Time) {
        let timed = self.compiled.0[kind as usize].as_ref().filter(|expression| expression.uses_time);
        let timing = &mut self.timings[kind as usize];
        timing.ran = now;
        timing.due = timed.map(|expression| now + Duration::from_millis(expression.next_look_ms(0)));
    }

    pub fn due(&self, kind: TriggerKind) -> Option<Time> {
        self.timings[kind as usize].due
    }

    /// Those whose last evaluation failed, each with its error.
    pub fn failing(&self) -> Vec<(TriggerKind, Error)> {
        let kinds = [TriggerKind::Push, TriggerKind::Pull, TriggerKind::Validity].into_iter();
        kinds.filter_map(|kind| Some((kind, self.timings[kind as usize].failing.clone()?))).collect()
    }

    /// Evaluates a trigger; an absent one is `false`. An error is `Some` only if it is news.
    pub fn evaluate(&mut self, kind: TriggerKind, counts: Counts, now: Time) -> Result<bool, Option<Error>> {
        let Some(expression) = &self.compiled.0[kind as usize] else { return Ok(false) };
        let timing = &mut self.timings[kind as usize];
        if timing.is_stopped {
            timing.due = None;
            return Err(None);
        }
        let t_ms = milliseconds(now - timing.ran);
        timing.due = expression.uses_time.then(|| timing.ran + Duration::from_millis(expression.next_look_ms(t_ms)));
        let built_in =
            [t_ms, counts.pending as u64, counts.unseen].map(|count| i64::try_from(count).unwrap_or(i64::MAX));
        let result = expression.run(&self.variables, built_in);
        timing.is_stopped = matches!(&result, Err(Fault::Stopped(error)) if error.kind() == ErrorKind::Script);
        let result = result.map_err(|fault| fault.into_error(kind, &expression.source));
        let earlier = std::mem::replace(&mut timing.failing, result.clone().err());
        result.map_err(|error| Some(error).filter(|error| Some(error) != earlier.as_ref()))
    }
}
