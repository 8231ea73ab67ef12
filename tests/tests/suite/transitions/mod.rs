//! Derives the tables and diagrams of `docs/transitions.md` by running the two machines.
//!
//! Run with `FLECC_REWRITE_TRANSITIONS=1` to write them anew. The page's prose is kept.

mod client;
mod directory;
mod page;
mod table;
mod world;

use std::sync::LazyLock;

use self::table::{Machine, Table};
use self::world::Tables;

const PAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/transitions.md");

static TABLES: LazyLock<Tables> = LazyLock::new(world::explore);

/// Replaces what stands between each part's two markers.
fn fill<M: Machine>(text: String, machine: &str, table: &Table<M>) -> String {
    table.parts.keys().fold(text, |text, part| {
        let (start, end) = (format!("<!-- derived: {machine} {part} -->\n"), "<!-- end -->");
        let (before, rest) = text.split_once(&start).unwrap_or_else(|| panic!("{PAGE} lacks {start}"));
        let (_, after) = rest.split_once(end).unwrap_or_else(|| panic!("{PAGE} lacks {end} after {start}"));
        format!("{before}{start}{}\n{end}{after}", page::render(table, part))
    })
}

#[test]
fn every_declared_state_is_reached_and_answers_every_event() {
    assert_eq!(TABLES.client.gaps(), [], "the cache manager's part, state and event were never tried");
    assert_eq!(TABLES.directory.gaps(), [], "the directory's part, state and event were never tried");
}

#[test]
fn the_page_shows_what_the_machines_do() {
    let written = std::fs::read_to_string(PAGE).unwrap().replace("\r\n", "\n");
    let derived = fill(fill(written.clone(), "cache manager", &TABLES.client), "directory", &TABLES.directory);
    let parts = TABLES.client.parts.len() + TABLES.directory.parts.len();
    assert_eq!(derived.matches("<!-- derived:").count(), parts, "{PAGE} shows a part that was never seen");
    if std::env::var_os("FLECC_REWRITE_TRANSITIONS").is_some() {
        return std::fs::write(PAGE, derived).unwrap();
    }
    let difference = written.lines().zip(derived.lines()).find(|(written, derived)| written != derived);
    assert!(written == derived, "{PAGE} has drifted, first at {difference:#?}\nRun with FLECC_REWRITE_TRANSITIONS=1.");
}
