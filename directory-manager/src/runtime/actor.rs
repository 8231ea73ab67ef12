//! The actor that drives one component's state machine.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::sync::mpsc::Sender;
use std::time::Duration;

use actix::{Actor, AsyncContext, Context, Handler, Message, SpawnHandle};
use flecc_protocol::message::{FromView, Outcome, ToClient, ToDirectory};
use flecc_protocol::{ComponentSpec, ConflictMatrices, Error, ErrorKind, PropertySet, Result, Time};
use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::connection::{Arrival, Load, Replies, job_bytes, say_last};
use super::flushes::Flushes;
use super::meter::{Measurements, Stopwatches};
use super::worker::Work;
use crate::machine::{ConnectionId, DirectoryManager, Done, Effect, JobId};

/// An owner's section that asks for its turn.
pub(crate) struct OwnRequest {
    pub token: u64,
    pub scope: PropertySet,
    pub timeout: Duration,
    /// Closes when the section starts or is dropped.
    pub ended: oneshot::Receiver<Infallible>,
    /// Fails the section, unless it has started.
    pub refuse: Box<dyn FnOnce(Error) + Send>,
}

pub(crate) enum Input {
    /// A connection's messages. The first of them bring where its replies go.
    Messages(ConnectionId, Option<Arrival>, Vec<ToDirectory>, Load),
    Disconnect(ConnectionId, Error),
    Done(Vec<(JobId, Done)>),
    Own(OwnRequest),
    CancelOwn(u64),
    Redefine(ComponentSpec),
    Conflicts(Sender<Result<ConflictMatrices>>),
    Inspect(Box<dyn FnOnce(&DirectoryManager) + Send>),
    /// The sender hears once the changes that were deferred in the scope are stored.
    Flush(PropertySet, Sender<()>),
    /// The sender is dropped once nothing is held.
    Drain(Sender<Infallible>),
    /// Ends every connection, and lets the worker finish.
    Stop(Error),
}

impl Message for Input {
    type Result = ();
}

pub(crate) struct ComponentActor {
    machine: DirectoryManager,
    /// The worker, or why there is none any more.
    worker: Result<Sender<Work>>,
    connections: BTreeMap<ConnectionId, Replies>,
    /// The size of each job that has no result yet, and of them all.
    job_bytes: BTreeMap<JobId, usize>,
    backlog_bytes: usize,
    backlog_limit_bytes: usize,
    timer: Option<(Time, SpawnHandle)>,
    draining: Option<Sender<Infallible>>,
    measurements: Arc<Mutex<Measurements>>,
    stopwatches: Stopwatches,
    /// How far waits have been counted.
    waits_mark: u64,
    flushes: Flushes,
}

impl ComponentActor {
    pub(super) fn new(
        machine: DirectoryManager,
        worker: Sender<Work>,
        backlog_limit_bytes: usize,
        measurements: Arc<Mutex<Measurements>>,
    ) -> Self {
        Self {
            machine,
            worker: Ok(worker),
            connections: BTreeMap::new(),
            job_bytes: BTreeMap::new(),
            backlog_bytes: 0,
            backlog_limit_bytes,
            timer: None,
            draining: None,
            measurements,
            stopwatches: Stopwatches::default(),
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
            self.flushes.finished(job);
            self.machine.handle_done(job, done, now);
        }
    }

    fn own(&mut self, request: OwnRequest, now: Time, context: &Context<Self>) {
        let OwnRequest { token, scope, timeout, ended, refuse } = request;
        if let Err(error) = self.machine.request_own(token, scope, now) {
            return refuse(error);
        }
        let actor = context.address();
        actix::spawn(async move {
            if tokio::time::timeout(timeout, ended).await.is_err() {
                refuse(Error::new(ErrorKind::Timeout, format!("the owner's section got no turn in {timeout:?}")));
                actor.do_send(Input::CancelOwn(token));
            }
        });
    }

    fn stop(&mut self, reason: Error) {
        for connection in self.connections.keys().copied().collect::<Vec<_>>() {
            self.deliver(connection, vec![ToClient::Closed(reason.clone())]);
        }
        self.draining = None;
        self.flushes = Flushes::default();
        self.worker = Err(reason);
    }

    /// Acts on the machine's effects: one hand-over to the worker, and one to each connection.
    fn flush(&mut self, context: &mut Context<Self>) {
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
        if let (Ok(worker), false) = (&self.worker, jobs.is_empty()) {
            // A worker that is gone has sent `Stop`.
            let _ = worker.send(Work::Jobs(jobs));
        }
        self.take_census();
        outgoing.into_iter().for_each(|(connection, messages)| self.deliver(connection, messages));
        self.arm_timer(context);
    }

    fn take_census(&mut self) {
        let mut measurements = self.measurements.lock();
        measurements.census = self.machine.census();
        measurements.waits += self.machine.waits_since(&mut self.waits_mark) as u64;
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
        }
        measurements.statistics.connections -= u64::from(reason.is_some());
        drop(measurements);
        replies.send(messages);
        if let Some(reason) = reason {
            tracing::debug!(connection, %reason, "connection closed");
            replies.close(reason);
            self.connections.remove(&connection);
        }
    }

    /// A deadline that moves later, as a renewed lease's does, leaves the timer to fire early.
    fn arm_timer(&mut self, context: &mut Context<Self>) {
        let Some(due) = self.machine.next_deadline() else { return };
        if self.worker.is_err() || self.timer.is_some_and(|(armed, _)| armed <= due) {
            return;
        }
        if let Some((_, later)) = self.timer {
            context.cancel_future(later);
        }
        let timer = context.run_later(due - Time::now(), |this, context| {
            this.timer = None;
            this.machine.handle_timeout(Time::now());
            this.flush(context);
        });
        self.timer = Some((due, timer));
    }
}

impl Actor for ComponentActor {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        self.arm_timer(context);
    }
}

impl Handler<Input> for ComponentActor {
    type Result = ();

    fn handle(&mut self, input: Input, context: &mut Context<Self>) {
        if let Err(reason) = &self.worker {
            if let Input::Messages(_, Some(Arrival { replies, .. }), ..) = input {
                say_last(&replies, Err(reason.clone()));
            }
            return;
        }
        let now = Time::now();
        match input {
            Input::Messages(connection, arrival, messages, _load) => {
                if let Some(Arrival { replies, rights }) = arrival {
                    self.connections.insert(connection, replies);
                    self.measurements.lock().statistics.connections += 1;
                    rights.into_iter().for_each(|rights| self.machine.restrict(connection, rights));
                }
                if self.connections.contains_key(&connection) {
                    self.receive(connection, messages, now);
                }
            }
            Input::Disconnect(connection, reason) => self.disconnect(connection, reason, now),
            Input::Done(results) => self.finish(results, now),
            Input::Own(request) => self.own(request, now, context),
            Input::CancelOwn(token) => _ = self.machine.cancel_own(token, now),
            Input::Redefine(spec) => self.machine.redefine(spec, now),
            Input::Conflicts(reply) => _ = reply.send(self.machine.conflict_matrices()),
            Input::Inspect(look) => look(&self.machine),
            Input::Flush(scope, reply) => self.machine.request_flush(self.flushes.add(reply), scope, now),
            Input::Drain(drained) => {
                self.draining = Some(drained);
                self.machine.drain(now);
            }
            Input::Stop(reason) => self.stop(reason),
        }
        self.flush(context);
    }
}

impl Drop for ComponentActor {
    fn drop(&mut self) {
        self.stop(Error::new(ErrorKind::Disconnected, "the component has stopped"));
    }
}
