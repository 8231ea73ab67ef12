//! Runs the state machine's jobs against an application's component.
//!
//! Versions and outcomes live in memory, so each start is a new epoch. Only the roster is stored.

mod calls;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use flecc_protocol::message::{Delta, Fetch, Outcome, Push, PushId};
use flecc_protocol::{
    Address, Change, ComponentSpec, Error, ErrorKind, Image, Item, PropertySet, Result, Schema, Value, Versioned,
    guard_hook,
};

use super::{Component, Group, MergeError, MergeItem, Sections};
use crate::Settings;
use crate::machine::{Done, Job, JobId};
use crate::runtime::Store;
use crate::store::Items;
use crate::store::history::History;
use crate::store::merge::check_change;
use crate::store::operations::Operations;
use crate::store::records::{Past, Records};
use crate::store::{Batch, DiskStorage, Head, MemoryStorage, Storage};

type Values = BTreeMap<Address, Value>;

pub(crate) struct Hosted<C> {
    component: C,
    sections: Arc<Sections<C>>,
    schema: Schema,
    operations: Operations,
    retained_deletions: usize,
    history: History,
    /// The version of every item that is not in `versions`.
    origin: u64,
    versions: BTreeMap<Address, u64>,
    /// The items whose latest versions are only new spellings from the owner's sections, each with the
    /// version at which it last changed otherwise.
    respelt: BTreeMap<Address, u64>,
    records: Records,
    outcomes: MemoryStorage,
    roster: DiskStorage,
}

impl<C: Component> Hosted<C> {
    /// `head` is past every version of an earlier start, and has its floor there too.
    pub fn new(
        component: C,
        spec: &ComponentSpec,
        settings: &Settings,
        head: Head,
        roster: DiskStorage,
    ) -> Result<Self> {
        Ok(Self {
            component,
            sections: Arc::new(Sections::new(settings.limits.waiting_requests)),
            schema: spec.schema(&settings.limits),
            operations: Operations::compile(spec, &settings.limits)?,
            retained_deletions: settings.retained_deletions,
            history: History::new(head, BTreeMap::new(), settings.retained_deletions),
            origin: head.version,
            versions: BTreeMap::new(),
            respelt: BTreeMap::new(),
            records: Records::new(BTreeMap::new(), head.epoch, settings.push_retention),
            outcomes: MemoryStorage::default(),
            roster,
        })
    }

    pub fn sections(&self) -> Arc<Sections<C>> {
        self.sections.clone()
    }

    fn extract(&mut self, scope: &PropertySet) -> Result<Values> {
        extract(&mut self.component, &self.schema, scope)
    }

    fn read(&mut self, fetch: Fetch) -> Result<Delta> {
        self.history.delta(fetch, |scope, since| {
            let items = extract(&mut self.component, &self.schema, scope)?.into_iter().map(|(address, value)| {
                let version = self.versions.get(&address).copied().unwrap_or(self.origin);
                Item::new(address, version, Some(value))
            });
            Ok(items.filter(|item| item.version > since).collect())
        })
    }

    fn current(&self, address: &Address, values: &Values) -> Option<Versioned> {
        let version = self.versions.get(address).copied().unwrap_or(self.origin);
        values.get(address).map(|value| Versioned { version, value: value.clone() })
    }

    fn items(&self, push: &Push, values: &Values) -> Vec<Item> {
        addresses(push).map(|address| self.history.item(address, self.current(address, values))).collect()
    }

    /// Gives the changed items a new version. `values` has those of them that exist.
    fn journal(&mut self, changed: &[Address], values: &Values) -> u64 {
        let items = changed.iter().map(|address| (address, values.contains_key(address)));
        let version = self.history.commit(items, &mut BTreeMap::new());
        for address in changed {
            self.respelt.remove(address);
            match values.contains_key(address) {
                true => self.versions.insert(address.clone(), version),
                false => self.versions.remove(address),
            };
        }
        version
    }

    /// Something changed, and the component cannot say what: no version or cursor holds any more.
    fn lose_track(&mut self) {
        let Head { epoch, version, .. } = self.history.head();
        self.origin = version + 1;
        self.versions.clear();
        self.respelt.clear();
        let head = Head { epoch, version: self.origin, floor: self.origin };
        self.history = History::new(head, BTreeMap::new(), self.retained_deletions);
    }

