//! Feeds one component's state machine its inputs, and carries out its effects.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::Sender;

use flecc_protocol::message::{FromView, Outcome, ToClient, ToDirectory};
use flecc_protocol::{ComponentSpec, Error, ErrorKind, PropertySet, Result, Time};
use parking_lot::Mutex;

use super::activity::{Activity, Survey};
use super::cluster::Tenure;
use super::connection::{Arrival, Load, Replies, job_bytes, say_last};
use super::flushes::Flushes;
use super::meter::{Measurements, Stopwatches};
use super::seam::{Look, Machine};
use super::worker::Work;
use crate::machine::{ConnectionId, Done, Effect, JobId, NameFilter};

/// Fails an owner's section, unless it has started.
pub(crate) type Refuse = Arc<dyn Fn(Error) + Send + Sync>;

pub(crate) enum Input {
    /// A connection's messages. The first of them bring where its replies go.
    Messages(ConnectionId, Option<Arrival>, Vec<ToDirectory>, Load),
    Disconnect(ConnectionId, Error),
    Done(Vec<(JobId, Done)>),
    /// For a relay: messages on its connection of this generation.
    FromAbove(u64, Vec<ToClient>),
    /// An owner's section asks for its turn. The function hears at once if it is refused.
    Own(u64, PropertySet, Refuse),
    CancelOwn(u64),
    Redefine(ComponentSpec),
    Timeout,
    Inspect(Look),
    Survey(NameFilter, Sender<Result<Survey>>),
    /// The sender hears once the changes that were deferred in the scope are stored.
    Flush(PropertySet, Sender<()>),
    /// The sender is dropped once nothing is held.
    Drain(Sender<Infallible>),
    /// Ends every connection, and lets the worker finish.
    Stop(Error),
}

/// Where a machine's data is.
pub(super) enum Backing {
    /// With the tenure of a node that owns the component only for that long.
    Store(Sender<Work>, Option<Arc<Tenure>>),
    /// The function hears whenever the machine could be dropped. It must not call back.
    Upstream(Box<dyn Fn() + Send>),
}

pub(super) struct Driver {
    machine: Box<dyn Machine>,
    /// Or why the machine has stopped.
    backing: Result<Backing>,
    /// For those who must not wait for the driver's lock.
    pub is_stopped: Arc<AtomicBool>,
    connections: BTreeMap<ConnectionId, Replies>,
    /// The size of each job that has no result yet, and of them all.
    job_bytes: BTreeMap<JobId, usize>,
    backlog_bytes: usize,
    backlog_limit_bytes: usize,
    /// When the actor will send [`Input::Timeout`], or has been asked to.
    alarm: Time,
    draining: Option<Sender<Infallible>>,
    measurements: Arc<Mutex<Measurements>>,
    stopwatches: Stopwatches,
    activity: Activity,
    /// How far waits have been counted.
    waits_mark: u64,
    flushes: Flushes,
}

impl Driver {
    pub fn new(
        machine: Box<dyn Machine>,
        backing: Backing,
        backlog_limit_bytes: usize,
        measurements: Arc<Mutex<Measurements>>,
    ) -> Self {
        Self {
            machine,
            backing: Ok(backing),
            is_stopped: Arc::default(),
            connections: BTreeMap::new(),
            job_bytes: BTreeMap::new(),
            backlog_bytes: 0,
            backlog_limit_bytes,
            alarm: Time::NEVER,
            draining: None,
            measurements,
            stopwatches: Stopwatches::default(),
            activity: Activity::default(),
            waits_mark: 0,
            flushes: Flushes::default(),
        }
    }

