//! Shows on two small crates that each kind of break is found, and that compatible changes pass.

use std::fs;
use std::process::Command;

use crate::listing::Listing;

const INNER: &str = "
    mod data { pub struct Pair { pub left: u8 } }
    pub use data::Pair;
    #[doc(hidden)] pub mod message { pub enum Mode { Strong, Weak { age: u8 } } }
    #[non_exhaustive] pub struct Limits { pub bytes: u8 }
    pub struct Key(u8);
    impl Key { pub fn length(&self) -> u8 { self.0 } }
    pub struct Internal { pub part: u8 }";

const OUTER: &str = "
    pub use flecc_inner::{Key, Limits, Pair, message::Mode};
    #[derive(Clone)] pub struct Client { id: u8 }
    impl Client {
        pub fn get(&self, key: u16) -> Option<Pair> { None }
        pub fn close(&self) {}
        #[doc(hidden)] pub fn step(&self) {}
    }
    pub trait Hooks { fn merge(&self); }";

/// The API of the two crates, after `edits` to their source.
fn listing(edits: &[(&str, &str)]) -> Listing {
    let folder = tempfile::tempdir().unwrap();
    for (name, source) in [("flecc_inner", INNER), ("flecc_outer", OUTER)] {
        let source = edits.iter().fold(source.to_owned(), |source, (from, to)| source.replace(from, to));
        let file = format!("{name}.rs");
        fs::write(folder.path().join(&file), source).unwrap();
        let as_json = "-Zunstable-options --output-format=json --document-hidden-items";
        for (tool, flags) in [("rustc", "--emit=metadata"), ("rustdoc", as_json)] {
            let mut command = Command::new(tool);
            command.current_dir(folder.path()).env("RUSTC_BOOTSTRAP", "1").arg(&file).args(flags.split(' '));
            command.args(["--edition=2024", "--crate-type=lib", "--out-dir=.", "-L.", "--extern=flecc_inner"]);
            let output = command.output().unwrap();
            assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        }
    }
    Listing::read(folder.path(), &["flecc_outer".into()]).unwrap()
}

#[test]
fn each_kind_of_break_is_found() {
    let released = listing(&[]);
    for (from, to, expected) in [
        ("pub fn close(&self) {}", "", "Client::close"),
        ("pub fn close", "#[doc(hidden)] pub fn close", "Client::close"),
        ("key: u16", "key: u32", "Client::get"),
        ("#[derive(Clone)]", "", "Clone for flecc_outer::Client"),
        ("id: u8", "id: std::rc::Rc<u8>", "Send for flecc_outer::Client"),
        ("fn merge(&self);", "fn merge(&self); fn split(&self);", "Hooks requires only"),
        ("fn merge(&self);", "fn merge(&self); fn new() {}", "Hooks is dyn compatible"),
        ("Key, Limits", "Key", "pub use flecc_outer::Limits"),
        ("-> u8 { self.0 }", "-> u16 { 0 }", "Key::length"),
        ("pub left: u8", "pub left: u8, pub right: u8", "Pair has only the fields"),
        ("pub left: u8", "pub left: u8, right: u8", "Pair has only the fields"),
        ("Strong,", "Strong, Eventual,", "Mode has only the variants"),
        ("age: u8", "age: u8, count: u8", "Weak has only the fields"),
        ("pub enum Mode", "#[non_exhaustive] pub enum Mode", "Mode has only the variants"),
    ] {
        let changed = listing(&[(from, to)]);
        let lost: Vec<_> = released.lines_missing_from(&changed).collect();
        assert!(lost.iter().any(|line| line.contains(expected)), "{from:?} became {to:?}, which lost {lost:#?}");
    }
}

#[test]
fn compatible_changes_lose_nothing() {
    let changed = listing(&[
        ("pub fn close(&self) {}", "pub fn close(&self) {} pub fn open() {}"),
        ("key: u16", "name: u16"),
        ("id: u8", "id: u8, more: u64"),
        ("pub fn step(&self)", "pub fn step(&self, by: u8)"),
        ("fn merge(&self);", "fn merge(&self); fn split(&self) {}"),
        ("pub bytes: u8", "pub bytes: u8, pub items: u8"),
        ("pub part: u8", "pub other: u8"),
        ("data", "moved"),
    ]);
    assert_eq!(listing(&[]).lines_missing_from(&changed).collect::<Vec<_>>(), [""; 0]);
}
