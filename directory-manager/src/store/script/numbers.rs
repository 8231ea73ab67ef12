//! Keeps a script from rounding a number.

use flecc_protocol::Value;
use flecc_protocol::script::Verbatim;
use rhai::{Dynamic, Engine, EvalAltResult, Position};

use super::Outcome;

/// A JSON number as an integer or a float, if that loses nothing.
pub(super) fn exact_number(number: &Value) -> Option<Dynamic> {
    let text = number.as_str();
    if !text.contains(['.', 'e', 'E']) {
        return text.parse().ok().map(Dynamic::from_int);
    }
    let float = text.parse::<f64>().ok().filter(|float| float.is_finite())?;
    Value::encode(&float).ok()?.same_json(number).then(|| Dynamic::from_float(float))
}

/// Replaces each operation that would turn an integer into a float with one that checks first.
pub(super) fn forbid_rounding(engine: &mut Engine) {
    engine.register_fn("to_float", to_float);
    macro_rules! mixed {
        ($($name:literal => $operation:expr,)*) => {$(
            engine.register_fn($name, |a: i64, b: f64| to_float(a).map(|a| $operation(a, b)));
            engine.register_fn($name, |a: f64, b: i64| to_float(b).map(|b| $operation(a, b)));
        )*};
    }
    macro_rules! mixed_with_assignment {
        ($($name:literal => $operation:expr,)*) => {$(
            mixed! { $name => $operation, }
            engine.register_fn(concat!($name, "="), |a: &mut f64, b: i64| to_float(b).map(|b| *a = $operation(*a, b)));
        )*};
    }
    mixed_with_assignment! {
        "+" => <f64 as std::ops::Add>::add,
        "-" => <f64 as std::ops::Sub>::sub,
        "*" => <f64 as std::ops::Mul>::mul,
        "/" => <f64 as std::ops::Div>::div,
        "%" => <f64 as std::ops::Rem>::rem,
        "**" => f64::powf,
    }
    mixed! {
        "min" => f64::min,
        "max" => f64::max,
        "==" => |a, b| f64::eq(&a, &b),
        "!=" => |a, b| f64::ne(&a, &b),
        "<" => |a, b| f64::lt(&a, &b),
        "<=" => |a, b| f64::le(&a, &b),
        ">" => |a, b| f64::gt(&a, &b),
        ">=" => |a, b| f64::ge(&a, &b),
    }
    guard_verbatim(engine);
}

/// Rhai calls a comparison of unlike types false, which would let such a value past a guard.
fn guard_verbatim(engine: &mut Engine) {
    engine.register_fn("to_string", |own: Verbatim| own.0.to_string());
    for name in ["<", "<=", ">", ">="] {
        engine.register_fn(name, |own: Verbatim, _: Dynamic| unordered(&own));
        engine.register_fn(name, |_: Dynamic, own: Verbatim| unordered(&own));
    }
    for (name, wanted) in [("==", true), ("!=", false)] {
        engine.register_fn(name, move |own: Verbatim, other: Dynamic| equals(&own, other) == wanted);
        engine.register_fn(name, move |other: Dynamic, own: Verbatim| equals(&own, other) == wanted);
    }
}

fn unordered(own: &Verbatim) -> Outcome<bool> {
    Err(refusal(format!("{:.40} has no exact value in a script, and cannot be compared", own.0.as_str())))
}

fn equals(own: &Verbatim, other: Dynamic) -> bool {
    let number = other.as_int().map(|number| Value::encode(&number));
    let number = number.or_else(|_| other.as_float().map(|number| Value::encode(&number)));
    let other = number.ok().and_then(Result::ok).or_else(|| other.try_cast().map(|Verbatim(value)| value));
    other.is_some_and(|other| own.0.same_json(&other))
}

fn to_float(integer: i64) -> Outcome<f64> {
    if integer.unsigned_abs() > 1 << f64::MANTISSA_DIGITS {
        return Err(refusal(format!("{integer} would be rounded if it were mixed with floats")));
    }
    Ok(integer as f64)
}

fn refusal(message: String) -> Box<EvalAltResult> {
    EvalAltResult::ErrorArithmetic(message, Position::NONE).into()
}
