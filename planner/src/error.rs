//! Why a plan cannot be read or run.

use std::fmt::{self, Display};

/// A plan's mistake, or the reason why its deployment would not work.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    pub(crate) line: Option<usize>,
    pub(crate) message: String,
}

impl Error {
    /// An error at a byte of the plan's text.
    pub(crate) fn at(text: &str, offset: Option<usize>, message: impl Display) -> Self {
        let line = offset.map(|offset| 1 + text.bytes().take(offset).filter(|byte| *byte == b'\n').count());
        Self { line, message: message.to_string() }
    }

    /// The line of the plan that it is about, from 1.
    pub fn line(&self) -> Option<usize> {
        self.line
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "line {line}: {}", self.message),
            None => f.write_str(&self.message),
        }
    }
}

impl std::error::Error for Error {}

/// Where a setting stands in a plan, as the keys that lead to it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Place(pub Vec<String>);

impl Place {
    pub fn of(key: &str) -> Self {
        Self::default().at(key)
    }

    pub fn at(&self, key: &str) -> Self {
        Self(self.0.iter().cloned().chain([key.into()]).collect())
    }

    pub fn fault(&self, cause: impl Display) -> Fault {
        Fault { place: self.clone(), message: format!("{}: {cause}", self.0.join(".")) }
    }

    /// Passes a value from `least` to `most`. NaN is in no range.
    pub fn within<T: PartialOrd + fmt::Debug>(&self, key: &str, found: T, least: T, most: T) -> Result<T, Fault> {
        if found >= least && found <= most {
            return Ok(found);
        }
        Err(self.at(key).fault(format!("must be from {least:?} to {most:?}, not {found:?}")))
    }
}

/// An error whose line has yet to be looked up.
#[derive(Clone, Debug)]
pub(crate) struct Fault {
    pub place: Place,
    pub message: String,
}
