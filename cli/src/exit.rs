//! How a command fails: one line for people, and an exit code for scripts.

use std::fmt::{self, Display};
use std::io;

use flecc::ErrorKind;

/// The exit codes of failures. Clap exits with 2 for bad arguments.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Exit {
    /// Whoever read the output has had enough, which is no fault.
    ClosedPipe = 0,
    Failed = 1,
    NotFound = 3,
    Refused = 4,
    Unavailable = 5,
    Denied = 6,
    /// Some of the work was done, or may have been.
    Unfinished = 7,
}

pub(crate) const EXIT_CODES: &str = "Exit codes:
  0  done
  1  bad input, or another failure
  2  bad arguments
  3  no such component, property or item
  4  refused: a conflict, or a merge policy's rejection
  5  the server cannot be reached, or is busy
  6  the token is missing or lacks the right
  7  partly done, or the outcome is unknown";

impl From<ErrorKind> for Exit {
    fn from(kind: ErrorKind) -> Self {
        use ErrorKind::*;
        match kind {
            UnknownComponent | UnknownProperty => Self::NotFound,
            Conflict | Rejected => Self::Refused,
            Disconnected | Timeout | Overloaded | LeaseLost | Closed => Self::Unavailable,
            Unauthorized | Forbidden => Self::Denied,
            OutcomeUnknown => Self::Unfinished,
            _ => Self::Failed,
        }
    }
}

#[derive(Debug)]
pub(crate) struct CommandError {
    pub exit: Exit,
    message: String,
}

pub(crate) type Result<T> = std::result::Result<T, CommandError>;

impl CommandError {
    pub fn new(exit: Exit, message: impl Display) -> Self {
        Self { exit, message: message.to_string() }
    }

    /// The same failure, saying where it happened.
    pub fn within(self, place: impl Display) -> Self {
        Self::new(self.exit, format!("{place}: {self}"))
    }

    /// A failure to write to the standard output or a file.
    pub fn of_output(cause: io::Error) -> Self {
        let exit = if cause.kind() == io::ErrorKind::BrokenPipe { Exit::ClosedPipe } else { Exit::Failed };
        Self::new(exit, format!("cannot write the output: {cause}"))
    }
}

pub(crate) fn failed(message: impl Display) -> CommandError {
    CommandError::new(Exit::Failed, message)
}

impl Display for CommandError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for CommandError {}

impl From<flecc::Error> for CommandError {
    fn from(error: flecc::Error) -> Self {
        Self::new(error.kind().into(), error)
    }
}

impl From<flecc_tabular::Error> for CommandError {
    fn from(error: flecc_tabular::Error) -> Self {
        failed(error)
    }
}
