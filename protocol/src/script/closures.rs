//! Frees the variables that closures have captured.
//!
//! Rhai shares such a variable by counting references. A closure that is stored in a variable which
//! it has captured makes a cycle, and that memory would never come back.

use std::cell::RefCell;

use rhai::{Dynamic, EvalContext};

/// The tag of a variable that is in `CAPTURED`. Scripts have no way to read or set a tag.
const NOTED: i32 = 1;

thread_local! {
    static CAPTURED: RefCell<Vec<Dynamic>> = const { RefCell::new(Vec::new()) };
}

/// An engine that allows closures calls this from `on_var`. Rhai reads each variable as it captures it.
pub fn note_variable(name: &str, context: &mut EvalContext<'_, '_, '_, '_, '_, '_>) {
    if let Some(variable) = context.scope_mut().get_mut(name).filter(|own| own.is_shared() && own.tag() != NOTED) {
        variable.set_tag(NOTED);
        CAPTURED.with_borrow_mut(|captured| captured.push(variable.clone()));
    }
}

pub(super) fn any_captured() -> bool {
    CAPTURED.with_borrow(|captured| !captured.is_empty())
}

/// Empties every variable that was captured on this thread, which breaks any cycle.
pub(super) fn release_variables() {
    for mut variable in CAPTURED.take() {
        let contents = variable.write_lock::<Dynamic>().map(|mut contents| std::mem::take(&mut *contents));
        drop(contents);
    }
}
