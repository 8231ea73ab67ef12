//! The functions that scripts can call, with a guard on each that can do a great deal in one step.
//!
//! A guard has the name and the parameters of Rhai's function. It asks the meter for the cost of the
//! call, and only then passes it on to an engine without guards.

use std::any::TypeId;
use std::sync::LazyLock;

use rhai::packages::{
    ArithmeticPackage, BasicArrayPackage, BasicIteratorPackage, BasicMapPackage, BasicMathPackage, BasicStringPackage,
    LogicPackage, MoreStringPackage, Package,
};
use rhai::plugin::RhaiFunc;
use rhai::{
    Array, Dynamic, Engine, EvalAltResult, FuncRegistration, ImmutableString, Map, Module, NativeCallContext, Position,
    Shared,
};

use super::size::{expanded_bytes, text_bytes};
use super::{Outcome, Verbatim, meter};

/// The most that a call may allocate, from its arguments.
type Cost = fn(&[&mut Dynamic]) -> Outcome<usize>;

/// A string in an array, beyond its text.
const PIECE_BYTES: usize = 96;

/// Pure functions only. The packages left out are those with a clock, `sleep` or `exit`.
static PACKAGES: LazyLock<[Shared<Module>; 8]> = LazyLock::new(|| {
    [
        ArithmeticPackage::new().as_shared_module(),
        LogicPackage::new().as_shared_module(),
        BasicMathPackage::new().as_shared_module(),
        BasicStringPackage::new().as_shared_module(),
        MoreStringPackage::new().as_shared_module(),
        BasicIteratorPackage::new().as_shared_module(),
        BasicArrayPackage::new().as_shared_module(),
        BasicMapPackage::new().as_shared_module(),
    ]
});

static UNGUARDED: LazyLock<Engine> = LazyLock::new(unguarded_engine);

static GUARDS: LazyLock<Shared<Module>> = LazyLock::new(|| {
    let mut module = Module::new();
    for (name, parameters) in signatures() {
        if let Some(cost) = cost_of(&name, &parameters) {
            FuncRegistration::new(name).set_into_module_raw(&mut module, parameters, guard(cost));
        }
    }
    // Rhai's own iterator first copies the string, at four bytes for each character.
    module.set_iter(TypeId::of::<ImmutableString>(), |text| {
        let (text, mut offset) = (text.into_immutable_string().unwrap_or_default(), 0);
        let next = move || text[offset..].chars().next().inspect(|next| offset += next.len_utf8());
        Box::new(std::iter::from_fn(next).map(Dynamic::from))
    });
    module.into()
});

fn unguarded_engine() -> Engine {
    let mut engine = Engine::new_raw();
    for package in PACKAGES.iter() {
        engine.register_global_module(package.clone());
    }
    engine.register_type_with_name::<Verbatim>("verbatim JSON").on_progress(meter::step);
    engine
}

pub(super) fn guarded_engine() -> Engine {
    let mut engine = unguarded_engine();
    engine.register_global_module(GUARDS.clone());
    engine
}

fn signatures() -> Vec<(String, Vec<TypeId>)> {
    UNGUARDED.collect_fn_metadata(
        None,
        |own| Some((own.metadata.name.to_string(), own.metadata.param_types.to_vec())),
        true,
    )
}

/// `None` for a function that needs no guard.
fn cost_of(name: &str, parameters: &[TypeId]) -> Option<Cost> {
    let first = *parameters.first()?;
    if first == TypeId::of::<ImmutableString>() {
        return Some(match name {
            "replace" => replacing,
            "pad" => padding_text,
            "split" | "split_rev" => splitting,
            "to_chars" => |arguments| Ok(text(arguments, 0).len().saturating_mul(2 * size_of::<Dynamic>())),
            "debug" | "to_debug" | "to_upper" | "to_lower" | "make_upper" | "make_lower" | "chars" | "get$chars"
            | "sub_string" | "crop" | "pop" | "index_of" => |arguments| Ok(text_bytes(text(arguments, 0).len())),
            _ => return None,
        });
    }
    let is_collection = first == TypeId::of::<Array>() || first == TypeId::of::<Map>();
    match (name, parameters.len()) {
        _ if !is_collection => None,
        ("pad", _) => Some(padding_array),
        ("print" | "debug" | "to_string" | "to_debug" | "to_json", _)
        | ("sort" | "sort_desc" | "order" | "order_desc", 1) => Some(|arguments| Ok(expanded_bytes(arguments[0]))),
        _ => None,
    }
}

