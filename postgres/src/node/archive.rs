//! Backups and restores, which any node makes for all of them.

use std::collections::BTreeMap;
use std::sync::Arc;

use flecc_directory::cluster::Restore;
use flecc_directory::store::{Batch, Contents, Head, Snapshot, Staging};
use flecc_protocol::wire::to_bytes;
use flecc_protocol::{ComponentSpec, Error, ErrorKind, Name, PropertySet, Result};

use super::roll::ANNOUNCE;
use super::{Member, State};
use crate::connection::{Dedicated, damaged};
use crate::storage::{Reader, SHELF_COLUMNS, Shelf, Source, Write};

impl Member {
    /// [`await_state`](Self::await_state), going only by surveys that begin from now on.
    fn await_new_survey(&self, what: &str, is_so: impl Fn(&State) -> bool) -> Result<()> {
        let round = self.state.lock().rounds_begun;
        self.await_state(what, |state| state.survey_round > round && is_so(state))
    }
}

pub(super) fn snapshot(member: &Member) -> Result<Box<dyn Snapshot>> {
    let source = Source::frozen(&member.database)?;
    let raise = format!("UPDATE flecc.flushes SET wanted = wanted + 1 RETURNING wanted, {ANNOUNCE}");
    let wanted: i64 = member.database.rows(&raise, &[])?.first().ok_or_else(|| damaged("a row is missing"))?.get(0)?;
    member.await_new_survey("every owner has collected its deferred changes", |state| {
        state.survey.components.values().all(|row| row.flushes_done >= wanted)
    })?;
    let rows = source.rows(&format!("SELECT {SHELF_COLUMNS}, name, spec FROM flecc.components"), &[])?;
    let components = rows.iter().map(|row| Ok((row.name(7)?, (Shelf::read(row)?, row.cbor(8)?))));
    Ok(Box::new(Frozen { components: components.collect::<Result<_>>()?, source }))
}

struct Frozen {
    source: Source,
    components: BTreeMap<Name, (Shelf, ComponentSpec)>,
}

impl Snapshot for Frozen {
    fn specs(&self) -> Result<BTreeMap<Name, ComponentSpec>> {
        Ok(self.components.iter().map(|(name, (_, spec))| (name.clone(), spec.clone())).collect())
    }

    fn contents(&self, component: &Name, scope: &PropertySet) -> Result<Contents> {
        let (shelf, _) = self.components.get(component).ok_or_else(|| damaged("a row is missing"))?;
        let reader = Reader { source: self.source.clone(), shelf: *shelf };
        Ok(Contents {
            version: shelf.head.map_or(0, |head| head.version),
            pushers: reader.pushers()?,
            outcomes: Box::new(reader.clone().outcomes()),
            items: reader.items(scope),
        })
    }
}

pub(super) fn begin_restore(member: Arc<Member>) -> Result<Box<dyn Restore>> {
    let mut dedicated = member.database.dedicated()?;
    dedicated.session.run("BEGIN")?;
    member.change(|state| state.is_restoring = true);
    Ok(Box::new(Transaction { member, dedicated, staged: Vec::new() }))
}

struct Staged {
    name: Name,
    spec: ComponentSpec,
    version: u64,
    shelf: i64,
}

/// A restore is one transaction, so one that fails leaves nothing behind. It locks no row of anyone
/// else's until the switch.
struct Transaction {
    member: Arc<Member>,
    dedicated: Dedicated,
    staged: Vec<Staged>,
}

impl Staging for Transaction {
    fn begin(&mut self, name: Name, spec: ComponentSpec, version: u64) -> Result<()> {
        let shelf = self.dedicated.session.row("SELECT nextval('flecc.numbers')", &[])?.get(0)?;
        self.staged.push(Staged { name, spec, version, shelf });
        Ok(())
    }

    fn add(&mut self, batch: &Batch) -> Result<()> {
        let Some(Staged { shelf, .. }) = self.staged.last() else { return Ok(()) };
        Write::of_restore(*shelf).with(batch).send(|text, values| self.dedicated.session.rows(text, values)).map(drop)
    }
}