    fn receive(&mut self, connection: ConnectionId, messages: Vec<ToDirectory>, now: Time) {
        let is_push = |message: &ToDirectory| matches!(message, ToDirectory::View(_, FromView::Push(_)));
        if self.backlog_bytes > self.backlog_limit_bytes && messages.iter().any(is_push) {
            let error = Error::new(ErrorKind::Overloaded, "pushes arrive faster than the store can take them");
            return self.disconnect(connection, error, now);
        }
        let mut measurements = self.measurements.lock();
        for message in &messages {
            measurements.statistics.count_in(message);
            self.stopwatches.start(connection, message, now);
        }
        drop(measurements);
        messages.into_iter().for_each(|message| self.machine.handle_message(connection, message, now));
    }

    fn disconnect(&mut self, connection: ConnectionId, reason: Error, now: Time) {
        self.machine.handle_disconnect(connection, now);
        self.deliver(connection, vec![ToClient::Closed(reason)]);
    }

    fn finish(&mut self, results: Vec<(JobId, Done)>, now: Time) {
        for (job, done) in results {
            self.backlog_bytes -= self.job_bytes.remove(&job).unwrap_or(0);
            if matches!(&done, Done::Commit { outcome: Outcome::Committed { .. }, changed } if !changed.is_empty()) {
                self.measurements.lock().statistics.commits += 1;
            }
            self.activity.note_done(&done);
            self.flushes.finished(job);
            if let Some(machine) = self.machine.storing() {
                machine.handle_done(job, done, now);
            }
        }
    }

    pub fn stop(&mut self, reason: Error) {
        for connection in self.connections.keys().copied().collect::<Vec<_>>() {
            self.deliver(connection, vec![ToClient::Closed(reason.clone())]);
        }
        self.draining = None;
        self.flushes = Flushes::default();
        self.backing = Err(reason);
        self.is_stopped.store(true, Ordering::Relaxed);
        self.machine.stop();
    }

    pub fn is_unused(&self) -> bool {
        self.connections.is_empty() && self.machine.is_dispensable()
    }

    /// Acts on the machine's effects: one hand-over to the worker, and one to each connection.
    fn flush(&mut self) {
        let (mut jobs, mut outgoing) = (Vec::new(), BTreeMap::<_, Vec<_>>::new());
        while let Some(effect) = self.machine.poll_effect() {
            match effect {
                Effect::Send(connection, message) => outgoing.entry(connection).or_default().push(message),
                Effect::Store(id, job) => {
                    let bytes = job_bytes(&job);
                    self.job_bytes.insert(id, bytes);
                    self.backlog_bytes += bytes;
                    self.flushes.started(id, &job);
                    jobs.push((id, job));
                }
                Effect::Drained => self.draining = None,
            }
        }
        if let (Ok(Backing::Store(worker, _)), false) = (&self.backing, jobs.is_empty()) {
            // A worker that is gone has sent `Stop`.
            let _ = worker.send(Work::Jobs(jobs));
        }
        self.take_census();
        outgoing.into_iter().for_each(|(connection, messages)| self.deliver(connection, messages));
        match &self.backing {
            Ok(Backing::Upstream(on_unused)) if self.is_unused() => on_unused(),
            _ => {}
        }
    }

    fn take_census(&mut self) {
        let mut measurements = self.measurements.lock();
        let directory = self.machine.directory();
        measurements.census = directory.map(|own| own.census()).unwrap_or_default();
        measurements.waits += directory.map_or(0, |own| own.waits_since(&mut self.waits_mark) as u64);
        if let Some(far_link) = self.machine.far_link() {
            (measurements.far_link, measurements.statistics.commits) = (Some(far_link), far_link.traffic.commits);
        }
    }

