//! Takes the cache manager's source as it is now, and makes the few edits that put it under loom.
//!
//! Editing here keeps the switches for the flaws out of the product, and needs no `--cfg`, which
//! would rebuild every dependency.

use std::path::{Path, PathBuf};
use std::{env, fs, io};

const SOURCE: &str = "../../cache-manager/src";

/// A file, a text that occurs once in it, and what takes its place.
const EDITS: &[(&str, &str, &str)] = &[
    // What loom schedules.
    ("driver/gate.rs", "std::sync::atomic::AtomicU64", "loom::sync::atomic::AtomicU64"),
    ("driver/mod.rs", "parking_lot::RwLock", "crate::model::lock::RwLock"),
    // Each stripe is an atomic more to schedule.
    ("machine/stripes.rs", "STRIPES: usize = 128", "STRIPES: usize = 2"),
    // The client has no thread, and no time passes.
    ("driver/mod.rs", "mod runtime;", "use crate::model::runtime;"),
    ("driver/mod.rs", "tasks.spawn(driver.clone().keep_time());", ""),
    // To leave without closing the views first.
    ("client.rs", "fn drivers(&self)", "pub(crate) fn drivers(&self)"),
    // The flaws.
    (
        "driver/gate.rs",
        "self.stamp.load(SeqCst) == stamp",
        "(crate::model::Flaw::NoSecondLook.is_on() || self.stamp.load(SeqCst) == stamp)",
    ),
    (
        "driver/gate.rs",
        "self.stamp.store(0, SeqCst);",
        "if !crate::model::Flaw::NoBlankStamp.is_on() { self.stamp.store(0, SeqCst); }",
    ),
    ("driver/gate.rs", ".number() + 1", ".number() * u64::from(!crate::model::Flaw::StampRecurs.is_on()) + 1"),
    ("driver/gate.rs", "withdrawn.iter()", "withdrawn.iter().filter(|_| !crate::model::Flaw::StripeUnmarked.is_on())"),
    (
        "driver/mod.rs",
        "while let Some(touched) = state.machine.poll_touched()",
        "if crate::model::Flaw::SendBeforePublish.is_on() { self.carry_out_effects(state); }
        while let Some(touched) = state.machine.poll_touched()",
    ),
    (
        "driver/raw.rs",
        ".then(|| self.gate().stamp().narrowed(scope.stripe()))",
        ".then(|| {
            let _held = (!crate::model::Flaw::StampOutsideLock.is_on()).then_some(state);
            self.gate().stamp().narrowed(scope.stripe())
        })",
    ),
];

fn copy(from: &Path, to: &Path) -> io::Result<()> {
    if !from.is_dir() {
        return fs::copy(from, to).map(drop);
    }
    fs::create_dir_all(to)?;
    fs::read_dir(from)?.try_for_each(|entry| {
        let name = entry?.file_name();
        copy(&from.join(&name), &to.join(&name))
    })
}

fn edit(path: &Path, change: impl FnOnce(String) -> String) -> io::Result<()> {
    fs::write(path, change(fs::read_to_string(path)?))
}

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed={SOURCE}");
    let root = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR")).join("flecc");
    copy(Path::new(SOURCE), &root)?;
    let mut misfits = Vec::new();
    for (file, old, new) in EDITS {
        edit(&root.join(file), |text| {
            misfits.extend((text.matches(old).count() != 1).then(|| format!("`{old}` in {file}")));
            text.replace(old, new)
        })?;
    }
    // An edit that no longer fits fails the checks, not the build of the whole workspace.
    println!("cargo::rustc-env=MISFITS={}", misfits.join(", "));
    // `include!` takes no inner documentation.
    edit(&root.join("lib.rs"), |text| text.replace("//!", "//"))
}
