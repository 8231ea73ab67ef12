//! The Rhai sandbox in which triggers, merge scripts and operations run.

use rhai::packages::{
    ArithmeticPackage, BasicArrayPackage, BasicIteratorPackage, BasicMapPackage, BasicMathPackage, BasicStringPackage,
    LogicPackage, MoreStringPackage, Package,
};
use rhai::{Engine, Module, OptimizationLevel, Shared};
use std::sync::LazyLock;

use crate::Limits;

/// Pure functions only. The packages left out are those with a clock, `sleep` or `exit`.
static LIBRARY: LazyLock<[Shared<Module>; 8]> = LazyLock::new(|| {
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

/// An engine that reaches no file, clock or console, and stops a script at the limits. A variable
/// that is not in scope is an error when the script is compiled.
pub fn sandbox(limits: &Limits) -> Engine {
    let mut engine = Engine::new_raw();
    for module in LIBRARY.iter() {
        engine.register_global_module(module.clone());
    }
    engine
        .set_strict_variables(true)
        // The optimiser would fold the placeholders that a script is compiled against.
        .set_optimization_level(OptimizationLevel::None)
        // Rhai takes a limit of zero to mean none.
        .set_max_operations(limits.script_operations.max(1))
        .set_max_string_size(limits.value_bytes.max(1))
        .set_max_array_size(limits.value_bytes.max(1))
        .set_max_map_size(limits.value_bytes.max(1))
        .set_max_call_levels(16)
        .set_max_expr_depths(48, 32)
        .disable_symbol("eval")
        .disable_symbol("import");
    engine
}
