//! Which data folders are refused, and what is left of them.

use std::fs;
use std::path::Path;

use flecc_directory::{Directory, ErrorKind};

use crate::pushes::spec;

#[track_caller]
fn assert_refused(path: &Path, kind: ErrorKind, cause: &str) {
    let error = Directory::open(path).unwrap_err();
    assert_eq!(error.kind(), kind);
    assert!(error.to_string().contains(path.to_str().unwrap()) && error.to_string().contains(cause), "{error}");
}

#[test]
fn a_folder_is_refused_until_the_last_handle_is_gone() {
    let folder = tempfile::tempdir().unwrap();
    let first = Directory::open(folder.path()).unwrap();
    first.define("c", spec()).unwrap();
    let second = first.clone();
    drop(first);
    assert_refused(folder.path(), ErrorKind::Storage, "in use");
    drop(second);
    Directory::open(folder.path()).unwrap().conflicts("c").unwrap();
}

#[test]
fn a_newer_or_foreign_folder_is_refused_untouched() {
    let cases = [
        ("flecc.format", "3\n", ErrorKind::Incompatible, "format 3"),
        ("flecc.format", "two", ErrorKind::Incompatible, "no known format"),
        ("thesis.tex", "", ErrorKind::InvalidInput, "thesis.tex"),
    ];
    for (name, contents, kind, cause) in cases {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join(name), contents).unwrap();
        assert_refused(folder.path(), kind, cause);
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }
}

#[test]
fn a_file_is_no_folder() {
    assert_refused(tempfile::NamedTempFile::new().unwrap().path(), ErrorKind::Storage, "cannot open");
}

#[test]
fn a_creation_that_the_first_release_left_unfinished_is_finished() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("flecc.lock"), "").unwrap();
    fs::write(folder.path().join("flecc.format"), "1\n").unwrap();
    fs::create_dir(folder.path().join("store.new")).unwrap();
    fs::write(folder.path().join("store.new/0.jnl"), "half").unwrap();
    Directory::open(folder.path()).unwrap().define("c", spec()).unwrap();
}
