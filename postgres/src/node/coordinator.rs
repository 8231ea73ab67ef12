//! The thread that keeps a node's lease. In each round it beats, reads who owns what, expels the
//! nodes whose leases have ended, says whom it can reach, and starts errands. It waits for none of them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use flecc_protocol::{Error, ErrorKind, Result, Time};

use super::reachability::Peer;
use super::roll::{self, NodeId, Survey};
use super::{Member, errands, stopping};
use crate::connection::Session;

/// The least time between two rounds, however much news there is.
const PAUSE: Duration = Duration::from_millis(2);

struct Coordinator {
    member: Arc<Member>,
    /// When the last beat was sent, and whether it said that the node is draining.
    last_beat: (Time, bool),
    /// Each other node's beat, and when this one had first read it.
    seen: BTreeMap<NodeId, (i64, Time)>,
}

pub(super) fn start(member: Arc<Member>) -> Result<JoinHandle<()>> {
    let coordinator = Coordinator { member, last_beat: (Time::ZERO, false), seen: BTreeMap::new() };
    let thread = thread::Builder::new().name("flecc-node".into()).spawn(|| coordinator.run());
    thread.map_err(|cause| Error::new(ErrorKind::Overloaded, format!("cannot start a thread: {cause}")))
}

impl Drop for Coordinator {
    /// Without this thread the node would stay alive, and never serve again.
    fn drop(&mut self) {
        if thread::panicking() {
            self.member
                .seat
                .fail(Error::new(ErrorKind::Storage, "the thread that renews the node's lease has crashed"));
        }
    }
}

impl Coordinator {
    fn run(mut self) {
        let (member, mut session) = (self.member.clone(), None);
        while let Some(round) = self.begin_round() {
            match self.round_on(session.take()) {
                Ok(used) => session = Some(used),
                Err(error) => self.note_outage(error),
            }
            member.rounds_ended.send_replace(round);
            thread::sleep(PAUSE);
            match &session {
                Some(session) => session.await_news(&member.database.news, self.next_beat() - Time::now()),
                None => thread::sleep(member.timings.beat_interval),
            }
        }
        member.stop_all(&stopping());
        if let Some(Err(error)) = session.map(|mut session| roll::leave(&mut session, member.id)) {
            tracing::warn!(%error, "the other nodes will wait for this one's lease to end");
        }
        member.rounds_ended.send_replace(u64::MAX);
        member.database.abandon_sessions();
    }

    fn begin_round(&self) -> Option<u64> {
        let mut state = self.member.state.lock();
        state.rounds_begun += 1;
        (!state.has_left).then_some(state.rounds_begun)
    }

    /// One connection that goes silent is no outage: the round starts over on another, well within the lease.
    fn round_on(&mut self, mut session: Option<Session>) -> Result<Session> {
        let mut is_retry = false;
        loop {
            let is_new = session.is_none();
            let mut own = match session.take() {
                Some(own) => own,
                None => self.member.database.find_primary(self.member.timings.beat_patience)?,
            };
            let listening = if is_new { self.listen(&mut own) } else { Ok(()) };
            match listening.and_then(|()| self.round(&mut own)) {
                Err(_) if own.is_silent() && !is_retry => is_retry = true,
                result => return result.map(|()| own),
            }
        }
    }

    fn listen(&self, session: &mut Session) -> Result<()> {
        self.member.reachability.lock().note_missed_reports();
        roll::listen(session)
    }

    fn next_beat(&self) -> Time {
        self.last_beat.0 + self.member.timings.beat_interval
    }