    fn commit(&mut self, id: PushId, mut push: Push, refusal: Option<Error>, wall_ms: u64) -> Done {
        let past = match self.records.past(&self.outcomes, &Batch::default(), id, &push) {
            Ok(Past::Forgotten(error)) => self.ask_component(id, &mut push, refusal.is_some(), error),
            // A key may have been used before this start. If the component keeps no ids, it runs.
            Ok(Past::New)
                if push.key.is_some()
                    && !matches!(
                        guard_hook("has_stored", || self.component.has_stored(id)),
                        Ok(None | Some(false))
                    ) =>
            {
                let unknown = Error::new(ErrorKind::OutcomeUnknown, "the key may have been used before this start");
                self.ask_component(id, &mut push, refusal.is_some(), unknown)
            }
            past => past.unwrap_or_else(Past::Settled),
        };
        let outcome = match (past, refusal) {
            (Past::New, None) => return self.run(id, &push, wall_ms),
            (Past::Ran(outcome), _) if push.call.is_some() => outcome.repeated(),
            (Past::Ran(Outcome::Failed { error, .. }), refusal) if refusal.is_none() || push.key.is_some() => {
                let values = self.extract(&scope_of(&push));
                Outcome::Failed { error, current: values.map(|values| self.items(&push, &values)).unwrap_or_default() }
            }
            (Past::Ran(outcome), _) => outcome.repeated(),
            (Past::New, Some(error)) => {
                let mut batch = Batch::default();
                let outcome = self.records.refuse(&self.outcomes, &mut batch, (id, &push), error, wall_ms);
                self.outcomes.apply(&batch);
                outcome
            }
            (Past::Settled(error) | Past::Forgotten(error), _) => Outcome::failed(error),
        };
        Done::Commit { outcome, changed: Vec::new() }
    }

    /// Only the component can know of a push from before this start.
    fn ask_component(&mut self, id: PushId, push: &mut Push, refused: bool, unknown: Error) -> Past {
        let doubt = |cause: Error| Past::Forgotten(Error::new(unknown.kind(), format!("{unknown}, and {cause}")));
        match guard_hook("has_stored", || self.component.has_stored(id)) {
            Ok(None) => Past::Forgotten(unknown),
            Err(cause) => doubt(cause),
            Ok(Some(false)) => {
                // Versions from another epoch mean nothing here, so the bases count by their values.
                push.changes.iter_mut().flat_map(|change| &mut change.base).for_each(|base| base.version = 0);
                Past::New
            }
            Ok(Some(true)) if push.call.is_some() => {
                let message = "the call was committed before the component started anew, and its result is lost";
                Past::Forgotten(Error::new(ErrorKind::OutcomeUnknown, message))
            }
            Ok(Some(true)) => {
                let scope = scope_of(push);
                let checked = if refused { self.schema.check_set(&scope) } else { Ok(()) };
                checked
                    .and_then(|()| self.extract(&scope))
                    .map_or_else(doubt, |values| Past::Ran(self.committed(push, self.origin, &values)))
            }
        }
    }

    fn committed(&self, push: &Push, version: u64, values: &Values) -> Outcome {
        let as_pushed = |item: &Item, change: &Change| {
            item.value == change.value && (item.value.is_none() || item.version == version)
        };
        let items = self.items(push, values).into_iter().zip(&push.changes);
        let altered = items.filter(|(item, change)| !as_pushed(item, change)).map(|(item, _)| item).collect();
        Outcome::Committed { version, altered, result: None, repeated: false }
    }

    fn run(&mut self, id: PushId, push: &Push, wall_ms: u64) -> Done {
        let mut batch = Batch::default();
        let settled = self.records.settle(&self.outcomes, &mut batch, id.client, push, wall_ms);
        let ran = settled.and_then(|()| match &push.call {
            Some(call) => self.call(id, push, call),
            None => self.extract(&scope_of(push)).map(|before| self.offer(id, push, &before)),
        });
        let (outcome, changed) = ran.unwrap_or_else(|error| (Outcome::failed(error), Vec::new()));
        let outcome = self.records.conclude(&mut batch, (id, push), outcome);
        self.outcomes.apply(&batch);
        Done::Commit { outcome, changed }
    }

    /// Gives the merge hook a push's changes to the items `before`.
    fn offer(&mut self, id: PushId, push: &Push, before: &Values) -> (Outcome, Vec<Address>) {
        match self.group(id, push, before) {
            Ok(group) => self.merge(push, &group),
            Err(error) => (Outcome::Failed { error, current: self.items(push, before) }, Vec::new()),
        }
    }

    fn group(&self, id: PushId, push: &Push, before: &Values) -> Result<Group> {
        let items = push.changes.iter().map(|change| {
            let Change { address, base, value, .. } = change;
            let current = self.current(address, before);
            let seen =
                base.as_ref().filter(|base| self.respelt.get(address).is_some_and(|since| base.version >= *since));
            let stale = check_change(change, seen.or(current.as_ref()), push, &self.history, &self.schema.limits)?;
            Ok(MergeItem {
                stale,
                base: self.history.item(address, base.clone().or_else(|| current.clone().filter(|_| !stale))),
                current: self.history.item(address, current),
                incoming: Item::new(address.clone(), 0, value.clone()),
            })
        });
        Ok(Group { id, items: items.collect::<Result<_>>()? })
    }

