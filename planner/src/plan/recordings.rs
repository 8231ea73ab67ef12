//! Recorded sequences and graphs: words between spaces or commas, with `#` for comments.

use std::fs::File;
use std::io;
use std::ops::RangeInclusive;
use std::path::Path;

use flecc_protocol::message::Access;
use flecc_tabular::Text;

use crate::error::{Fault, Place};
use crate::workload::Step;

/// A file's text, in whatever encoding it was saved.
pub(super) fn read(path: &Path) -> io::Result<String> {
    io::read_to_string(Text::new(File::open(path)?))
}

/// Reads the file that the setting at `place` names.
pub(super) fn load<T>(path: &Path, place: &Place, parse: impl FnOnce(&str) -> Result<T, String>) -> Result<T, Fault> {
    let text = read(path).map_err(|cause| place.fault(format!("cannot read {}: {cause}", path.display())))?;
    parse(&text).map_err(|cause| place.fault(format!("in {}, {cause}", path.display())))
}

/// `r7` reads item 7, `w7` writes it, and `7` does either.
pub(super) fn sequence(text: &str, keys: &RangeInclusive<u32>) -> Result<Vec<Step>, String> {
    let step = |line, word: &str| {
        let (digits, access) = match word.split_at_checked(1) {
            Some(("r", digits)) => (digits, Some(Access::Read)),
            Some(("w", digits)) => (digits, Some(Access::Write)),
            _ => (word, None),
        };
        key(digits, keys, (line, word)).map(|key| (key, access))
    };
    let steps = lines(text).flat_map(|(line, words)| words.map(move |word| step(line, word)));
    let steps = steps.collect::<Result<Vec<_>, _>>()?;
    if steps.is_empty() { Err("the sequence is empty".into()) } else { Ok(steps) }
}

/// Each line is a key, and then keys that it links to.
pub(super) fn graph(text: &str, keys: u32) -> Result<Vec<Vec<u32>>, String> {
    let mut links = vec![Vec::new(); keys as usize];
    for (line, words) in lines(text) {
        let listed = words.map(|word| key(word, &(0..=keys - 1), (line, word))).collect::<Result<Vec<_>, _>>()?;
        if let Some((source, targets)) = listed.split_first() {
            links[*source as usize].extend(targets);
        }
    }
    Ok(links)
}

fn lines(text: &str) -> impl Iterator<Item = (usize, impl Iterator<Item = &str>)> {
    (1..).zip(text.lines().map(|line| {
        let words = line.split('#').next().unwrap_or_default().split(|own: char| own.is_whitespace() || own == ',');
        words.filter(|word| !word.is_empty())
    }))
}

fn key(digits: &str, keys: &RangeInclusive<u32>, (line, word): (usize, &str)) -> Result<u32, String> {
    digits.parse().ok().filter(|key| keys.contains(key)).ok_or_else(|| {
        format!("its line {line} has `{word:.40}`, which names no key from {} to {}", keys.start(), keys.end())
    })
}