fn guard(cost: Cost) -> RhaiFunc {
    let call = move |context: Option<NativeCallContext<'_>>, arguments: &mut [&mut Dynamic]| {
        let (Some(context), Ok(())) = (context, meter::charge(cost(arguments)?)) else {
            // The run ends at its next step. After an error here, or if it found the value too large,
            // Rhai would print that in a way of its own.
            *arguments[0] = Dynamic::UNIT;
            return Ok("".into());
        };
        let (name, state, position) = (context.fn_name(), context.global_runtime_state(), context.call_position());
        meter::refund_step();
        let unguarded = NativeCallContext::new_with_all_fields(&UNGUARDED, name, None, state, position);
        unguarded.call_native_fn_raw(name, true, arguments)
    };
    // Rhai's own function refuses to change a constant.
    RhaiFunc::Method { func: Shared::new(call), has_context: true, is_pure: true, is_volatile: false }
}

/// An argument that is a string or a character, or else nothing.
fn text(arguments: &[&mut Dynamic], index: usize) -> ImmutableString {
    let Some(argument) = arguments.get(index) else { return ImmutableString::new() };
    let string = argument.as_immutable_string_ref().map(|text| text.clone());
    string.or_else(|_| argument.as_char().map(|own| own.to_string().into())).unwrap_or_default()
}

fn count(arguments: &[&mut Dynamic], index: usize) -> Option<usize> {
    Some(arguments.get(index)?.as_int().ok()?.try_into().unwrap_or(0))
}

fn replacing(arguments: &[&mut Dynamic]) -> Outcome<usize> {
    let [subject, sought, substitute] = [0, 1, 2].map(|index| text(arguments, index));
    let added = subject.matches(sought.as_str()).count().saturating_mul(substitute.len());
    Ok(added.saturating_add(subject.len()).saturating_mul(2))
}

fn padding_text(arguments: &[&mut Dynamic]) -> Outcome<usize> {
    let (subject, length) = (text(arguments, 0), count(arguments, 1).unwrap_or(0));
    let missing = length.saturating_sub(subject.chars().count());
    // Rhai would try for ever.
    if missing > 0 && text(arguments, 2).is_empty() {
        return Err(EvalAltResult::ErrorDataTooLarge("Padding with an empty string".into(), Position::NONE).into());
    }
    Ok(missing.saturating_mul(size_of::<char>()).saturating_add(subject.len()).saturating_mul(2))
}

fn padding_array(arguments: &[&mut Dynamic]) -> Outcome<usize> {
    let length = arguments[0].as_array_ref().map_or(0, |elements| elements.len());
    let missing = count(arguments, 1).unwrap_or(0).saturating_sub(length);
    Ok(arguments.get(2).map_or(0, |element| missing.saturating_mul(expanded_bytes(element))))
}

fn splitting(arguments: &[&mut Dynamic]) -> Outcome<usize> {
    let subject = text(arguments, 0);
    let pieces = match arguments.get(1) {
        None => subject.split_whitespace().count(),
        Some(index) if index.is_int() => 2,
        Some(_) => subject.split(text(arguments, 1).as_str()).take(count(arguments, 2).unwrap_or(usize::MAX)).count(),
    };
    Ok(pieces.saturating_mul(PIECE_BYTES).saturating_add(3 * subject.len()))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    /// If this fails after an upgrade of Rhai, read the source of each function that is new. Unless it
    /// takes at most a few times the memory that its arguments hold, and time to match, give it a cost in
    /// `cost_of`. Look at new statements and operators too. Then update the list.
    #[test]
    fn every_function_has_been_reviewed() {
        let mut found = BTreeMap::<String, [usize; 2]>::new();
        for (name, parameters) in signatures() {
            let is_guarded = cost_of(&name, &parameters).is_some();
            found.entry(name).or_default()[usize::from(is_guarded)] += 1;
        }
        let found = found.iter().map(|(name, [plain, guarded])| format!("{name} {plain} {guarded}"));
        let reviewed = include_str!("reviewed.txt").lines().filter(|line| !line.starts_with('#'));
        let unreviewed: Vec<_> = found.filter(|line| !reviewed.clone().any(|own| own == line)).collect();
        assert!(unreviewed.is_empty(), "these are not in reviewed.txt:\n{}", unreviewed.join("\n"));
    }
}
