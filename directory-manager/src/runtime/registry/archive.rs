//! Taking snapshots of running components, and replacing them with what a backup holds.

use std::io::{Read, Write};
use std::sync::atomic::Ordering;
use std::sync::mpsc::{self, Receiver};

use flecc_protocol::{Error, ErrorKind, Name, PropertySet, Result};

use super::{MOST_COMPONENTS, Registry, Resources, fresh_epoch};
use crate::backup::{self, Entry, Existing, Reader, Summary};
use crate::runtime::worker::{self, Work};
use crate::runtime::{ComponentReport, Input, Items};
use crate::store::merge::Policies;
use crate::store::{Batch, Head, Staged, Storage};

/// How much of a backup goes to the store in one write.
const STAGED_BYTES: u64 = 1 << 20;

fn interrupted() -> Error {
    Error::new(ErrorKind::Disconnected, "the component was stopped or restored meanwhile")
}

impl Registry {
    pub fn components(&self) -> Result<Vec<ComponentReport>> {
        if self.relaying.is_some() {
            return Ok(self.relayed_components());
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

    fn flush(&self, component: &Name, scope: PropertySet) -> Result<Receiver<()>> {
        let (reply, flushed) = mpsc::channel();
        self.post(component, Input::Flush(scope, reply)).map(|_| flushed)
    }

    pub fn snapshot(&self, component: &Name, scope: &PropertySet) -> Result<Items> {
        self.require_store("an export")?;
        let checked = self.with_resources(|resources| {
            let Some(running) = resources.components.get(component) else { return Ok(()) };
            running.spec.schema(&self.settings.limits).check_set(scope)
        });
        checked.and_then(|()| self.flush(component, scope.clone()))?.recv().map_err(|_| interrupted())?;
        let (reply, items) = mpsc::channel();
        self.with_resources(|resources| {
            let running = resources.components.get(component).ok_or_else(interrupted)?;
            running.work.send(Work::Snapshot(scope.clone(), reply)).map_err(|_| interrupted())
        })?;
        items.recv().map_err(|_| interrupted())?
    }

    pub fn back_up(&self, file: impl Write) -> Result<Summary> {
        self.require_store("a backup")?;
        let (hosted, stored): (Vec<_>, Vec<_>) = self.components()?.into_iter().partition(|own| own.is_hosted);
        let everything = |own: &ComponentReport| own.spec.schema(&self.settings.limits).everything();
        let flushes: Result<Vec<_>> = stored.iter().map(|own| self.flush(&own.name, everything(own))).collect();
        flushes?.iter().try_for_each(|flushed| flushed.recv().map_err(|_| interrupted()))?;
        let snapshot = self.with_resources(|resources| resources.folder.snapshot())?;
        backup::write(file, &snapshot, hosted.into_iter().map(|own| own.name).collect(), worker::wall_clock())
    }

    pub fn restore(&self, file: impl Read, existing: Existing) -> Result<Summary> {
        self.require_store("a restore")?;
        let busy = || Error::new(ErrorKind::Overloaded, "another restore is under way");
        let _turn = self.restoring.try_lock().ok_or_else(busy)?;
        let mut reader = Reader::open(file, &self.settings.limits)?;
        self.with_resources(|resources| check_room(resources, reader.components(), existing))?;
        let mut staged = self.stage(&mut reader)?;
        // The lock keeps out a new property, on which the drain would recall nothing.
        self.with_resources(|resources| {
            check_room(resources, reader.components(), existing)?;
            self.retire(resources, reader.components())?;
            self.switch(resources, &mut staged)
        })?;
        tracing::info!(components = ?reader.components(), "restored from a backup");
        Ok(reader.into_summary())
    }

    /// Reads the file to its end onto the spare shelves.
    fn stage(&self, reader: &mut Reader<impl Read>) -> Result<Vec<Staged>> {
        let (mut staged, mut batch, mut written_bytes) = (Vec::<Staged>::new(), Batch::default(), 0);
        loop {
            let entry = reader.next_entry()?;
            let is_last = matches!(entry, None | Some(Entry::Component { .. }));
            if let Some(current) = staged.last().filter(|_| is_last || reader.bytes() > written_bytes + STAGED_BYTES) {
                self.check_open()?;
                current.add(&std::mem::take(&mut batch))?;
                written_bytes = reader.bytes();
            }
            match entry {
                None => return Ok(staged),
                Some(Entry::Component { name, spec, version }) => {
                    let storage = self.declare(&name, |resources| {
                        Policies::compile(&spec, &self.settings.limits)?;
                        Ok(resources.folder.storage(name.clone()))
                    })?;
                    staged.push(Staged::begin(&storage, spec, version)?);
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

    /// Starts the retired components on their new data. After a failure they stay stopped.
    fn switch(&self, resources: &mut Resources, staged: &mut [Staged]) -> Result<()> {
        let heads: Result<Vec<_>> = staged.iter().map(|own| next_head(resources, own)).collect();
        let switched = heads.and_then(|heads| Staged::switch(staged, &heads)).and_then(|()| {
            staged.iter().try_for_each(|own| self.start_ledger(resources, own.component(), own.spec.clone()))
        });
        switched.map_err(|cause| {
            self.store_failed.store(true, Ordering::Relaxed);
            let message = format!("the restore may or may not have happened; restart the directory to see: {cause}");
            Error::new(ErrorKind::OutcomeUnknown, message)
        })
    }
}

/// The version is past the backup's and the component's. It is past the clock's microseconds too,
/// and so past those that a lost server gave out after the backup was made.
fn next_head(resources: &Resources, staged: &Staged) -> Result<Head> {
    let current = resources.folder.storage(staged.component().clone()).head()?.map_or(0, |head| head.version);
    let clock = u64::try_from(worker::wall_clock().as_micros()).unwrap_or(0);
    let version = current.max(staged.version).max(clock) + 1;
    Ok(Head { epoch: fresh_epoch(), version, floor: version })
}

fn check_room(resources: &Resources, names: &[Name], existing: Existing) -> Result<()> {
    let taken: Vec<_> = names.iter().filter(|name| resources.components.contains_key(*name)).collect();
    if let Some(name) = taken.iter().find(|name| resources.components[**name].is_hosted) {
        let message = format!("component {name:?} belongs to an application here, and cannot be restored");
        return Err(Error::new(ErrorKind::InvalidInput, message));
    }
    if existing == Existing::Refuse && !taken.is_empty() {
        return Err(Error::new(ErrorKind::Conflict, format!("the restore would overwrite the components {taken:?}")));
    }
    if resources.components.len() + names.len() - taken.len() > MOST_COMPONENTS {
        let message = format!("the directory would have more than {MOST_COMPONENTS} components, which is the limit");
        return Err(Error::new(ErrorKind::LimitExceeded, message));
    }
    Ok(())
}
