//! What people read: lines, tables and progress, in which users' text cannot steer the terminal.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::time::{Duration, Instant};

use serde::Serialize;
use unicode_width::UnicodeWidthStr;

use crate::exit::{CommandError, Result, failed};

/// Control characters, line separators, and the marks that reorder text.
fn is_unsafe(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{061C}' | '\u{200E}' | '\u{200F}' | '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
}

/// Spells unsafe characters as JSON does, so a JSON string keeps its meaning.
pub(crate) fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        match is_unsafe(character) {
            true => shown.push_str(&format!("\\u{:04x}", u32::from(character))),
            false => shown.push(character),
        }
    }
    shown
}

/// Writes one line to the standard output.
pub(crate) fn say(line: impl Display) -> Result<()> {
    writeln!(io::stdout(), "{}", printable(&line.to_string())).map_err(CommandError::of_output)
}

/// Writes JSON on one line. A bare tab or line break in JSON is only spacing.
pub(crate) fn say_json(value: &(impl Serialize + ?Sized)) -> Result<()> {
    say(serde_json::to_string(value).map_err(failed)?.replace(['\t', '\r', '\n'], ""))
}

/// Writes one line to the standard error, whether or not anybody reads it.
pub(crate) fn remark(line: impl Display) {
    let _ = writeln!(io::stderr(), "{}", printable(&line.to_string()));
}

/// `1 row`, or `2 rows`.
pub(crate) fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Writes rows with their columns lined up.
pub(crate) fn say_table(header: &[impl ToString], rows: impl IntoIterator<Item = Vec<String>>) -> Result<()> {
    let rows = std::iter::once(header.iter().map(ToString::to_string).collect()).chain(rows);
    let rows: Vec<Vec<_>> = rows.map(|row| row.iter().map(|cell| printable(cell)).collect()).collect();
    let mut widths = vec![0; header.len()];
    for row in &rows {
        widths.iter_mut().zip(row).for_each(|(width, cell)| *width = cell.width().max(*width));
    }
    rows.iter().try_for_each(|row| {
        let cells = row.iter().zip(&widths).map(|(cell, width)| format!("{cell}{}", " ".repeat(width - cell.width())));
        say(cells.collect::<Vec<_>>().join("  ").trim_end())
    })
}

/// Tells the standard error how far a long task has come: on a terminal in one line that changes,
/// and otherwise in a line every few seconds.
pub(crate) struct Progress {
    is_terminal: bool,
    interval: Duration,
    /// `None` if it is to stay quiet.
    due: Option<Instant>,
    is_showing: bool,
}

impl Progress {
    /// A task that ends soon shows nothing.
    pub fn new(quiet: bool) -> Self {
        let is_terminal = io::stderr().is_terminal();
        let interval = Duration::from_millis(if is_terminal { 100 } else { 2000 });
        Self { is_terminal, interval, due: (!quiet).then(|| Instant::now() + interval), is_showing: false }
    }

    /// Shows the first state too, however soon it comes.
    pub fn at_once(mut self) -> Self {
        self.due = self.due.map(|_| Instant::now());
        self
    }

    pub fn show(&mut self, state: impl Display) {
        if self.due.is_none_or(|due| Instant::now() < due) {
            return;
        }
        self.due = Some(Instant::now() + self.interval);
        self.is_showing = self.is_terminal;
        let _ =
            if self.is_terminal { write!(io::stderr(), "\r{state}\x1b[K") } else { writeln!(io::stderr(), "{state}") };
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if self.is_showing {
            let _ = write!(io::stderr(), "\r\x1b[K");
        }
    }
}
