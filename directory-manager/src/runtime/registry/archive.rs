//! Taking snapshots of running components, and replacing them with what a backup holds.

use std::io::{Read, Write};
use std::sync::mpsc::{self, Receiver};

use flecc_protocol::{ComponentSpec, Error, ErrorKind, Name, PropertySet, Result};

use super::{MOST_COMPONENTS, Registry, Resources, interrupted};
use crate::backup::{self, Entry, Existing, Reader, Summary};
use crate::runtime::worker::{self, Work};
use crate::runtime::{ComponentReport, Input};
use crate::store::merge::Policies;
use crate::store::{Batch, Items, Staged, Staging, Storage, next_head};

/// How much of a backup goes to the store in one write.
const STAGED_BYTES: u64 = 1 << 20;

/// Deferred changes on their way to the store.
pub(super) struct Flush(Receiver<()>);

impl Flush {
    pub fn wait(&self) -> Result<()> {
        self.0.recv().map_err(|_| interrupted())
    }
}

/// The spare shelves of a data folder.
struct Shelves<'a> {
    registry: &'a Registry,
    staged: Vec<Staged>,
}

impl Staging for Shelves<'_> {
    fn begin(&mut self, component: Name, spec: ComponentSpec, version: u64) -> Result<()> {
        let storage = self.registry.with_resources(|resources| Ok(resources.folder()?.storage(component)))?;
        Staged::begin(&storage, spec, version).map(|staged| self.staged.push(staged))
    }

    fn add(&mut self, batch: &Batch) -> Result<()> {
        self.staged.last().map_or(Ok(()), |staged| staged.add(batch))
    }
}

impl Registry {
    pub fn components(&self) -> Result<Vec<ComponentReport>> {
        if self.relaying.is_some() {
            return Ok(self.relayed_components());
        }
        if let Some(cluster) = &self.cluster {
            let report = |(name, spec)| ComponentReport { name, spec, is_hosted: false };
            return Ok(cluster.specs().into_iter().map(report).collect());
        }
        self.with_resources(|resources| {
            let reports = resources.components.iter().map(|(name, running)| ComponentReport {
                name: name.clone(),
                spec: running.spec.clone(),
                is_hosted: running.is_hosted,
            });
            Ok(reports.collect())
        })
    }

    pub(super) fn flush(&self, component: &Name, scope: PropertySet) -> Result<Flush> {
        let (reply, flushed) = mpsc::channel();
        self.post(component, Input::Flush(scope, reply)).map(|_| Flush(flushed))
    }

    pub fn snapshot(&self, component: &Name, scope: &PropertySet) -> Result<Items> {
        self.require_store("an export")?;
        let checked = self.with_resources(|resources| {
            let Some(running) = resources.components.get(component) else { return Ok(()) };
            running.spec.schema(&self.settings.limits).check_set(scope)
        });
        checked.and_then(|()| self.flush(component, scope.clone()))?.wait()?;
        let (reply, items) = mpsc::channel();
        self.with_resources(|resources| {
            resources.running(component)?.work.send(Work::Snapshot(scope.clone(), reply)).map_err(|_| interrupted())
        })?;
        items.recv().map_err(|_| interrupted())?
    }

    pub fn back_up(&self, file: impl Write) -> Result<Summary> {
        self.require_store("a backup")?;
        if let Some(cluster) = &self.cluster {
            return backup::write(file, &*cluster.snapshot()?, Vec::new(), worker::wall_clock());
        }
        let (hosted, stored): (Vec<_>, Vec<_>) = self.components()?.into_iter().partition(|own| own.is_hosted);
        let everything = |own: &ComponentReport| own.spec.schema(&self.settings.limits).everything();
        let flushes: Result<Vec<_>> = stored.iter().map(|own| self.flush(&own.name, everything(own))).collect();
        flushes?.iter().try_for_each(Flush::wait)?;
        let snapshot = self.with_resources(|resources| resources.folder()?.snapshot())?;
        backup::write(file, &*snapshot, hosted.into_iter().map(|own| own.name).collect(), worker::wall_clock())
    }

    pub fn restore(&self, file: impl Read, existing: Existing) -> Result<Summary> {
        self.require_store("a restore")?;
        let busy = || Error::new(ErrorKind::Overloaded, "another restore is under way");
        let _turn = self.restoring.try_lock().ok_or_else(busy)?;
        let mut reader = Reader::open(file, &self.settings.limits)?;
        let names = reader.components().to_vec();
        if let Some(cluster) = &self.cluster {
            let check = |present: &[Name]| check_room(present, &names, existing);
            check(&cluster.specs().into_keys().collect::<Vec<_>>())?;
            let mut restore = cluster.begin_restore()?;
            self.stage(&mut reader, &mut *restore)?;
            restore.switch(&check, &next_head)?;
        } else {
            self.with_resources(|resources| check_folder(resources, &names, existing))?;
            let mut shelves = Shelves { registry: self, staged: Vec::new() };
            self.stage(&mut reader, &mut shelves)?;
            // The lock keeps out a new property, on which the drain would recall nothing.
            self.with_resources(|resources| {
                check_folder(resources, &names, existing)?;
                self.retire(resources, &names)?;
                self.switch(resources, &mut shelves.staged)
            })?;
        }
        tracing::info!(components = ?names, "restored from a backup");
        Ok(reader.into_summary())
    }

