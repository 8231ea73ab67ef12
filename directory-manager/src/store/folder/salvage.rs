//! Copies all that is readable in a damaged folder to a new one, and says what is not.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use flecc_protocol::{Error, ErrorKind, Name, Result};

use super::copies::START_KEY;
use super::format::{self, Format};
use super::lock::Lock;
use super::{create_if_absent, failed_to, format_1};
use crate::store::disk::{Disk, describe_key, head_in};
use crate::store::engine::files::Damage;
use crate::store::engine::log::{self, Checkpoint, Entry};
use crate::store::engine::tree::blocks::{self, Gap, Scanned};
use crate::store::engine::tree::manifest::{self, TreeFiles};
use crate::store::engine::{self, Builder, CHECKPOINT_KEYS, LOG, Maintenance, Rows, Sizes, TREE};

const LOST_WITH_THE_LOG: &str = "What was in the damaged part of the log is undone: an item may be missing, out of date \
                                 or no longer deleted, and a declaration or a whole new component may be gone.";

const LOST_WITH_THE_MANIFEST: &str = "The list of tables is lost, so every table that is there was read. If one is \
                                      missing, any item may be missing or out of date. If one was left over, a deleted \
                                      item may be back.";

const LOST_WITH_THE_TABLES: &str = "The tables are gone, or too damaged to say where the log goes on from them. What was \
                                    written before the oldest part of the log may be lost, whole components included.";

/// What [`salvage`] has saved, and what it has not.
#[derive(Debug, Default)]
pub struct Salvaged {
    /// How many items each component has in the new folder.
    pub items: BTreeMap<Name, u64>,
    pub damage: Vec<Damage>,
    /// What that damage has cost, or may have, in a sentence each.
    pub losses: Vec<String>,
}

/// Writes a new data folder at `to`, in which every component starts a new epoch. `from` is only read.
pub fn salvage(from: &Path, to: &Path) -> Result<Salvaged> {
    copy(from, to).map_err(failed_to("salvage", from))
}

fn copy(from: &Path, to: &Path) -> Result<Salvaged> {
    let _source = Lock::share(from)?;
    let (format, damage) = Format::of_existing(from)?;
    if is_inside(to, from) {
        let message = format!("the new folder {} is inside it: name one elsewhere", to.display());
        return Err(Error::new(ErrorKind::InvalidInput, message));
    }
    let mut lock = take_empty(to)?;
    // Without a format file, no directory starts on what a salvage that was killed has left.
    let salvaged = fill(from, format, damage, to).inspect_err(|_| _ = format::abandon(to))?;
    lock.keep();
    format::declare(to).map(|()| salvaged)
}

/// `path` need not exist yet.
fn is_inside(path: &Path, folder: &Path) -> bool {
    let (Ok(path), Ok(folder)) = (std::path::absolute(path), folder.canonicalize()) else { return false };
    let parent = path.ancestors().skip(1).find_map(|ancestor| ancestor.canonicalize().ok());
    parent.is_some_and(|parent| parent.starts_with(folder))
}

fn take_empty(path: &Path) -> Result<Lock> {
    create_if_absent(path)?;
    let require_empty = || match Format::of(path) {
        Ok(Format::Empty) if !path.join(format::UNFINISHED_FORMAT).exists() => Ok(()),
        _ => Err(Error::new(ErrorKind::InvalidInput, format!("the new folder {} is not empty", path.display()))),
    };
    require_empty()?;
    Lock::take(path).and_then(|lock| require_empty().map(|()| lock))
}

fn fill(from: &Path, format: Format, damage: Option<Damage>, to: &Path) -> Result<Salvaged> {
    let report = Salvaged { damage: Vec::from_iter(damage), ..Salvaged::default() };
    let builder = Builder::start(to, Sizes::default(), None)?;
    let mut copier = Copier { builder, report, versions: BTreeMap::new(), is_past_hole: false };
    if format == Format::Two {
        let (tree, log) = (manifest::verify(&from.join(TREE))?, from.join(LOG));
        let checkpoint = copier.copy_tables(&tree)?;
        copier.report.losses.extend(checkpoint.is_none().then(|| LOST_WITH_THE_TABLES.into()));
        match checkpoint.map_or_else(|| log::earliest(&log), |found| Ok(Some(found)))? {
            Some(checkpoint) => drop(log::read(&log, checkpoint, &mut |entry| copier.replay(entry))?),
            None => copier.replay(Entry::Hole(Damage::new(&log, "has nothing that can be read")))?,
        }
    } else if let Some(store) = format_1::Store::read(from)? {
        copier.copy_tables(&store.tree)?;
        store.replay(&mut |entry| copier.replay(entry))?;
    }
    let mut report = copier.finish()?;
    let engine = Arc::new(engine::verify(to)?.open(Sizes::default())?);
    let _maintenance = Maintenance::start(engine.clone())?;
    report.items = Disk::new(engine)?.mend(&mut report.losses)?;
    Ok(report)
}

