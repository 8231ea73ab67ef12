//! Commits rows through a strong view whose properties slide from one batch to the next, so that
//! neither the view nor the directory keeps anything of the batches before.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use flecc::blocking::View;
use flecc::{Address, Domain, ErrorKind, HookError, Hooks, Image, Item, Key, Name, PropertySet, Value};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

use super::{Record, Records};
use crate::exit::{CommandError, Exit, Result, failed};
use crate::remote::{Remote, Target};
use crate::terminal::Progress;

/// A batch ends at either of these, so that other views never wait long for its items.
const BATCH_ROWS: usize = 1000;
const BATCH_BYTES: usize = 1 << 20;

/// The items of the current batch.
struct Window {
    property: Name,
    values: BTreeMap<Key, Value>,
}

impl Hooks for Window {
    fn extract(&self, _: &PropertySet, image: &mut Image) -> std::result::Result<(), HookError> {
        image.mark_exact();
        self.values.iter().for_each(|(key, value)| image.put_value(&self.property, key, value.clone()));
        Ok(())
    }

    fn merge(&mut self, items: &[Item]) -> std::result::Result<(), HookError> {
        for item in items {
            match &item.value {
                Some(value) => self.values.insert(item.key().clone(), value.clone()),
                None => self.values.remove(item.key()),
            };
        }
        Ok(())
    }
}

pub(super) struct Committer<'a> {
    target: &'a Target,
    skipped: u64,
    total: u64,
    committed: u64,
    replaced: u64,
    progress: Progress,
}

impl<'a> Committer<'a> {
    pub fn new(target: &'a Target, skipped: u64, total: u64, quiet: bool) -> Self {
        Self { target, skipped, total, committed: 0, replaced: 0, progress: Progress::new(quiet).at_once() }
    }

    /// The rows that are surely committed, and how many of them met an existing item.
    pub fn into_counts(self) -> (u64, u64) {
        (self.committed, self.replaced)
    }

    pub fn commit(&mut self, remote: &Remote, rows: Records<'_>) -> Result<()> {
        let interrupted = catch_interruption().map_err(failed)?;
        let window = Window { property: self.target.property.clone(), values: BTreeMap::new() };
        let view =
            remote.client()?.view(&self.target.component, PropertySet::new()).name("flecc import").open(window)?;
        let mut rows = rows.skip(usize::try_from(self.skipped).unwrap_or(usize::MAX));
        loop {
            let batch = next_batch(&mut rows)?;
            if batch.is_empty() {
                return match self.skipped + self.committed == self.total {
                    true => Ok(()),
                    false => Err(failed("the file has changed while it was being read")),
                };
            }
            if interrupted.load(Ordering::Relaxed) {
                return Err(failed("the import was interrupted"));
            }
            self.commit_batch(&view, &batch)?;
            self.progress.show(format_args!("committed {} of {} rows", self.skipped + self.committed, self.total));
        }
    }

    fn commit_batch(&mut self, view: &View<Window>, batch: &[Record]) -> Result<()> {
        let keys = Domain::values(batch.iter().map(|record| &record.key));
        let write = |window: &mut Window| {
            let earlier = batch.iter().map(|record| window.values.insert(record.key.clone(), record.value.clone()));
            earlier.flatten().count()
        };
        // Whatever became of the view's properties, no row of this batch has been sent yet.
        let unsent = |error: flecc::Error| match error.is_outcome_unknown() {
            true => flecc::Error::new(ErrorKind::Disconnected, error),
            false => error,
        };
        let covered = view.set_properties(PropertySet::of(&self.target.property, keys)).map_err(unsent);
        match covered.and_then(|()| view.write(write)) {
            Ok(replaced) => {
                self.committed += batch.len() as u64;
                self.replaced += replaced as u64;
                Ok(())
            }
            // A push carries the values that it replaces too, whose size is not known beforehand.
            Err(error) if error.kind() == ErrorKind::LimitExceeded && batch.len() > 1 => {
                let (first, second) = batch.split_at(batch.len() / 2);
                self.commit_batch(view, first).and_then(|()| self.commit_batch(view, second))
            }
            Err(error) => Err(self.blame(batch, error)),
        }
    }

    /// Names the row, where the error names its item.
    fn blame(&self, batch: &[Record], error: flecc::Error) -> CommandError {
        let message = error.to_string();
        let names =
            |record: &&Record| message.starts_with(&Address::new(&self.target.property, &record.key).to_string());
        let place = match (batch.iter().find(names), batch) {
            (Some(record), _) | (None, [record]) => format!("row {}", record.line),
            (None, [first, .., last]) => format!("the batch of rows {} to {}", first.line, last.line),
            (None, []) => "an empty batch".into(),
        };
        CommandError::from(error).within(place)
    }
}

fn next_batch(rows: &mut impl Iterator<Item = Result<Record>>) -> Result<Vec<Record>> {
    let (mut batch, mut bytes) = (Vec::new(), 0);
    while batch.len() < BATCH_ROWS
        && bytes < BATCH_BYTES
        && let Some(record) = rows.next().transpose()?
    {
        bytes += record.value.as_str().len();
        batch.push(record);
    }
    Ok(batch)
}

/// The first signal lets the batch end, so that the count is known. A second one ends the process.
fn catch_interruption() -> std::io::Result<Arc<AtomicBool>> {
    let interrupted = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        flag::register_conditional_shutdown(signal, Exit::Unfinished as i32, interrupted.clone())?;
        flag::register(signal, interrupted.clone())?;
    }
    Ok(interrupted)
}
