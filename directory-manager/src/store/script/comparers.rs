//! Stands in for the functions of Rhai that ignore a comparer's error and give a wrong result.

use rhai::{Array, Dynamic, Engine, EvalAltResult, FnPtr, FuncRegistration, NativeCallContext};

use super::{Outcome, meter};

pub(super) fn register(engine: &mut Engine) {
    // Rhai refuses to call these on a constant.
    let changing = |name: &str| FuncRegistration::new(name).with_purity(false);
    for name in ["sort", "sort_by"] {
        changing(name).register_into_engine(engine, sort);
    }
    for name in ["order", "order_by"] {
        engine.register_fn(name, order);
    }
    changing("dedup").register_into_engine(engine, dedup);
    changing("dedup").register_into_engine(engine, dedup_by);
}

fn sort(context: NativeCallContext<'_>, array: &mut Array, comparer: FnPtr) -> Outcome<()> {
    order(context, array, comparer).map(|sorted| *array = sorted)
}

fn order(context: NativeCallContext<'_>, array: &mut Array, comparer: FnPtr) -> Outcome<Array> {
    // The first comparison comes only after the sort has made room for three times the array.
    meter::charge(3 * size_of_val(array.as_slice()))?;
    merge_sort(array.clone(), &|first, second| {
        let answer = comparer.call_raw(&context, None, [first.clone(), second.clone()])?;
        (answer.as_bool())
            .or_else(|_| answer.as_int().map(|sign| sign < 0))
            .or_else(|_| answer.as_float().map(|sign| sign < 0.0))
            .map_err(|found| wrong_answer(&context, "a number or a bool", found))
    })
}

/// Stable. The standard sort cannot end early, and may panic on an order that is not total.
fn merge_sort(mut left: Array, precedes: &impl Fn(&Dynamic, &Dynamic) -> Outcome<bool>) -> Outcome<Array> {
    if left.len() < 2 {
        return Ok(left);
    }
    let mut sorted = Array::with_capacity(left.len());
    let mut right = merge_sort(left.split_off(left.len() / 2), precedes)?.into_iter().peekable();
    let mut left = merge_sort(left, precedes)?.into_iter().peekable();
    while let (Some(earlier), Some(later)) = (left.peek(), right.peek()) {
        sorted.extend(if precedes(later, earlier)? { right.next() } else { left.next() });
    }
    sorted.extend(left.chain(right));
    Ok(sorted)
}

fn dedup(context: NativeCallContext<'_>, array: &mut Array) -> Outcome<()> {
    drop_repeats(array, |kept, next| context.call_native_fn("==", (kept, next)))
}

fn dedup_by(context: NativeCallContext<'_>, array: &mut Array, comparer: FnPtr) -> Outcome<()> {
    drop_repeats(array, |kept, next| {
        let answer = comparer.call_raw(&context, None, [kept, next])?;
        answer.as_bool().map_err(|found| wrong_answer(&context, "a bool", found))
    })
}

fn drop_repeats(array: &mut Array, repeats: impl Fn(Dynamic, Dynamic) -> Outcome<bool>) -> Outcome<()> {
    let mut kept = Array::new();
    for next in array.iter() {
        if !kept.last().map_or(Ok(false), |last| repeats(last.clone(), next.clone()))? {
            kept.push(next.clone());
        }
    }
    *array = kept;
    Ok(())
}

fn wrong_answer(context: &NativeCallContext<'_>, wanted: &str, found: &str) -> Box<EvalAltResult> {
    let wanted = format!("{wanted} from the comparer");
    EvalAltResult::ErrorMismatchOutputType(wanted, found.into(), context.call_position()).into()
}