    fn deliver(&mut self, connection: ConnectionId, messages: Vec<ToClient>) {
        let Some(replies) = self.connections.get(&connection) else { return };
        let reason = messages.iter().find_map(|message| match message {
            ToClient::Closed(reason) => Some(reason.clone()),
            _ => None,
        });
        let (mut measurements, now) = (self.measurements.lock(), Time::now());
        for message in &messages {
            measurements.statistics.count_out(message);
            self.stopwatches.stop(connection, message, now, &mut measurements.latencies);
            self.machine.directory().into_iter().for_each(|own| self.activity.note_sent(own, connection, message, now));
        }
        measurements.statistics.clients -= u64::from(reason.is_some());
        drop(measurements);
        replies.send(messages);
        if let Some(reason) = reason {
            tracing::debug!(connection, %reason, "connection closed");
            replies.close(reason);
            self.connections.remove(&connection);
        }
    }

    fn survey(&mut self, filter: NameFilter, reply: Sender<Result<Survey>>, now: Time) {
        if let Some(directory) = self.machine.directory() {
            return drop(reply.send(Ok(self.activity.survey(directory, &self.stopwatches, &filter, now))));
        }
        // A relay that has yet to reach the directory above has no activity either.
        let survey = move |own: &_| Activity::default().survey(own, &Stopwatches::default(), &filter, now);
        self.machine.look(Box::new(move |own| _ = reply.send(own.map(survey))), now);
    }

    /// The machine's next deadline, if it is before the alarm, which it then becomes. A deadline that
    /// moves later, as a renewed lease's does, leaves the alarm to go off early.
    pub fn advance_alarm(&mut self) -> Option<Time> {
        self.alarm = self.machine.next_deadline().filter(|due| *due < self.alarm && self.backing.is_ok())?;
        Some(self.alarm)
    }

    /// Comes before every input, so that an owner that was frozen answers nothing when it wakes.
    fn check_tenure(&mut self, now: Time) {
        let Ok(Backing::Store(_, Some(tenure))) = &self.backing else { return };
        match tenure.end() {
            end if now < end => self.machine.storing().into_iter().for_each(|own| own.set_ceiling(end, now)),
            _ => self.stop(Error::new(ErrorKind::Disconnected, "the node's lease at the database has lapsed")),
        }
    }

    pub fn handle(&mut self, input: Input) {
        let now = Time::now();
        self.check_tenure(now);
        if let Err(reason) = &self.backing {
            if let Input::Messages(_, Some(Arrival { replies, .. }), ..) = input {
                say_last(&replies, Err(reason.clone()));
            }
            return;
        }
        match input {
            Input::Messages(connection, arrival, messages, _load) => {
                if let Some(Arrival { replies, rights }) = arrival {
                    self.connections.insert(connection, replies);
                    self.measurements.lock().statistics.clients += 1;
                    rights.into_iter().for_each(|rights| self.machine.restrict(connection, rights));
                }
                if self.connections.contains_key(&connection) {
                    self.receive(connection, messages, now);
                }
            }
            Input::Disconnect(connection, reason) => self.disconnect(connection, reason, now),
            Input::Done(results) => self.finish(results, now),
            Input::FromAbove(generation, messages) => self.machine.handle_from_above(generation, messages, now),
            Input::Own(token, scope, refuse) => {
                if let Some(Err(error)) = self.machine.storing().map(|own| own.request_own(token, scope, now)) {
                    refuse(error);
                }
            }
            Input::CancelOwn(token) => _ = self.machine.storing().map(|own| own.cancel_own(token, now)),
            Input::Redefine(spec) => self.machine.storing().into_iter().for_each(|own| own.redefine(spec.clone(), now)),
            Input::Timeout => {
                self.alarm = Time::NEVER;
                self.machine.handle_timeout(now);
            }
            Input::Inspect(look) => self.machine.look(look, now),
            Input::Survey(filter, reply) => self.survey(filter, reply, now),
            Input::Flush(scope, reply) => {
                if let Some(own) = self.machine.storing() {
                    own.request_flush(self.flushes.add(reply), scope, now);
                }
            }
            Input::Drain(drained) => {
                self.draining = Some(drained);
                self.machine.drain(now);
            }
            Input::Stop(reason) => self.stop(reason),
        }
        self.flush();
    }
}
