//! The statements about nodes, owners and declarations.
//!
//! Each is a transaction by itself, and names the beat, epoch or revision that it has seen. So one
//! that is repeated, or arrives late, changes nothing.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use flecc_protocol::wire::to_bytes;
use flecc_protocol::{ComponentSpec, Error, ErrorKind, Name, Result};

use crate::connection::{AS_LOGIN_ROLE, Database, REPORT_CHANNEL, Row, Session, damaged};
use crate::schema::FORMAT;
use crate::storage::{SHELF_COLUMNS, Shelf};

pub(super) type NodeId = i64;

/// Tells the other nodes to look, once the transaction commits.
pub(super) const ANNOUNCE: &str = "pg_notify('flecc', '')";

pub(super) struct NodeRow {
    pub url: Arc<str>,
    pub lease: Duration,
    pub beat: i64,
    pub is_draining: bool,
}

#[derive(Clone)]
pub(super) struct Declaration {
    pub revision: i64,
    /// One that is damaged stops its own component, and no other.
    pub spec: Result<Arc<ComponentSpec>>,
}

pub(super) struct ComponentRow {
    pub owner: Option<NodeId>,
    pub epoch: i64,
    pub held_by: Option<NodeId>,
    pub declaration: Declaration,
    pub revision_in_force: i64,
    pub flushes_done: i64,
}

/// What one round has read.
#[derive(Default)]
pub(super) struct Survey {
    pub nodes: BTreeMap<NodeId, NodeRow>,
    pub components: BTreeMap<Name, ComponentRow>,
    pub flushes_wanted: i64,
}

pub(super) fn session_name(node: NodeId) -> String {
    format!("flecc {node}")
}

pub(super) fn listen(session: &mut Session) -> Result<()> {
    session.run(&format!("LISTEN flecc; LISTEN {REPORT_CHANNEL}"))
}

/// Tells the other nodes whom this one can reach. With `is_urgent` they look at once.
pub(super) fn report(session: &mut Session, findings: &str, is_urgent: bool) -> Result<()> {
    let text = format!("SELECT pg_notify('{REPORT_CHANNEL}', $1), CASE WHEN $2 THEN {ANNOUNCE} END");
    session.rows(&text, &[&findings, &is_urgent]).map(drop)
}

/// The lock on the format lets a later migration see every node that it would shut out.
pub(super) fn join(session: &mut Session, node: NodeId, url: &str, lease: Duration, is_draining: bool) -> Result<()> {
    let text = format!(
        "INSERT INTO flecc.nodes (id, url, lease_ms, is_draining, format)
         SELECT $1, $2, $3, $4, $5 FROM flecc.format WHERE oldest_reader <= $5 FOR SHARE RETURNING {ANNOUNCE}"
    );
    let lease_ms = i64::try_from(lease.as_millis() + 1).unwrap_or(i64::MAX);
    match session.rows(&text, &[&node, &url, &lease_ms, &is_draining, &FORMAT])?.is_empty() {
        true => {
            Err(Error::new(ErrorKind::Incompatible, "a newer Flecc has migrated the database past this one's format"))
        }
        false => Ok(()),
    }
}

/// False if the node has no place: it has not joined, or has been expelled.
pub(super) fn beat(session: &mut Session, node: NodeId, is_draining: bool) -> Result<bool> {
    let text = "UPDATE flecc.nodes SET beat = nextval('flecc.numbers'), is_draining = $2 WHERE id = $1 RETURNING id";
    Ok(!session.rows(text, &[&node, &is_draining])?.is_empty())
}

/// For a node that has stopped all its components. Their rosters stay, for their next owners to wait on.
pub(super) fn leave(session: &mut Session, node: NodeId) -> Result<()> {
    session.rows(&format!("DELETE FROM flecc.nodes WHERE id = $1 RETURNING {ANNOUNCE}"), &[&node]).map(drop)
}

/// Removes a node whose `beat` has stood for its whole lease, and says whether it did.
///
/// The leases that it promised have ended with its own, so its components' next owners need not
/// wait for them. Those of an earlier owner began before its claim, which was a beat: they have ended
/// too, unless their term was longer.
pub(super) fn expel(session: &mut Session, node: NodeId, beat: i64) -> Result<bool> {
    // One of its sessions may be frozen inside a transaction.
    if !session.rows("SELECT FROM flecc.nodes WHERE id = $1 AND beat = $2", &[&node, &beat])?.is_empty() {
        session.run(&format!(
            "{AS_LOGIN_ROLE}; SELECT pg_terminate_backend(pid) FROM pg_stat_activity
             WHERE application_name = '{}' AND usename = session_user AND xact_start IS NOT NULL",
            session_name(node)
        ))?;
    }
    let text = format!(
        "WITH gone AS (DELETE FROM flecc.nodes WHERE id = $1 AND beat = $2 RETURNING id, lease_ms),
         freed AS (UPDATE flecc.components SET owner = NULL, epoch = epoch + 1 FROM gone WHERE owner = id RETURNING shelf),
         lapsed AS (DELETE FROM flecc.roster USING freed, gone WHERE roster.shelf = freed.shelf AND term_ms <= lease_ms)
         SELECT {ANNOUNCE} FROM gone"
    );
    Ok(!session.rows(&text, &[&node, &beat])?.is_empty())
}