/// The latest version of a component that has been copied.
#[derive(Clone, Copy)]
struct Progress {
    version: u64,
    /// The log has had a hole since.
    is_past_hole: bool,
}

struct Copier {
    builder: Builder,
    report: Salvaged,
    versions: BTreeMap<Name, Progress>,
    is_past_hole: bool,
}

impl Copier {
    /// Returns the latest checkpoint that is readable.
    fn copy_tables(&mut self, tree: &TreeFiles) -> Result<Option<Checkpoint>> {
        let mut checkpoints = Vec::new();
        let Scanned { gaps, .. } = blocks::read_rows(&tree.tables, |key, value| {
            checkpoints
                .extend(CHECKPOINT_KEYS.contains(&key).then(|| minicbor::decode::<Checkpoint>(value).ok()).flatten());
            let mut rows = Rows::default();
            rows.set(key, Some(value));
            self.add(&rows)
        })?;
        let losses = &mut self.report.losses;
        if tree.manifest.is_empty() {
            losses.push(LOST_WITH_THE_MANIFEST.into());
        }
        for Damage { file, .. } in tree.damage.iter().filter(|own| !tree.manifest.is_empty() && !own.file.exists()) {
            losses.push(format!("The rows of {} are lost. Any item may be missing or out of date.", file.display()));
        }
        for Gap { table, after, before } in &gaps {
            let after = after.as_deref().map_or_else(|| "its start".into(), describe_key);
            let before = before.as_deref().map_or_else(|| "its end".into(), describe_key);
            losses.push(format!(
                "The rows of {} between {after} and {before} are lost. Items there may be missing or out of date.",
                table.display()
            ));
        }
        self.report.damage.extend_from_slice(&tree.damage);
        Ok(checkpoints.into_iter().max_by_key(|checkpoint| checkpoint.position))
    }

    fn replay(&mut self, entry: Entry) -> Result<()> {
        match entry {
            Entry::Record(rows) => return self.add(&rows),
            Entry::Hole(damage) if self.report.damage.contains(&damage) => {}
            Entry::Hole(damage) => self.report.damage.push(damage),
        }
        self.is_past_hole = true;
        self.versions.values_mut().for_each(|progress| progress.is_past_hole = true);
        Ok(())
    }

    fn add(&mut self, rows: &Rows) -> Result<()> {
        let mut kept = Rows::default();
        // The new folder has its own checkpoint, and must count as a copy when it is first started.
        for (key, value) in rows.iter().filter(|(key, _)| !CHECKPOINT_KEYS.contains(key) && *key != START_KEY) {
            kept.set(key, value);
            if let Some((component, head)) = value.and_then(|value| head_in(key, value)) {
                self.note_version(component, head.version);
            }
        }
        self.builder.add(&kept)
    }

    fn note_version(&mut self, component: Name, version: u64) {
        let earlier = self.versions.insert(component.clone(), Progress { version, is_past_hole: false });
        let Progress { version: earlier, is_past_hole } =
            earlier.unwrap_or(Progress { version: 0, is_past_hole: self.is_past_hole });
        if is_past_hole && version > earlier + 1 {
            let loss = format!("{component:?} has lost commits after version {earlier} and before version {version}.");
            self.report.losses.push(loss);
        }
    }

    fn finish(mut self) -> Result<Salvaged> {
        for (component, Progress { version, .. }) in self.versions.iter().filter(|(_, own)| own.is_past_hole) {
            self.report.losses.push(format!("{component:?} may have lost commits after version {version}."));
        }
        if self.is_past_hole {
            self.report.losses.push(LOST_WITH_THE_LOG.into());
        }
        self.builder.finish().map(|()| self.report)
    }
}