    fn round(&mut self, session: &mut Session) -> Result<()> {
        let member = self.member.clone();
        let (earlier, is_leaving) = {
            let state = member.state.lock();
            (state.survey.clone(), state.is_leaving)
        };
        let is_draining = is_leaving || member.reachability.lock().stands_aside();
        if self.next_beat() <= Time::now() || self.last_beat.1 != is_draining {
            self.beat(session, is_draining)?;
        }
        let survey = Arc::new(roll::survey(session, &earlier)?);
        let now = self.observe(&survey);
        let silent = self.seen.iter().filter(|(_, (_, since))| now - *since > member.timings.silence);
        let silent: BTreeSet<_> = silent.map(|(id, _)| *id).collect();
        let report = self.judge_reachability(&survey, &silent, now);
        let is_holding = survey.components.values().any(|row| row.held_by == Some(member.id));
        let is_restoring = member.change(|state| {
            state.outage.take().into_iter().for_each(|_| tracing::info!("the database is back"));
            (state.survey, state.silent) = (survey.clone(), silent);
            state.survey_round = state.rounds_begun;
            state.is_restoring
        });
        errands::start(&member);
        if let Some((findings, has_changed)) = report {
            roll::report(session, &findings, has_changed)?;
        }
        if is_holding && !is_restoring {
            roll::end_holds(session, member.id)?;
        }
        for (id, node) in &survey.nodes {
            let has_lapsed = self.seen.get(id).is_some_and(|(_, since)| now - *since >= node.lease);
            if has_lapsed && roll::expel(session, *id, node.beat)? {
                tracing::warn!(url = &*node.url, "a node's lease has ended, and its components get other owners");
            }
        }
        Ok(())
    }

    /// Returns what is to be reported to the other nodes.
    fn judge_reachability(&self, survey: &Survey, silent: &BTreeSet<NodeId>, now: Time) -> Option<(String, bool)> {
        let live = survey.nodes.iter().filter(|(id, _)| !silent.contains(id));
        let peers: Vec<_> =
            live.map(|(id, node)| Peer { id: *id, url: &node.url, is_draining: node.is_draining }).collect();
        let mut reachability = self.member.reachability.lock();
        let stood_aside = reachability.stands_aside();
        std::mem::take(&mut *self.member.database.news.reports.lock()).iter().for_each(|own| reachability.hear(own));
        reachability.judge(&peers, now);
        if reachability.stands_aside() != stood_aside {
            self.member.nudge();
        }
        reachability.next_report(now)
    }

    fn beat(&mut self, session: &mut Session, is_draining: bool) -> Result<()> {
        let (member, sent) = (&self.member, Time::now());
        let lease = member.timings.lease;
        member.database.reserve()?;
        if !roll::beat(session, member.id, is_draining)? {
            // An errand may yet open a component under the old tenure, so that one stays ended.
            member.change(|state| state.tenure = Arc::default());
            member.stop_all(&Error::new(ErrorKind::Disconnected, "the node has lost its components to others"));
            roll::join(session, member.id, member.url.get().map_or("", |url| url), lease, is_draining)?;
        }
        self.last_beat = (sent, is_draining);
        // A tenth less, for a clock that runs slower than another node's.
        member.state.lock().tenure.extend(sent + (lease - lease / 10));
        member.seat.wake();
        Ok(())
    }

    /// Notes the other nodes' beats. The time is taken after they were read, and so after they were sent.
    fn observe(&mut self, survey: &Survey) -> Time {
        let now = Time::now();
        let others = survey.nodes.iter().filter(|(id, _)| **id != self.member.id);
        let seen = others.map(|(id, node)| {
            (*id, self.seen.get(id).copied().filter(|(beat, _)| *beat == node.beat).unwrap_or((node.beat, now)))
        });
        self.seen = seen.collect();
        now
    }

    fn note_outage(&mut self, error: Error) {
        let member = &self.member;
        // The others may have been cut off too, and get a whole lease to come back.
        self.seen.clear();
        if error.kind() == ErrorKind::Disconnected {
            member.database.abandon_sessions();
        }
        if member.change(|state| state.outage.replace(error.clone())).is_none_or(|earlier| earlier != error) {
            tracing::warn!(%error, "the node cannot renew its lease");
        }
        member.seat.wake();
    }
}