/// Reads only the declarations that have changed since `earlier`.
pub(super) fn survey(session: &mut Session, earlier: &Survey) -> Result<Survey> {
    let mut survey = Survey::default();
    let text = "SELECT name, owner, epoch, held_by, revision, revision_in_force, flushes_done, wanted
                FROM flecc.components, flecc.flushes";
    for row in session.rows(text, &[])? {
        let (name, revision) = (row.name(0)?, row.get::<i64>(4)?);
        let known = earlier.components.get(&name).map(|own| &own.declaration).filter(|own| own.revision == revision);
        let declaration = match known {
            Some(known) => known.clone(),
            None => read_declaration(&session.row(DECLARATION, &[&name.as_bytes()])?)?,
        };
        let (owner, epoch, held_by) = (row.get(1)?, row.get(2)?, row.get(3)?);
        let (revision_in_force, flushes_done) = (row.get(5)?, row.get(6)?);
        survey
            .components
            .insert(name, ComponentRow { owner, epoch, held_by, declaration, revision_in_force, flushes_done });
        survey.flushes_wanted = row.get(7)?;
    }
    for row in session.rows("SELECT id, url, lease_ms, beat, is_draining FROM flecc.nodes", &[])? {
        let (url, lease) = (row.get::<&str>(1)?.into(), Duration::from_millis(row.unsigned(2)?));
        survey.nodes.insert(row.get(0)?, NodeRow { url, lease, beat: row.get(3)?, is_draining: row.get(4)? });
    }
    Ok(survey)
}

const DECLARATION: &str = "SELECT revision, spec FROM flecc.components WHERE name = $1";

fn read_declaration(row: &Row) -> Result<Declaration> {
    Ok(Declaration { revision: row.get(0)?, spec: row.cbor(1).map(Arc::new) })
}

pub(super) fn declaration(database: &Database, name: &Name) -> Result<Option<Declaration>> {
    database.rows(DECLARATION, &[&name.as_bytes()])?.first().map(read_declaration).transpose()
}

/// Stores a declaration in place of the revision `replaced`, or of none, if that is still so.
pub(super) fn declare(
    database: &Database,
    name: &Name,
    spec: &ComponentSpec,
    replaced: Option<i64>,
) -> Result<Option<i64>> {
    let text = format!(
        "INSERT INTO flecc.components AS own (name, spec, flushes_done) SELECT $1, $2, wanted FROM flecc.flushes
         ON CONFLICT (name) DO UPDATE SET spec = $2, revision = nextval('flecc.numbers') WHERE own.revision = $3
         RETURNING revision, {ANNOUNCE}"
    );
    database.rows(&text, &[&name.as_bytes(), &to_bytes(spec), &replaced])?.first().map(|row| row.get(0)).transpose()
}

/// Takes a component that has no owner, or takes the node's own anew, and starts its next epoch.
///
/// That waits out and fences off every earlier write. And since the standby has it when this returns,
/// it also has all that the new owner can read.
pub(super) fn claim(
    database: &Database,
    node: NodeId,
    name: &Name,
    epoch: i64,
) -> Result<Option<(Shelf, Declaration)>> {
    let text = format!(
        "WITH own AS (UPDATE flecc.nodes SET beat = nextval('flecc.numbers') WHERE id = $1 RETURNING id)
         UPDATE flecc.components SET owner = id, epoch = epoch + 1, revision_in_force = revision FROM own
         WHERE name = $2 AND epoch = $3 AND (owner IS NULL OR owner = id) AND held_by IS NULL
         RETURNING {SHELF_COLUMNS}, revision, spec, {ANNOUNCE}"
    );
    let read = |row| Ok((Shelf::read(row)?, Declaration { revision: row.get(7)?, spec: row.cbor(8).map(Arc::new) }));
    database.rows(&text, &[&node, &name.as_bytes(), &epoch])?.first().map(read).transpose()
}

pub(super) fn seize(database: &Database, name: &Name) -> Result<Shelf> {
    let text = format!("UPDATE flecc.components SET epoch = epoch + 1 WHERE name = $1 RETURNING {SHELF_COLUMNS}");
    Shelf::read(database.rows(&text, &[&name.as_bytes()])?.first().ok_or_else(|| damaged("a row is missing"))?)
}

/// For a component that its owner has stopped.
pub(super) fn release(database: &Database, name: &Name, epoch: i64) -> Result<()> {
    update(database, "owner = NULL, epoch = $3", name, epoch, epoch + 1)
}

pub(super) fn put_in_force(database: &Database, name: &Name, epoch: i64, revision: i64) -> Result<()> {
    update(database, "revision_in_force = greatest(revision_in_force, $3)", name, epoch, revision)
}

pub(super) fn note_flushed(database: &Database, name: &Name, epoch: i64, wanted: i64) -> Result<()> {
    update(database, "flushes_done = greatest(flushes_done, $3)", name, epoch, wanted)
}

fn update(database: &Database, change: &str, name: &Name, epoch: i64, value: i64) -> Result<()> {
    let text = format!("UPDATE flecc.components SET {change} WHERE name = $1 AND epoch = $2 RETURNING {ANNOUNCE}");
    database.rows(&text, &[&name.as_bytes(), &epoch, &value]).map(drop)
}

/// Lets go of the components that the node held for a restore which came to nothing. Its transaction
/// may still have a row locked, for which the node's beat must not wait.
pub(super) fn end_holds(session: &mut Session, node: NodeId) -> Result<()> {
    let text = format!(
        "UPDATE flecc.components SET held_by = NULL
         WHERE name IN (SELECT name FROM flecc.components WHERE held_by = $1 FOR UPDATE SKIP LOCKED) RETURNING {ANNOUNCE}"
    );
    session.rows(&text, &[&node]).map(drop)
}