    /// Calls the hook, then looks at what it did, since it may not be what it says.
    fn merge(&mut self, push: &Push, group: &Group) -> (Outcome, Vec<Address>) {
        let call = || self.component.merge(group).err().map(MergeError::into_verdict).transpose();
        let failure = guard_hook("merge", call).unwrap_or_else(Some);
        let unknown = |why: String| Error::new(ErrorKind::OutcomeUnknown, format!("the push may be stored: {why}"));
        let changed: Vec<_> = addresses(push).cloned().collect();
        let after = match self.extract(&scope_of(push)) {
            Ok(after) => after,
            Err(cause) => {
                self.lose_track();
                return (Outcome::failed(unknown(format!("after the merge, {cause}"))), changed);
            }
        };
        let error = match failure {
            None => {
                let version = self.journal(&changed, &after);
                return (self.committed(push, version, &after), changed);
            }
            Some(error) if error.is_outcome_unknown() => error,
            Some(error) if group.items.iter().all(|item| item.was(after.get(item.address()))) => {
                return (Outcome::Failed { error, current: self.items(push, &after) }, Vec::new());
            }
            Some(error) => unknown(format!("the merge hook changed some of its items, and then: {error}")),
        };
        self.journal(&changed, &after);
        (Outcome::Failed { error, current: self.items(push, &after) }, changed)
    }

    /// Runs an owner's section, unless it has been withdrawn, and returns what it changed.
    fn own(&mut self, token: u64, scope: &PropertySet) -> Vec<Address> {
        let Some(section) = self.sections.take(token) else { return Vec::new() };
        let before = match self.extract(scope) {
            Ok(before) => before,
            Err(error) => {
                section(Err(error));
                return Vec::new();
            }
        };
        section(Ok(&mut self.component));
        let after = match self.extract(scope) {
            Ok(after) => after,
            Err(error) => {
                tracing::error!(%error, "cannot tell what the owner's section changed");
                self.lose_track();
                return before.into_keys().collect();
            }
        };
        let all: BTreeSet<_> = before.keys().chain(after.keys()).collect();
        let changed: Vec<_> = all.into_iter().filter(|item| before.get(*item) != after.get(*item)).cloned().collect();
        // A new spelling may be meant, or be an accident of the extract hook, such as a hash table's order.
        // So views fetch it, but it makes no push stale.
        let respelt = changed.iter().filter(|address| Value::same(before.get(*address), after.get(*address)));
        let since = |address| *self.respelt.get(address).or(self.versions.get(address)).unwrap_or(&self.origin);
        let respelt: Vec<_> = respelt.map(|address| (address.clone(), since(address))).collect();
        if !changed.is_empty() {
            self.journal(&changed, &after);
        }
        self.respelt.extend(respelt);
        changed
    }

    fn write_roster(&mut self, batch: &Batch) -> Result<()> {
        if batch.is_empty() {
            return Ok(());
        }
        self.roster.write(batch)
    }
}

impl<C: Component> Store for Hosted<C> {
    /// One job at a time, so that no result waits for a later hook.
    fn step(&mut self, jobs: &mut VecDeque<(JobId, Job)>, wall_ms: u64) -> Vec<(JobId, Done)> {
        let Some((job_id, job)) = jobs.pop_front() else { return Vec::new() };
        let mut batch = Batch::default();
        let done = match job {
            Job::Read { fetch, enrol } => {
                batch.roster.extend(enrol.map(|(client, term)| (client, Some(term))));
                Done::Read(self.write_roster(&batch).and_then(|()| self.read(fetch)))
            }
            Job::Commit { client, push, refusal } => self.commit(push.id(client), push, refusal, wall_ms),
            Job::Own { token, scope } => Done::Own { changed: self.own(token, &scope) },
            Job::Dismiss(clients) => {
                batch.roster.extend(clients.into_iter().map(|client| (client, None)));
                // A client that stays on the roster only makes the next start wait.
                let _ = self.write_roster(&batch);
                Done::Dismiss
            }
        };
        vec![(job_id, done)]
    }

    fn redefine(&mut self, _: &ComponentSpec) -> Result<()> {
        Err(Error::new(ErrorKind::InvalidInput, "the application that hosts it declares it"))
    }

    fn snapshot(&mut self, scope: PropertySet) -> Result<Items> {
        let delta = self.read(Fetch { missing: scope.clone(), scope, since: 0, ..Fetch::default() })?;
        Ok(Box::new(delta.items.into_iter().map(Ok)))
    }
}

impl<C> Drop for Hosted<C> {
    fn drop(&mut self) {
        self.sections.close();
    }
}

fn addresses(push: &Push) -> impl Iterator<Item = &Address> {
    push.changes.iter().map(|change| &change.address)
}

fn scope_of(push: &Push) -> PropertySet {
    PropertySet::of_addresses(addresses(push))
}

fn extract(component: &mut impl Component, schema: &Schema, scope: &PropertySet) -> Result<Values> {
    let mut image = Image::new();
    guard_hook("extract", || component.extract(scope, &mut image))?;
    let mut values = Values::new();
    for (address, value) in image.into_entries() {
        // Before the scope, so that a misspelt property or a key of the wrong type is no absent item.
        schema.check_address(&address)?;
        if !scope.has(&address) {
            continue;
        }
        match value.map_err(|error| address.blame(&error))? {
            Some(value) => {
                schema.limits.check_value(&address, &value)?;
                values.insert(address, value)
            }
            None => values.remove(&address),
        };
    }
    Ok(values)
}
