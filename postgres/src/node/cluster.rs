//! What a node tells its directory and its server about the others.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use flecc_directory::cluster::{Cluster, ClusterReport, Definition, Location, NodeReport, NodeState, Restore};
use flecc_directory::store::Snapshot;
use flecc_protocol::{ComponentSpec, Error, ErrorKind, Name, Result, Time};
use futures_lite::future::{Boxed, FutureExt};
use tokio::sync::watch;

use super::roll::{self, NodeId, NodeRow};
use super::{Member, State, archive, stopping};

pub(super) struct Membership(pub Arc<Member>);

impl Membership {
    fn node_report(&self, state: &State, id: NodeId, node: &NodeRow) -> NodeReport {
        let state = match node.is_draining {
            _ if state.silent.contains(&id) => NodeState::Silent,
            true if self.0.reachability.lock().is_unreachable(id) => NodeState::Unreachable,
            true => NodeState::Draining,
            false => NodeState::Live,
        };
        NodeReport { url: node.url.clone(), is_self: id == self.0.id, state }
    }
}

impl Cluster for Membership {
    fn locate(&self, component: &str) -> Location {
        let (member, state) = (&self.0, self.0.state.lock());
        let unless_cut_off = |location| match &state.outage {
            _ if state.has_left => Location::Unavailable(stopping()),
            Some(outage) => Location::Unavailable(Error::new(ErrorKind::Disconnected, outage)),
            None => location,
        };
        if state.tenure.end() <= Time::now() {
            return unless_cut_off(Location::Moving);
        }
        if member.seat.is_running(component) {
            return Location::Here;
        }
        let Some(row) = state.survey.components.get(component) else { return unless_cut_off(Location::Unknown) };
        // A node at this one's URL is its own former self.
        match row
            .owner
            .and_then(|owner| state.survey.nodes.get(&owner))
            .filter(|node| Some(&node.url) != member.url.get())
        {
            Some(node) => Location::At(node.url.clone()),
            None => unless_cut_off(state.failures.get(component).map_or(Location::Moving, |(error, _)| {
                Location::Unavailable(Error::new(
                    ErrorKind::Disconnected,
                    format!("the node cannot serve {component:?}: {error}"),
                ))
            })),
        }
    }

    fn refresh(&self) -> Boxed<()> {
        let (begun, mut ended) = (self.0.state.lock().rounds_begun, self.0.rounds_ended.subscribe());
        self.0.nudge();
        async move { _ = ended.wait_for(|ended| *ended > begun).await }.boxed()
    }

    fn changes(&self) -> watch::Receiver<()> {
        self.0.changes.subscribe()
    }

    fn report(&self) -> ClusterReport {
        let state = self.0.state.lock();
        let mut nodes: Vec<_> =
            state.survey.nodes.iter().map(|(id, node)| self.node_report(&state, *id, node)).collect();
        nodes.sort_by(|a, b| a.url.cmp(&b.url));
        let components = state.survey.components.iter().map(|(name, row)| {
            let owner = row.owner.and_then(|owner| state.survey.nodes.get(&owner));
            (name.clone(), (owner.map(|node| node.url.clone()), row.epoch.cast_unsigned()))
        });
        ClusterReport { nodes, components: components.collect(), outage: state.outage.clone() }
    }

    fn url(&self) -> Option<Arc<str>> {
        self.0.url.get().cloned()
    }

    fn probe_targets(&self) -> BTreeMap<i64, Arc<str>> {
        let state = self.0.state.lock();
        let live = state.survey.nodes.iter().filter(|(id, _)| !state.silent.contains(id));
        let targets: BTreeMap<_, _> = live.map(|(id, node)| (*id, node.url.clone())).collect();
        let is_alone = targets.values().all(|url| Some(url) == self.0.url.get());
        if is_alone { BTreeMap::new() } else { targets }
    }

    fn note_probe(&self, node: i64, began: Time, result: Result<(), String>) -> Duration {
        let url = self.0.state.lock().survey.nodes.get(&node).map(|node| node.url.clone());
        let mut reachability = self.0.reachability.lock();
        let before = reachability.reaches(node);
        let pause = reachability.note_probe(node, began, result.is_ok(), Time::now());
        if reachability.reaches(node) != before {
            self.0.nudge();
            match result {
                Err(cause) => tracing::warn!(url = url.as_deref(), %cause, "this node cannot reach a node's URL"),
                Ok(()) if before.is_some() => tracing::info!(url = url.as_deref(), "this node reaches the URL again"),
                Ok(()) => {}
            }
        }
        pause
    }

    fn check_ready(&self) -> Result<()> {
        let state = self.0.state.lock();
        match &state.outage {
            _ if state.is_leaving => Err(stopping()),
            Some(outage) => Err(outage.clone()),
            None if Time::now() < state.tenure.end() => Ok(()),
            None => Err(Error::new(ErrorKind::Disconnected, "the node has no lease at the database")),
        }
    }

    fn is_leaving(&self) -> bool {
        self.0.state.lock().is_leaving
    }

    fn specs(&self) -> BTreeMap<Name, ComponentSpec> {
        let survey = self.0.state.lock().survey.clone();
        survey
            .components
            .iter()
            .filter_map(|(name, row)| Some((name.clone(), row.declaration.spec.as_deref().ok()?.clone())))
            .collect()
    }

    fn define(&self, name: &Name, decide: Definition<'_>) -> Result<()> {
        let member = &self.0;
        self.check_ready()?;
        let (revision, is_new) = loop {
            let current = roll::declaration(&member.database, name)?;
            let replaced = current.as_ref().map(|current| current.spec.clone()).transpose()?;
            let components = member.state.lock().survey.components.len();
            let spec = decide(replaced.as_deref(), components)?;
            if let Some(kept) = current.as_ref().filter(|_| replaced.as_deref() == Some(&spec)) {
                break (kept.revision, false);
            }
            if let Some(revision) =
                roll::declare(&member.database, name, &spec, current.map(|current| current.revision))
                    .map_err(in_doubt)?
            {
                break (revision, true);
            }
        };
        let in_force = member.await_state("its owner has put the stored declaration in force", |state| {
            let is_opening = is_new && state.busy.contains(name) && !state.owned.contains_key(name);
            state.survey.components.get(name).is_some_and(|row| row.revision_in_force >= revision) && !is_opening
        });
        in_force.map_err(|error| if is_new { in_doubt(error) } else { error })
    }

    fn snapshot(&self) -> Result<Box<dyn Snapshot>> {
        self.check_ready().and_then(|()| archive::snapshot(&self.0))
    }

    fn begin_restore(&self) -> Result<Box<dyn Restore>> {
        self.check_ready().and_then(|()| archive::begin_restore(self.0.clone()))
    }

    fn leave(&self, drain: bool) {
        let member = &self.0;
        member.change(|state| state.is_leaving = true);
        let Some(coordinator) = member.coordinator.lock().take() else {
            member.change(|state| state.has_left = true);
            member.rounds_ended.send_replace(u64::MAX);
            return;
        };
        if drain {
            let is_done = |state: &State| state.outage.is_some() || state.owned.is_empty() && state.busy.is_empty();
            if let Err(error) = member.await_state("the components are handed over", is_done) {
                tracing::warn!(%error, "the node stops all the same");
            }
        }
        let opening = member.opening.write();
        member.change(|state| state.has_left = true);
        drop(opening);
        member.nudge();
        let _ = coordinator.join();
    }
}

fn in_doubt(cause: Error) -> Error {
    Error::new(
        ErrorKind::OutcomeUnknown,
        format!("the declaration may have been stored, and is safe to repeat: {cause}"),
    )
}
