//! What a node does about each component after a round. An errand runs on a thread of its own, and a
//! component has one at a time.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use flecc_directory::cluster::Tenure;
use flecc_protocol::{Error, ErrorKind, Name, Result};

use super::roll::{self, ComponentRow, Declaration, NodeId};
use super::{Member, Owned, State, placement};
use crate::PostgresStorage;

/// How many errands run at once, unless the node is leaving.
const MOST_ERRANDS: usize = 64;

/// How long a component rests after an errand has failed.
const REST: Duration = Duration::from_millis(500);

enum Errand {
    /// The tenure is the one from before the claim.
    Open(Arc<Tenure>),
    /// Recalls every grant, stops the component and gives it up.
    HandOver,
    /// Clears away one that has stopped by itself, or has been taken.
    Close,
    Redefine(Declaration),
    Flush(i64),
}

pub(super) fn start(member: &Arc<Member>) {
    let mut state = member.state.lock();
    let (survey, mut chosen) = (state.survey.clone(), Vec::new());
    let moves = placement::moves(&survey, &state.silent);
    for (name, row) in &survey.components {
        let is_resting = state.failures.get(name).is_some_and(|(_, failed)| failed.elapsed() < REST);
        let has_room = state.busy.len() < MOST_ERRANDS || state.is_leaving;
        if has_room && !is_resting && !state.busy.contains(name) {
            match choose(member, &state, name, row, moves.get(name).copied()) {
                Some(errand) => {
                    state.busy.insert(name.clone());
                    chosen.push((name.clone(), row.epoch, errand));
                }
                None => _ = state.failures.remove(name),
            }
        }
    }
    drop(state);
    for (name, epoch, errand) in chosen {
        let (own, component) = (member.clone(), name.clone());
        let work = move || finish(&own, &component, run(&own, &component, epoch, errand));
        if let Err(cause) = thread::Builder::new().name("flecc-errand".into()).spawn(work) {
            finish(member, &name, Err(Error::new(ErrorKind::Overloaded, format!("cannot start a thread: {cause}"))));
        }
    }
}

fn choose(member: &Member, state: &State, name: &Name, row: &ComponentRow, heir: Option<NodeId>) -> Option<Errand> {
    let (is_own, wanted) = (row.owner == Some(member.id), state.survey.flushes_wanted);
    let must_go = state.is_leaving || row.held_by.is_some() || heir.is_some_and(|heir| heir != member.id);
    match state.owned.get(name) {
        Some(owned) if owned.epoch < row.epoch || !member.seat.is_running(name) => Some(Errand::Close),
        // The survey is from before the claim.
        Some(owned) if owned.epoch > row.epoch => None,
        _ if is_own && must_go => Some(Errand::HandOver),
        Some(owned) if owned.revision.min(row.revision_in_force) < row.declaration.revision => {
            Some(Errand::Redefine(row.declaration.clone()))
        }
        Some(_) => (row.flushes_done < wanted).then_some(Errand::Flush(wanted)),
        None => {
            (!must_go && (is_own || row.owner.is_none() && heir.is_some())).then(|| Errand::Open(state.tenure.clone()))
        }
    }
}

fn run(member: &Member, name: &Name, epoch: i64, errand: Errand) -> Result<()> {
    let Member { database, seat, .. } = member;
    let moving = || Error::new(ErrorKind::Disconnected, "the component is moving to another node");
    match errand {
        Errand::Open(tenure) => {
            let Some((shelf, Declaration { revision, spec })) = roll::claim(database, member.id, name, epoch)? else {
                return Ok(());
            };
            let storage = PostgresStorage::open(database.clone(), &member.cache, shelf)?;
            // Under the lock, so that a node which is leaving either stops it or never starts it.
            let opening = member.opening.read();
            if !member.state.lock().has_left {
                seat.open(name, Arc::unwrap_or_clone(spec?), storage, tenure)?;
                member
                    .state
                    .lock()
                    .owned
                    .insert(name.clone(), Owned { epoch: shelf.epoch, revision, opened: Instant::now() });
                tracing::info!(component = ?name, epoch = shelf.epoch, "this node owns the component");
            }
            drop(opening);
            Ok(())
        }
        Errand::HandOver => {
            seat.drain(name);
            member.stop(name, moving());
            roll::release(database, name, epoch).inspect(|()| tracing::info!(component = ?name, "handed over"))
        }
        Errand::Close => {
            let is_flapping = member.state.lock().owned.get(name).is_some_and(|owned| owned.opened.elapsed() < REST);
            member.stop(name, moving());
            if is_flapping {
                Err(Error::new(ErrorKind::Storage, "it stopped as soon as it had started"))
            } else {
                Ok(())
            }
        }
        Errand::Redefine(Declaration { revision, spec }) => {
            if member.state.lock().owned.get(name).is_some_and(|owned| owned.revision < revision) {
                seat.redefine(name, Arc::unwrap_or_clone(spec?))?;
                member.state.lock().owned.entry(name.clone()).and_modify(|owned| owned.revision = revision);
            }
            roll::put_in_force(database, name, epoch, revision)
        }
        Errand::Flush(wanted) => seat.flush(name).and_then(|()| roll::note_flushed(database, name, epoch, wanted)),
    }
}

fn finish(member: &Member, name: &Name, result: Result<()>) {
    member.change(|state| {
        state.busy.remove(name);
        let earlier = state.failures.remove(name).map(|(error, _)| error);
        if let Err(error) = result {
            if earlier.as_ref() != Some(&error) {
                tracing::warn!(component = ?name, %error, "the node will try again");
            }
            state.failures.insert(name.clone(), (error, Instant::now()));
        }
    });
    member.nudge();
}