impl Transaction {
    /// Has the owners hand the components over, and keeps others from taking them.
    fn hold(&self) -> Result<()> {
        let member = &self.member;
        let names: Vec<_> = self.staged.iter().map(|own| own.name.as_bytes()).collect();
        let hold = format!(
            "UPDATE flecc.components SET held_by = $1 WHERE name = ANY ($2) AND held_by IS NULL RETURNING {ANNOUNCE}"
        );
        member.database.rows(&hold, &[&member.id, &names])?;
        member.await_new_survey("the owners have handed the components over", |state| {
            let mut held = state.survey.components.values().filter(|row| row.held_by == Some(member.id));
            held.all(|row| row.owner.is_none())
        })
    }

    /// The roster moves to the new shelf: the next owner waits for holders that have not answered.
    fn replace(&mut self, Staged { name, spec, version, shelf }: Staged, head: &dyn Fn(u64) -> Head) -> Result<()> {
        let session = &mut self.dedicated.session;
        let current = "SELECT shelf, version, owner IS NULL AND held_by IS NOT DISTINCT FROM $2
                       FROM flecc.components WHERE name = $1 FOR UPDATE";
        let current = session.rows(current, &[&name.as_bytes(), &self.member.id])?.pop();
        let (mut latest, mut former) = (version, None::<i64>);
        if let Some(row) = current.filter(|row| row.get(2) == Ok(true)) {
            (latest, former) = (latest.max(row.unsigned(1)?), Some(row.get(0)?));
            for table in ["items", "deletions", "pushes", "pushers"] {
                session.rows(&format!("DELETE FROM flecc.{table} WHERE shelf = $1"), &[&former])?;
            }
            session.rows("UPDATE flecc.roster SET shelf = $2 WHERE shelf = $1", &[&former, &shelf])?;
        }
        let text = format!(
            "INSERT INTO flecc.components AS own (name, shelf, spec, history, version, floor, restored_at, flushes_done)
             SELECT $1, $2, $3, $4, $5, $5, $5, wanted FROM flecc.flushes
             ON CONFLICT (name) DO UPDATE SET shelf = $2, spec = $3, history = $4, version = $5, floor = $5, restored_at = $5,
                 revision = nextval('flecc.numbers'), epoch = own.epoch + 1, held_by = NULL WHERE own.shelf = $6
             RETURNING {ANNOUNCE}"
        );
        let Head { epoch, version, .. } = head(latest);
        let (history, version) = (epoch.cast_signed(), version.cast_signed());
        if session.rows(&text, &[&name.as_bytes(), &shelf, &to_bytes(&spec), &history, &version, &former])?.is_empty() {
            let message =
                format!("component {name:?} was created or restored elsewhere meanwhile, and nothing is restored");
            return Err(Error::new(ErrorKind::Overloaded, message));
        }
        Ok(())
    }
}

impl Restore for Transaction {
    fn switch(mut self: Box<Self>, check: &dyn Fn(&[Name]) -> Result<()>, head: &dyn Fn(u64) -> Head) -> Result<()> {
        // Once so as to disturb nobody in vain, and again for a component that was created meanwhile.
        let check = |this: &mut Self| {
            let present = this.dedicated.session.rows("SELECT name FROM flecc.components", &[])?;
            check(&present.iter().map(|row| row.name(0)).collect::<Result<Vec<_>>>()?)
        };
        check(&mut self)?;
        self.hold()?;
        check(&mut self)?;
        let names: Vec<_> = self.staged.iter().map(|own| own.name.clone()).collect();
        std::mem::take(&mut self.staged).into_iter().try_for_each(|staged| self.replace(staged, head))?;
        self.dedicated.session.run("COMMIT").map_err(|cause| {
            Error::new(ErrorKind::OutcomeUnknown, format!("the restore may or may not have happened: {cause}"))
        })?;
        // It has happened, whether or not it is served in time.
        let _ = self.member.await_new_survey("the components are served", |state| {
            let is_served = |name| {
                state.survey.components.get(name).is_some_and(|row| row.owner.is_some()) && !state.busy.contains(name)
            };
            names.iter().all(is_served)
        });
        Ok(())
    }
}

impl Drop for Transaction {
    /// The coordinator ends the holds that are left.
    fn drop(&mut self) {
        self.member.change(|state| state.is_restoring = false);
        self.member.nudge();
    }
}
