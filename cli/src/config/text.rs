//! Reads the configuration and the secrets beside it as editors save them.

use std::fs;
use std::io::{self, Read};
use std::path::Path;

use flecc_tabular::Text;
use serde::de::DeserializeOwned;

/// The file's text, with `\n` for every kind of line end.
pub(super) fn read(path: &Path) -> io::Result<String> {
    let (mut text, mut bytes) = (Text::new(fs::File::open(path)?), Vec::new());
    text.read_to_end(&mut bytes).map_err(|cause| match cause.kind() {
        io::ErrorKind::InvalidData => io::Error::other("it is not plain text in UTF-8 or UTF-16"),
        _ => cause,
    })?;
    let is_guessed = text.guessed_encoding().is_some();
    let text = String::from_utf8_lossy(&bytes).replace("\r\n", "\n").replace('\r', "\n");
    // A wrong guess at a code page would change a name or a folder in silence. In a comment it is harmless.
    let is_doubtful = |line: &str| {
        let sound = if is_guessed { line.is_ascii() } else { !line.contains(char::REPLACEMENT_CHARACTER) };
        !sound && !line.trim_start().starts_with('#')
    };
    match text.lines().position(is_doubtful) {
        Some(index) => Err(io::Error::other(format!("line {} is not UTF-8: save the file as UTF-8", index + 1))),
        // Old Windows tools end a file with Ctrl-Z.
        None => Ok(text.trim_end_matches('\x1a').into()),
    }
}

/// The error names the line, but never quotes a value of the wrong type: that may be a secret.
pub(super) fn parse<T: DeserializeOwned>(text: &str) -> Result<T, String> {
    toml::from_str(text).map_err(|error| {
        let start = error.span().map_or(0, |span| span.start);
        let line = 1 + text.bytes().take(start).filter(|byte| *byte == b'\n').count();
        let message = error.message().trim().replace('\n', "; ");
        let message = match message.strip_prefix("invalid type: ").and_then(|rest| rest.rsplit_once(", expected ")) {
            Some((found, expected)) => {
                format!("found {}, expected {expected}", found.split(['"', '`']).next().unwrap_or_default().trim())
            }
            None => message,
        };
        let is_pasted = |own: &str| own.contains(['\u{a0}', '\u{200b}', '“', '”', '‘', '’']);
        let hint = match text.lines().nth(line - 1).is_some_and(is_pasted) {
            true => " (the line has a curly quote, or a space that is not a plain one)",
            false => "",
        };
        format!("line {line}: {message}{hint}")
    })
}
