//! The file `flecc.format`, which says what a folder holds.
//!
//! A new folder and a migration both go in three steps: write `flecc.format.new`, make the engine's
//! files, and rename that file to `flecc.format`. The rename is what puts them in force. So for as long
//! as `flecc.format.new` exists, the engine's files hold nothing of value, and a start makes them again.

use std::fs;
use std::path::Path;

use flecc_protocol::{Error, ErrorKind, Result};

use super::{format_1, lock};
use crate::store::engine::files::{self, Damage, cannot};
use crate::store::engine::{LOG, TREE};

/// The stored format that this build writes.
pub const FORMAT_VERSION: u32 = 2;

const FORMAT: &str = "flecc.format";
pub const UNFINISHED_FORMAT: &str = "flecc.format.new";

/// What may be in a folder that holds no data yet.
const HARMLESS: [&str; 4] = [lock::LOCK, UNFINISHED_FORMAT, "lost+found", ".DS_Store"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Empty,
    One,
    Two,
}

/// What is wrong with the format file of a folder that is Flecc's.
struct Doubt {
    damage: Damage,
    /// The format that the other files look like.
    guess: Format,
    /// The file may be sound, and of a later release.
    is_unknown: bool,
}

impl Format {
    /// Refuses a folder that is somebody else's, or whose format file is unknown or damaged.
    pub fn of(path: &Path) -> Result<Self> {
        read(path)?.or_else(|Doubt { damage, guess, is_unknown }| match is_unknown {
            true => Err(Error::new(ErrorKind::Incompatible, damage)),
            false => files::require_sound(&[damage]).map(|()| guess),
        })
    }

    /// For a folder that must hold data. If its format file is damaged, the other files decide.
    pub fn of_existing(path: &Path) -> Result<(Self, Option<Damage>)> {
        fs::read_dir(path).map_err(cannot("list", path))?;
        match read(path)?.map_or_else(|doubt| (doubt.guess, Some(doubt.damage)), |format| (format, None)) {
            (Self::Empty, None) => Err(Error::new(ErrorKind::InvalidInput, "it holds no data of Flecc's")),
            (Self::Empty, Some(damage)) => Err(Error::new(ErrorKind::Incompatible, damage)),
            found => Ok(found),
        }
    }
}

fn read(path: &Path) -> Result<std::result::Result<Format, Doubt>> {
    let (file, names) = (path.join(FORMAT), files::names(path)?);
    let has = |name: &str| names.iter().any(|own| own == name);
    let is_unfinished = |name: &str| has(UNFINISHED_FORMAT) && [LOG, TREE].contains(&name);
    let has_engine = [LOG, TREE].into_iter().any(|name| has(name) && !is_unfinished(name));
    let guess = match (has_engine, has(format_1::STORE)) {
        (true, _) => Format::Two,
        (false, true) => Format::One,
        (false, false) => Format::Empty,
    };
    let doubt = |damage: Damage, is_unknown: bool| Ok(Err(Doubt { damage, guess, is_unknown }));
    let Some(contents) = files::read(&file)? else {
        let is_ours = (has(LOG) && has(TREE)) || path.join(format_1::STORE).join("keyspaces").exists();
        return match names.iter().find(|name| !HARMLESS.contains(&name.as_str()) && !is_unfinished(name)) {
            None => Ok(Ok(Format::Empty)),
            Some(_) if is_ours => doubt(Damage::missing(&file), false),
            Some(name) => {
                let message = format!("it is not empty and not Flecc's: it has {name:?}, and no {FORMAT}");
                Err(Error::new(ErrorKind::InvalidInput, message))
            }
        };
    };
    match String::from_utf8_lossy(&contents).trim().parse::<u32>() {
        Ok(FORMAT_VERSION) => Ok(Ok(Format::Two)),
        Ok(1) if has_engine => doubt(Damage::new(&file, "says format 1, but the folder has files of format 2"), false),
        Ok(1) => Ok(Ok(Format::One)),
        Ok(found) if found > FORMAT_VERSION => {
            let problem = format!("says that a newer Flecc wrote it in format {found}; this one reads formats 1 and 2");
            doubt(Damage::new(&file, problem), true)
        }
        _ => doubt(Damage::new(&file, "holds no known format version"), true),
    }
}

/// Marks the engine's files as unfinished, and removes those of an earlier attempt.
pub fn begin(path: &Path) -> Result<()> {
    write(path, UNFINISHED_FORMAT)?;
    abandon(path)
}

/// Removes the engine's files, which must be unfinished.
pub fn abandon(path: &Path) -> Result<()> {
    [LOG, TREE].into_iter().try_for_each(|name| files::remove_folder(&path.join(name)))
}

/// Puts the engine's files in force where there was no [`begin`], so that no start would make them again.
pub fn declare(path: &Path) -> Result<()> {
    write(path, FORMAT)
}

fn write(path: &Path, name: &str) -> Result<()> {
    files::write(&path.join(name), format!("{FORMAT_VERSION}\n").as_bytes())?;
    files::sync_folder(path)
}

/// Puts the engine's files in force.
pub fn finish(path: &Path) -> Result<()> {
    let unfinished = path.join(UNFINISHED_FORMAT);
    fs::rename(&unfinished, path.join(FORMAT)).map_err(cannot("rename", &unfinished))?;
    files::sync_folder(path)
}