    /// Reads the file to its end.
    fn stage(&self, reader: &mut Reader<impl Read>, staging: &mut dyn Staging) -> Result<()> {
        let (mut batch, mut written_bytes) = (Batch::default(), 0);
        loop {
            let entry = reader.next_entry()?;
            let is_last = matches!(entry, None | Some(Entry::Component { .. }));
            if !batch.is_empty() && (is_last || reader.bytes() > written_bytes + STAGED_BYTES) {
                self.check_open()?;
                staging.add(&std::mem::take(&mut batch))?;
                written_bytes = reader.bytes();
            }
            match entry {
                None => return Ok(()),
                Some(Entry::Component { name, spec, version }) => {
                    self.about(&name, || Policies::compile(&spec, &self.settings.limits))?;
                    staging.begin(name, spec, version)?;
                }
                Some(Entry::Item(address, item)) => _ = batch.items.insert(address, Some(item)),
                Some(Entry::Pusher(client, pusher)) => _ = batch.pushers.insert(client, Some(pusher)),
                Some(Entry::Push(push, outcome)) => _ = batch.outcomes.insert(push, Some(outcome)),
            }
        }
    }

    /// Stops those of these components that run, once nobody holds a grant on any of them. If a
    /// store has failed, its holders stay on the roster, and its successor waits for their leases.
    fn retire(&self, resources: &mut Resources, names: &[Name]) -> Result<()> {
        let running: Vec<_> = names.iter().filter(|name| resources.components.contains_key(*name)).collect();
        let (draining, drained) = mpsc::channel();
        running.iter().try_for_each(|name| self.post(name, Input::Drain(draining.clone())).map(drop))?;
        drop(draining);
        let _ = drained.recv();
        for name in running {
            self.post(name, Input::Stop(Error::new(ErrorKind::Disconnected, "the component is being restored")))?;
            let worker = resources.components.remove(name).map(|running| running.worker);
            let _ = worker.map(std::thread::JoinHandle::join);
        }
        Ok(())
    }

    /// Starts the retired components on their new data, or on their old if the switch is refused.
    fn switch(&self, resources: &mut Resources, staged: &mut [Staged]) -> Result<()> {
        let head = |own: &Staged| {
            let current = resources.folder()?.storage(own.component().clone()).head()?;
            Ok(next_head(current.map_or(0, |head| head.version).max(own.version)))
        };
        let heads: Result<Vec<_>> = staged.iter().map(head).collect();
        let switched = heads.and_then(|heads| Staged::switch(staged, &heads));
        let started = match &switched {
            Err(error) if error.is_outcome_unknown() => switched.clone(),
            _ => self.start_stored(resources, staged.iter().map(Staged::component)),
        };
        started.map_err(|cause| {
            let message = format!("the restore may or may not have happened; restart the directory to see: {cause}");
            self.fatal.get_or_init(|| Error::new(ErrorKind::Storage, &message));
            Error::new(ErrorKind::OutcomeUnknown, message)
        })?;
        switched
    }

    /// Starts those of these components that the folder has.
    fn start_stored<'a>(&self, resources: &mut Resources, names: impl Iterator<Item = &'a Name>) -> Result<()> {
        let mut specs = resources.folder()?.specs()?;
        let mut stored = names.filter_map(|name| specs.remove_entry(name));
        stored.try_for_each(|(name, spec)| self.start_ledger(resources, &name, spec))
    }
}

fn check_folder(resources: &Resources, names: &[Name], existing: Existing) -> Result<()> {
    if let Some(name) = names.iter().find(|name| resources.components.get(*name).is_some_and(|own| own.is_hosted)) {
        let message = format!("component {name:?} belongs to an application here, and cannot be restored");
        return Err(Error::new(ErrorKind::InvalidInput, message));
    }
    check_room(&resources.components.keys().cloned().collect::<Vec<_>>(), names, existing)
}

fn check_room(present: &[Name], names: &[Name], existing: Existing) -> Result<()> {
    let taken: Vec<_> = names.iter().filter(|name| present.contains(name)).collect();
    if existing == Existing::Refuse && !taken.is_empty() {
        return Err(Error::new(ErrorKind::Conflict, format!("the restore would overwrite the components {taken:?}")));
    }
    if present.len() + names.len() - taken.len() > MOST_COMPONENTS {
        let message = format!("the directory would have more than {MOST_COMPONENTS} components, which is the limit");
        return Err(Error::new(ErrorKind::LimitExceeded, message));
    }
    Ok(())
}
