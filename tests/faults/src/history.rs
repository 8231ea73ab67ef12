//! What one worker did, as a file of lines that alternate:
//!
//! ```text
//! > TIME read KEYS | write KEY VALUE | add KEYS AMOUNTS
//! < TIME local VALUES | read VALUES | committed [VALUES] | failed CODE | unknown CODE
//! ```
//!
//! The first is with the kernel before the operation begins, so a SIGKILL cannot hide one.

use std::fmt::{self, Display};
use std::fs::File;
use std::io::{self, BufRead, BufReader, Write};
use std::path::Path;

use rustix::time::{ClockId, clock_gettime};

use crate::plan::list;

/// The clock that all of a machine's processes share. Java's `System.nanoTime` reads it too.
pub fn now_ns() -> i64 {
    let reading = clock_gettime(ClockId::Monotonic);
    reading.tv_sec * 1_000_000_000 + reading.tv_nsec
}

pub enum Operation {
    Read { keys: Vec<i64> },
    Write { key: i64, value: i64 },
    Add { keys: Vec<i64>, amounts: Vec<i64> },
}

impl Display for Operation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Read { keys } => write!(f, "read {}", list(keys)),
            Self::Write { key, value } => write!(f, "write {key} {value}"),
            Self::Add { keys, amounts } => write!(f, "add {} {}", list(keys), list(amounts)),
        }
    }
}

/// Why an operation did not succeed, by the error's code.
#[derive(Debug)]
pub enum Failure {
    NotCommitted(String),
    Unknown(String),
}

/// The values that an operation found.
pub type Outcome = Result<Vec<i64>, Failure>;

pub struct Recorder {
    file: File,
}

impl Recorder {
    pub fn create(path: &Path) -> io::Result<Self> {
        Ok(Self { file: File::create_new(path)? })
    }

    /// Runs and records an operation, and says whether it succeeded. A read is local if `messages`,
    /// a count of the client's traffic, stands still while it runs.
    pub fn record(
        &mut self,
        operation: &Operation,
        messages: impl Fn() -> Option<u64>,
        perform: impl FnOnce() -> Outcome,
    ) -> io::Result<bool> {
        let before = messages();
        self.file.write_all(format!("> {} {operation}\n", now_ns()).as_bytes())?;
        let outcome = perform();
        let returned_ns = now_ns();
        let (word, rest) = match (&outcome, operation) {
            (Ok(values), Operation::Read { .. }) if before.is_some() && before == messages() => ("local", list(values)),
            (Ok(values), Operation::Read { .. }) => ("read", list(values)),
            (Ok(values), _) => ("committed", list(values)),
            (Err(Failure::NotCommitted(code)), _) => ("failed", code.clone()),
            (Err(Failure::Unknown(code)), _) => ("unknown", code.clone()),
        };
        self.file.write_all(format!("< {returned_ns} {word} {rest}\n").as_bytes())?;
        Ok(outcome.is_ok())
    }
}

/// Follows a history while another process writes it.
pub struct Follower {
    reader: BufReader<File>,
    line: String,
    pub successes: u64,
    /// When the last write that was committed began.
    pub last_commit_ns: i64,
    called_ns: i64,
}

impl Follower {
    pub fn open(path: &Path) -> io::Result<Self> {
        let reader = BufReader::new(File::open(path)?);
        Ok(Self { reader, line: String::new(), successes: 0, last_commit_ns: 0, called_ns: 0 })
    }

    pub fn catch_up(&mut self) -> anyhow::Result<()> {
        while self.reader.read_line(&mut self.line)? > 0 && self.line.ends_with('\n') {
            let mut words = self.line.split(' ');
            match (words.next(), words.next(), words.next()) {
                (Some(">"), Some(time), _) => self.called_ns = time.parse()?,
                (_, _, Some("local" | "read")) => self.successes += 1,
                (_, _, Some("committed")) => {
                    (self.successes, self.last_commit_ns) = (self.successes + 1, self.called_ns)
                }
                _ => {}
            }
            self.line.clear();
        }
        Ok(())
    }
}
